"""What an oracle is, and how this server holds it."""

from __future__ import annotations

from howfar_proto.arrays import put_ids
from howfar_proto.messages import info_message
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker.calls import take_time
from howfar_server.worker.job import Job
from howfar_server.worker.requests import check_limit


def answer(request: pb.DescribeRequest, job: Job) -> pb.DescribeResponse:
    take_time(job.call)
    oracle, (settings, catalogue, fetcher, _) = job.oracle, job.resources
    check_limit(request.sample, "sample ids", settings.max_batch, "--max-batch")
    own = catalogue.own_shards(oracle)
    others = sorted(set(range(oracle.info.shards)).difference(own))
    response = pb.DescribeResponse(
        info=info_message(oracle.info),
        previous_generation=catalogue.previous(request.oracle),
        update_columns=oracle.update_columns,
        own_shards=own,
        ownerless_shards=fetcher.ownerless(request.oracle, oracle.info.generation, others),
        limits=pb.Limits(**{name: getattr(settings, name) for name in pb.Limits.DESCRIPTOR.fields_by_name}),
    )
    if request.sample:
        put_ids(response.sample, oracle.sample_ids(request.sample))
    return response
