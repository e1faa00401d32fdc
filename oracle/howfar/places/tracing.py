"""From routes in a graph of turns to the junctions that they pass, and their lines on the map."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import Segments
from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.places.snapping import Snaps
from howfar.places.sphere import Nodes, node_at
from howfar.places.streets import NO_SEGMENT, StreetLocations, is_junction

Line = Annotated[NDArray[np.float64], 2]


class TripEnds(NamedTuple):
    """One end of each trip."""

    locations: StreetLocations
    snaps: Snaps
    directed_segment: NDArray[np.int32]
    """That on which the trip leaves, or arrives."""


class Traces(NamedTuple):
    junction_first: NDArray[np.int64]
    junctions: Vertices
    line_first: NDArray[np.int64]
    line: Line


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


@kernel
def trace(
    segments: Segments,
    nodes: Nodes,
    first: NDArray[np.int64],
    routes: Vertices,
    lengths: NDArray[np.float64],
    out: TripEnds,
    into: TripEnds,
) -> Traces:
    """The route of trip i is `routes[first[i]:first[i + 1]]`. It is empty if the trip meets no vertex."""
    trips, room = len(first) - 1, 0
    for vertex in routes:
        room += _shape_size(segments, as_int(segments.directed_segment[vertex]))
    for trip, directed in enumerate(into.directed_segment):
        room += 2 + (
            0
            if directed == NO_SEGMENT or not lengths[trip] < np.inf
            else _shape_size(segments, as_int(directed))
        )
    junction_first, line_first = np.zeros(trips + 1, np.int64), np.zeros(trips + 1, np.int64)
    junctions, line = np.empty(len(routes) + trips, np.int32), np.empty((room, 2))
    passed = drawn = as_int(0)
    for trip in range(trips):
        junction_first[trip + 1], line_first[trip + 1] = passed, drawn
        if not lengths[trip] < np.inf:
            continue
        start, route = drawn, routes[first[trip] : first[trip + 1]]
        from_junction = is_junction(out.locations[trip])
        if from_junction:
            junctions[passed] = out.locations[trip]
            passed += 1
        else:
            drawn = _draw(line, start, drawn, out.snaps[trip].lon, out.snaps[trip].lat)
        for leg in range(len(route) + (into.directed_segment[trip] != NO_SEGMENT)):
            directed = (
                segments.directed_segment[route[leg]] if leg < len(route) else into.directed_segment[trip]
            )
            against = directed & 1
            low, high = segments.shape_first[directed >> 1], segments.shape_first[(directed >> 1) + 1]
            if leg == 0 and not from_junction:
                cut = out.snaps[trip].item + 1
                low, high = (low, cut) if against else (cut, high)
            if leg == len(route):
                cut = into.snaps[trip].item + 1
                low, high = (cut, high) if against else (low, cut)
            else:
                junctions[passed] = segments.junction[directed ^ 1]
                passed += 1
            for step in range(high - low):
                lon, lat = node_at(nodes, high - 1 - step if against else low + step)
                drawn = _draw(line, start, drawn, lon, lat)
        if drawn == start or not is_junction(into.locations[trip]):
            drawn = _draw(line, start, drawn, into.snaps[trip].lon, into.snaps[trip].lat)
        junction_first[trip + 1], line_first[trip + 1] = passed, drawn
    return Traces(junction_first, junctions[:passed], line_first, line[:drawn])
