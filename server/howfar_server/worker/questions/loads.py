"""Each trip's amount on every edge of its route, summed."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from howfar.query.loads import loads
from howfar_model.analysis import as_amounts
from howfar_model.queries import count_pairs
from howfar_proto.arrays import get_array, put_array, put_ids
from howfar_proto.cutting import cut
from howfar_proto.v1 import analysis_pb2 as pb
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import BLOCK_BYTES, BLOCK_IDS, Job
from howfar_server.worker.throttle import ROUTE_WORK


def answer(request: pb.LoadsRequest, job: Job) -> Iterator[pb.LoadsResponse]:
    take_time(job.call)
    sources, targets = job.sides()
    count = count_pairs(sources, targets)
    with job.throttled(work := count * ROUTE_WORK):
        amounts = as_amounts(get_array(request, "amounts") if request.amounts else None, count)
        steps = loads(job.context(), sources, targets, amounts)
    (found,) = deque(job.each_throttled(work, steps), maxlen=1)
    for part in cut(found.tails, found.heads, ids=BLOCK_IDS, id_bytes=BLOCK_BYTES):
        response = pb.LoadsResponse(unrouted=found.unrouted)
        put_ids(response.tails, found.tails[part])
        put_ids(response.heads, found.heads[part])
        put_array(response, "loads", found.loads[part])
        yield response
    job.count(count)
