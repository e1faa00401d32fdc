"""The pruned upward search spaces of a few vertices, as far as the core: access vertices and local hubs.

A label is the best of its upward neighbours' labels, less what a higher vertex covers. So it takes only the
part of the hierarchy above it, and a block of vertices is labelled with no other block's help.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.ties import Ties, is_better
from howfar.index.hub_labels.hierarchy.contraction import MAX_DEGREE
from howfar.index.hub_labels.hierarchy.numbering import Numbering, new_numbering, number_of
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, shortcuts_of
from howfar.index.hub_labels.hierarchy.shortcuts import secondary_of
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel

NO_SHORTCUT = -1

_STEP = np.dtype(
    [("hub", np.int32), ("shortcut", np.int32), ("distance", np.float64), ("secondary", np.float64)]
)
"""An entry of a label. `shortcut` is the first on the way to the hub, counted among the vertex's own."""
_SPAN = np.dtype([("start", np.int64), ("access", np.int32), ("entries", np.int32)])
_MARK = np.dtype(
    [("stamp", np.int32), ("shortcut", np.int32), ("distance", np.float64), ("secondary", np.float64)]
)


class SearchSpaces(NamedTuple):
    """Vertices and hubs are *nodes*, numbered from 0: first those asked for, and then those above them."""

    rank: NDArray[np.int32]
    spans: NDArray[Any]
    """By [node, side]: a label's steps. Its access vertices come first, the nearest first."""
    steps: NDArray[Any]


class _Upward(NamedTuple):
    """The shortcuts of the nodes, as steps: row `2 * node + side`, or on an undirected graph `2 * node`."""

    rank: NDArray[np.int32]
    first: NDArray[np.int64]
    steps: NDArray[Any]
    core: int
    """The lowest rank in it."""
    directed: int
    ties: Ties


def search_spaces(hierarchy: Hierarchy, vertices: range) -> SearchSpaces:
    upward = _above(hierarchy, hierarchy.rank[vertices.start : vertices.stop])
    order, room = np.argsort(-upward.rank).astype(np.int32), 32 * len(upward.rank)
    while True:
        spaces = SearchSpaces(upward.rank, np.zeros((len(order), 2), _SPAN), np.empty(room, _STEP))
        if _label(upward, order, np.zeros(len(order), _MARK), spaces):
            return spaces
        room *= 4


def _above(hierarchy: Hierarchy, ranks: NDArray[np.int32]) -> _Upward:
    room = 4 * len(ranks) + 2**12
    while True:
        numbering, first, steps = (
            new_numbering(room),
            np.zeros(2 * room + 1, np.int64),
            np.empty(16 * room, _STEP),
        )
        if _climb(hierarchy, ranks, numbering, first, steps):
            nodes = numbering.vertex[: numbering.used[0]]
            return _Upward(nodes, first, steps, hierarchy.contracted, hierarchy.directed, hierarchy.ties)
        room *= 4


@kernel
def _climb(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], numbering: Numbering, first: NDArray[np.int64], steps: Any
) -> bool:
    """Number all that lies above, and one shortcut beyond into the core. Returns whether there was room."""
    hierarchy, numbering = borrowed((hierarchy, numbering))
    shortcuts, count = hierarchy.shortcuts, 0
    for rank in ranks:
        number_of(numbering, as_int(rank))
    node = 0
    while node < numbering.used[0]:
        rank = numbering.vertex[node]
        if numbering.used[0] + 2 * MAX_DEGREE > len(numbering.vertex):
            return False
        for side in range((1 + hierarchy.directed) * (rank < hierarchy.contracted)):
            for shortcut in shortcuts_of(hierarchy, as_int(rank), side):
                number_of(numbering, as_int(shortcuts.head[shortcut]))
        node += 1
    climbed = node
    for node in range(climbed):
        if numbering.used[0] + 2 * MAX_DEGREE > len(numbering.vertex) or count + 2 * MAX_DEGREE > len(steps):
            return False
        for side in range(2):
            row = shortcuts_of(hierarchy, as_int(numbering.vertex[node]), side)
            if side <= hierarchy.directed and len(row) <= MAX_DEGREE:
                for shortcut in row:
                    step = steps[count]
                    step.hub = number_of(numbering, as_int(shortcuts.head[shortcut]))
                    step.distance, step.secondary = (
                        shortcuts.weight[shortcut],
                        secondary_of(shortcuts, shortcut),
                    )
                    count += 1
            first[2 * node + side + 1] = count
    first[2 * climbed : 2 * numbering.used[0] + 1] = count
    return True


@inlined
def _steps_of(upward: _Upward, node: int, side: int) -> range:
    row = np.uint64(2 * node + (side & upward.directed))
    return range(np.uint64(upward.first[row]), np.uint64(upward.first[row + np.uint64(1)]))


@inlined
def steps_in(span: Any) -> range:
    return range(np.uint64(span.start), np.uint64(span.start + span.entries))


@inlined
def _set(step: Any, hub: int, shortcut: int, distance: float, secondary: float) -> None:
    step.hub, step.shortcut, step.distance, step.secondary = hub, shortcut, distance, secondary


@kernel
def _label(upward: _Upward, order: NDArray[np.int32], marks: Any, spaces: SearchSpaces) -> bool:
    """From the top down. Returns whether there was room."""
    upward, marks, spaces = borrowed((upward, marks, spaces))
    steps, used, stamp = spaces.steps, 0, 0
    for each in order:
        node = as_int(each)
        for side in range(1 + upward.directed):
            if used + len(order) + 1 > len(steps):
                return False
            span, stamp = spaces.spans[node, side], stamp + 2
            span.start = used
            if upward.rank[node] >= upward.core:
                span.access = 1
            else:
                _merge(upward, node, side, marks, stamp, spaces)
                if len(_steps_of(upward, node, side)) > 1:  # else it is one label, moved along a shortcut
                    _prune(upward, span, side, marks, stamp + 1, spaces)
            _set(steps[used + span.entries], node, NO_SHORTCUT, 0.0, 0.0)
            span.entries += 1
            used += span.entries
    return True


@inlined
def _improve(mark: Any, stamp: int, distance: float, secondary: float, ties: Ties) -> bool:
    better = (mark.stamp != stamp) | is_better(distance, secondary, mark.distance, mark.secondary, ties)
    if better:
        mark.stamp, mark.distance, mark.secondary = stamp, distance, secondary
    return bool(better)


@inlined
def _merge(upward: _Upward, node: int, side: int, marks: Any, stamp: int, spaces: SearchSpaces) -> None:
    steps, span, count = spaces.steps, spaces.spans[node, side], 0
    for number, place in enumerate(_steps_of(upward, node, side)):
        shortcut = upward.steps[place]
        for above in steps_in(spaces.spans[np.uint32(shortcut.hub), side]):
            step = steps[above]
            mark = marks[np.uint32(step.hub)]
            steps[np.uint64(span.start + count)].hub = step.hub
            count += mark.stamp != stamp
            if _improve(
                mark,
                stamp,
                shortcut.distance + step.distance,
                shortcut.secondary + step.secondary,
                upward.ties,
            ):
                mark.shortcut = number
    span.entries = count
    for entry in range(span.start, span.start + count):
        hub = as_int(steps[np.uint64(entry)].hub)
        mark, hole = marks[np.uint64(hub)], entry
        if upward.rank[np.uint64(hub)] >= upward.core:
            hole = span.start + span.access
            steps[np.uint64(entry)] = steps[np.uint64(hole)]
            while hole > span.start and steps[np.uint64(hole - 1)].distance > mark.distance:
                steps[np.uint64(hole)] = steps[np.uint64(hole - 1)]
                hole -= 1
            span.access += 1
        _set(steps[np.uint64(hole)], hub, as_int(mark.shortcut), mark.distance, mark.secondary)


@inlined
def _is_covered(entry: Any, mark: Any, stamp: int, distance: float, secondary: float, ties: Ties) -> bool:
    """Whether the way to a marked vertex, and so much more, is as good as the entry."""
    distance, secondary = mark.distance + distance, mark.secondary + secondary
    return bool(
        (mark.stamp == stamp) & ~is_better(entry.distance, entry.secondary, distance, secondary, ties)
    )


@inlined
def _prune(upward: _Upward, span: Any, side: int, marks: Any, stamp: int, spaces: SearchSpaces) -> None:
    """An access vertex goes if one that stays covers it by two shortcuts, and a local hub if any hub does."""
    steps, ties, kept, local = spaces.steps, upward.ties, span.start, span.start + span.access
    for place in range(span.start, local):
        entry = steps[np.uint64(place)]
        hub = as_int(entry.hub)
        covered = _is_covered(entry, marks[np.uint64(hub)], stamp, 0.0, 0.0, ties)
        if kept > span.start and not covered:
            for back in _steps_of(upward, hub, 1 - side):
                shortcut = upward.steps[back]
                covered |= _is_covered(
                    entry, marks[np.uint32(shortcut.hub)], stamp, shortcut.distance, shortcut.secondary, ties
                )
        _improve(marks[np.uint64(hub)], stamp, entry.distance, entry.secondary, ties)
        if not covered:
            for onward in _steps_of(upward, hub, side):
                shortcut = upward.steps[onward]
                distance, secondary = entry.distance + shortcut.distance, entry.secondary + shortcut.secondary
                _improve(marks[np.uint32(shortcut.hub)], stamp, distance, secondary, ties)
            steps[np.uint64(kept)] = entry
            kept += 1
    span.access = kept - span.start
    for place in range(local, span.start + span.entries):
        marks[np.uint32(steps[np.uint64(place)].hub)].stamp = stamp
    for place in range(local, span.start + span.entries):
        entry, covered = steps[np.uint64(place)], False
        other = spaces.spans[np.uint32(entry.hub), (1 - side) & upward.directed]
        for back in range(np.uint64(other.start), np.uint64(other.start + other.entries - 1)):  # not itself
            step = steps[back]
            covered |= _is_covered(
                entry, marks[np.uint32(step.hub)], stamp, step.distance, step.secondary, ties
            )
        steps[np.uint64(kept)] = entry
        kept += not covered
    span.entries = kept - span.start
