"""From routes in a graph of turns to the junctions and nodes that they pass, and their lines on the map."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import DEGREE, Segments
from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.snapping import Snaps
from howfar.places.sphere import Nodes, node_at
from howfar.places.streets import NO_SEGMENT, Connections, StreetLocations, is_junction

Line = Annotated[NDArray[np.float64], 2]


class TripEnds(NamedTuple):
    """One end of each trip."""

    locations: StreetLocations
    snaps: Snaps
    directed_segment: NDArray[np.int32]
    """That on which the trip leaves, or arrives."""


class Trips(NamedTuple):
    """The route of trip i is `routes[first[i]:first[i + 1]]`. It is empty if the trip meets no vertex."""

    first: NDArray[np.int64]
    routes: Vertices
    lengths: NDArray[np.float64]
    out: TripEnds
    into: TripEnds

    def only(self, trip: int) -> Trips:
        one, route = slice(trip, trip + 1), self.routes[self.first[trip] : self.first[trip + 1]]
        out, into = (TripEnds._make(each[one] for each in end) for end in (self.out, self.into))
        return Trips(np.array([0, len(route)]), route, self.lengths[one], out, into)


class Traces(NamedTuple):
    junction_first: NDArray[np.int64]
    junctions: Vertices
    line_first: NDArray[np.int64]
    line: Line


class Passed(NamedTuple):
    """By trip, in lists that lie end to end."""

    row_first: NDArray[np.int64]
    rows: NDArray[np.int64]
    """Of the nodes, in the segments' shapes."""
    segment_first: NDArray[np.int64]
    segments: NDArray[np.int32]


@inlined
def _draw(line: Line, start: int, drawn: int, lon: float, lat: float) -> int:
    """Add a point to `line[start:drawn]`, unless it repeats the last."""
    if drawn > start and line[drawn - 1, 0] == lon and line[drawn - 1, 1] == lat:
        return drawn
    line[drawn, 0], line[drawn, 1] = lon, lat
    return drawn + 1


@inlined
def _shape_size(segments: Segments, directed: int) -> int:
    return int(segments.shape_first[(directed >> 1) + 1] - segments.shape_first[directed >> 1])


@inlined
def most_rows(segments: Segments, trips: Trips) -> int:
    """Room for the points of all their lines."""
    room = 0
    for vertex in trips.routes:
        room += _shape_size(segments, as_int(segments.directed_segment[vertex]))
    for trip, directed in enumerate(trips.into.directed_segment):
        if directed != NO_SEGMENT and trips.lengths[trip] < np.inf:
            room += _shape_size(segments, as_int(directed))
    return room + 2 * len(trips.lengths)


@inlined
def count_pieces(trips: Trips, trip: int) -> int:
    """The directed segments that it runs on: one for each vertex, and any in the middle of which it ends."""
    if not trips.lengths[trip] < np.inf:
        return 0
    return int(trips.first[trip + 1] - trips.first[trip] + (trips.into.directed_segment[trip] != NO_SEGMENT))


@inlined
def piece_of(segments: Segments, trips: Trips, trip: int, piece: int) -> tuple[int, int, int]:
    """Its directed segment, the row of the first node that the trip passes on it, and how many it passes."""
    place = trips.first[trip] + piece
    is_whole = place < trips.first[trip + 1]
    directed = (
        segments.directed_segment[trips.routes[place]] if is_whole else trips.into.directed_segment[trip]
    )
    against = directed & 1
    low, high = segments.shape_first[directed >> 1], segments.shape_first[(directed >> 1) + 1]
    if piece == 0 and not is_junction(trips.out.locations[trip]):
        cut = trips.out.snaps[trip].item + 1
        low, high = (low, cut) if against else (cut, high)
    if not is_whole:
        cut = trips.into.snaps[trip].item + 1
        low, high = (cut, high) if against else (low, cut)
    return as_int(directed), high - 1 if against else low, high - low


@kernel
def trace(segments: Segments, nodes: Nodes, trips: Trips) -> Traces:
    segments, trips = borrowed((segments, trips))
    count, out, into = len(trips.lengths), trips.out, trips.into
    junction_first, line_first = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    junctions, line = np.empty(len(trips.routes) + count, np.int32), np.empty((most_rows(segments, trips), 2))
    passed = drawn = as_int(0)
    for trip in range(count):
        junction_first[trip + 1], line_first[trip + 1] = passed, drawn
        if not trips.lengths[trip] < np.inf:
            continue
        start = drawn
        if is_junction(out.locations[trip]):
            junctions[passed] = out.locations[trip]
            passed += 1
        else:
            drawn = _draw(line, start, drawn, out.snaps[trip].lon, out.snaps[trip].lat)
        for piece in range(count_pieces(trips, trip)):
            directed, row, size = piece_of(segments, trips, trip, piece)
            if piece < trips.first[trip + 1] - trips.first[trip]:
                junctions[passed] = segments.junction[directed ^ 1]
                passed += 1
            for step in range(size):
                lon, lat = node_at(nodes, row - step if directed & 1 else row + step)
                drawn = _draw(line, start, drawn, lon, lat)
        if drawn == start or not is_junction(into.locations[trip]):
            drawn = _draw(line, start, drawn, into.snaps[trip].lon, into.snaps[trip].lat)
        junction_first[trip + 1], line_first[trip + 1] = passed, drawn
    return Traces(junction_first, junctions[:passed], line_first, line[:drawn])


@inlined
def _is_at(nodes: Nodes, row: int, snaps: Snaps, trip: int) -> bool:
    lon, lat = node_at(nodes, row)
    return bool(max(abs(lon - snaps[trip].lon), abs(lat - snaps[trip].lat)) < 1 / DEGREE)


@kernel
def passed(segments: Segments, connections: Connections, nodes: Nodes, trips: Trips) -> Passed:
    segments, trips = borrowed((segments, trips))
    count, out, into = len(trips.lengths), trips.out, trips.into
    row_first, segment_first = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    rows, used = np.empty(most_rows(segments, trips), np.int64), np.empty(len(trips.routes) + count, np.int32)
    filled = pieces = 0
    for trip in range(count):
        last = count_pieces(trips, trip) - 1
        if last < 0 and trips.lengths[trip] < np.inf:  # from a junction to itself
            directed = connections.leaving[connections.leaving_first[out.locations[trip]]]
            rows[filled] = segments.shape_first[(directed >> 1) + (directed & 1)] - (directed & 1)
            filled += 1
        for piece in range(last + 1):
            directed, row, size = piece_of(segments, trips, trip, piece)
            step = -1 if directed & 1 else 1
            if piece:  # its junction ended the piece before
                row, size = row + step, size - 1
            elif not is_junction(out.locations[trip]) and _is_at(nodes, row - step, out.snaps, trip):
                row, size = row - step, size + 1
            if piece == last and not is_junction(into.locations[trip]):
                size += _is_at(nodes, row + size * step, into.snaps, trip)
            for each in range(size):
                rows[filled + each] = row + each * step
            used[pieces] = directed >> 1
            filled, pieces = filled + max(size, 0), pieces + 1
        row_first[trip + 1], segment_first[trip + 1] = filled, pieces
    return Passed(row_first, rows[:filled], segment_first, used[:pieces])
