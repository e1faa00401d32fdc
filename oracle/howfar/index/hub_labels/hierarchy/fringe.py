"""The labels of a few vertices, as far up as the core: their access vertices and their local hubs.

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
from howfar.index.hub_labels.hierarchy.links import secondary_of
from howfar.index.hub_labels.hierarchy.numbering import Numbering, new_numbering, number_of
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, links_of
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel

NO_LINK = -1

_STEP = np.dtype([("hub", np.int32), ("link", np.int32), ("distance", np.float64), ("secondary", np.float64)])
"""An entry of a label. `link` counts among the vertex's links, and is the first on the way to the hub."""
_SPAN = np.dtype([("start", np.int64), ("access", np.int32), ("entries", np.int32)])
_MARK = np.dtype(
    [("stamp", np.int32), ("link", np.int32), ("distance", np.float64), ("secondary", np.float64)]
)


class Fringe(NamedTuple):
    """Vertices and hubs are *nodes*, numbered from 0: first those asked for, and then those above them."""

    rank: NDArray[np.int32]
    spans: NDArray[Any]
    """By [node, side]: a label's steps. Its access vertices come first, the nearest first."""
    steps: NDArray[Any]


class _Upward(NamedTuple):
    """The links of the nodes, as steps: row `2 * node + side`, or on an undirected graph `2 * node`."""

    rank: NDArray[np.int32]
    first: NDArray[np.int64]
    steps: NDArray[Any]
    core: int
    """The lowest rank in it."""
    directed: int
    ties: Ties


def label_fringe(hierarchy: Hierarchy, vertices: range) -> Fringe:
    upward = _above(hierarchy, hierarchy.rank[vertices.start : vertices.stop])
    order, room = np.argsort(-upward.rank).astype(np.int32), 32 * len(upward.rank)
    while True:
        fringe = Fringe(upward.rank, np.zeros((len(order), 2), _SPAN), np.empty(room, _STEP))
        if _label(upward, order, np.zeros(len(order), _MARK), fringe):
            return fringe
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
            return _Upward(nodes, first, steps, hierarchy.fringe, hierarchy.directed, hierarchy.ties)
        room *= 4


@kernel
def _climb(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], numbering: Numbering, first: NDArray[np.int64], steps: Any
) -> bool:
    """Number all that lies above, and one link beyond into the core. Returns whether there was room."""
    hierarchy, numbering = borrowed((hierarchy, numbering))
    links, count = hierarchy.links, 0
    for rank in ranks:
        number_of(numbering, as_int(rank))
    node = 0
    while node < numbering.used[0]:
        rank = numbering.vertex[node]
        if numbering.used[0] + 2 * MAX_DEGREE > len(numbering.vertex):
            return False
        for side in range((1 + hierarchy.directed) * (rank < hierarchy.fringe)):
            for link in links_of(hierarchy, as_int(rank), side):
                number_of(numbering, as_int(links.head[link]))
        node += 1
    climbed = node
    for node in range(climbed):
        if numbering.used[0] + 2 * MAX_DEGREE > len(numbering.vertex) or count + 2 * MAX_DEGREE > len(steps):
            return False
        for side in range(2):
            row = links_of(hierarchy, as_int(numbering.vertex[node]), side)
            if side <= hierarchy.directed and len(row) <= MAX_DEGREE:
                for link in row:
                    step = steps[count]
                    step.hub = number_of(numbering, as_int(links.head[link]))
                    step.distance, step.secondary = links.weight[link], secondary_of(links, link)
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
def _set(step: Any, hub: int, link: int, distance: float, secondary: float) -> None:
    step.hub, step.link, step.distance, step.secondary = hub, link, distance, secondary


@kernel
def _label(upward: _Upward, order: NDArray[np.int32], marks: Any, fringe: Fringe) -> bool:
    """From the top down. Returns whether there was room."""
    upward, marks, fringe = borrowed((upward, marks, fringe))
    steps, used, stamp = fringe.steps, 0, 0
    for each in order:
        node = as_int(each)
        for side in range(1 + upward.directed):
            if used + len(order) + 1 > len(steps):
                return False
            span, stamp = fringe.spans[node, side], stamp + 2
            span.start = used
            if upward.rank[node] >= upward.core:
                span.access = 1
            else:
                _merge(upward, node, side, marks, stamp, fringe)
                if len(_steps_of(upward, node, side)) > 1:  # else it is one label, moved along a link
                    _prune(upward, span, side, marks, stamp + 1, fringe)
            _set(steps[used + span.entries], node, NO_LINK, 0.0, 0.0)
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
def _merge(upward: _Upward, node: int, side: int, marks: Any, stamp: int, fringe: Fringe) -> None:
    steps, span, count = fringe.steps, fringe.spans[node, side], 0
    for number, place in enumerate(_steps_of(upward, node, side)):
        link = upward.steps[place]
        for above in steps_in(fringe.spans[np.uint32(link.hub), side]):
            step = steps[above]
            mark = marks[np.uint32(step.hub)]
            steps[np.uint64(span.start + count)].hub = step.hub
            count += mark.stamp != stamp
            if _improve(
                mark, stamp, link.distance + step.distance, link.secondary + step.secondary, upward.ties
            ):
                mark.link = number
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
        _set(steps[np.uint64(hole)], hub, as_int(mark.link), mark.distance, mark.secondary)


@inlined
def _is_covered(entry: Any, mark: Any, stamp: int, distance: float, secondary: float, ties: Ties) -> bool:
    """Whether the way to a marked vertex, and so much more, is as good as the entry."""
    distance, secondary = mark.distance + distance, mark.secondary + secondary
    return bool(
        (mark.stamp == stamp) & ~is_better(entry.distance, entry.secondary, distance, secondary, ties)
    )


@inlined
def _prune(upward: _Upward, span: Any, side: int, marks: Any, stamp: int, fringe: Fringe) -> None:
    """An access vertex goes if one that stays covers it by two links, and a local hub if any hub does."""
    steps, ties, kept, local = fringe.steps, upward.ties, span.start, span.start + span.access
    for place in range(span.start, local):
        entry = steps[np.uint64(place)]
        hub = as_int(entry.hub)
        covered = _is_covered(entry, marks[np.uint64(hub)], stamp, 0.0, 0.0, ties)
        if kept > span.start and not covered:
            for back in _steps_of(upward, hub, 1 - side):
                link = upward.steps[back]
                covered |= _is_covered(
                    entry, marks[np.uint32(link.hub)], stamp, link.distance, link.secondary, ties
                )
        _improve(marks[np.uint64(hub)], stamp, entry.distance, entry.secondary, ties)
        if not covered:
            for onward in _steps_of(upward, hub, side):
                link = upward.steps[onward]
                distance, secondary = entry.distance + link.distance, entry.secondary + link.secondary
                _improve(marks[np.uint32(link.hub)], stamp, distance, secondary, ties)
            steps[np.uint64(kept)] = entry
            kept += 1
    span.access = kept - span.start
    for place in range(local, span.start + span.entries):
        marks[np.uint32(steps[np.uint64(place)].hub)].stamp = stamp
    for place in range(local, span.start + span.entries):
        entry, covered = steps[np.uint64(place)], False
        other = fringe.spans[np.uint32(entry.hub), (1 - side) & upward.directed]
        for back in range(np.uint64(other.start), np.uint64(other.start + other.entries - 1)):  # not itself
            step = steps[back]
            covered |= _is_covered(
                entry, marks[np.uint32(step.hub)], stamp, step.distance, step.secondary, ties
            )
        steps[np.uint64(kept)] = entry
        kept += not covered
    span.entries = kept - span.start
