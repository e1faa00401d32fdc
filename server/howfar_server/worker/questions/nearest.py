"""The closest of some candidates, or of all vertices."""

from __future__ import annotations

from howfar.query.nearest import nearest
from howfar_model.errors import LimitError
from howfar_model.queries import as_ids
from howfar_proto.arrays import put_array, put_ids
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker import requests
from howfar_server.worker.job import Job
from howfar_server.worker.requests import one_id


def answer(request: pb.NearestRequest, job: Job) -> pb.NearestResponse:
    source, response = as_ids([one_id(job.oracle, request.source)]), pb.NearestResponse()
    is_listed, most = request.HasField("candidates"), job.resources.settings.max_batch
    with job.throttled(job.work(request.candidates) if is_listed else job.oracle.info.vertices):
        candidates = job.places(request.candidates, "candidates") if is_listed else None
        for _, ids, distances in nearest(job.context(), source, candidates, *requests.choice(request)):
            if len(response.distances) + len(ids) > most:
                raise LimitError(
                    f"the answer has more than {most:,} vertices, this server's limit for one message. "
                    "Ask NearestEach, which streams them, or raise the limit with --max-batch."
                )
            put_ids(response.ids, ids)
            put_array(response, "distances", distances)
    job.count(len(response.distances if candidates is None else candidates))
    return response
