"""Where points are placed on the graph, or where vertices are."""

from __future__ import annotations

from howfar.query.lookups import snapped
from howfar_model.queries import counting_from
from howfar_proto.arrays import put_array, put_line
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.job import Job


def answer(request: pb.SnapRequest, job: Job) -> pb.SnapResponse:
    context, response = job.context(), pb.SnapResponse()
    with job.throttled(work := job.work(request.places)):
        places = job.places(request.places, "places")
        for part in job.slices(len(places), work):
            with counting_from(part.start):
                lon, lat, metres = snapped(context, places[part])
            put_line(response.points, lon, lat)
            put_array(response, "metres", metres)
    job.note_size(len(places))
    return response
