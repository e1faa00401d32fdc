"""The order of a contraction hierarchy (Geisberger, Sanders, Schultes and Delling), up to a core.

Only the order leaves this file, never a distance, so a witness search may give up whenever it likes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.heap import Heap, new_heap, pop, push
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.methods.exact.lists import Lists, empty_lists, extend, places

MAX_DEGREE = 48
"""A vertex with more neighbours is neither contracted nor searched through."""
_WITNESS_STEPS = 200
"""The edges that one witness search may scan, for each neighbour of the vertex."""
_WORK_PER_ARC = 500
"""The edges that all witness searches together may scan, for each arc of the graph."""
_SCANS_A_STEP = 8
"""Without a heap, an edge is so much cheaper to scan."""
_LEVEL_WEIGHT = 0.3
"""How much a vertex's depth in the hierarchy counts against it, which spreads the contractions out."""
_NEARLY_NEXT = 0.1
"""A vertex this close to the head of the queue does not go back in."""

EDGE = np.dtype([("head", np.int32), ("hops", np.int32), ("weight", np.float64)])
SHORTCUT = np.dtype([("tail", np.int32), ("head", np.int32), ("hops", np.int64), ("weight", np.float64)])


class Hierarchy(NamedTuple):
    contracted: NDArray[np.int32]
    """In the order of their contraction: the least important first."""
    core: NDArray[np.int32]
    """The vertices that are left."""
    core_arcs: Arcs
    """The edges and shortcuts among them, by place in `core`."""
    mass: NDArray[np.float64]
    """How many vertices each of them stands for."""


class _Scratch(NamedTuple):
    distance: NDArray[np.float64]
    detour: NDArray[np.float64]
    """For a neighbour that still lacks a witness, the length of the way through the contracted vertex."""
    reached: NDArray[np.int32]
    heap: Heap
    shortcuts: NDArray[Any]


def contract(arcs: Arcs, core_size: int) -> Hierarchy:
    """Contract an undirected graph until `core_size` vertices are left, or the work allowed is spent."""
    vertices = len(arcs.first) - 1
    edges = empty_lists(np.diff(arcs.first) + 1, EDGE, spare=4 * len(arcs.head))
    order = np.empty(vertices, np.int32)
    mass, most_steps = np.ones(vertices), (_WITNESS_STEPS + 1) * MAX_DEGREE
    scratch = _Scratch(
        np.full(vertices, np.inf),
        np.full(vertices, -1.0),
        np.empty(most_steps + 1, np.int32),
        Heap(np.empty(most_steps + 5), np.empty(most_steps + 5, np.int32)),
        np.empty(MAX_DEGREE**2, SHORTCUT),
    )
    count = _contract(arcs, edges, scratch, vertices - core_size, _WORK_PER_ARC * len(arcs.head), order, mass)
    in_core = np.ones(vertices, bool)
    in_core[order[:count]] = False
    core = np.flatnonzero(in_core).astype(np.int32)
    spans = edges.spans[core]
    first = np.concatenate(([0], np.cumsum(spans["size"], dtype=np.int64)))
    kept = edges.pool[np.repeat(spans["start"] - first[:-1], spans["size"]) + np.arange(first[-1])]
    heads = np.searchsorted(core, kept["head"]).astype(np.int32)
    return Hierarchy(order[:count], core, Arcs(first, heads, kept["weight"].copy()), mass[core])


@kernel
def _contract(
    arcs: Arcs,
    edges: Lists,
    scratch: _Scratch,
    most: int,
    work_left: int,
    order: NDArray[np.int32],
    mass: NDArray[np.float64],
) -> int:
    """Fill `order` with at most `most` vertices, cheapest first, and return their count."""
    level = np.zeros(len(order), np.int32)
    queue, waiting = new_heap(len(order)), as_int(0)
    for vertex in range(len(order)):
        for arc in range(arcs.first[vertex], arcs.first[vertex + 1]):
            edge = edges.pool[extend(edges, vertex)]
            edge.head, edge.hops, edge.weight = arcs.head[arc], 1, arcs.weight[arc]
    for vertex in range(len(order)):
        if edges.spans[vertex].size <= MAX_DEGREE:
            waiting = push(queue, waiting, _growth(edges, vertex, scratch.distance)[0], vertex)

    count = 0
    while count < most and work_left >= 0 and waiting > 0:
        _, vertex, waiting = pop(queue, waiting)
        if edges.spans[vertex].size > MAX_DEGREE:
            continue
        # Priorities are brought up to date only here, when a vertex seems to be next.
        growth, work = _growth(edges, vertex, scratch.distance)
        work_left -= work
        priority = _LEVEL_WEIGHT * level[vertex] + growth
        if waiting > 0 and priority > queue.keys[0] + _NEARLY_NEXT:
            waiting = push(queue, waiting, priority, vertex)
            continue
        needed, work = _find_shortcuts(edges, vertex, scratch)
        work_left -= work
        for place in places(edges, vertex):
            neighbour = edges.pool[place].head
            level[neighbour] = max(level[neighbour], level[vertex] + 1)
            mass[neighbour] += mass[vertex] / edges.spans[vertex].size
            _unlink(edges, neighbour, vertex)
        order[count] = vertex
        count += 1
        for shortcut in scratch.shortcuts[:needed]:
            for tail, head in ((shortcut.tail, shortcut.head), (shortcut.head, shortcut.tail)):
                if not _link(edges, tail, head, shortcut):
                    return count
    return count


@inlined
def _growth(edges: Lists, vertex: int, distance: NDArray[np.float64]) -> tuple[float, int]:
    """What a contraction adds over what it removes: in edges, plus in the original edges that they span.

    An estimate, which knows only the witnesses of one or two edges. Returns the work done too.
    """
    pool, span = edges.pool, edges.spans[vertex]
    added = hops_added = hops_removed = scanned = 1
    for place in range(span.start, span.start + span.size):
        one = pool[place]
        hops_removed += one.hops
        scanned += edges.spans[one.head].size * (span.start + span.size - place + 1)
        for step in places(edges, one.head):
            distance[np.uint32(pool[step].head)] = pool[step].weight
        distance[vertex] = np.inf
        for earlier in range(span.start, place):
            other = pool[earlier]
            witness = distance[other.head]
            for step in places(edges, other.head):
                witness = min(witness, distance[np.uint32(pool[step].head)] + pool[step].weight)
            needed = witness > one.weight + other.weight
            added += needed
            hops_added += needed * (one.hops + other.hops)
        for step in places(edges, one.head):
            distance[np.uint32(pool[step].head)] = np.inf
    return float(added / (1 + span.size) + hops_added / hops_removed), scanned // _SCANS_A_STEP


@inlined
def _find_shortcuts(edges: Lists, vertex: int, scratch: _Scratch) -> tuple[int, int]:
    """List the shortcuts that contracting a vertex needs. Returns their count and the work done."""
    pool, detour = edges.pool, scratch.detour
    start, end = edges.spans[vertex].start, edges.spans[vertex].start + edges.spans[vertex].size
    needed = work = 0
    for place in range(start, end - 1):
        one, longest = pool[place], 0.0
        for later in range(place + 1, end):
            detour[pool[later].head] = one.weight + pool[later].weight
            longest = max(longest, one.weight + pool[later].weight)
        work += _search_witnesses(edges, one.head, vertex, longest, end - place - 1, scratch)
        for later in range(place + 1, end):
            other = pool[later]
            if detour[other.head] >= 0:
                shortcut = scratch.shortcuts[needed]
                shortcut.tail, shortcut.head = one.head, other.head
                shortcut.hops, shortcut.weight = one.hops + other.hops, detour[other.head]
                detour[other.head] = -1.0
                needed += 1
    return needed, work


@inlined
def _search_witnesses(
    edges: Lists, source: int, avoided: int, longest: float, lacking: int, scratch: _Scratch
) -> int:
    """Clear `detour` for each neighbour that is as near without the avoided vertex. Returns the work done."""
    distance, detour, reached, heap, _ = scratch
    distance[source], reached[0] = 0.0, source
    count, steps, size = 1, 0, push(heap, as_int(0), 0.0, source)
    while size > 0 and lacking > 0 and steps < _WITNESS_STEPS * edges.spans[avoided].size:
        to_tail, tail, size = pop(heap, size)
        if to_tail > distance[tail] or edges.spans[tail].size > MAX_DEGREE:
            continue
        steps += edges.spans[tail].size
        for place in places(edges, tail):
            head, to_head = np.uint32(edges.pool[place].head), to_tail + edges.pool[place].weight
            if to_head <= longest and to_head < distance[head] and head != avoided:
                distance[head], reached[count] = to_head, head
                count += 1
                size = push(heap, size, to_head, as_int(head))
                if to_head <= detour[head]:
                    detour[head] = -1.0
                    lacking -= 1
    for each in range(count):
        distance[reached[each]] = np.inf
    return steps


@inlined
def _unlink(edges: Lists, tail: int, head: int) -> None:
    span = edges.spans[tail]
    for place in places(edges, tail):
        if edges.pool[place].head == head:
            span.size -= 1
            edges.pool[place] = edges.pool[span.start + span.size]
            break


@inlined
def _link(edges: Lists, tail: int, head: int, shortcut: Any) -> bool:
    """Add one direction of a shortcut, unless the pool is full."""
    found = -1
    for place in places(edges, tail):
        if edges.pool[place].head == head:
            found = as_int(place)
    if found >= 0 and edges.pool[found].weight <= shortcut.weight:
        return True
    if found < 0:
        found = extend(edges, tail)
    if found >= 0:
        edge = edges.pool[found]
        edge.head, edge.hops, edge.weight = head, shortcut.hops, shortcut.weight
    return found >= 0
