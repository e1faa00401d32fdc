"""The geometry of an open store: where its ids are, and which of them a point stands for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import DEGREE, Segments
from howfar.graph.graph import UNKNOWN, Vertices
from howfar.kernels.memory import address_of
from howfar.kernels.threads import in_slices
from howfar.places.snapping import Index, Snaps, snap_points
from howfar.places.sphere import Nodes
from howfar.places.streets import ALONG, Links, Spots, Ways, spots_at, ways_of
from howfar.places.tracing import Line, Traces, TripEnds, trace
from howfar.places.tree import FANOUT, NO_ITEM, Tree, curve_positions
from howfar.records.view import View
from howfar_model.errors import UnplacedPointError
from howfar_model.points import Points, geo_uri

COORDINATES, SHAPE_IDS, NAME = "coordinates", "shape_ids", "street_name"
NAME_TEXT, NAME_OFFSETS = "name_text", "name_offsets"
MAIN, ISLANDS, SEGMENTS, LINKS = "main", "islands", "stretch", "link"
"""Each starts the names of the arrays of one named tuple."""

_FEWEST_A_THREAD, _SORTED_AT_ONCE = 2**12, 2**18
_Arrays = TypeVar("_Arrays", Tree, Segments, Links)


def open_spatial_index(view: View, description: Mapping[str, Any] | None) -> SpatialIndex | None:
    if description is None:
        return None
    return (
        StreetIndex(view) if description["streets"] else SpatialIndex(view, view.common(COORDINATES), span=0)
    )


class SpatialIndex:
    """Coordinates at the vertices. A point stands for the nearest."""

    def __init__(self, view: View, nodes: NDArray[Any], span: int) -> None:
        self._rows = nodes.reshape(-1, 2)
        main, islands = (
            Tree(items, boxes.reshape(-1, 6, FANOUT))
            for items, boxes in (_mapped(view, prefix, Tree) for prefix in (MAIN, ISLANDS))
        )
        self.index = Index(Nodes(address_of(nodes), nodes.dtype == np.int32), span, main, islands)

    def snap(self, points: Points, threads: int = 1, each: int = 1) -> Snaps:
        """With `each` above 1, that many for every point: its own spot, and the next nearest."""
        snaps = Snaps.empty(each * len(points))

        def snap(part: slice) -> None:
            rows = np.column_stack((points.lon[part], points.lat[part]))
            asked = Nodes(address_of(rows), False)
            order = np.argsort(curve_positions(asked, np.arange(len(rows), dtype=np.int32)))
            out = snaps.part(slice(each * part.start, each * part.stop))
            snap_points(self.index, asked, order, points.within, each, out)

        share = -(-len(points) // threads)
        in_slices(snap, len(points), min(max(share, _FEWEST_A_THREAD), _SORTED_AT_ONCE), threads)
        return snaps

    def spots_of(self, snaps: Snaps) -> NDArray[np.integer]:
        return snaps.item.astype(np.int32)

    def snaps_of(self, numbers: Vertices) -> Snaps:
        """Where the ids with these numbers are. They are not moved."""
        snaps, known = Snaps.empty(len(numbers)), numbers != UNKNOWN
        snaps.lon[known], snaps.lat[known] = self.coordinates(numbers[known]).T
        snaps.metres[~np.isnan(snaps.lon)] = 0
        return snaps

    def coordinates(self, numbers: Vertices) -> Line:
        return self._rows[numbers]

    def unplaced(self, points: Points, position: int) -> UnplacedPointError:
        """The error for a point that found no spot."""
        lon, lat = points.lon[position], points.lat[position]
        anywhere = self.snap(Points(lon=lon, lat=lat, within=math.inf))
        if anywhere.item[0] == NO_ITEM:
            return UnplacedPointError(
                geo_uri(points, position), position, "The graph has no spot for a point."
            )
        spot = "road" if self.index.span else "vertex"
        away, limit = _length(anywhere.metres[0]), _length(points.within)
        detail = f"The nearest {spot} is {away} away, and the limit is {limit}."
        swapped = (
            self.snap(Points(lon=lat, lat=lon, within=math.inf)).metres[0] if abs(lon) <= 90 else math.inf
        )
        if swapped <= max(points.within, anywhere.metres[0] / 100):
            cure = f"Longitude and latitude look swapped: the other way round, it is {_length(swapped)} away."
        else:
            cure = "Check the point, or raise `within`."
        return UnplacedPointError(geo_uri(points, position), position, f"{detail} {cure}")


class StreetIndex(SpatialIndex):
    """A map. Its ids are junctions, and a point stands for the nearest spot on a street."""

    def __init__(self, view: View) -> None:
        segments = _mapped(view, SEGMENTS, Segments)
        super().__init__(view, segments.shape, span=1)
        self._view = view
        self.segments = segments._replace(shape=self._rows)
        self.links = _mapped(view, LINKS, Links)
        self._names = [view.common(each).data for each in (NAME_TEXT, NAME_OFFSETS, NAME)]

    def spots_of(self, snaps: Snaps) -> Spots:
        return spots_at(self.segments, self.index.nodes, snaps.item, snaps.share)

    def coordinates(self, numbers: Vertices) -> Line:
        directed = self.links.leaving[self.links.leaving_first[numbers]]
        rows = self.segments.shape_first[(directed >> 1) + (directed & 1)] - (directed & 1)
        line: Line = self._rows[rows] / DEGREE
        return line

    def ways(self, spots: NDArray[np.integer], arriving: bool) -> Ways:
        return ways_of(self.segments, self.links, np.ascontiguousarray(spots, np.int64), arriving)

    def trace(self, first: NDArray[np.int64], routes: Vertices, out: TripEnds, into: TripEnds) -> Traces:
        return trace(self.segments, self.index.nodes, first, routes, out, into)

    def junctions_around(self, spots: NDArray[np.integer], vertices: Vertices) -> Vertices:
        """Those among the spots, and at both ends of the segments of the other spots and of the vertices."""
        along, number = np.divmod(spots[spots != UNKNOWN].astype(np.int64), 2**ALONG)
        segments = np.concatenate((number[along > 0], self.segments.directed_segment[vertices] >> 1))
        ends = self.segments.junction.reshape(-1, 2)[segments]
        return np.union1d(ends, number[along == 0]).astype(np.int32)

    def street_names(self, snaps: Snaps) -> list[str]:
        """For points that were placed."""
        segments = self.segments.shape_first[1:].searchsorted(snaps.item, "right").tolist()
        text, offsets, name = self._names
        return [str(text[offsets[name[each]] : offsets[name[each] + 1]], "utf-8") for each in segments]

    def node_ids(self, snaps: Snaps) -> NDArray[np.int64]:
        """For points that were placed: rows of the map's ids of the two nodes that each lies between."""
        ids: NDArray[np.int64] = self._view.common(SHAPE_IDS)[snaps.item[:, None] + (0, 1)]
        return ids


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
