"""Whether ids are in the graph, or points can be placed on it."""

from __future__ import annotations

from howfar.query.lookups import contains
from howfar_proto.arrays import put_array
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.job import Job


def answer(request: pb.ContainsRequest, job: Job) -> pb.ContainsResponse:
    context, response = job.oracle.context(lenient=True), pb.ContainsResponse()
    with job.throttled(work := job.work(request.places)):
        places = job.places(request.places, "places")
        for part in job.slices(len(places), work):
            put_array(response, "found", contains(context, places[part]))
    job.note_size(len(places))
    return response
