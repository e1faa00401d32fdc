"""Paths as messages, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from howfar_model.paths import MapIds, PathArrays, give_map_ids
from howfar_model.results import Path
from howfar_proto.arrays import get_array, get_ids, get_line, put_array, put_ids, put_line, put_measures
from howfar_proto.cutting import cut_by_bytes, most_bytes
from howfar_proto.v1.query_pb2 import PathResponse, PathsResponse

_BYTES_A_ROUTE = 32


def path_message(route: PathArrays, measures: Sequence[str]) -> PathResponse:
    """For one pair."""
    message = PathResponse(length=math.inf)
    if route.lengths[0] < math.inf:
        message.length = route.lengths[0]
        _put_routes(message, route, slice(0, 1), measures)
    return message


def path_of(message: PathResponse) -> Path | None:
    if message.length == math.inf:
        return None
    path = Path(
        get_ids(message.vertices),
        message.length,
        get_line(message.coordinates) if message.HasField("coordinates") else None,
        {measure.name: measure.distances[0] for measure in message.measures},
    )
    give_map_ids([path], _map_ids_of(message))
    return path


def paths_messages(routes: PathArrays, measures: Sequence[str], limit: int) -> Iterator[PathsResponse]:
    """Each has as many whole routes as fit in `limit` bytes, and at least one if there is any."""
    count, sizes = len(routes.lengths), most_bytes(routes.ids)
    before = sizes * routes.first if isinstance(sizes, int) else _starts(sizes)[routes.first]
    before = before + _BYTES_A_ROUTE * np.arange(count + 1)
    if routes.line is not None:
        before += 16 * routes.line_first
    if routes.map_ids:
        ids = routes.map_ids()
        before += 8 * (ids.node_first + (0 if ids.way_first is None else ids.way_first))
    for part in cut_by_bytes(before, count, limit):
        message = PathsResponse()
        put_array(message, "lengths", routes.lengths[part])
        put_array(message, "vertex_counts", np.diff(routes.first)[part])
        if routes.line is not None:
            put_array(message, "coordinate_counts", np.diff(routes.line_first)[part])
        _put_routes(message, routes, part, measures)
        yield message


def paths_of(message: PathsResponse) -> list[Path | None]:
    first, has_line = _starts(get_array(message, "vertex_counts")), message.HasField("coordinates")
    routes = PathArrays(
        get_array(message, "lengths"),
        get_array(message.measures[1], "distances") if message.measures else None,
        first,
        get_ids(message.vertices),
        _starts(get_array(message, "coordinate_counts")) if has_line else first,
        get_line(message.coordinates) if has_line else None,
        _map_ids_of(message),
    )
    return routes.paths([measure.name for measure in message.measures])


def _put_routes(
    message: PathResponse | PathsResponse, routes: PathArrays, part: slice, measures: Sequence[str]
) -> None:
    put_ids(message.vertices, routes.ids[routes.first[part.start] : routes.first[part.stop]])
    if routes.line is not None:
        line = routes.line[routes.line_first[part.start] : routes.line_first[part.stop]]
        put_line(message.coordinates, *line.T)
    if routes.secondaries is not None:
        put_measures(message, measures, (routes.lengths[part], routes.secondaries[part]))
    if routes.map_ids:
        ids = routes.map_ids()
        for kind, first, values in (("node", ids.node_first, ids.nodes), ("way", ids.way_first, ids.ways)):
            if first is not None and values is not None:
                put_array(message.map_ids, f"{kind}_counts", np.diff(first[part.start : part.stop + 1]))
                put_array(message.map_ids, f"{kind}s", values[first[part.start] : first[part.stop]])


def _map_ids_of(message: PathResponse | PathsResponse) -> Callable[[], MapIds] | None:
    ids = message.map_ids

    def read() -> MapIds:
        nodes = _starts(get_array(ids, "node_counts")), get_array(ids, "nodes")
        if not ids.way_counts:
            return MapIds(*nodes, None, None)
        return MapIds(*nodes, _starts(get_array(ids, "way_counts")), get_array(ids, "ways"))

    return read if ids.node_counts else None


def _starts(counts: NDArray[np.integer]) -> NDArray[np.int64]:
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))
