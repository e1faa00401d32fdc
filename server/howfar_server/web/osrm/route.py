"""The reply of the route service."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from howfar.places.lines import joined
from howfar.places.spatial_index import SnappedPoints
from howfar.query.stops import DURATION, Map
from howfar_server.web.osrm import polyline
from howfar_server.web.osrm.errors import InvalidValue, NoRoute
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.steps import Steps, annotation, summary, sums
from howfar_server.web.osrm.waypoints import waypoints


def route_reply(map: Map, stops: SnappedPoints, question: Question) -> dict[str, Any]:
    """A leg of the reply runs from one of the `waypoints` to the next, through any coordinates between."""
    options = question.options
    overview, form = options.get("overview", "simplified"), options.get("geometries", "polyline")
    chosen = _leg_ends(options.get("waypoints"), len(stops.locations))
    has_steps, annotations = options.get("steps", False), options.get("annotations")
    passed = map.without_turning(stops) if options.get("continue_straight") is True else stops
    found = map.legs(passed, lines=overview != "false", trips=bool(has_steps or annotations))
    seconds, metres, lines, trips = zip(*found, strict=True)
    if math.inf in seconds:
        start = seconds.index(math.inf)
        raise NoRoute(f"there is no route from coordinate {start} to {start + 1}.")
    legs, duration, distance = [], 0.0, 0.0
    for start, stop in pairwise(chosen):
        leg = sums(map, sum(seconds[start:stop]), sum(metres[start:stop]))
        leg["summary"], leg["steps"] = "", ()
        duration, distance = duration + leg["duration"], distance + leg["distance"]
        if overview == "by_legs":
            leg["geometry"] = _geometry(lines[start:stop], form)
        if has_steps:
            ends = [(question.line[end], stops.snaps["metres"][end]) for end in (start, stop)]
            steps = Steps(map, trips[start:stop], ends).steps(lambda line: _geometry([line], form))
            leg |= {"steps": steps, "summary": summary(steps)}
        if annotations:
            leg["annotation"] = annotation(map, trips[start:stop], annotations)
        legs.append(leg)
    route = sums(map, duration, distance)
    route |= {"weight_name": "duration" if map.weight == DURATION else "distance", "legs": legs}
    if overview in ("simplified", "full"):
        route["geometry"] = _geometry(lines, form, simplify=overview == "simplified")
    reply = {"code": "Ok", "routes": [route]}
    if not options.get("skip_waypoints"):
        reply["waypoints"] = waypoints(map, stops, question)
    return reply


def _leg_ends(given: Any, count: int) -> list[int]:
    if given is None:
        return list(range(count))
    if given[0] != 0 or given[-1] != count - 1 or (np.diff(given) < 0).any():
        raise InvalidValue("waypoints must ascend from the first coordinate to the last.")
    return sorted(set(given.tolist()))


def _geometry(lines: Sequence[polyline.Line], form: str, *, simplify: bool = False) -> Any:
    line = joined(lines[0] if len(lines) == 1 else np.concatenate(lines), simplify)
    if form == "geojson":
        return {"type": "LineString", "coordinates": line.round(6)}
    return polyline.encode(line, 6 if form == "polyline6" else 5)
