"""The closest of some candidates."""

from __future__ import annotations

from howfar_model.queries import as_ids
from howfar_proto.arrays import put_array, put_ids
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker import requests
from howfar_server.worker.job import Job
from howfar_server.worker.requests import one_id


def answer(request: pb.NearestRequest, job: Job) -> pb.NearestResponse:
    source, response = as_ids([one_id(job.oracle, request.source)]), pb.NearestResponse()
    with job.throttled(job.work(request.candidates)):
        candidates = job.places(request.candidates, "candidates")
        for _, ids, distances in job.inquiry().nearest(source, candidates, *requests.choice(request)):
            put_ids(response.ids, ids)
            put_array(response, "distances", distances)
    job.count(len(candidates))
    return response
