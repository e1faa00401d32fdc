"""The closest of some candidates, or of all vertices, for each of many sources."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from howfar.query.nearest import Nearest, nearest
from howfar_proto.arrays import put_array, put_ids
from howfar_proto.cutting import cut
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker import requests
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_BYTES, BLOCK_IDS, Job


def answer(request: pb.NearestEachRequest, job: Job) -> Iterator[pb.NearestEachResponse]:
    take_time(job.call)
    has = request.HasField
    context, listed = job.context([request.measure] * has("measure")), 0
    sources = job.places(request.sources, "sources")
    candidates = job.places(request.candidates, "candidates") if has("candidates") else None
    size = job.oracle.info.vertices if candidates is None else len(candidates)
    if len(sources) > 1:
        most = len(sources) * (min(request.count, size) if has("count") else size)
        job.check_cells(most, "possible answers")
    work = max(len(sources) * size, job.work(request.sources, request.candidates))
    with job.throttled(work):
        parts = nearest(context, sources, candidates, *requests.choice(request))
    for positions, ids, distances in _in_blocks(job.each_throttled(work, parts)):
        for part in cut(ids, ids=2 * BLOCK_IDS, id_bytes=BLOCK_BYTES):
            response = pb.NearestEachResponse()
            put_array(response, "positions", positions[part])
            put_ids(response.ids, ids[part])
            put_array(response, "distances", distances[part])
            yield response
        listed += len(ids)
    job.count(listed)


def _in_blocks(parts: Iterator[Nearest]) -> Iterator[Nearest]:
    """Short parts are joined, since each message costs a hand-over between threads."""
    held: list[Nearest] = []
    size = 0
    for part in chain(parts, [None]):
        if part is not None:
            held.append(part)
            size += len(part[0])
        if held and (part is None or size >= BLOCK_IDS):
            positions, ids, distances = map(np.concatenate, zip(*held, strict=True))
            yield positions, ids, distances
            held, size = [], 0
