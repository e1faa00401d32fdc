"""Every vertex's distance to up to 256 hubs of an unweighted graph, and its next hop towards each.

The numbers are kept in *planes*: plane b holds bit b of all 256. So a step writes a whole set at a time,
and they take no more bits than they have.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Arcs, Graph
from howfar.graph.multi_bfs import MULTI_BFS_BYTES, SEARCHES, Frontier, frontiers, new_multi_bfs
from howfar.index.bunches.packing import NO_ROWS, WholeRows
from howfar.index.bunches.spill import SpilledRows
from howfar.kernels.bitsets import (
    WORDS,
    Bitsets,
    any_bit,
    bits_at,
    both,
    either,
    new_bitsets,
    put_bits,
    without,
)
from howfar.kernels.jit import kernel
from howfar.kernels.memory import trailing_zeros
from howfar.tasks.context import BuildContext
from howfar.tasks.watch import stop_if_cancelled
from howfar_storage.store import Draft

Kept = TypeVar("Kept")
_TYPICAL_PLANES = 5


class Plane(Protocol):
    """An array, in memory or on disk."""

    def __getitem__(self, rows: slice, /) -> Bitsets: ...


class HubDistances(NamedTuple):
    hubs: int
    farthest: int
    reached: Plane
    planes: list[Plane]
    """Of the distances, the lowest bit first."""
    choices: Plane
    """Of the next hop's place among the vertex's arcs, from 1, or 0 if there is none. See `choice_starts`."""

    def moved(self, move: Callable[[Bitsets], Plane]) -> HubDistances:
        """With its arrays, which are in memory, kept elsewhere."""
        reached, choices, *planes = (move(each[:]) for each in (self.reached, self.choices, *self.planes))
        return self._replace(reached=reached, planes=planes, choices=choices)

    def distances(self, vertices: slice, width: int) -> NDArray[np.unsignedinteger]:
        """By vertex and hub, in `width` bytes each. All ones means that there is no route."""
        distances = self._cells(self.reached[vertices], width)
        distances -= 1
        for bit, plane in enumerate(self.planes):
            cells = self._cells(plane[vertices], width)
            distances |= np.multiply(cells, 1 << bit, out=cells)
        return distances

    def hops(self, vertices: slice, inward: Arcs, starts: NDArray[np.int64]) -> NDArray[np.int32]:
        """By vertex and hub: the next vertex, or NO_VERTEX."""
        first, starts = (each[vertices.start : vertices.stop + 1] for each in (inward.first, starts))
        hops = np.empty((len(first) - 1, self.hubs), np.int32)
        _read_hops(self.choices[starts[0] : starts[-1]], starts - starts[0], first, inward.head, hops)
        return hops

    def _cells(self, sets: Bitsets, width: int) -> NDArray[np.unsignedinteger]:
        bits = np.unpackbits(sets.view(np.uint8), axis=1, count=self.hubs, bitorder="little")
        return bits.astype(f"<u{width}", copy=False)


def choice_starts(inward: Arcs) -> NDArray[np.int64]:
    """The planes of vertex v's choices are `starts[v]:starts[v + 1]`: as many as its degree has bits."""
    return np.concatenate(([0], np.cumsum(np.frexp(np.diff(inward.first))[1], dtype=np.int64)))


@kernel
def _add(frontier: Frontier, plane: Bitsets) -> None:
    for vertex in frontier.vertices:
        put_bits(plane, vertex, either(bits_at(plane, vertex), bits_at(frontier.searches, vertex)))


@kernel
def _choose(
    inward: Arcs, last: Bitsets, frontier: Frontier, starts: NDArray[np.int64], choices: Bitsets
) -> None:
    """Each search came along the first arc that leads to where it last was."""
    for vertex in frontier.vertices:
        unexplained, choice = bits_at(frontier.searches, vertex), 0
        while any_bit(unexplained):
            came = both(unexplained, bits_at(last, inward.head[inward.first[vertex] + choice]))
            unexplained, choice = without(unexplained, came), choice + 1
            ones = choice * any_bit(came)
            while ones:
                plane = starts[vertex] + trailing_zeros(ones)
                put_bits(choices, plane, either(bits_at(choices, plane), came))
                ones &= ones - 1


@kernel
def _read_hops(
    choices: Bitsets,
    starts: NDArray[np.int64],
    first: NDArray[np.int64],
    head: NDArray[np.int32],
    hops: Annotated[NDArray[np.int32], 2],
) -> None:
    for vertex in range(len(hops)):
        row = hops[vertex]
        for hub in range(len(row)):
            row[hub] = 0
        for bit in range(starts[vertex + 1] - starts[vertex]):
            for word in range(WORDS):
                ones = choices[starts[vertex] + bit, word]
                while ones:
                    row[np.uint64(64 * word + trailing_zeros(ones))] += 1 << bit
                    ones &= ones - 1
        for hub in range(len(row)):
            row[hub] = head[np.uint64(first[vertex] + row[hub] - 1)] if row[hub] else NO_VERTEX


class _Roots(NamedTuple):
    """Each vertex is the hub beside it, so those of different components may share one."""

    vertices: NDArray[np.int32]
    hubs: NDArray[np.int64]


@dataclass(frozen=True)
class HubSearch:
    """A task for each batch of hubs: one multi-source breadth-first search."""

    inward: Arcs
    """From a vertex towards the hubs."""
    outward: Arcs
    choice_starts: NDArray[np.int64] | None
    """None where no next hops are wanted."""

    @classmethod
    def of(cls, inward: Arcs, outward: Arcs, paths: bool) -> HubSearch:
        return cls(inward, outward, choice_starts(inward) if paths else None)

    @property
    def thread_bytes(self) -> int:
        vertices, choices = (
            len(self.inward.first) - 1,
            0 if self.choice_starts is None else int(self.choice_starts[-1]),
        )
        return vertices * MULTI_BFS_BYTES + 8 * WORDS * (_TYPICAL_PLANES * vertices + choices)

    def search_all(
        self,
        stage: str,
        hub: NDArray[np.int32],
        keep: Callable[[HubDistances], Kept],
        graph: Graph,
        context: BuildContext,
    ) -> list[Kept]:
        """What `keep` makes of each batch. `hub` numbers each component's hubs, and is else negative."""
        roots = np.flatnonzero(hub >= 0).astype(np.int32)
        roots = roots[np.argsort(hub[roots], kind="stable")]
        cuts = np.searchsorted(hub[roots], range(SEARCHES, hub.max() + 1, SEARCHES))
        items = [_Roots(each, hub[each].astype(np.int64) % SEARCHES) for each in np.split(roots, cuts)]
        task = partial(self._search, keep, context.draft)
        return context.fitted_to(graph, self.thread_bytes).map(stage, task, items)

    def rows(
        self, cell: NDArray[np.int32], graph: Graph, context: BuildContext, folder: Path | None = None
    ) -> BfsRows:
        """In memory, or spilled to a folder."""
        keep = partial(_kept_in, folder)
        return BfsRows(self, self.search_all("searching from the top hubs", cell, keep, graph, context))

    def _search(self, keep: Callable[[HubDistances], Kept], draft: Draft, roots: _Roots) -> Kept:
        inward, starts = self.inward, self.choice_starts
        bfs = new_multi_bfs(inward, self.outward)
        planes: list[Bitsets] = []
        choices = new_bitsets(0 if starts is None else starts[-1])
        for distance, (last, frontier) in enumerate(frontiers(bfs, *roots)):
            stop_if_cancelled(draft)
            if distance.bit_length() > len(planes):
                planes.append(new_bitsets(len(bfs.seen)))
            for bit, plane in enumerate(planes):
                if distance >> bit & 1:
                    _add(frontier, plane)
            if starts is not None and distance:
                _choose(inward, last.searches, frontier, starts, choices)
        return keep(HubDistances(int(roots.hubs.max()) + 1, distance, bfs.seen, list(planes), choices))


def _kept_in(folder: Path | None, found: HubDistances) -> HubDistances:
    return found if folder is None else found.moved(partial(SpilledRows.of, folder=folder))


class BfsRows(NamedTuple):
    hub_search: HubSearch
    batches: list[HubDistances]

    @property
    def farthest(self) -> float:
        return max(each.farthest for each in self.batches)

    def stored(self, vertices: range, width: int) -> NDArray[np.uint8]:
        part = slice(vertices.start, vertices.stop)
        return np.hstack([each.distances(part, width) for each in self.batches]).view(np.uint8)

    def block(self, vertices: range, width: int) -> WholeRows:
        part, inward, starts = (
            slice(vertices.start, vertices.stop),
            self.hub_search.inward,
            self.hub_search.choice_starts,
        )
        hops = (
            NO_ROWS.hops
            if starts is None
            else np.hstack([each.hops(part, inward, starts) for each in self.batches])
        )
        return WholeRows(self.stored(vertices, width), hops)
