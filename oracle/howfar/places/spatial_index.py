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
from howfar.places.snapping import SNAP, Snaps, Trees, snap_points
from howfar.places.sphere import Nodes
from howfar.places.streets import Connections, StreetSeeds, locations_at, street_seeds
from howfar.places.tracing import Line, Traces, TripEnds, trace
from howfar.places.tree import FANOUT, NO_ITEM, Tree, curve_positions
from howfar.records.view import View
from howfar_model.errors import UnplacedPointError
from howfar_model.points import Degrees, Points, geo_uri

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
            for items, boxes in (_mapped(view, prefix, Tree) for prefix in (MAIN, ISLANDS))
        )
        no_segments = np.empty(0, np.int64), np.empty(0, np.uint8)
        self.trees = Trees(
            Nodes(address_of(nodes), nodes.dtype == np.int32), span, main, islands, *no_segments
        )

    def snap(
        self, lon: Degrees, lat: Degrees, radii: Degrees, threads: int = 1, each: int = 1
    ) -> SnappedPoints:
        """One radius may stand for all. With `each` above 1, a point's next nearest follow its own."""
        snaps = np.empty(each * len(lon), SNAP)
        if len(lon) <= len(_AS_GIVEN):
            _snap_points(self.trees, lon, lat, radii, _AS_GIVEN[: len(lon)], snaps)
            return SnappedPoints(snaps, self._locations_of(snaps))

        def snap(part: slice) -> None:
            rows = np.column_stack((lon[part], lat[part]))
            along = curve_positions(Nodes(address_of(rows), False), np.arange(len(rows), dtype=np.int32))
            _snap_points(self.trees, lon, lat, radii, part.start + np.argsort(along), snaps)

        in_slices(snap, len(lon), min(max(-(-len(lon) // threads), MANY_POINTS), _SORTED_AT_ONCE), threads)
        return SnappedPoints(snaps, self._locations_of(snaps))

    def _locations_of(self, snaps: Snaps) -> Locations:
        return snaps["item"].astype(np.int32)

    def snapped_at(self, numbers: Vertices) -> SnappedPoints:
        """Where the ids with these numbers are. They are not moved."""
        snaps, known = np.full(len(numbers), np.array((NO_ITEM, *[math.nan] * 4), SNAP)), numbers != UNKNOWN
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
        nearest = "road" if self.trees.span else "vertex"
        detail = (
            f"The nearest {nearest} is {_length(metres)} away, and the limit is {_length(points.within)}."
        )
        if abs(lon) <= 90 and swapped <= max(points.within, metres / 100):
            cure = f"Longitude and latitude look swapped: the other way round, it is {_length(swapped)} away."
        else:
            cure = "Check the point, or raise `within`."
        return UnplacedPointError(geo_uri(points, position), position, f"{detail} {cure}")


class StreetIndex(SpatialIndex):
    """A map. Its ids are junctions, and a point stands for the nearest location on a street."""

    def __init__(self, view: View, traffic: str | None) -> None:
        segments = _mapped(view, SEGMENTS, Segments)
        super().__init__(view, segments.shape, span=1)
        self._view = view
        self.segments = segments._replace(shape=self._rows)
        self.connections = _mapped(view, CONNECTIONS, Connections)
        self._names = [view.common(each).data for each in (NAME_TEXT, NAME_OFFSETS, NAME)]
        self.by_length = view.generation.manifest.oracle["measures"][0] == "length"
        self.traffic = traffic
        """The side that it keeps to: "left" or "right". This and the next two are None in an older store."""
        self.way_ids: NDArray[np.integer] | None = None
        self.flags: NDArray[np.uint8] | None = None
        if FLAGS in view.sizes:
            self.way_ids, self.flags = view.common(WAY_IDS), np.asarray(_ForKernels(view.common(FLAGS)))
            self.trees = self.trees._replace(shape_first=segments.shape_first, flags=self.flags)

    def _locations_of(self, snaps: Snaps) -> Locations:
        _locations_at(self.segments, self.trees.nodes, snaps, locations := np.empty(len(snaps), np.int64))
        return locations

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

    def trace(
        self,
        first: NDArray[np.int64],
        routes: Vertices,
        lengths: NDArray[np.float64],
        out: TripEnds,
        into: TripEnds,
    ) -> Traces:
        return _trace(self.segments, self.trees.nodes, first, routes, lengths, out, into)

    def street_names(self, snaps: Snaps) -> list[str]:
        """For points that were placed."""
        segments = self.segments.shape_first[1:].searchsorted(snaps["item"], "right").tolist()
        text, offsets, name = self._names
        return [str(text[offsets[name[each]] : offsets[name[each] + 1]], "utf-8") for each in segments]

    def node_ids(self, snaps: Snaps) -> NDArray[np.int64]:
        """For points that were placed: rows of the map's ids of the two nodes that each lies between."""
        ids: NDArray[np.int64] = self._view.common(SHAPE_IDS)[snaps["item"][:, None] + (0, 1)]
        return ids.astype(np.int64)


def _length(metres: float) -> str:
    return f"{metres / 1000:,.1f} km" if metres >= 10_000 else f"{metres:,.{int(metres < 10)}f} m"


def stored_name(prefix: str, field: str) -> str:
    return f"{prefix}_{'course' if field == 'directed_segment' else field}"


def _mapped(view: View, prefix: str, arrays: type[_Arrays]) -> _Arrays:
    names = (stored_name(prefix, field) for field in arrays._fields)
    return arrays(*(np.asarray(_ForKernels(view.common(name))) for name in names))


class _ForKernels:
    """A mapped array that passes for writable, so that numba does not compile each kernel a second time."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.__array_interface__ = {**array.__array_interface__, "data": (address_of(array), False)}
