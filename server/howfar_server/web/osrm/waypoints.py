"""Where the coordinates of a question went."""

from __future__ import annotations

from typing import Any

import numpy as np

from howfar.asking.stops import Stops
from howfar.partial import PartialOracle
from howfar_server.web.osrm.errors import NoSegment
from howfar_server.web.osrm.questions import Question

DECIMALS = 6
UNPLACED = "Could not find a matching segment for coordinate"
"""VROOM reads the coordinate's number from behind these very words."""


def place(oracle: PartialOracle, question: Question) -> Stops:
    stops = oracle.stops(question.points, question.radii)
    if not (placed := stops.placed).all():
        raise NoSegment(f"{UNPLACED} {placed.argmin()}")
    return stops


def nearest_spots(oracle: PartialOracle, question: Question, position: int, number: int) -> list[Any]:
    """Of one coordinate. The first is where a table or a route would place it."""
    points, radii, own = question.points, question.radii, slice(position, position + 1)
    stops = oracle.stops(
        points[own] if len(points) > 1 else points, None if radii is None else radii[own], number
    )
    stops = stops[stops.placed]
    pairs = zip(waypoints(stops, question), stops.nodes().tolist(), strict=True)
    return [waypoint | {"nodes": nodes} for waypoint, nodes in pairs]


def waypoints(stops: Stops, question: Question) -> list[dict[str, Any]]:
    """A hint is empty: placing a point again is quicker than reading one would be."""
    hint = {"hint": ""} if question.options.get("generate_hints", True) else {}
    lons, lats, moves = (
        np.array((stops.snaps.lon, stops.snaps.lat, stops.snaps.metres)).round(DECIMALS).tolist()
    )
    return [
        {"location": (lon, lat), "name": name, "distance": metres, **hint}
        for lon, lat, metres, name in zip(lons, lats, moves, stops.street_names(), strict=True)
    ]
