"""A search from both ends of each pair, with any weights, seeds and secondary sums, and its route."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Vertices
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import is_better
from howfar.index.protocol import BestSeeds
from howfar.index.search.dijkstra import (
    Rules,
    Search,
    arcs_to_scan,
    cutoff_after,
    is_labelled,
    radius,
    relax,
    secondary_along,
    settle,
    start,
    sums_at,
    wipe,
)
from howfar.index.search.meeting import BothWays, block_landmarks, opening
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.meter import WORK, start_meter
from howfar.records.graph import head_of, weight_of


class Traced(NamedTuple):
    """Room for routes, end to end. With no `ends`, none are traced."""

    ends: NDArray[np.int64]
    vertices: Vertices


class _Meeting(NamedTuple):
    """The best route so far. Its two halves are joined by an arc between these vertices."""

    distance: float
    secondary: float
    cutoff: float
    near: int
    far: int


@inlined
def _turned(meeting: _Meeting) -> _Meeting:
    return _Meeting(meeting.distance, meeting.secondary, meeting.cutoff, meeting.far, meeting.near)


@inlined
def _step(search: Search, rules: Rules, other: Search, other_radius: float, met: _Meeting) -> _Meeting:
    """Settle a vertex. A head is queued only if the rest of the way could still be short enough."""
    tail = settle(search, rules)
    if tail == NO_VERTEX:
        return met
    distance, secondary = sums_at(search, rules, tail)
    for arc in arcs_to_scan(search, rules, tail):
        further = distance + weight_of(rules.arcs, arc)
        if further >= met.cutoff:
            continue
        head, more = head_of(rules.arcs, arc), secondary + secondary_along(rules, arc)
        if is_labelled(other, head):
            rest, rest_secondary = sums_at(other, rules, head)
            whole, whole_secondary = further + rest, more + rest_secondary
            if whole < met.cutoff and is_better(
                whole, whole_secondary, met.distance, met.secondary, rules.ties
            ):
                met = _Meeting(
                    whole, whole_secondary, min(met.cutoff, cutoff_after(rules, whole)), tail, head
                )
        if further + other_radius < met.cutoff:
            relax(search, rules, head, further, more, tail)
    return met


@inlined
def _meet(forward: Search, backward: Search, ways: BothWays, met: _Meeting) -> _Meeting:
    """The side that has done less work moves. Breadth-first, all at the radius itself are labelled too."""
    lead = backward.meter[WORK] - forward.meter[WORK]
    while True:
        ahead, behind = radius(forward, ways.forward), radius(backward, ways.backward)
        if ahead + behind >= met.cutoff or (ways.forward.breadth_first and ahead + behind + 1 >= met.cutoff):
            return met
        if forward.meter[WORK] + lead <= backward.meter[WORK]:
            met = _step(forward, ways.forward, backward, behind, met)
        else:
            met = _turned(_step(backward, ways.backward, forward, ahead, _turned(met)))


@inlined
def _follow(search: Search, vertex: int, route: Vertices, size: int) -> tuple[int, int]:
    """Append the way back to a seed, if there is a route to fill. Returns the seed, and the new size."""
    while vertex >= 0:
        if len(route):
            route[size], size = vertex, size + 1
        vertex = as_int(search.parent[vertex])
    return ~vertex, size


@kernel
def search_pairs(
    forward: Search,
    backward: Search,
    ways: BothWays,
    sources: Seeds,
    targets: Seeds,
    within: float,
    out: BestSeeds,
    traced: Traced,
    done: int,
) -> int:
    """From pair `done` on. Returns the pair for whose route there might be no room, or the number of pairs.

    The seeds and the routes need rules with parents.
    """
    forward, backward, sources, targets, out, traced = borrowed(
        (forward, backward, sources, targets, out, traced)
    )
    route, size, nobody = traced.vertices, as_int(0), as_int(NO_VERTEX)
    for search in (forward, backward):
        start_meter(search.meter)
        block_landmarks(search, ways)
    while done < len(sources.first) - 1 and (size == 0 or size + len(forward.state) <= len(route)):
        known = opening(ways, sources, done, targets, done, within * ways.unit)
        met = _Meeting(known.distance, known.secondary, known.cutoff, nobody, nobody)
        leaving, arriving = known.source_seed, known.target_seed
        if known.cutoff > 0:
            start(forward, ways.forward, sources, done, known.cutoff)
            start(backward, ways.backward, targets, done, known.cutoff)
            met = _meet(forward, backward, ways, met)
        if ways.forward.parents and met.near != NO_VERTEX:
            leaving, middle = _follow(forward, met.near, route, size)
            for place in range((middle - size) // 2):
                route[size + place], route[middle - 1 - place] = (
                    route[middle - 1 - place],
                    route[size + place],
                )
            arriving, size = _follow(backward, met.far, route, middle)
            leaving, arriving = sources.first[done] + leaving, targets.first[done] + arriving
        elif len(route) and met.distance < math.inf:
            route[size], size = sources.vertex[leaving], size + 1
        if len(route):
            traced.ends[done] = size
        out.sums[0, done], out.sums[1, done] = met.distance / ways.unit, met.secondary / ways.unit
        out.seeds[0, done], out.seeds[1, done] = leaving, arriving
        done += 1
    wipe(forward)
    wipe(backward)
    return done
