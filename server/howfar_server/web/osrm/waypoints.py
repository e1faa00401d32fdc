"""Where the coordinates of a question went."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.places.spatial_index import SnappedPoints
from howfar.query.stops import Map
from howfar_model.points import DEFAULT_WITHIN
from howfar_server.web.osrm.errors import NoSegment
from howfar_server.web.osrm.questions import Question

UNPLACED = "Could not find a matching segment for coordinate"
"""VROOM reads the coordinate's number from behind these very words."""
_TIMES_NEARER = 100
"""Where longitude and latitude are alike, swapping may bring a point a little nearer by chance."""


def place(map: Map, question: Question) -> SnappedPoints:
    stops = map.stops(question.line, question.radii, directed=question.directed)
    _refuse_swapped(map, question, stops.snaps["metres"])
    if stops.locations[first := stops.locations.argmin()] < 0:
        raise NoSegment(f"{UNPLACED} {first}")
    return stops


def nearest_locations(map: Map, question: Question, number: int) -> list[list[dict[str, Any]]]:
    """For each coordinate. The first is where a table or a route would place it."""
    stops = map.stops(question.line, question.radii, number, question.directed)
    _refuse_swapped(map, question, stops.snaps["metres"][::number])
    (placed,) = (stops.locations >= 0).nonzero()
    if len(placed) < len(stops.locations):
        stops = stops.part(placed)
    found: list[list[dict[str, Any]]] = [[] for _ in range(len(question.line))]
    nodes = map.streets.node_ids(stops.snaps)
    for position, waypoint, pair in zip(placed.tolist(), waypoints(map, stops, question), nodes, strict=True):
        found[position // number].append(waypoint | {"nodes": pair})
    return found


def _refuse_swapped(map: Map, question: Question, moved: NDArray[np.float64]) -> None:
    """A point snaps from any distance, but not if it would lie on the map the other way round.

    A point that was placed within a radius of its own is meant as it stands.
    """
    if not np.count_nonzero(is_far := moved > DEFAULT_WITHIN):
        return
    is_far &= abs(question.line[:, 0]) <= 90
    if (radii := question.radii) is not None and len(radii):
        is_far &= np.isinf(radii)
    (far,) = is_far.nonzero()
    swapped = map.stops(question.line[far, ::-1], np.minimum(moved[far] / _TIMES_NEARER, DEFAULT_WITHIN))
    if len(on_map := far[swapped.locations >= 0]):
        raise NoSegment(
            f"{UNPLACED} {on_map[0]}. It lies far from the map, and on it with its two numbers swapped. "
            "Write the longitude first, or give the point a radius that reaches a road."
        )


def waypoints(map: Map, stops: SnappedPoints, question: Question) -> list[dict[str, Any]]:
    """A hint is empty: placing a point again is quicker than reading one would be."""
    hint, snaps = {"hint": ""} if question.options.get("generate_hints", True) else {}, stops.snaps
    columns = (
        snaps["lon"].tolist(),
        snaps["lat"].tolist(),
        snaps["metres"].tolist(),
        map.streets.street_names(snaps),
    )
    return [
        {"location": (_rounded(lon), _rounded(lat)), "name": name, "distance": _rounded(metres), **hint}
        for lon, lat, metres, name in zip(*columns, strict=True)
    ]


def _rounded(number: float) -> float:
    """Several times as quick as `round` with digits."""
    return round(number * 1e6) / 1e6
