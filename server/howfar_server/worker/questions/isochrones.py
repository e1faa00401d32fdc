"""The areas within some limits of one place."""

from __future__ import annotations

from collections.abc import Iterator

import orjson

from howfar.query.isochrones import isochrones
from howfar_model.analysis import as_limits
from howfar_model.errors import InvalidInputError
from howfar_model.queries import as_ids
from howfar_proto.arrays import count_ids, get_array, get_places
from howfar_proto.v1 import analysis_pb2 as pb
from howfar_server.worker import requests
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_CELLS, Job


def answer(request: pb.IsochronesRequest, job: Job) -> Iterator[pb.IsochronesResponse]:
    take_time(job.call)
    if request.HasField("source") + count_ids(request.sources) != 1:
        raise InvalidInputError("give one place: an id as source, or else a list of one as sources.")
    is_id, limits = request.HasField("source"), as_limits(get_array(request, "within"))
    place = as_ids([requests.one_id(job.oracle, request.source)]) if is_id else get_places(request.sources)
    outlines = isochrones(job.context(), place, limits, request.reverse)
    for position, geometry in job.each_throttled(BLOCK_CELLS, outlines):
        yield pb.IsochronesResponse(
            position=position,
            within=limits[position],
            geometry=orjson.dumps(geometry).decode(),
            credit=job.oracle.info.credit,
        )
    job.note_size(len(limits))
