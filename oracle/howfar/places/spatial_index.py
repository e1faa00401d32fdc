"""The geometry of an open store: where its ids are, and which of them a point stands for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import DEGREE, Segments
from howfar.graph.graph import UNKNOWN, Vertices
from howfar.graph.seeds import Locations, Seeds
from howfar.kernels.memory import address_of
from howfar.kernels.signatures import unchecked
from howfar.kernels.threads import in_slices
from howfar.places.approaches import ANY_APPROACH, EITHER, Approaches
from howfar.places.snapping import SNAP, Snaps, Trees, snap_points
from howfar.places.sphere import Nodes
from howfar.places.streets import Connections, StreetSeeds, locations_at, street_seeds
from howfar.places.tracing import Line, Traces, Trips, passed, trace
from howfar.places.tree import FANOUT, NO_ITEM, Tree, curve_positions
from howfar.records.view import View
from howfar_model.errors import InvalidInputError, UnplacedPointError
from howfar_model.paths import MapIds
from howfar_model.points import KERB, OPPOSITE, Degrees, Points, geo_uri
from howfar_storage.generation import Generation

COORDINATES, SHAPE_IDS, NAME = "coordinates", "shape_ids", "street_name"
WAY_IDS, FLAGS = "way_ids", "segment_flags"
"""Older stores lack these two."""
NAME_TEXT, NAME_OFFSETS = "name_text", "name_offsets"
MAIN, ISLANDS, SEGMENTS, CONNECTIONS = "main", "islands", "stretch", "link"
"""Each starts the names of the arrays of one named tuple."""

MANY_POINTS, _SORTED_AT_ONCE = 2**12, 2**18
"""Fewer than the first are not worth a thread."""
_AS_GIVEN = np.arange(32)
_snap_points, _locations_at, _trace = unchecked(snap_points), unchecked(locations_at), unchecked(trace)
_passed = unchecked(passed)
_Kept = TypeVar("_Kept")
_Arrays = TypeVar("_Arrays", Tree, Segments, Connections)


class SnappedPoints(NamedTuple):
    snaps: Snaps
    locations: Locations

    @property
    def first_unplaced(self) -> int:
        """Its position, or UNKNOWN."""
        first = int(self.locations.argmin()) if len(self.locations) else UNKNOWN
        return first if first != UNKNOWN and self.locations[first] == UNKNOWN else UNKNOWN

    def part(self, which: slice | NDArray[np.int64]) -> SnappedPoints:
        return SnappedPoints(self.snaps[which], self.locations[which])


def open_spatial_index(view: View, description: Mapping[str, Any] | None) -> SpatialIndex | None:
    if description is None:
        return None
    if description["streets"]:
        return StreetIndex(view, description.get("traffic"))
    return SpatialIndex(view, view.common(COORDINATES), span=0)


class SpatialIndex:
    """Coordinates at the vertices. A point stands for the nearest."""

    def __init__(self, view: View, nodes: NDArray[Any], span: int) -> None:
        self._rows = nodes.reshape(-1, 2)
        main, islands = (
            Tree(items, boxes.reshape(-1, 6, FANOUT))
            for items, boxes in (mapped(view.generation, prefix, Tree) for prefix in (MAIN, ISLANDS))
        )
        no_segments = np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.uint8)
        self.trees = Trees(
            Nodes(address_of(nodes), nodes.dtype == np.int32), span, main, islands, *no_segments
        )

    def approaches(self, points: Points) -> Approaches:
        """Their headings and sides, as `snap` takes them."""
        if points.directed:
            raise InvalidInputError(
                "this oracle has no streets, so a point cannot have a heading or a side. "
                "Leave them out, or build it from an OpenStreetMap file."
            )
        return ANY_APPROACH

    def snap(
        self,
        lon: Degrees,
        lat: Degrees,
        radii: Degrees,
        threads: int = 1,
        each: int = 1,
        approaches: Approaches = ANY_APPROACH,
    ) -> SnappedPoints:
        """One radius may stand for all. With `each` above 1, a point's next nearest follow its own."""
        snaps = np.empty(each * len(lon), SNAP)
        if len(lon) <= len(_AS_GIVEN):
            _snap_points(self.trees, lon, lat, radii, approaches, _AS_GIVEN[: len(lon)], snaps)
            return self.located(snaps)

        def snap(part: slice) -> None:
            rows = np.column_stack((lon[part], lat[part]))
            along = curve_positions(Nodes(address_of(rows), False), np.arange(len(rows), dtype=np.int32))
            _snap_points(self.trees, lon, lat, radii, approaches, part.start + np.argsort(along), snaps)

        in_slices(snap, len(lon), min(max(-(-len(lon) // threads), MANY_POINTS), _SORTED_AT_ONCE), threads)
        return self.located(snaps)

    def located(self, snaps: Snaps) -> SnappedPoints:
        return SnappedPoints(snaps, snaps["item"].astype(np.int32))

    def snapped_at(self, numbers: Vertices) -> SnappedPoints:
        """Where the ids with these numbers are. They are not moved."""
        snaps, known = (
            np.full(len(numbers), np.array((NO_ITEM, EITHER, *[math.nan] * 4), SNAP)),
            numbers != UNKNOWN,
        )
        snaps["lon"][known], snaps["lat"][known] = self.coordinates(numbers[known]).T
        snaps["metres"][~np.isnan(snaps["lon"])] = 0
        return SnappedPoints(snaps, numbers)

    def coordinates(self, numbers: Vertices) -> Line:
        return self._rows[numbers]

    def unplaced(self, points: Points, position: int) -> UnplacedPointError:
        """The error for a point that found no location."""
        lon, lat = points.lon[position], points.lat[position]
        both_ways = np.array([lon, lat]), np.array([lat, lon if abs(lon) <= 90 else 0])
        found = self.snap(
            *both_ways, np.array([math.inf]), each=2
        ).snaps  # the preferred may not be the nearest
        metres, swapped = np.fmin(*found["metres"].reshape(2, 2).T).tolist()
        if math.isnan(metres):
            return UnplacedPointError(
                geo_uri(points, position), position, "The graph has no spot for a point."
            )
        if metres <= points.within and points.heading is not None and points.heading[position] >= 0:
            return UnplacedPointError(geo_uri(points, position), position, self._unfit(points[position]))
        nearest = "road" if self.trees.span else "vertex"
        detail = (
            f"The nearest {nearest} is {_length(metres)} away, and the limit is {_length(points.within)}."
        )
        if abs(lon) <= 90 and swapped <= max(points.within, metres / 100):
            cure = f"Longitude and latitude look swapped: the other way round, it is {_length(swapped)} away."
        else:
            cure = "Check the point, or raise `within`."
        return UnplacedPointError(geo_uri(points, position), position, f"{detail} {cure}")

    def _unfit(self, point: Points) -> str:
        """Why a point with a heading found no location, though a road is near."""
        assert point.heading is not None and point.heading_range is not None
        side = "" if point.side is None else {KERB: "on", OPPOSITE: "opposite"}.get(point.side[0])
        return (
            f"No road within {_length(point.within)} fits its heading of {point.heading[0]:g}°, "
            f"give or take {point.heading_range[0]:g}°{f', with the point {side} the kerb' * bool(side)}. "
            "Check the heading, or raise `heading_range` or `within`."
        )


class StreetIndex(SpatialIndex):
    """A map. Its ids are junctions, and a point stands for the nearest location on a street."""

    def __init__(self, view: View, traffic: str | None) -> None:
        segments = mapped(view.generation, SEGMENTS, Segments)
        super().__init__(view, segments.shape, span=1)
        self._view = view  # which keeps the arrays mapped
        self.shape_ids: NDArray[np.integer] = view.common(SHAPE_IDS)
        self.segments = segments._replace(shape=self._rows)
        self.connections = mapped(view.generation, CONNECTIONS, Connections)
        self._names = [view.common(each).data for each in (NAME_TEXT, NAME_OFFSETS, NAME)]
        self.by_length = view.generation.manifest.oracle["measures"][0] == "length"
        self.trees = self.trees._replace(shape_first=segments.shape_first, cost=segments.cost)
        self.traffic = traffic
        """The side that it keeps to: "left" or "right". This and the next two are None in an older store."""
        self.way_ids: NDArray[np.integer] | None = None
        self.flags: NDArray[np.uint8] | None = None
        if FLAGS in view.sizes:
            self.way_ids, self.flags = view.common(WAY_IDS), np.asarray(_ForKernels(view.common(FLAGS)))
            self.trees = self.trees._replace(flags=self.flags)

    def approaches(self, points: Points) -> Approaches:
        if not points.directed:
            return ANY_APPROACH
        side, none = np.zeros(len(points), np.int8), np.full(len(points), np.nan)
        if points.side is not None and (points.side != "").any():
            kerb = 1 if self.newer(self.traffic, "which side traffic keeps to") == "right" else -1
            side[points.side == KERB], side[points.side == OPPOSITE] = kerb, -kerb
        heading, widths = (
            none if each is None else each.copy() for each in (points.heading, points.heading_range)
        )
        return Approaches(heading, widths, side)

    @staticmethod
    def newer(kept: _Kept | None, what: str) -> _Kept:
        """Something that an older store lacks, and that a question cannot do without."""
        if kept is None:
            raise InvalidInputError(
                f"this oracle was built by an older howfar, and does not say {what}. Build it again."
            )
        return kept

    def located(self, snaps: Snaps) -> SnappedPoints:
        _locations_at(self.segments, self.trees.nodes, snaps, locations := np.empty(len(snaps), np.int64))
        return SnappedPoints(snaps, locations)

    def coordinates(self, numbers: Vertices) -> Line:
        directed = self.connections.leaving[self.connections.leaving_first[numbers]]
        rows = self.segments.shape_first[(directed >> 1) + (directed & 1)] - (directed & 1)
        line: Line = self._rows[rows] / DEGREE
        return line

    def seeds_on(self, locations: Locations, arriving: bool) -> StreetSeeds:
        """With the directed segment that each seed lies on."""
        locations = np.ascontiguousarray(locations, np.int64)
        found = street_seeds(self.segments, self.connections, locations, arriving)
        if self.by_length:
            seeds = found.seeds
            return found._replace(seeds=seeds._replace(distance=seeds.secondary, secondary=seeds.distance))
        return found

    def seeds(self, locations: Locations, arriving: bool) -> Seeds:
        return self.seeds_on(locations, arriving).seeds

    def trace(self, trips: Trips) -> Traces:
        return _trace(self.segments, self.trees.nodes, trips)

    def map_ids(self, trips: Trips) -> MapIds:
        found = _passed(self.segments, self.connections, self.trees.nodes, trips)
        nodes = self.shape_ids[found.rows].astype(np.int64)
        if self.way_ids is None:
            return MapIds(found.row_first, nodes, None, None)
        ways, is_new = self.way_ids[found.segments], np.ones(len(found.segments) + 1, bool)
        is_new[1:-1], is_new[found.segment_first] = ways[1:] != ways[:-1], True
        (kept,) = is_new.nonzero()
        return MapIds(
            found.row_first, nodes, kept.searchsorted(found.segment_first), ways[kept[:-1]].astype(np.int64)
        )

    def street_names(self, snaps: Snaps) -> list[str]:
        """For points that were placed."""
        return self.names_of(self.segments.shape_first[1:].searchsorted(snaps["item"], "right"))

    def names_of(self, segments: NDArray[np.integer]) -> list[str]:
        text, offsets, name = self._names
        return [
            str(text[offsets[name[each]] : offsets[name[each] + 1]], "utf-8") for each in segments.tolist()
        ]

    def name_numbers(self, segments: NDArray[np.integer]) -> NDArray[np.int64]:
        """The same for the same name, and 0 for none."""
        offsets, name = map(np.asarray, self._names[1:])
        numbers = name[segments].astype(np.int64)
        return np.where(offsets[numbers] == offsets[numbers + 1], 0, numbers + 1)

    def node_ids(self, snaps: Snaps) -> list[list[int]]:
        """For a few points that were placed: the map's ids of the two nodes that each lies between."""
        return [self.shape_ids[row : row + 2].tolist() for row in snaps["item"].tolist()]


def _length(metres: float) -> str:
    return f"{metres / 1000:,.1f} km" if metres >= 10_000 else f"{metres:,.{int(metres < 10)}f} m"


def stored_name(prefix: str, field: str) -> str:
    return f"{prefix}_{'course' if field == 'directed_segment' else field}"


def mapped(generation: Generation, prefix: str, arrays: type[_Arrays]) -> _Arrays:
    """The last fields may have defaults, which are then not stored."""
    names = (stored_name(prefix, field) for field in arrays._fields)
    stored = (name for name in names if name in generation.manifest.oracle["common"])
    return arrays(*(np.asarray(_ForKernels(generation.array(name))) for name in stored))


class _ForKernels:
    """A mapped array that passes for writable, so that numba does not compile each kernel a second time."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.__array_interface__ = {**array.__array_interface__, "data": (address_of(array), False)}
