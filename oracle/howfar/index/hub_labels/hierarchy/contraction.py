"""Contracting the vertices of one piece of a graph, the cheapest first.

Distances among the vertices that are left stay exact: where a witness search gives up, a shortcut is added.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.heap import Heap, new_heap, pop, push
from howfar.graph.searches import as_int
from howfar.graph.ties import Ties, is_better
from howfar.index.hub_labels.hierarchy.lists import IN, OUT, Lists, extend, places, span_of
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel

MAX_DEGREE = 48
"""A vertex with a longer list is neither contracted nor searched through."""
CROWDED = 4 * MAX_DEGREE
"""A longer list, such as a depot's, is never scanned: it keeps repeats, and edges to contracted vertices."""
HEADROOM = 16 * MAX_DEGREE**2
"""One contraction takes no more of the pool than this, and twice what is in use."""
_WITNESS_STEPS = 200
"""The edges that one witness search may scan, for each neighbour of the vertex."""
_WORK_PER_EDGE = 1000
"""The edges that all witness searches together may scan, for each edge of the piece."""
_SCANS_A_STEP = 8
"""Without a heap, an edge is so much cheaper to scan."""
_LABEL_WEIGHT = 0.6
"""What twice the entries in labels count against a vertex. It also spreads the contractions out."""
_NEARLY_NEXT = 0.1
"""A vertex this close to the head of the queue does not go back in."""
_NO_DETOUR = -1.0
_MANY_WEIGHTLESS, _TILT = 0.01, 2.0**-12

_MARK = np.dtype([(name, np.float64) for name in ("distance", "secondary", "detour", "detour_secondary")])
"""The detour of a neighbour that still lacks a witness is the way through the vertex to be contracted."""


class Vertices(NamedTuple):
    """Of a piece."""

    vertex: NDArray[np.int32]
    """What shortcuts call it."""
    free: NDArray[np.bool_]
    """Whether it may be contracted."""
    mass: NDArray[np.float64]
    """How many vertices of the graph it stands for."""


class _Scratch(NamedTuple):
    near: NDArray[np.float64]
    marks: NDArray[Any]
    reached: NDArray[np.int32]
    heap: Heap
    shortcuts: NDArray[np.int64]
    """Rows of two places in the pool: an edge into the vertex, and one out."""
    tilt: float
    """See `tilt_for`."""


def tilt_for(weight: NDArray[np.float64], secondary: NDArray[np.float64]) -> float:
    """Estimates and witness searches go by the weight plus this many times the secondary weight.

    By the weight alone, they would find all routes alike where many arcs weigh nothing.
    """
    if not secondary.any() or np.mean(weight == 0) < _MANY_WEIGHTLESS:
        return 0.0
    lightest = weight.min(initial=np.inf, where=weight > 0) if weight.any() else 1.0
    return float(np.exp2(np.floor(np.log2(lightest / secondary.max()))) * _TILT)  # a power of 2 sums exactly


@inlined
def _tilted(edge: Any, tilt: float) -> float:
    return float(edge.weight + tilt * edge.secondary)


def contract_piece(
    lists: Lists, vertices: Vertices, most: int, growth: float, ties: Ties, tilt: float
) -> NDArray[np.int32]:
    """At most `most` vertices, in order, none of which adds over `growth` times the edges that it removes.

    The lists of each stay as they were when it was contracted.
    """
    count, most_steps = len(vertices.vertex), (_WITNESS_STEPS + 1) * MAX_DEGREE
    marks = np.empty(count, _MARK)
    marks["distance"], marks["secondary"], marks["detour"] = np.inf, 0, _NO_DETOUR
    scratch = _Scratch(
        np.full(count, np.inf),
        marks,
        np.empty(most_steps + 1, np.int32),
        Heap(np.empty(most_steps + 5), np.empty(most_steps + 5, np.int32)),
        np.empty((MAX_DEGREE**2, 2), np.int64),
        tilt,
    )
    order = np.empty(most, np.int32)
    return order[: _contract(lists, vertices, growth, ties, scratch, order)]


@kernel
def _contract(
    lists: Lists, vertices: Vertices, growth: float, ties: Ties, scratch: _Scratch, order: NDArray[np.int32]
) -> int:
    lists, vertices, scratch = borrowed((lists, vertices, scratch))
    queue, waiting = new_heap(len(vertices.free)), as_int(0)
    count = unrated = 0
    work_left = _WORK_PER_EDGE * lists.used[0]
    while count < len(order) and work_left >= 0 and 3 * lists.used[0] + HEADROOM < len(lists.pool):
        rating = unrated < len(vertices.free)
        if rating:
            vertex, unrated = unrated, unrated + 1
        elif waiting > 0:
            _, vertex, waiting = pop(queue, waiting)
        else:
            break
        vertex = as_int(vertex)
        ins, outs = span_of(lists, vertex, IN), span_of(lists, vertex, OUT)
        if not vertices.free[vertex] or max(ins.size, outs.size) > MAX_DEGREE:
            continue
        # Priorities are brought up to date only here, when a vertex seems to be next.
        priority, work = _cost(lists, vertex, vertices.mass[vertex], scratch.near, scratch.tilt)
        work_left -= work
        if rating or (waiting > 0 and priority > queue.keys[0] + _NEARLY_NEXT):
            waiting = push(queue, waiting, priority, vertex)
            continue
        needed, work = _find_shortcuts(lists, vertex, ties, scratch)
        work_left -= work
        if needed <= growth * (outs.size + lists.directed * ins.size):
            _remove(lists, vertices, vertex)
            pool, middle = lists.pool, as_int(vertices.vertex[vertex])
            for shortcut in range(needed):
                one, other = pool[scratch.shortcuts[shortcut, 0]], pool[scratch.shortcuts[shortcut, 1]]
                _add_shortcut(lists, span_of(lists, as_int(one.head), OUT), one, other, middle, ties)
                _add_shortcut(lists, span_of(lists, as_int(other.head), IN), other, one, middle, ties)
            order[count] = vertex
            count += 1
    return count


@inlined
def _onward(lists: Lists, outs: Any, place: int) -> range:
    """The edges out of a vertex that may follow the one in at `place`. An undirected pair counts once."""
    return range(
        np.uint64(outs.start if lists.directed else as_int(place) + 1), np.uint64(outs.start + outs.size)
    )


@inlined
def _searchable(span: Any) -> range:
    return range(np.uint64(span.start), np.uint64(span.start + span.size * (span.size <= MAX_DEGREE)))


@inlined
def _cost(
    lists: Lists, vertex: int, mass: float, near: NDArray[np.float64], tilt: float
) -> tuple[float, int]:
    """The edges that a contraction adds over those that it removes, and the entries that it adds to labels:
    each neighbour becomes a hub of every vertex that this one stands for.

    An estimate, which knows only the witnesses of one or two edges. Returns the work done too.
    """
    pool, ins, outs = lists.pool, span_of(lists, vertex, IN), span_of(lists, vertex, OUT)
    added = scanned = 1 + lists.directed
    removed = added + outs.size + lists.directed * ins.size
    for place in places(ins):
        one, onward = pool[place], _onward(lists, outs, place)
        if len(onward) == 0:
            continue
        steps = _searchable(span_of(lists, as_int(one.head), OUT))
        for step in steps:
            near[np.uint32(pool[step].head)] = _tilted(pool[step], tilt)
        near[vertex], near[np.uint32(one.head)] = np.inf, 0.0
        for later in onward:
            other = pool[later]
            witness, last_steps = (
                near[np.uint32(other.head)],
                _searchable(span_of(lists, as_int(other.head), IN)),
            )
            for step in last_steps:
                witness = min(witness, near[np.uint32(pool[step].head)] + _tilted(pool[step], tilt))
            added += witness > _tilted(one, tilt) + _tilted(other, tilt)
            scanned += as_int(len(last_steps))
        near[np.uint32(one.head)] = np.inf
        for step in steps:
            near[np.uint32(pool[step].head)] = np.inf
    return float(added / removed + _LABEL_WEIGHT * np.log2(mass * removed)), scanned // _SCANS_A_STEP


@inlined
def _find_shortcuts(lists: Lists, vertex: int, ties: Ties, scratch: _Scratch) -> tuple[int, int]:
    """List the shortcuts that contracting a vertex needs. Returns their count and the work done."""
    pool, marks, outs = lists.pool, scratch.marks, span_of(lists, vertex, OUT)
    needed = work = 0
    for place in places(span_of(lists, vertex, IN)):
        one, radius, lacking = pool[place], -1.0, as_int(0)
        for later in _onward(lists, outs, place):
            other = pool[later]
            if other.head != one.head:
                mark = marks[np.uint32(other.head)]
                mark.detour, mark.detour_secondary = (
                    one.weight + other.weight,
                    one.secondary + other.secondary,
                )
                longest = mark.detour * ties.distance + scratch.tilt * mark.detour_secondary
                radius = max(radius, longest - _last_step(lists, as_int(other.head), vertex, scratch.tilt))
                lacking += 1
        if radius >= 0:
            work += _search_witnesses(lists, as_int(one.head), vertex, radius, lacking, ties, scratch)
        for later in _onward(lists, outs, place):
            mark = marks[np.uint32(pool[later].head)]
            if mark.detour != _NO_DETOUR:
                scratch.shortcuts[needed, 0], scratch.shortcuts[needed, 1] = place, later
                mark.detour = _NO_DETOUR
                needed += 1
    return needed, work


@inlined
def _last_step(lists: Lists, target: int, avoided: int, tilt: float) -> float:
    """No witness ends in a lighter edge."""
    span = span_of(lists, target, IN)
    lightest = np.inf if span.size <= MAX_DEGREE else 0.0
    for place in _searchable(span):
        edge = lists.pool[place]
        lightest = min(lightest, np.inf if edge.head == avoided else _tilted(edge, tilt))
    return lightest


@inlined
def _search_witnesses(
    lists: Lists, source: int, avoided: int, radius: float, lacking: int, ties: Ties, scratch: _Scratch
) -> int:
    """Clear the detour of each neighbour that is as near without the avoided vertex. Returns the work."""
    _, marks, reached, heap, _, tilt = scratch
    marks[source].distance, marks[source].secondary, reached[0] = 0.0, 0.0, source
    marks[avoided].distance = -1.0
    count, steps, size = 1, 0, push(heap, as_int(0), 0.0, source)
    most_steps = _WITNESS_STEPS * span_of(lists, avoided, OUT).size
    while size > 0 and lacking > 0 and steps < most_steps:
        key, tail, size = pop(heap, size)
        to_tail, tail_secondary = marks[np.uint64(tail)].distance, marks[np.uint64(tail)].secondary
        if key > to_tail + tilt * tail_secondary:
            continue
        for place in _searchable(span_of(lists, as_int(tail), OUT)):
            edge, steps = lists.pool[place], steps + 1
            mark, distance, secondary = (
                marks[np.uint32(edge.head)],
                to_tail + edge.weight,
                tail_secondary + edge.secondary,
            )
            if distance <= mark.detour * ties.distance and not is_better(
                mark.detour, mark.detour_secondary, distance, secondary, ties
            ):
                mark.detour = _NO_DETOUR
                lacking -= 1
            key = distance + tilt * secondary
            if (key <= radius) & is_better(distance, secondary, mark.distance, mark.secondary, ties):
                mark.distance, mark.secondary, reached[count] = distance, secondary, edge.head
                count += 1
                size = push(heap, size, key, as_int(edge.head))
    for each in range(count):
        marks[np.uint32(reached[each])].distance = np.inf
    marks[avoided].distance = np.inf
    return steps


@inlined
def _remove(lists: Lists, vertices: Vertices, vertex: int) -> None:
    pool = lists.pool
    edges = span_of(lists, vertex, OUT).size + lists.directed * span_of(lists, vertex, IN).size
    for side in range(1 + lists.directed):
        for place in places(span_of(lists, vertex, side)):
            neighbour = as_int(pool[place].head)
            vertices.mass[neighbour] += vertices.mass[vertex] / edges
            span = span_of(lists, neighbour, 1 - side)
            if span.size <= CROWDED:
                back = span.start
                while pool[np.uint64(back)].head != vertex:
                    back += 1
                span.size -= 1
                pool[np.uint64(back)] = pool[np.uint64(span.start + span.size)]


@inlined
def _add_shortcut(lists: Lists, span: Any, one: Any, other: Any, middle: int, ties: Ties) -> None:
    """Put a shortcut to the head of `other` into a list, unless that has as good an edge."""
    weight, secondary, found = one.weight + other.weight, one.secondary + other.secondary, -1
    if span.size <= CROWDED:
        for place in places(span):
            if lists.pool[place].head == other.head:
                found = as_int(place)
    edge = extend(lists, span) if found < 0 else lists.pool[found]
    if found < 0 or is_better(weight, secondary, edge.weight, edge.secondary, ties):
        edge.head, edge.middle, edge.hops = other.head, middle, one.hops + other.hops
        edge.weight, edge.secondary = weight, secondary
