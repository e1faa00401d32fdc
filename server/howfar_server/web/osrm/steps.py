"""The `steps`, `summary` and `annotation` of a leg, from the itineraries between its coordinates."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import SegmentFlag
from howfar.places.itineraries import Itinerary
from howfar.places.tracing import Line, Trips
from howfar.query.stops import DURATION, Map
from howfar_server.web.osrm.manoeuvres import Junction, Road, manoeuvres

Json = dict[str, Any]
_MODES = {"bike": "cycling", "foot": "walking"}
_BESIDE = 5.0
"""A coordinate that lies so many metres from its road is said to be on the left or on the right."""


def sums(map: Map, seconds: float, metres: float) -> Json:
    seconds, metres = int(10 * seconds + 0.5) / 10, int(10 * metres + 0.5) / 10  # as a table rounds
    return {"duration": seconds, "distance": metres, "weight": seconds if map.weight == DURATION else metres}


def annotation(map: Map, trips: Sequence[Trips], wanted: Collection[str]) -> Json:
    """An entry for each pair of nodes. As in OSRM, the time of turns is in none of them."""
    whole = _end_to_end([map.itinerary(trip) for trip in trips])
    nodes = map.streets.shape_ids[whole.rows].astype(np.int64)
    # A coordinate that is passed on the way cuts its pair in two.
    (starts,) = np.append(True, nodes[1:-1] != nodes[:-2]).nonzero()
    seconds, metres = (np.add.reduceat(each, starts).round(2) for each in (whole.seconds, whole.metres))
    columns = {
        "duration": seconds,
        "distance": metres,
        "weight": seconds if map.weight == DURATION else metres,
        "speed": np.divide(metres, seconds, out=np.zeros_like(metres), where=seconds > 0).round(1),
        "nodes": np.append(nodes[starts], nodes[-1]),
        "datasources": np.zeros(len(seconds), np.int64),
    }
    found: Json = {name: values for name, values in columns.items() if name in wanted}
    if "datasources" in wanted:
        found["metadata"] = {"datasource_names": ["howfar"]}
    return found


def _end_to_end(parts: Sequence[Itinerary]) -> Itinerary:
    """Where two meet, the node pair that they share is in both, each with its part."""
    offsets = np.cumsum([0, *(len(part.seconds) for part in parts)])
    cut = [
        part._replace(first=part.first[:-1] + offset, rows=part.rows[:-1], line=part.line[:-1])
        for part, offset in zip(parts[:-1], offsets, strict=False)
    ]
    last = parts[-1]._replace(first=parts[-1].first + offsets[-2])
    return Itinerary._make(np.concatenate(each) for each in zip(*cut, last, strict=True))


class Steps:
    """Those of one leg. `ends` has its first and last coordinate as given, and how far each was moved."""

    def __init__(self, map: Map, trips: Sequence[Trips], ends: Sequence[tuple[Line, float]]) -> None:
        self._map, self._ends, streets = map, ends, map.streets
        self._flags = streets.newer(streets.flags, "which roads are roundabouts and ramps")
        parts = [map.itinerary(trip) for trip in trips]
        self._whole = whole = _end_to_end(parts)
        self._metres, driven = (
            np.append(0, each.cumsum())[whole.first] for each in (whole.metres, whole.seconds)
        )
        # A step has the time of the turn that ends it.
        self._seconds = driven + np.append(turns := whole.turn_seconds.cumsum(), turns[-1])
        self._junctions: dict[int, Junction] = {}
        """By the piece that starts there."""
        start = 0
        for trip, part in zip(trips, parts, strict=True):
            self._add_junctions(trip, start)
            start += len(part.directed)

    def _roads(self, directed: NDArray[np.int32], bearings: Any, may_enter: Any) -> list[Road]:
        streets, segment = self._map.streets, directed >> 1
        costs = streets.segments.cost[directed], streets.segments.cost[directed ^ 1]
        speed = streets.segments.length[segment] / np.where(costs[0] > 0, *costs)
        columns = (bearings, may_enter, streets.name_numbers(segment), self._flags[segment], speed)
        return list(map(Road, *(np.asarray(each).tolist() for each in columns)))

    def _add_junctions(self, trip: Trips, start: int) -> None:
        found, pieces = self._map.crossings(trip), self._whole.directed.tolist()
        roads, numbers = self._roads(*found[1:]), found.directed.tolist()
        for piece, (low, high) in enumerate(pairwise(found.first.tolist()), start):
            if low < high:
                came, taken = (
                    roads[numbers.index(each, low)] for each in (pieces[piece - 1] ^ 1, pieces[piece])
                )
                self._junctions[piece] = Junction(self._metres[piece], came, taken, roads[low:high])
            elif piece and pieces[piece] == pieces[piece - 1] ^ 1:  # it turns round at a coordinate
                bearing = _bearing(self._whole.line[self._whole.first[piece] :])
                (back,) = self._roads(self._whole.directed[piece : piece + 1], [bearing], [True])
                self._junctions[piece] = Junction(self._metres[piece], back, back, [back])

    def steps(self, geometry: Callable[[Line], Any]) -> list[Json]:
        whole, pieces, junctions = self._whole, list(self._junctions), list(self._junctions.values())
        starts = [(0, 0, *self._end("depart", whole.line, *self._ends[0]))]
        for each in manoeuvres(junctions):
            junction, location = junctions[each.at], _location(whole.line[whole.first[pieces[each.at]]])
            after = junction if each.type == "roundabout" else junctions[each.onto]
            told = {
                "type": each.type,
                "modifier": each.modifier,
                "location": location,
                "bearing_before": round(junction.came.bearing + 180) % 360,
                "bearing_after": round(after.taken.bearing) % 360,
                **({} if each.exit is None else {"exit": each.exit}),
            }
            starts.append((pieces[each.at], pieces[each.onto], told, _intersection(junction, location)))
        count = len(whole.directed)
        starts.append((count, count - 1, *self._end("arrive", whole.line[::-1], *self._ends[1])))
        stops = [*(start[0] for start in starts[1:]), count]
        segments = whole.directed[[start[1] for start in starts]] >> 1
        mode = _MODES.get(self._map.profile, "driving")
        return [
            {
                **sums(self._map, *(each[stop] - each[start] for each in (self._seconds, self._metres))),
                "name": name,
                "mode": "ferry" if flags & SegmentFlag.FERRY else mode,
                "driving_side": self._map.streets.traffic,
                "geometry": geometry(whole.line[whole.first[start] : whole.first[stop] + 1]),
                "maneuver": told,
                "intersections": [intersection],
            }
            for (start, _, told, intersection), stop, name, flags in zip(
                starts,
                stops,
                self._map.streets.names_of(segments),
                self._flags[segments].tolist(),
                strict=True,
            )
        ]

    def _end(self, kind: str, line: Line, given: Line, moved: float) -> tuple[Json, Json]:
        """The manoeuvre and the intersection at the start of a line, which for an arrival runs backwards."""
        departs, location, away = kind == "depart", _location(line[0]), round(_bearing(line)) % 360
        ahead = away if departs else (away + 180) % 360
        told: Json = {"type": kind, "location": location}
        told |= {"bearing_before": ahead * (not departs), "bearing_after": ahead * departs}
        if moved > _BESIDE:
            told["modifier"] = (
                "right" if (_bearing(np.array([line[0], given])) - ahead) % 360 < 180 else "left"
            )
        return told, {
            "location": location,
            "bearings": [away],
            "entry": [True],
            "out" if departs else "in": 0,
        }


def summary(steps: Sequence[Json]) -> str:
    """The two streets that are followed for longest, in their order."""
    metres: Counter[str] = Counter()
    for step in steps:
        if step["name"]:
            metres[step["name"]] += step["distance"]
    longest = dict(metres.most_common(2))
    return ", ".join(name for name in metres if name in longest)


def _location(point: Line) -> list[float]:
    return [round(each, 6) for each in point.tolist()]


def _bearing(line: Line) -> float:
    """Towards the first point that is clear of the start."""
    lon, lat = line[0]
    east, north = ((line[:, 0] - lon + 180) % 360 - 180) * math.cos(math.radians(lat)), line[:, 1] - lat
    clear = int((np.hypot(east, north) > 1e-6).argmax())
    return math.degrees(math.atan2(east[clear], north[clear])) % 360


def _intersection(junction: Junction, location: list[float]) -> Json:
    roads = sorted(junction.roads, key=lambda road: round(road.bearing) % 360)
    return {
        "location": location,
        "bearings": [round(road.bearing) % 360 for road in roads],
        "entry": [road.may_enter for road in roads],
        "in": roads.index(junction.came),
        "out": roads.index(junction.taken),
    }
