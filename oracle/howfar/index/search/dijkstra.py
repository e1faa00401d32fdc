"""One search from the seeds of an endpoint, over a store's graph, which its user takes a vertex at a time.

It is Dijkstra's search, or a breadth-first one where there are no weights. A kernel uses it like this:

    start(search, rules, seeds, endpoint, cutoff)
    while radius(search, rules) < cutoff:
        vertex = settle(search, rules)
        if vertex != NO_VERTEX:
            ...  # search.distance[vertex] is final
            scan(search, rules, vertex, cutoff)
    wipe(search)

A *cutoff* is the least length that is of no interest. From Python, reach.py is the simple way in.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, UNKNOWN, Vertices
from howfar.graph.heap import Heap, pop, push
from howfar.graph.searches import Tied, as_int, dequeue_best, new_tied
from howfar.graph.seeds import Seeds
from howfar.graph.ties import Ties, is_better
from howfar.index.search.scratch import ScratchPool
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch
from howfar.kernels.meter import WORK, Meter, new_meter, spend
from howfar.kernels.vectors import ROUNDING
from howfar.records.graph import (
    StoredArcs,
    StoredGraph,
    first_arc,
    head_of,
    prefetch_arc,
    prefetch_first_arc,
    secondary_weight_of,
    weight_of,
)

UNSEEN, BLOCKED, QUEUED, SETTLED = range(4)
"""The states of a vertex. From QUEUED on it is *labelled*: it has a distance."""
_TOUCHED_COUNT, _BLOCKED_COUNT, SETTLED_COUNT, QUEUED_COUNT = range(4)
_AHEAD = 4  # vertices in a breadth-first queue
_NO_TIES = Ties(1.0, 1.0)


class Rules(NamedTuple):
    """Which way a search runs, and what it keeps."""

    arcs: StoredArcs
    ties: Ties
    breadth_first: bool
    secondary: bool
    """Whether it sums the secondary weights, and prefers the least sum among equally short routes."""
    parents: bool


class Search(NamedTuple):
    """The first four are by vertex, and only `state` means anything for one that is not labelled."""

    state: NDArray[np.uint8]
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]
    parent: Vertices
    """The vertex before it. For a seed it is negative: `~i` stands for the endpoint's seed i."""
    order: Vertices
    """The settled vertices, nearest first. A breadth-first search has its queue behind them."""
    touched: Vertices
    queue: Heap
    tied: Tied
    counts: NDArray[np.int64]
    meter: Meter


def rules_for(
    graph: StoredGraph, ties: Ties, *, arriving: bool, secondary: bool = False, parents: bool = False
) -> Rules:
    """A search from an endpoint that is `arriving` runs against the arcs."""
    arcs, secondary = graph.backward if arriving else graph.forward, secondary and graph.has_secondary
    is_plain = not (arcs.weight_width or graph.has_secondary)  # seeds have offsets only on a map
    return Rules(arcs, ties if secondary else _NO_TIES, is_plain, secondary, parents)


def _new_search(vertices: int, secondary: bool) -> Search:
    queued, (parent, order, touched) = 2 * vertices + 8, np.empty((3, vertices), np.int32)
    return Search(
        np.zeros(vertices, np.uint8),
        np.empty(vertices),
        np.empty(vertices * secondary),
        parent,
        order,
        touched,
        Heap(np.empty(queued), np.empty(queued, np.int32)),
        new_tied(queued * secondary),
        np.zeros(4, np.int64),
        new_meter(),
    )


@inlined
def beyond(length: float) -> float:
    """The cutoff that leaves in this length, and any that only rounding sets apart from it."""
    return length * (1 + ROUNDING) + 1e-300


@inlined
def cutoff_after(rules: Rules, found: float) -> float:
    """Once there is a route of this length, another as long matters only for its secondary sum."""
    return beyond(found) if rules.secondary else found


@inlined
def is_labelled(search: Search, vertex: int) -> bool:
    return bool(search.state[np.uint32(vertex)] >= QUEUED)


@inlined
def sums_at(search: Search, rules: Rules, vertex: int) -> tuple[float, float]:
    at = np.uint32(vertex)
    return search.distance[at], search.secondary[at] if rules.secondary else 0.0


@inlined
def _touch(search: Search, vertex: int, state: int) -> None:
    count = search.counts[_TOUCHED_COUNT]
    search.state[np.uint32(vertex)], search.touched[np.uint64(count)] = state, vertex
    search.counts[_TOUCHED_COUNT] = count + 1


@inlined
def block(search: Search, vertex: int) -> None:
    """Keep every search out of a vertex until the next `wipe`. It comes before the first `start`."""
    _touch(search, vertex, as_int(BLOCKED))
    search.counts[_BLOCKED_COUNT] += 1


@inlined
def _forget(search: Search) -> None:
    counts = search.counts
    for place in range(np.uint64(counts[_BLOCKED_COUNT]), np.uint64(counts[_TOUCHED_COUNT])):
        search.state[np.uint32(search.touched[place])] = UNSEEN
    counts[_TOUCHED_COUNT] = counts[_BLOCKED_COUNT]
    counts[SETTLED_COUNT] = counts[QUEUED_COUNT] = search.tied.size[0] = 0


@inlined
def wipe(search: Search) -> None:
    search.counts[_BLOCKED_COUNT] = 0
    _forget(search)


@kernel
def wipe_search(search: Search) -> None:
    wipe(search)


SEARCHES = [ScratchPool(partial(_new_search, secondary=each), wipe_search) for each in (False, True)]
"""By `Rules.secondary`."""


@inlined
def relax(search: Search, rules: Rules, vertex: int, distance: float, secondary: float, parent: int) -> None:
    """Offer a route to a vertex."""
    at, counts = np.uint32(vertex), search.counts
    state = search.state[at]
    if state == UNSEEN:
        _touch(search, vertex, as_int(QUEUED))
    elif (
        rules.breadth_first
        or state != QUEUED
        or not is_better(distance, secondary, *sums_at(search, rules, vertex), rules.ties)
    ):
        return
    search.distance[at] = distance
    if rules.secondary:
        search.secondary[at] = secondary
    if rules.parents:
        search.parent[at] = parent
    if rules.breadth_first:
        search.order[np.uint64(counts[SETTLED_COUNT] + counts[QUEUED_COUNT])] = vertex
        counts[QUEUED_COUNT] += 1
    else:
        counts[QUEUED_COUNT] = push(search.queue, counts[QUEUED_COUNT], distance, vertex)


@inlined
def _make_room(search: Search, pushes: int) -> None:
    """The heap has two places a vertex. If stale entries fill it, it is made again without them."""
    if search.counts[QUEUED_COUNT] + search.tied.size[0] + pushes + 4 < len(search.queue.keys):
        return
    size = search.tied.size[0] = as_int(0)
    for vertex in search.touched[: search.counts[_TOUCHED_COUNT]]:
        if search.state[vertex] == QUEUED:
            size = push(search.queue, size, search.distance[vertex], as_int(vertex))
    search.counts[QUEUED_COUNT] = size


@inlined
def start(search: Search, rules: Rules, seeds: Seeds, endpoint: int, cutoff: float) -> None:
    """In place of the search before. Seeds outside the graph are left to the caller."""
    _forget(search)
    first = seeds.first[endpoint]
    for seed in range(first, seeds.first[endpoint + 1]):
        if seeds.vertex[seed] > UNKNOWN and seeds.distance[seed] < cutoff:
            _make_room(search, as_int(1))
            secondary = seeds.secondary[seed] if rules.secondary else 0.0
            relax(search, rules, seeds.vertex[seed], seeds.distance[seed], secondary, ~(seed - first))


@inlined
def radius(search: Search, rules: Rules) -> float:
    """Every vertex that is nearer is settled. It is inf once the search has nowhere to go."""
    if rules.secondary and search.tied.size[0]:
        return float(search.tied.level[0] / rules.ties.distance)
    if not search.counts[QUEUED_COUNT]:
        return math.inf
    if rules.breadth_first:
        return float(search.distance[np.uint32(search.order[np.uint64(search.counts[SETTLED_COUNT])])])
    return float(search.queue.keys[0])


@inlined
def settle(search: Search, rules: Rules) -> int:
    """Take the nearest vertex from the queue, or NO_VERTEX for a stale entry. The radius must be finite."""
    counts, settled = search.counts, search.counts[SETTLED_COUNT]
    if rules.breadth_first:
        vertex, queued = as_int(search.order[np.uint64(settled)]), counts[QUEUED_COUNT] - 1
        far = as_int(search.order[np.uint64(settled + min(2 * _AHEAD, queued))])
        near = as_int(search.order[np.uint64(settled + min(_AHEAD, queued))])
    else:
        if rules.secondary:
            tie = rules.ties.distance
            vertex, queued = dequeue_best(
                search.queue, counts[QUEUED_COUNT], search.tied, search.secondary, tie
            )
        else:
            _, nearest, queued = pop(search.queue, counts[QUEUED_COUNT])
            vertex = as_int(nearest)
        near = far = as_int(search.queue.items[0]) if queued else vertex
        for child in range(1, min(queued, 5)):  # one of them is the next but one
            far = as_int(search.queue.items[child])
            prefetch_first_arc(rules.arcs, far)
    prefetch_first_arc(rules.arcs, far)
    prefetch_arc(rules.arcs, first_arc(rules.arcs, near))
    prefetch(as_int(search.distance.ctypes.data) + 8 * near)
    counts[QUEUED_COUNT] = queued
    if search.state[np.uint32(vertex)] == SETTLED:
        return as_int(NO_VERTEX)
    search.state[np.uint32(vertex)], search.order[np.uint64(settled)] = SETTLED, vertex
    counts[SETTLED_COUNT] = settled + 1
    return vertex


@inlined
def arcs_to_scan(search: Search, rules: Rules, tail: int) -> range:
    """They are counted as work, and the queue gets room for their heads."""
    begin, end = first_arc(rules.arcs, tail), first_arc(rules.arcs, tail + 1)
    spend(search.meter, end - begin + 1)
    _make_room(search, end - begin)
    return range(begin, end)


@inlined
def secondary_along(rules: Rules, arc: int) -> float:
    return secondary_weight_of(rules.arcs, arc) if rules.secondary else 0.0


@inlined
def scan(search: Search, rules: Rules, tail: int, cutoff: float) -> None:
    """Relax the arcs of a vertex that has just been settled."""
    distance, secondary = sums_at(search, rules, tail)
    if rules.breadth_first and distance + 1 >= cutoff:
        return
    for arc in arcs_to_scan(search, rules, tail):
        further = distance + weight_of(rules.arcs, arc)
        if further < cutoff:
            head = head_of(rules.arcs, arc)
            relax(search, rules, head, further, secondary + secondary_along(rules, arc), tail)


@inlined
def advance(search: Search, rules: Rules, cutoff: float, work: int) -> None:
    """Go on up to the cutoff, or until the meter has reached `work`."""
    while search.meter[WORK] < work and radius(search, rules) < cutoff:
        vertex = settle(search, rules)
        if vertex != NO_VERTEX:
            scan(search, rules, vertex, cutoff)


def arc_nanoseconds(rules: Rules) -> float:
    """About what each arc that is scanned costs, with its share of the queue's work."""
    return 25 if rules.secondary else 12
