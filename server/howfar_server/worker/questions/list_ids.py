"""Every vertex id, in ascending order."""

from __future__ import annotations

from collections.abc import Iterator

from howfar_proto.arrays import put_ids
from howfar_proto.cutting import cut
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_BYTES, BLOCK_IDS, Job


def answer(request: pb.ListIdsRequest, job: Job) -> Iterator[pb.ListIdsResponse]:
    take_time(job.call)
    for ids in job.each_throttled(job.oracle.info.vertices, job.oracle.id_blocks(BLOCK_IDS)):
        for part in cut(ids, ids=BLOCK_IDS, id_bytes=BLOCK_BYTES):
            response = pb.ListIdsResponse()
            put_ids(response.ids, ids[part])
            yield response
