"""The outline of what lies within each of some limits of one place."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Locations
from howfar.index.search.dijkstra import rules_for
from howfar.index.search.reach import reach
from howfar.kernels.checkpoints import checkpoint
from howfar.places.contours import Grid, Lines, Plane, widen_boxes
from howfar.places.spatial_index import StreetIndex
from howfar.places.streets import NO_SEGMENT
from howfar.places.timed_lines import Times, edge_lines, street_lines
from howfar.places.tree import items_near
from howfar.query.context import QueryContext
from howfar.query.endpoints import endpoints_at, snap
from howfar.query.engine import Engine
from howfar_model.analysis import GeoJson
from howfar_model.errors import InvalidInputError
from howfar_model.queries import PlaceArray

OFF_ROAD = 150.0
"""The metres that an area reaches beyond a road, where no other is nearer."""
_MOST_ZOOM = 4
"""An area gets a finer grid of its own if it is this many times smaller than the last grid's."""
_AT_ONCE = 2**12
_LONGEST = 1e300
"""No route is longer, and a limit near the largest float would overflow as it is scaled."""
Items = NDArray[Any]
"""Ascending segments of a map, or else vertices."""


def isochrones(
    context: QueryContext, place: PlaceArray, limits: Sequence[float], reverse: bool
) -> Iterator[tuple[int, GeoJson]]:
    """The position of each limit, from the longest down, and its MultiPolygon."""
    _check_drawable(context.engine)
    (spot,), locations = snap(context, place)
    if math.isnan(spot["lon"]):
        (vertex,) = context.engine.ids.ids_of(locations).tolist()
        raise InvalidInputError(f"vertex {vertex!r} has no coordinates to draw around.")

    def outlines() -> Iterator[tuple[int, GeoJson]]:
        plane, bounds = (
            Plane.at(float(spot["lon"]), float(spot["lat"])),
            np.minimum(limits, _LONGEST) * context.engine.view.unit,
        )
        network = _Network(context, locations, plane, bool(reverse), bounds.max())
        boxes, lengths = np.zeros((len(limits), 4)), []
        for lines in network.lines(network.reached):
            widen_boxes(lines, bounds, boxes)
            if not context.engine.streets:
                lengths.append(np.hypot(*(lines[:, 2:4] - lines[:, :2]).T).mean() if len(lines) else 0)
        # The edges of a graph may be far longer than a street, and then lie as far apart.
        margin, extents = (
            max(OFF_ROAD, float(np.mean(lengths or 0)) / 2),
            (boxes[:, 2:] - boxes[:, :2]).max(axis=1),
        )
        grid, widest = None, 0
        for which in np.argsort(-bounds, kind="stable").tolist():
            if grid is None or _MOST_ZOOM * extents[which] < extents[widest]:
                grid, widest = Grid(plane, boxes[which], margin), which
                for lines in network.lines(network.near(grid)):
                    grid.draw(lines)
            yield which, grid.outline(boxes[which], bounds[which], bounds[widest])

    return outlines()


class _Network:
    """A store's roads or edges, after a search from one location. Times are in the store's units."""

    def __init__(
        self, context: QueryContext, locations: Locations, plane: Plane, arriving: bool, limit: float
    ) -> None:
        engine = context.engine
        assert engine.graph and engine.spatial
        self._spatial, self._streets, self._plane = engine.spatial, engine.streets, plane
        self._rules = rules_for(engine.graph, engine.view.ties, arriving=arriving)
        found = reach(engine.graph, self._rules, endpoints_at(context, locations, arriving).seeds(), 0, limit)
        self._by_vertex = np.full(engine.graph.vertices, math.inf)
        self._by_vertex[found.vertex] = found.distance
        self.reached: Items = np.sort(found.vertex)
        """All that may have a part within the limit."""
        if self._streets:
            own = _own_segments(self._streets, locations, arriving)
            self._times = Times(self._by_vertex, arriving, self._streets.by_length, *own)
            self.reached = _segments_beside(self._streets, self.reached, own[0])

    def near(self, grid: Grid) -> Items:
        """At least all that lies on it."""
        trees, (lon, lat), metres = self._spatial.trees, grid.centre, grid.radius
        items = np.sort(
            np.concatenate([items_near(tree, lon, lat, metres) for tree in (trees.main, trees.islands)])
        )
        if self._streets:
            return _distinct(self._streets.segments.shape_first[1:].searchsorted(items, "right"))
        return items

    def lines(self, items: Items) -> Iterator[Lines]:
        streets, where = self._streets, (self._spatial.trees.nodes, self._plane)
        for begin in range(0, len(items), _AT_ONCE):
            checkpoint()
            some = items[begin : begin + _AT_ONCE]
            if streets:
                assert streets.flags is not None
                yield street_lines(
                    streets.segments, streets.connections, streets.flags, *where, self._times, some
                )
            else:
                yield edge_lines(self._rules.arcs, *where, self._by_vertex, some)


def _own_segments(
    streets: StreetIndex, locations: Locations, arriving: bool
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """As in `Times`. The farthest seed on a directed segment is at its end, if no turn is counted."""
    seeds, on = streets.seeds_on(locations, arriving)
    count = seeds.first[1]
    on, vertex, distance = on[:count], seeds.vertex[:count], seeds.distance[:count]
    counts = (on != NO_SEGMENT) & (vertex < UNKNOWN if arriving else vertex > UNKNOWN)
    own = np.unique(on[counts])
    return own, np.array([distance[counts & (on == each)].max() for each in own], np.float64)


def _segments_beside(streets: StreetIndex, vertices: Items, own: NDArray[np.int32]) -> Items:
    """Those that meet the junctions at which these vertices are."""
    junction, is_met = streets.segments.junction, np.zeros(len(streets.connections.leaving_first), np.bool_)
    is_met[junction[streets.segments.directed_segment[vertices] ^ 1]] = True
    first, stop = (
        streets.connections.leaving_first[np.flatnonzero(is_met) + k].astype(np.int64) for k in (0, 1)
    )
    ends = np.cumsum(stop - first)
    leaving = streets.connections.leaving[np.repeat(stop - ends, stop - first) + np.arange(ends[-1:].sum())]
    return _distinct(np.sort(np.append(leaving, own) >> 1).astype(np.int64))


def _distinct(ascending: Items) -> Items:
    return ascending[np.diff(ascending, prepend=-1) > 0]


def _check_drawable(engine: Engine) -> None:
    if not engine.spatial:
        raise InvalidInputError(
            "isochrones need coordinates, and this oracle has none. "
            "Build it again with --coordinates, or from an OpenStreetMap file."
        )
    if not engine.graph and engine.info.graph:
        raise InvalidInputError(
            "isochrones need the graph, which a server with only some of the shards does without. "
            "Ask one that holds them all."
        )
    if not engine.graph:
        raise InvalidInputError(
            "isochrones need the graph, which this store does not keep. "
            "Build it again without --no-paths, and with room for the graph in any --max-size."
        )
