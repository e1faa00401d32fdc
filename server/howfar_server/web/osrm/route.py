"""The reply of the route service."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from howfar.asking.stops import Stops
from howfar.places.lines import joined
from howfar_server.web.osrm import polyline
from howfar_server.web.osrm.errors import InvalidValue, NoRoute
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.waypoints import DECIMALS, waypoints


def route_reply(stops: Stops, question: Question) -> dict[str, Any]:
    """A leg runs from one of the `waypoints` to the next, through any coordinates between."""
    options = question.options
    overview, form = options.get("overview", "simplified"), options.get("geometries", "polyline")
    chosen = _leg_ends(options.get("waypoints"), len(stops))
    paths = None if overview == "false" else stops.legs()
    sums: Any = stops.leg_sums() if paths is None else (paths.lengths, paths.seconds)
    seconds, metres = (each.tolist() for each in sums)
    if math.inf in seconds:
        raise NoRoute(
            f"there is no route from coordinate {(start := seconds.index(math.inf))} to {start + 1}."
        )
    legs: list[dict[str, Any]] = [
        _sums(sum(seconds[start:stop]), sum(metres[start:stop])) | {"summary": "", "steps": ()}
        for start, stop in pairwise(chosen)
    ]
    route = _sums(sum(leg["duration"] for leg in legs), sum(leg["distance"] for leg in legs))
    route |= {"weight_name": "duration", "legs": legs}
    if paths is not None and paths.line is not None:
        line, first = paths.line, paths.line_first
        if overview == "by_legs":
            for leg, (start, stop) in zip(legs, pairwise(chosen), strict=True):
                leg["geometry"] = _geometry(joined(line, first[start : stop + 1], False), form)
        else:
            route["geometry"] = _geometry(joined(line, first, overview == "simplified"), form)
    reply = {"code": "Ok", "routes": [route]}
    if not options.get("skip_waypoints"):
        reply["waypoints"] = waypoints(stops, question)
    return reply


def _leg_ends(given: Any, count: int) -> list[int]:
    if given is None:
        return list(range(count))
    if given[0] != 0 or given[-1] != count - 1 or (np.diff(given) < 0).any():
        raise InvalidValue("waypoints must ascend from the first coordinate to the last.")
    return sorted(set(given.tolist()))


def _sums(seconds: float, metres: float) -> dict[str, Any]:
    seconds, metres = round(10 * seconds) / 10, round(10 * metres) / 10
    return {"duration": seconds, "distance": metres, "weight": seconds}


def _geometry(line: polyline.Line, form: str) -> Any:
    if form == "geojson":
        return {"type": "LineString", "coordinates": line.round(DECIMALS)}
    return polyline.encode(line, 6 if form == "polyline6" else 5)
