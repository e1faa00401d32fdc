"""All the trips from one origin, sent down its tree of shortest routes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, UNKNOWN, Vertices
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import is_better
from howfar.index.search.dijkstra import (
    SEARCHES,
    SETTLED_COUNT,
    Rules,
    Search,
    advance,
    cutoff_after,
    is_labelled,
    radius,
    start,
    sums_at,
    wipe,
)
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.meter import WORK, start_meter
from howfar.kernels.signatures import unchecked
from howfar.records.graph import StoredGraph
from howfar_model.analysis import Numbers

_WORK_BETWEEN_LOOKS = 2**10


class Flows(NamedTuple):
    """What enters each of some vertices, and from where: NO_VERTEX, if it sets out there."""

    tails: Vertices
    heads: Vertices
    amounts: Numbers


def flows_from(
    graph: StoredGraph, rules: Rules, origin: Seeds, targets: Seeds, amounts: Numbers
) -> tuple[Flows, NDArray[np.int64]]:
    """Also the seed by which each trip arrives, or UNKNOWN. The rules must ask for parents."""

    def run(search: Search) -> tuple[Flows, NDArray[np.int64]]:
        arrivals = np.empty(len(amounts), np.int64)
        settled = _grow_to_targets(search, rules, origin, targets, arrivals)
        return _send_down(search, settled, targets, arrivals, amounts), arrivals

    return SEARCHES[rules.secondary].lend(graph.vertices, run)


@inlined
def _best_seed(search: Search, rules: Rules, origin: Seeds, targets: Seeds, trip: int) -> tuple[int, float]:
    """As far as the search has come, and the distance by it."""
    best, least, least_secondary = as_int(UNKNOWN), math.inf, math.inf
    for seed in range(targets.first[trip], targets.first[trip + 1]):
        vertex, distance, secondary = targets.vertex[seed], math.inf, math.inf
        if vertex > UNKNOWN and is_labelled(search, vertex):
            distance, secondary = sums_at(search, rules, vertex)
        for shared in range(origin.first[1] if vertex < UNKNOWN else 0):
            if origin.vertex[shared] == vertex and origin.distance[shared] < distance:
                distance, secondary = origin.distance[shared], origin.secondary[shared]
        distance, secondary = distance + targets.distance[seed], secondary + targets.secondary[seed]
        if distance < math.inf and is_better(distance, secondary, least, least_secondary, rules.ties):
            best, least, least_secondary = seed, distance, secondary
    return best, least


@kernel
def grow_to_targets(
    search: Search, rules: Rules, origin: Seeds, targets: Seeds, arrivals: NDArray[np.int64]
) -> int:
    """Until each trip's best seed is settled. Returns how many vertices are. Labels outlast the wiping."""
    search, origin, targets, arrivals = borrowed((search, origin, targets, arrivals))
    start_meter(search.meter)
    start(search, rules, origin, as_int(0), math.inf)
    for trip in range(len(arrivals)):
        while True:
            arrivals[trip], distance = _best_seed(search, rules, origin, targets, trip)
            if radius(search, rules) > cutoff_after(rules, distance) or radius(search, rules) == math.inf:
                break
            advance(search, rules, math.inf, search.meter[WORK] + _WORK_BETWEEN_LOOKS)
    settled = search.counts[SETTLED_COUNT]
    wipe(search)
    return int(settled)


@kernel
def send_down(
    search: Search, settled: int, targets: Seeds, arrivals: NDArray[np.int64], amounts: Numbers
) -> Flows:
    """From the leaves to the root, each vertex hands its flow to its parent."""
    flow, order, count = search.distance, search.order[:settled], 0
    for vertex in order:
        flow[np.uint32(vertex)] = 0
    for trip, seed in enumerate(arrivals):
        if seed != UNKNOWN and targets.vertex[seed] > UNKNOWN:
            flow[targets.vertex[seed]] += amounts[trip]
    tails, heads, loads = np.empty(settled, np.int32), np.empty(settled, np.int32), np.empty(settled)
    for vertex in order[::-1]:
        if flow[np.uint32(vertex)]:
            parent = max(search.parent[vertex], NO_VERTEX)
            tails[count], heads[count], loads[count], count = parent, vertex, flow[vertex], count + 1
            if parent != NO_VERTEX:
                flow[parent] += flow[vertex]
    return Flows(tails[:count].copy(), heads[:count].copy(), loads[:count].copy())


_grow_to_targets, _send_down = unchecked(grow_to_targets), unchecked(send_down)
