"""The roads of a map, or the edges of a graph, as lines with the time at which a search passes each end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, SegmentFlag, Segments, cost_to
from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.contours import Lines, Plane, on_plane
from howfar.places.sphere import Nodes, node_at
from howfar.places.streets import Connections
from howfar.records.graph import StoredArcs, arcs_of, head_of, weight_of

_HIDDEN = int(SegmentFlag.FERRY | SegmentFlag.TUNNEL)
"""They lead somewhere, but not to the land or the water that they cross."""


class Times(NamedTuple):
    """What a search has found. One that is `arriving` ran against the arcs."""

    by_vertex: NDArray[np.float64]
    arriving: bool
    by_length: bool
    own_segment: NDArray[np.int32]
    """The directed segments that it began on."""
    own_time: NDArray[np.float64]
    """From its point to the end of each, or to its point from the start if it is arriving."""


@inlined
def _put(
    lines: Lines, count: int, a: tuple[float, float], b: tuple[float, float], early: float, late: float
) -> int:
    lines[count, 0], lines[count, 1], lines[count, 2], lines[count, 3] = a[0], a[1], b[0], b[1]
    lines[count, 4], lines[count, 5] = early, late
    return count + 1


@inlined
def _time_entering(segments: Segments, connections: Connections, times: Times, directed: int) -> float:
    """At the end of a directed segment by which the search enters it."""
    if segments.cost[directed] == CLOSED or segments.start[directed] == CLOSED:
        return math.inf
    if times.arriving:
        return float(times.by_vertex[segments.start[directed]])
    least = math.inf
    for turn in range(connections.turn_first[directed], connections.turn_first[directed + 1]):
        delay = 0 if times.by_length else connections.turn_cost[turn]
        least = min(least, times.by_vertex[connections.turn_from[turn]] + delay)
    return least


@kernel
def street_lines(
    segments: Segments,
    connections: Connections,
    flags: NDArray[np.uint8],
    nodes: Nodes,
    plane: Plane,
    times: Times,
    chosen: NDArray[np.int64],
) -> Lines:
    """Each step of these segments, once for each way in which the search passes along it, or else once."""
    segments, connections, times = borrowed((segments, connections, times))
    room = longest = 0
    for segment in chosen:
        size = segments.shape_first[segment + 1] - segments.shape_first[segment]
        room, longest = room + 2 * size, max(longest, size)
    lines, count = np.empty((room + len(times.own_segment) * longest, 6)), as_int(0)
    points, passes = np.empty((longest, 3)), np.empty((2 + len(times.own_segment), 3))
    for segment in chosen:
        if flags[segment] & _HIDDEN:
            continue
        size, along = segments.shape_first[segment + 1] - segments.shape_first[segment], 0.0
        for i in range(size):
            lon, lat = node_at(nodes, segments.shape_first[segment] + i)
            points[i, 0], points[i, 1] = on_plane(plane, lon, lat)
            if i:
                along += math.sqrt(
                    (points[i, 0] - points[i - 1, 0]) ** 2 + (points[i, 1] - points[i - 1, 1]) ** 2
                )
            points[i, 2] = along
        ways = _passes(segments, connections, times, segment, passes)
        for way in range(ways):
            early = late = passes[way, 0]
            for i in range(1, size):
                if along and passes[way, 0] < math.inf:
                    share = _share_of_time(segments, times, int(passes[way, 2]), points[i, 2] / along)
                    early, late = late, passes[way, 0] + share * (passes[way, 1] - passes[way, 0])
                a, b = (points[i - 1, 0], points[i - 1, 1]), (points[i, 0], points[i, 1])
                count = _put(lines, count, a, b, early, late)
    return lines[:count]


@inlined
def _share_of_time(segments: Segments, times: Times, directed: int, share: float) -> float:
    """That is spent on this share of a segment's length, from the first point of its shape."""
    if times.by_length or not len(segments.change):
        return share
    position = int(segments.length[directed >> 1] * (1 - share if directed & 1 else share) + 0.5)
    spent = cost_to(segments, directed, position) / segments.cost[directed]
    return float(1 - spent if directed & 1 else spent)


@inlined
def _passes(segments: Segments, connections: Connections, times: Times, segment: int, out: Lines) -> int:
    """For each way, the times at both ends of the shape, and its directed segment. Returns how many."""
    count = 0
    for is_own in (False, True):
        for i in range(len(times.own_segment) if is_own else 2):
            directed = as_int(times.own_segment[i]) if is_own else 2 * segment + i
            if directed >> 1 != segment:
                continue
            cost = segments.length[segment] if times.by_length else segments.cost[directed]
            entering = (
                times.own_time[i] - cost if is_own else _time_entering(segments, connections, times, directed)
            )
            if entering < math.inf:
                end = (directed & 1) ^ times.arriving
                out[count, end], out[count, 1 - end], out[count, 2] = entering, entering + cost, directed
                count += 1
        if not count:
            out[0, 0], out[0, 1], count = math.inf, math.inf, 1
    return count


@kernel
def edge_lines(
    arcs: StoredArcs, nodes: Nodes, plane: Plane, times: NDArray[np.float64], chosen: Vertices
) -> Lines:
    """These vertices and their open arcs, where the coordinates are known."""
    room = len(chosen)
    for tail in chosen:
        room += len(arcs_of(arcs, as_int(tail)))
    lines, count = np.empty((room, 6)), as_int(0)
    for tail in chosen:
        lon, lat = node_at(nodes, as_int(tail))
        if math.isnan(lon + lat):
            continue
        a, early = on_plane(plane, lon, lat), times[tail]
        count = _put(lines, count, a, a, early, early)
        for arc in arcs_of(arcs, as_int(tail)):
            lon, lat = node_at(nodes, head_of(arcs, arc))
            if math.isnan(lon + lat) or weight_of(arcs, arc) == math.inf:
                continue
            b, late = on_plane(plane, lon, lat), early + weight_of(arcs, arc)
            if tail < head_of(arcs, arc):  # so that an arc and its reverse coincide to the last digit
                count = _put(lines, count, a, b, early, late)
            else:
                count = _put(lines, count, b, a, late, early)
    return lines[:count]
