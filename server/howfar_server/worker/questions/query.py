"""The distance of one pair, or of each pair in a batch."""

from __future__ import annotations

from howfar.query.bounds import bounds
from howfar.query.context import QueryContext
from howfar.query.distances import distances
from howfar_model.errors import InvalidInputError
from howfar_model.queries import Missing, PlaceArray, as_ids, count_pairs, counting_from, part_of
from howfar_proto.arrays import put_array
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker import requests
from howfar_server.worker.job import Job
from howfar_server.worker.requests import one_id, put_distances

_MISSING: tuple[Missing, Missing] = ("raise", "nan")


def answer(request: pb.QueryRequest, job: Job) -> pb.QueryResponse:
    response, has = pb.QueryResponse(), request.HasField
    if has("source") and has("target") and not (has("sources") or has("targets")):
        _answer_pair(request, job, response)
        job.count(1)
    else:
        job.count(_answer_batch(request, job, response))
    return response


def _answer_pair(request: pb.QueryRequest, job: Job, response: pb.QueryResponse) -> None:
    oracle = job.oracle
    source, target = one_id(oracle, request.source), one_id(oracle, request.target)
    if request.bounds or request.measures or request.HasField("within"):
        measures = requests.measures(request.measures, several=not request.bounds)
        context = job.context(measures, requests.within(request))
        _answer_pairs(context, request, as_ids([source]), as_ids([target]), response)
        if request.bounds:
            response.lower_bound = response.lower_bounds.pop()
        if response.distances:
            response.distance = response.distances.pop()
    else:
        strategy, missing = request.strategy or None, _MISSING[request.allow_missing]
        response.distance = oracle.distance(source, target, strategy=strategy, missing=missing)


def _answer_batch(request: pb.QueryRequest, job: Job, response: pb.QueryResponse) -> int:
    measures = requests.measures(request.measures, several=not request.bounds)
    with job.throttled(work := job.work(request.sources, request.targets, measures=measures)):
        sources, targets = job.sides()
        context, count = job.context(measures, requests.within(request)), count_pairs(sources, targets)
        # Records are fetched once a batch, and a fetch heeds the deadline by itself.
        for part in job.slices(count, work if job.resources.settings.own_shards is None else 0):
            with counting_from(part.start):
                _answer_pairs(context, request, *part_of(sources, targets, part), response)
    return count


def _answer_pairs(
    context: QueryContext,
    request: pb.QueryRequest,
    us: PlaceArray,
    vs: PlaceArray,
    response: pb.QueryResponse,
) -> None:
    if request.bounds:
        if request.HasField("within"):
            raise InvalidInputError("bounds do not go with within. Ask for one of them.")
        lower, upper = bounds(context, us, vs)
        put_array(response, "lower_bounds", lower)
    put_distances(response, request.measures, upper[None] if request.bounds else distances(context, us, vs))
