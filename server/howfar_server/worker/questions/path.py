"""A route between two vertices."""

from __future__ import annotations

from howfar.query.paths import paths
from howfar_model.queries import as_ids
from howfar_proto.routes import path_message
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.job import Job
from howfar_server.worker.requests import one_id


def answer(request: pb.PathRequest, job: Job) -> pb.PathResponse:
    source, target = (as_ids([one_id(job.oracle, each)]) for each in (request.source, request.target))
    route = paths(job.context(), source, target).found_map_ids(request.map_ids)
    job.count(1)
    return path_message(route, job.oracle.info.measures)
