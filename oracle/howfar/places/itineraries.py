"""One trip in detail: the time from each node to the next, and the roads that it meets."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, EARTH_RADIUS, STREET_UNITS, Segments, cost_to, segment_of
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.places.sphere import Nodes, dot, frame_at, node_at, seen_from
from howfar.places.streets import ALONG, Connections, is_junction
from howfar.places.tracing import Line, Trips, count_pieces, most_rows, piece_of

_SIGHT = 5 / EARTH_RADIUS
"""A road's bearing at a junction is taken over this much of it, so that a kink in its shape is no turn."""


class Itinerary(NamedTuple):
    """One trip. Its *pieces* are the directed segments that it runs on, the first and last perhaps in part.

    Those of piece i are `first[i]:first[i + 1]` of the node pairs.
    """

    directed: NDArray[np.int32]
    turn_seconds: NDArray[np.float64]
    """Of the turn into each piece."""
    first: NDArray[np.int64]
    rows: NDArray[np.int64]
    """Of the nodes, one more than the pairs. They include those of the pairs in which it starts and ends."""
    line: Line
    """A point for each of `rows`, but starting and ending where the trip does."""
    seconds: NDArray[np.float64]
    """This and the next are of each pair, as far as it is travelled."""
    metres: NDArray[np.float64]


class Crossings(NamedTuple):
    """The roads at the junction before piece i are `first[i]:first[i + 1]`. The first piece has none."""

    first: NDArray[np.int64]
    directed: NDArray[np.int32]
    """Each as it leads away."""
    bearing: NDArray[np.float64]
    may_enter: NDArray[np.bool_]


@inlined
def _chord(nodes: Nodes, row: int, other: int) -> float:
    lon, lat = node_at(nodes, row)
    step = seen_from(frame_at(lon, lat), nodes, other)
    return math.sqrt(dot(step, step))


@inlined
def _turn(connections: Connections, vertex: int, directed: int) -> float:
    """Its seconds, or infinity if it is forbidden."""
    for turn in range(connections.turn_first[directed], connections.turn_first[directed + 1]):
        if connections.turn_from[turn] == vertex:
            return float(connections.turn_cost[turn] / STREET_UNITS)
    return math.inf


@inlined
def _position(segments: Segments, directed: int, location: int) -> int:
    return as_int(segments.length[directed >> 1] - (location >> ALONG) if directed & 1 else location >> ALONG)


@kernel
def itinerary(segments: Segments, connections: Connections, nodes: Nodes, trips: Trips) -> Itinerary:
    """Of the only trip, which must have a route. One that has no piece gets the node pair that it lies on."""
    zero, room, out, into = as_int(0), most_rows(segments, trips) + 1, trips.out, trips.into
    pieces = count_pieces(trips, zero)
    used, turns = np.empty(max(pieces, 1), np.int32), np.zeros(max(pieces, 1))
    first, rows, line = np.zeros(len(used) + 1, np.int64), np.empty(room, np.int64), np.empty((room, 2))
    seconds, metres, pairs = np.zeros(room), np.zeros(room), 0
    for piece in range(pieces):
        directed, row, size = piece_of(segments, trips, zero, piece)
        low, high = segments.shape_first[directed >> 1], segments.shape_first[(directed >> 1) + 1] - 1
        length, step = as_int(segments.length[directed >> 1]), -1 if directed & 1 else 1
        position, end = zero, length
        if piece == 0 and not is_junction(out.locations[0]):
            position, row, size = _position(segments, directed, out.locations[0]), row - step, size + 1
        if piece == pieces - 1 and not is_junction(into.locations[0]):
            end, size = _position(segments, directed, into.locations[0]), size + 1
        whole = behind = 0.0
        for item in range(low, high):
            chord = _chord(nodes, item, item + 1)
            whole += chord
            behind += chord * (item >= row if directed & 1 else item < row)
        used[piece], rows[pairs] = directed, row
        if piece:
            turns[piece] = _turn(connections, as_int(trips.routes[piece - 1]), directed)
        for left in range(max(size - 1, 1), 0, -1):  # ends within a centimetre may lie out of order
            behind += _chord(nodes, row, row + step)
            reached = end if left == 1 else min(max(int(length * behind / max(whole, 1e-300)), position), end)
            cost = cost_to(segments, directed, reached) - cost_to(segments, directed, position)
            seconds[pairs], metres[pairs] = cost / STREET_UNITS, (reached - position) / STREET_UNITS
            position, row, pairs = reached, row + step, pairs + 1
            rows[pairs] = row
        first[piece + 1] = pairs
    if not pieces:
        rows[0], rows[1], first[1], pairs = out.snaps[0].item, out.snaps[0].item + 1, 1, 1
        used[0] = 2 * segment_of(segments.shape_first, rows[0])
    for point in range(pairs + 1):
        line[point, 0], line[point, 1] = node_at(nodes, rows[point])
    line[0, 0], line[0, 1] = out.snaps[0].lon, out.snaps[0].lat
    line[pairs, 0], line[pairs, 1] = into.snaps[0].lon, into.snaps[0].lat
    return Itinerary(
        used, turns, first, rows[: pairs + 1], line[: pairs + 1], seconds[:pairs], metres[:pairs]
    )


@inlined
def _bearing(segments: Segments, nodes: Nodes, directed: int) -> float:
    low, high = segments.shape_first[directed >> 1], segments.shape_first[(directed >> 1) + 1] - 1
    row, step = (high, -1) if directed & 1 else (low, 1)
    lon, lat = node_at(nodes, row)
    frame, east, north, left = frame_at(lon, lat), 0.0, 0.0, _SIGHT
    for each in range(1, high - low + 1):
        seen = seen_from(frame, nodes, row + each * step)
        size = math.hypot(seen.x - east, seen.y - north)
        share = left / size if size > left else 1.0
        east, north, left = east + share * (seen.x - east), north + share * (seen.y - north), left - size
        if left <= 0:
            break
    return math.degrees(math.atan2(east, north)) % 360


@kernel
def crossings(segments: Segments, connections: Connections, nodes: Nodes, trips: Trips) -> Crossings:
    """Of the only trip."""
    pieces, starts = max(count_pieces(trips, as_int(0)), 1), connections.leaving_first
    first, junctions = np.zeros(pieces + 1, np.int64), np.empty(pieces, np.int32)
    for piece in range(1, pieces):
        junction = segments.junction[segments.directed_segment[trips.routes[piece - 1]] ^ 1]
        junctions[piece] = junction
        first[piece + 1] = first[piece] + as_int(starts[junction + 1]) - as_int(starts[junction])
    found = Crossings(
        first, np.empty(first[-1], np.int32), np.empty(first[-1]), np.empty(first[-1], np.bool_)
    )
    for piece in range(1, pieces):
        for road in range(first[piece], first[piece + 1]):
            directed = as_int(connections.leaving[as_int(starts[junctions[piece]]) + road - first[piece]])
            found.directed[road], found.bearing[road] = directed, _bearing(segments, nodes, directed)
            turn = _turn(connections, as_int(trips.routes[piece - 1]), directed)
            found.may_enter[road] = turn < math.inf and segments.cost[directed] != CLOSED
    return found
