"""A route for each pair."""

from __future__ import annotations

from collections.abc import Iterator

from howfar.query.context import QueryContext
from howfar.query.paths import paths
from howfar_model.paths import PathArrays
from howfar_model.queries import PlaceArray, count_pairs, counting_from, part_of
from howfar_proto.routes import paths_messages
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_BYTES, BLOCK_CELLS, BLOCK_IDS, Job
from howfar_server.worker.throttle import ROUTE_WORK

_FIRST_ROUTES, _MOST_ROUTES = 64, 2048


def answer(request: pb.PathsRequest, job: Job) -> Iterator[pb.PathsResponse]:
    sources, targets = job.sides()
    if (count := count_pairs(sources, targets)) > 1:
        take_time(job.call)
    parts = (
        each.found_map_ids(request.map_ids) for each in _routes_in_parts(job.context(), sources, targets)
    )
    for routes in job.each_throttled(count * ROUTE_WORK, parts):
        yield from paths_messages(routes, job.oracle.info.measures, BLOCK_BYTES)
    job.count(count)


def _routes_in_parts(context: QueryContext, sources: PlaceArray, targets: PlaceArray) -> Iterator[PathArrays]:
    """The routes so far tell how many make about a block."""
    count, start, step = count_pairs(sources, targets), 0, _FIRST_ROUTES
    while start < (count or 1):
        with counting_from(start):
            routes = paths(context, *part_of(sources, targets, slice(start, start + step)))
        yield routes
        start += step
        vertices = BLOCK_IDS if routes.ids.dtype == object else BLOCK_CELLS
        step = max(min(step * vertices // (len(routes.ids) + 1), 4 * step, _MOST_ROUTES), 1)
