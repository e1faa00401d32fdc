"""Where the coordinates of a question went."""

from __future__ import annotations

from typing import Any

from howfar.query.stops import Map, Stops
from howfar_server.web.osrm.errors import NoSegment
from howfar_server.web.osrm.questions import Question

UNPLACED = "Could not find a matching segment for coordinate"
"""VROOM reads the coordinate's number from behind these very words."""


def place(map: Map, question: Question) -> Stops:
    stops = map.stops(question.line, question.radii)
    if stops.spots[first := stops.spots.argmin()] < 0:
        raise NoSegment(f"{UNPLACED} {first}")
    return stops


def nearest_spots(map: Map, question: Question, number: int) -> list[list[dict[str, Any]]]:
    """For each coordinate. The first is where a table or a route would place it."""
    stops = map.stops(question.line, question.radii, number)
    (placed,) = (stops.spots >= 0).nonzero()
    stops, found = stops.part(placed), [list[dict[str, Any]]() for _ in question.line]
    nodes = map.spatial.node_ids(stops.snaps).tolist()
    for position, waypoint, pair in zip(placed.tolist(), waypoints(map, stops, question), nodes, strict=True):
        found[position // number].append(waypoint | {"nodes": pair})
    return found


def waypoints(map: Map, stops: Stops, question: Question) -> list[dict[str, Any]]:
    """A hint is empty: placing a point again is quicker than reading one would be."""
    hint, snaps = {"hint": ""} if question.options.get("generate_hints", True) else {}, stops.snaps
    columns = snaps.lon.tolist(), snaps.lat.tolist(), snaps.metres.tolist(), map.spatial.street_names(snaps)
    return [
        {"location": (_rounded(lon), _rounded(lat)), "name": name, "distance": _rounded(metres), **hint}
        for lon, lat, metres, name in zip(*columns, strict=True)
    ]


def _rounded(number: float) -> float:
    """Several times as quick as `round` with digits."""
    return round(number * 1e6) / 1e6
