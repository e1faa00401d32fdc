"""Cutting a graph into pieces that are contracted apart, each by a task of its own.

One end of each shortcut between two pieces is *frozen*: it stays for this round, and both pieces see it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.ties import Ties
from howfar.index.hub_labels.hierarchy.contraction import HEADROOM, Vertices, contract_piece
from howfar.index.hub_labels.hierarchy.lists import (
    EDGE,
    IN,
    OUT,
    SPAN,
    Lists,
    extend,
    places,
    reserve,
    span_of,
)
from howfar.index.hub_labels.hierarchy.numbering import Numbering, new_numbering, number_of
from howfar.index.hub_labels.hierarchy.shortcuts import Shortcuts, hops_of, middle_of, row_of, secondary_of
from howfar.kernels.borrowing import borrowed
from howfar.kernels.checkpoints import checkpoint
from howfar.kernels.jit import inlined, kernel

_POOL = 48
"""Places in a piece's pool for each shortcut. Those that are never used cost no memory."""
_UNCLAIMED = -1


class Overlay(NamedTuple):
    """What is left of a graph. Heads are numbered within it, and middles as in the graph."""

    forward: Shortcuts
    backward: Shortcuts
    directed: int
    vertex: NDArray[np.int32]
    mass: NDArray[np.float64]


class Cut(NamedTuple):
    """Piece p is `members[p * size:(p + 1) * size]`."""

    members: NDArray[np.int32]
    size: int
    piece: NDArray[np.int32]
    frozen: NDArray[np.bool_]


class Contracted(NamedTuple):
    """What became of a piece. Vertices and heads are numbered as in the overlay graph."""

    order: NDArray[np.int32]
    upward: list[Shortcuts]
    """For each side, a row for each vertex of `order`: its shortcuts at the time."""
    left: NDArray[np.int32]
    shortcuts: Shortcuts
    """A row for each vertex of `left`."""
    mass: NDArray[np.float64]


def cut_up(overlay: Overlay, pieces: int) -> Cut:
    vertices = len(overlay.vertex)
    cut = Cut(
        np.empty(vertices, np.int32),
        -(-vertices // pieces),
        np.full(vertices, _UNCLAIMED, np.int32),
        np.zeros(vertices, bool),
    )
    _grow_pieces(overlay, cut)
    checkpoint()
    _freeze(overlay, cut)
    return cut


@kernel
def _grow_pieces(overlay: Overlay, cut: Cut) -> None:
    """Breadth first, from the first vertex that no piece has, until the piece is full."""
    overlay, cut = borrowed((overlay, cut))
    members, size, piece, _ = cut
    count = 0
    for seed in range(len(piece)):
        if piece[seed] != _UNCLAIMED:
            continue
        number, visited = count // size, count
        members[count], piece[seed] = seed, number
        count, full = count + 1, (number + 1) * size
        while visited < count < full:
            vertex = as_int(members[visited])
            count = _claim(overlay.forward, vertex, cut, count, full)
            if overlay.directed:
                count = _claim(overlay.backward, vertex, cut, count, full)
            visited += 1


@inlined
def _claim(shortcuts: Shortcuts, vertex: int, cut: Cut, count: int, full: int) -> int:
    for shortcut in row_of(shortcuts, vertex):
        head = np.uint32(shortcuts.head[shortcut])
        if cut.piece[head] == _UNCLAIMED and count < full:
            cut.members[count], cut.piece[head] = head, cut.piece[vertex]
            count += 1
    return count


@kernel
def _freeze(overlay: Overlay, cut: Cut) -> None:
    """The end with more shortcuts, which is the less likely to be contracted anyway."""
    overlay, cut = borrowed((overlay, cut))
    shortcuts, frozen = overlay.forward, cut.frozen
    for tail in range(len(frozen)):
        for shortcut in row_of(shortcuts, tail):
            head = as_int(shortcuts.head[shortcut])
            if cut.piece[head] != cut.piece[tail] and not (frozen[tail] or frozen[head]):
                frozen[tail if _degree(overlay, tail) >= _degree(overlay, head) else head] = True


@inlined
def _degree(overlay: Overlay, vertex: int) -> int:
    return len(row_of(overlay.forward, vertex)) + len(row_of(overlay.backward, vertex))


@dataclass(frozen=True)
class PieceTask:
    overlay: Overlay
    cut: Cut
    share: float
    """Of a piece's vertices, to be contracted."""
    growth: float
    ties: Ties
    tilt: float
    secondary: bool
    paths: bool

    def __call__(self, piece: int) -> Contracted:
        overlay, cut = self.overlay, self.cut
        own = cut.members[piece * cut.size : (piece + 1) * cut.size]
        sides = (overlay.forward, overlay.backward)[: 1 + overlay.directed]
        shortcuts = sum(int((side.first[own + 1] - side.first[own]).sum()) for side in sides)
        numbering = new_numbering(len(own) + shortcuts)
        lists = Lists(
            np.zeros(2 * len(numbering.vertex), SPAN),
            np.empty(_POOL * (shortcuts + len(own)) + 2 * HEADROOM, EDGE),
            np.zeros(1, np.int64),
            overlay.directed,
        )
        _load(overlay, cut.frozen, own, numbering, lists)
        members = numbering.vertex[: numbering.used[0]]
        vertices = Vertices(overlay.vertex[members], ~cut.frozen[members], overlay.mass[members])
        vertices.free[len(own) :], vertices.mass[len(own) :] = False, 0
        most = int(np.ceil(self.share * len(own)))
        order = contract_piece(lists, vertices, most, self.growth, self.ties, self.tilt)

        is_left = np.ones(len(members), bool)
        upward = [
            self._shortcuts(lists, order, side, members, is_left, self.paths) for side in range(len(sides))
        ]
        is_left[order] = False
        is_left[len(own) :] = cut.frozen[members[len(own) :]]
        left = np.flatnonzero(is_left).astype(np.int32)
        rest = self._shortcuts(lists, left, OUT, members, is_left, with_hops=True)
        return Contracted(members[order], upward, members[left], rest, vertices.mass[left])

    def _shortcuts(
        self,
        lists: Lists,
        rows: NDArray[np.int32],
        side: int,
        members: NDArray[np.int32],
        wanted: NDArray[np.bool_],
        with_hops: bool,
    ) -> Shortcuts:
        room = int(lists.spans["size"][2 * rows + side].sum())
        shortcuts = Shortcuts(
            np.zeros(len(rows) + 1, np.int64),
            np.empty(room, np.int32),
            np.empty(room),
            np.empty(room * self.secondary),
            np.empty(room * self.paths, np.int32),
            np.empty(room * with_hops, np.int32),
        )
        _unload(lists, rows, side, members, wanted, shortcuts)
        return Shortcuts._make([shortcuts.first, *(array[: shortcuts.first[-1]] for array in shortcuts[1:])])


@kernel
def _load(
    overlay: Overlay, frozen: NDArray[np.bool_], own: NDArray[np.int32], numbering: Numbering, lists: Lists
) -> None:
    """A piece's own vertices come first. A shortcut to another piece's free vertex is that piece's."""
    overlay, numbering, lists = borrowed((overlay, numbering, lists))
    for vertex in own:
        number_of(numbering, as_int(vertex))
    for tail in range(len(own)):
        for side in range(1 + overlay.directed):
            shortcuts = overlay.backward if side == IN else overlay.forward
            span, row = span_of(lists, tail, side), row_of(shortcuts, as_int(own[tail]))
            reserve(lists, span, as_int(len(row)) + 1)
            for shortcut in row:
                head = number_of(numbering, as_int(shortcuts.head[shortcut]))
                if head < len(own) or frozen[shortcuts.head[shortcut]]:
                    _set(extend(lists, span), head, shortcuts, shortcut)
                    if head >= len(own):
                        _set(extend(lists, span_of(lists, head, 1 - side)), tail, shortcuts, shortcut)


@inlined
def _set(edge: np.void, head: int, shortcuts: Shortcuts, shortcut: int) -> None:
    edge["head"], edge["weight"], edge["secondary"] = (
        head,
        shortcuts.weight[shortcut],
        secondary_of(shortcuts, shortcut),
    )
    edge["middle"], edge["hops"] = middle_of(shortcuts, shortcut), hops_of(shortcuts, shortcut)


@kernel
def _unload(
    lists: Lists,
    rows: NDArray[np.int32],
    side: int,
    members: NDArray[np.int32],
    wanted: NDArray[np.bool_],
    shortcuts: Shortcuts,
) -> None:
    lists, shortcuts = borrowed((lists, shortcuts))
    count = 0
    for row in range(len(rows)):
        for place in places(span_of(lists, as_int(rows[row]), side)):
            edge = lists.pool[place]
            if wanted[edge.head]:
                shortcuts.head[count], shortcuts.weight[count] = members[edge.head], edge.weight
                if len(shortcuts.secondary):
                    shortcuts.secondary[count] = edge.secondary
                if len(shortcuts.middle):
                    shortcuts.middle[count] = edge.middle
                if len(shortcuts.hops):
                    shortcuts.hops[count] = edge.hops
                count += 1
        shortcuts.first[row + 1] = count
