"""Routes, from the graph and the labels, so that new weights have no next hops to rewrite.

Each end walks to the ancestor that gives the answer, by arcs that shorten its label's cell by their weight.
A cell whose record lies on another server is worked out from the graph, so every server finds the same route.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Vertices
from howfar.graph.searches import as_int
from howfar.graph.ties import is_better
from howfar.index.compact_labels.shortcuts import without_loops
from howfar.index.separators.layout import (
    Labelling,
    Room,
    access_vertex,
    best_with,
    core_row,
    label_of,
    room_at,
    sums_to_ancestor,
)
from howfar.index.separators.merging import full_label
from howfar.index.separators.pairs import BothLabels
from howfar.index.separators.rows import Sums, sums_at
from howfar.index.separators.tree import depth_of, shared_ancestors
from howfar.kernels.jit import inlined, kernel
from howfar.records.graph import StoredArcs, StoredGraph, arcs_of, head_of, secondary_weight_of, weight_of

_NOT_HELD = -1.0
_NO_ROUTE = (math.inf, math.inf)
_WorkedOut = dict[int, Sums]


class _Leg(NamedTuple):
    labels: Labelling
    arcs: StoredArcs
    reversed_arcs: StoredArcs
    hub_depth: int


@inlined
def _sums_of(arcs: StoredArcs, arc: int) -> Sums:
    return weight_of(arcs, arc), secondary_weight_of(arcs, arc)


@inlined
def _stored_cell(leg: _Leg, vertex: int) -> Sums:
    """Of a vertex in the hub's subtree, or next to it. The distance may be _NOT_HELD."""
    labels, depth = leg.labels, depth_of(leg.labels.tree, vertex)
    if depth <= leg.hub_depth:
        return (0.0, 0.0) if depth == leg.hub_depth else _NO_ROUTE
    label = label_of(labels, vertex)
    if depth < label.in_core:
        row = core_row(labels.core, access_vertex(label, as_int(0)), labels.cells)
        return sums_at(row, leg.hub_depth, labels.cells)
    if not label.own.address:
        return _NOT_HELD, 0.0
    return sums_to_ancestor(labels.core, label, leg.hub_depth, labels.cells)


@kernel
def _work_out(leg: _Leg, start: int, known: _WorkedOut) -> None:
    """The cells of all that `start` reaches without passing a held record: on compact labels, a twig."""
    cells, pending, queue = leg.labels.cells, [start], [(math.inf, math.inf, start)]
    known[start] = _NO_ROUTE
    while pending:
        tail, best = pending.pop(), _NO_ROUTE
        for arc in arcs_of(leg.arcs, tail):
            head = head_of(leg.arcs, arc)
            left = _stored_cell(leg, head)
            if left[0] == _NOT_HELD and head not in known:
                known[head] = _NO_ROUTE
                pending.append(head)
            best = best_with(
                best, _sums_of(leg.arcs, arc), known[head] if left[0] == _NOT_HELD else left, cells
            )
        known[tail] = best
        if best[0] < math.inf:
            heapq.heappush(queue, (best[0], best[1], tail))
    while queue:
        distance, secondary, head = heapq.heappop(queue)
        for arc in arcs_of(leg.reversed_arcs, head):
            tail = head_of(leg.reversed_arcs, arc)
            if tail in known:
                best = best_with(known[tail], _sums_of(leg.reversed_arcs, arc), (distance, secondary), cells)
                if best != known[tail]:
                    known[tail] = best
                    heapq.heappush(queue, (best[0], best[1], tail))


@inlined
def _left_from(leg: _Leg, vertex: int, known: _WorkedOut) -> Sums:
    left = _stored_cell(leg, vertex)
    if left[0] != _NOT_HELD:
        return left
    if vertex not in known:
        _work_out(leg, vertex, known)
    return known[vertex]


@inlined
def _is_nearer(leg: _Leg, vertex: int, left: Sums, before: Sums) -> bool:
    return left[0] < before[0] or depth_of(leg.labels.tree, vertex) == leg.hub_depth


@kernel
def _cross_level(leg: _Leg, route: list[int], before: Sums, known: _WorkedOut) -> bool:
    """Search over arcs of no weight, for the best way to a vertex that is nearer. False if there is none."""
    start, cells, limit = route[-1], leg.labels.cells, before[0] * leg.labels.cells.ties.distance
    reached, queue = {start: (0.0, 0.0, start)}, [(0.0, 0.0, start)]
    best, found = _NO_ROUTE, as_int(NO_VERTEX)
    while queue and is_better(before[0], before[1], best[0], best[1], cells.ties):
        distance, secondary, tail = heapq.heappop(queue)
        for arc in arcs_of(leg.arcs, tail):
            head = head_of(leg.arcs, arc)
            earlier, left = (
                reached.setdefault(head, (math.inf, math.inf, tail))[:2],
                _left_from(leg, head, known),
            )
            sums = best_with(earlier, (distance, secondary), _sums_of(leg.arcs, arc), cells)
            if sums == earlier or sums[0] + left[0] > limit:
                continue
            reached[head] = sums[0], sums[1], tail
            if not _is_nearer(leg, head, left, before):
                heapq.heappush(queue, (sums[0], sums[1], head))
            elif best_with(best, sums, left, cells) != best:
                best, found = (sums[0] + left[0], sums[1] + left[1]), head
    place = len(route)
    while found not in (start, NO_VERTEX):
        route.insert(place, found)
        found = reached[found][2]
    return found == start


@inlined
def _walk(leg: _Leg, route: list[int]) -> bool:
    """From the last vertex of the route to the hub. False if it is lost."""
    known, ties = {as_int(NO_VERTEX): _NO_ROUTE}, leg.labels.cells.ties
    before = _stored_cell(leg, route[-1])
    while depth_of(leg.labels.tree, route[-1]) > leg.hub_depth:
        for arc in arcs_of(leg.arcs, route[-1]):
            head, (weight, beside) = head_of(leg.arcs, arc), _sums_of(leg.arcs, arc)
            if len(route) > 1 and head == route[-2]:
                continue
            left = _left_from(leg, head, known)
            is_detour = is_better(before[0], before[1], weight + left[0], beside + left[1], ties)
            if not is_detour and _is_nearer(leg, head, left, before):
                route.append(head)
                before = left
                break
        else:
            if not _cross_level(leg, route, before, known):
                return False
            before = _left_from(leg, route[-1], known)
    return True


@inlined
def _best_hub(labels: BothLabels, u: int, v: int, room: Room) -> int:
    """Its depth, or -1 if there is no route."""
    up, down = labels
    of_u, of_v = full_label(up, u, room_at(room, as_int(0))), full_label(down, v, room_at(room, as_int(1)))
    best, hub_depth = _NO_ROUTE, -1
    for depth in range(shared_ancestors(up.tree, u, v)):
        sums = best_with(best, sums_at(of_u, depth, up.cells), sums_at(of_v, depth, up.cells), up.cells)
        best, hub_depth = sums, depth if sums != best else hub_depth
    return hub_depth


@kernel
def find_routes(
    labels: BothLabels, graph: StoredGraph, us: Vertices, vs: Vertices, room: Room
) -> tuple[NDArray[np.int64], Vertices, bool]:
    """Where each route starts, their vertices, and whether the graph and the labels agreed on all."""
    starts, vertices, agreed = np.zeros(len(us) + 1, np.int64), np.empty(0, np.int32), True
    for pair in range(len(us)):
        u, v, stop = as_int(us[pair]), as_int(vs[pair]), starts[pair]
        depth = _best_hub(labels, u, v, room) if min(u, v) >= 0 else -1
        up = _Leg(labels.sources, graph.forward, graph.backward, depth)
        down = _Leg(labels.targets, graph.backward, graph.forward, depth)
        for side in range(2 if depth >= 0 else 0):
            route = [v if side else u]
            agreed &= _walk(down if side else up, route)
            if stop + len(route) > len(vertices):
                vertices = np.concatenate((vertices, np.empty(stop + len(route), np.int32)))
            for place in range(len(route) - side):
                vertices[stop], stop = route[-2 - place if side else place], stop + 1
        starts[pair + 1] = starts[pair] + without_loops(vertices[starts[pair] : stop])
    return starts, vertices[: starts[-1]], agreed
