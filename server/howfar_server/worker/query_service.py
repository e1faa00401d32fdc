"""QueryService: each handler checks the limits, and asks one generation. It knows no transport."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from howfar.index.strategy import Distances
from howfar.query.inquiry import Inquiry, Nearest
from howfar.sharding.partial import PartialOracle
from howfar_model.paths import PathArrays
from howfar_model.queries import Missing, PlaceArray, as_ids, count_pairs, counting_from, part_of
from howfar_proto.arrays import count_ids, put_array, put_ids, put_line, put_measures
from howfar_proto.cutting import cut
from howfar_proto.messages import info_message
from howfar_proto.routes import path_message, paths_messages
from howfar_proto.v1 import query_pb2 as pb
from howfar_proto.v1.common_pb2 import Ids
from howfar_server import tally
from howfar_server.settings import Settings
from howfar_server.worker import requests
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.catalogue import Catalogue
from howfar_server.worker.fetcher import Fetcher
from howfar_server.worker.requests import check_limit, one_id
from howfar_server.worker.turns import PLACE_WORK, ROUTE_WORK, Turns

_Signed = TypeVar(
    "_Signed",
    bound=pb.QueryResponse
    | pb.MatrixResponse
    | pb.NearestResponse
    | pb.NearestEachResponse
    | pb.PathResponse
    | pb.PathsResponse,
)
_WithStrategy = pb.QueryRequest | pb.MatrixRequest | pb.NearestRequest | pb.NearestEachRequest
_MISSING: tuple[Missing, Missing] = ("raise", "nan")

_BLOCK_CELLS = 2**17
_BLOCK_BYTES = 8 * _BLOCK_CELLS
_BLOCK_IDS = 2**15  # ids that are text are written with the GIL held
_FIRST_ROUTES, _MOST_ROUTES = 64, 2048
_WORK_BETWEEN_CHECKS = 2**18


class QueryService:
    """Each call runs on one thread: the workers, not the kernels, fill the cores."""

    def __init__(self, settings: Settings, catalogue: Catalogue, fetcher: Fetcher, turns: Turns) -> None:
        self._settings = settings
        self._catalogue = catalogue
        self._fetcher = fetcher
        self._turns = turns

    def Query(self, request: pb.QueryRequest, call: Call) -> pb.QueryResponse:
        return self._answer(request, call, "Query")

    def QueryStream(
        self, queries: Iterator[pb.QueryStreamRequest], call: Call
    ) -> Iterator[pb.QueryStreamResponse]:
        for request in queries:
            yield pb.QueryStreamResponse(answer=self._answer(request.query, call, "QueryStream"))

    def Matrix(self, request: pb.MatrixRequest, call: Call) -> Iterator[pb.MatrixResponse]:
        oracle = self._catalogue.find(request.oracle, request.generation)
        measures, first_row = requests.measures(request.measures), 0
        inquiry = _inquiry(oracle, request, measures)
        with self._turns.one(work := _work(oracle, measures, request.sources, request.targets), call):
            us, vs = self._places(request.sources, "sources"), self._places(request.targets, "targets")
            check_limit(cells := len(us) * len(vs), "cells", self._settings.max_matrix, "--max-matrix")
            blocks = inquiry.matrix_blocks(us, vs, _BLOCK_CELLS // (len(measures) or 1))
        no_rows = np.empty((len(measures) or 1, 0, len(vs)))
        for block in self._turns.each(max(work, cells), call, chain(blocks, [no_rows])):
            response = pb.MatrixResponse(first_row=first_row, rows=block.shape[1])
            _put_distances(response, measures, block)
            tally.add(block[0].size, "pairs", request.oracle)
            first_row += response.rows
            yield _signed(response, oracle, request.strategy)
            if first_row == len(us):
                break
        tally.count_batch("Matrix", cells)

    def Nearest(self, request: pb.NearestRequest, call: Call) -> pb.NearestResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        source, response = as_ids([one_id(oracle, request.source)]), pb.NearestResponse()
        with self._turns.one(_work(oracle, (), request.candidates), call):
            candidates = self._places(request.candidates, "candidates")
            for _, ids, distances in _inquiry(oracle, request).nearest(source, candidates, *_choice(request)):
                put_ids(response.ids, ids)
                put_array(response, "distances", distances)
        _count("Nearest", request.oracle, len(candidates))
        return _signed(response, oracle, request.strategy)

    def NearestEach(self, request: pb.NearestEachRequest, call: Call) -> Iterator[pb.NearestEachResponse]:
        take_time(call)
        oracle, has = self._catalogue.find(request.oracle, request.generation), request.HasField
        inquiry, listed = _inquiry(oracle, request, [request.measure] * has("measure")), 0
        sources = self._places(request.sources, "sources")
        candidates = self._places(request.candidates, "candidates") if has("candidates") else None
        size = oracle.info.vertices if candidates is None else len(candidates)
        if len(sources) > 1:
            most = len(sources) * (min(request.count, size) if has("count") else size)
            check_limit(most, "possible answers", self._settings.max_matrix, "--max-matrix")
        work = max(len(sources) * size, _work(oracle, (), request.sources, request.candidates))
        with self._turns.one(work, call):
            parts = inquiry.nearest(sources, candidates, *_choice(request))
        for positions, ids, distances in _in_blocks(self._turns.each(work, call, parts)):
            for part in cut(ids, ids=2 * _BLOCK_IDS, id_bytes=_BLOCK_BYTES):
                response = pb.NearestEachResponse()
                put_array(response, "positions", positions[part])
                put_ids(response.ids, ids[part])
                put_array(response, "distances", distances[part])
                yield _signed(response, oracle, request.strategy)
            listed += len(ids)
        _count("NearestEach", request.oracle, listed)

    def Path(self, request: pb.PathRequest, call: Call) -> pb.PathResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        source, target = (as_ids([one_id(oracle, each)]) for each in (request.source, request.target))
        route = oracle.inquiry(lenient=request.allow_missing).paths(source, target)
        _count("Path", request.oracle, 1)
        return _signed(path_message(route, oracle.info.measures), oracle, "tightest")

    def Paths(self, request: pb.PathsRequest, call: Call) -> Iterator[pb.PathsResponse]:
        oracle = self._catalogue.find(request.oracle, request.generation)
        sources, targets = requests.sides(oracle, request, self._settings.max_batch)
        if (count := count_pairs(sources, targets)) > 1:
            take_time(call)
        parts = _routes_in_parts(oracle.inquiry(lenient=request.allow_missing), sources, targets)
        for routes in self._turns.each(count * ROUTE_WORK, call, parts):
            for response in paths_messages(routes, oracle.info.measures, _BLOCK_BYTES):
                yield _signed(response, oracle, "tightest")
        _count("Paths", request.oracle, count)

    def Snap(self, request: pb.SnapRequest, call: Call) -> pb.SnapResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        inquiry = oracle.inquiry(lenient=request.allow_missing)
        response = pb.SnapResponse(generation=oracle.info.generation)
        with self._turns.one(work := _work(oracle, (), request.places), call):
            places = self._places(request.places, "places")
            for part in _between_checks(len(places), work, call):
                with counting_from(part.start):
                    lon, lat, metres = inquiry.snap(places[part])
                put_line(response.points, lon, lat)
                put_array(response, "metres", metres)
        return response

    def Contains(self, request: pb.ContainsRequest, call: Call) -> pb.ContainsResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        inquiry, response = oracle.inquiry(), pb.ContainsResponse(generation=oracle.info.generation)
        with self._turns.one(work := _work(oracle, (), request.places), call):
            places = self._places(request.places, "places")
            for part in _between_checks(len(places), work, call):
                put_array(response, "found", inquiry.contains(places[part]))
        return response

    def ListIds(self, request: pb.ListIdsRequest, call: Call) -> Iterator[pb.ListIdsResponse]:
        take_time(call)
        oracle = self._catalogue.find(request.oracle, request.generation)
        for ids in self._turns.each(oracle.info.vertices, call, oracle.id_blocks(_BLOCK_IDS)):
            for part in cut(ids, ids=_BLOCK_IDS, id_bytes=_BLOCK_BYTES):
                response = pb.ListIdsResponse(generation=oracle.info.generation)
                put_ids(response.ids, ids[part])
                yield response

    def Describe(self, request: pb.DescribeRequest, call: Call) -> pb.DescribeResponse:
        take_time(call)
        oracle, settings = self._catalogue.find(request.oracle, request.generation), self._settings
        check_limit(request.sample, "sample ids", settings.max_batch, "--max-batch")
        own = self._catalogue.own_shards(oracle)
        others = sorted(set(range(oracle.info.shards)).difference(own))
        response = pb.DescribeResponse(
            info=info_message(oracle.info),
            previous_generation=self._catalogue.previous(request.oracle),
            own_shards=own,
            ownerless_shards=self._fetcher.ownerless(request.oracle, oracle.info.generation, others),
            limits=pb.Limits(
                **{name: getattr(settings, name) for name in pb.Limits.DESCRIPTOR.fields_by_name}
            ),
        )
        if request.sample:
            put_ids(response.sample, oracle.sample_ids(request.sample))
        return response

    def List(self, request: pb.ListRequest, call: Call) -> pb.ListResponse:
        take_time(call)
        served = self._catalogue.served()
        return pb.ListResponse(
            oracles=[pb.ListedOracle(name=name, info=info_message(o.info)) for name, o in served]
        )

    def _answer(self, request: pb.QueryRequest, call: Call, rpc: str) -> pb.QueryResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        response, has = pb.QueryResponse(), request.HasField
        if has("source") and has("target") and not (has("sources") or has("targets")):
            _answer_pair(oracle, request, response)
            count = 1
        else:
            count = self._answer_batch(oracle, request, call, response)
        _count(rpc, request.oracle, count)
        return _signed(response, oracle, request.strategy)

    def _answer_batch(
        self, oracle: PartialOracle, request: pb.QueryRequest, call: Call, response: pb.QueryResponse
    ) -> int:
        measures = requests.measures(request.measures, several=not request.bounds)
        with self._turns.one(work := _work(oracle, measures, request.sources, request.targets), call):
            sources, targets = requests.sides(oracle, request, self._settings.max_batch)
            inquiry, count = _inquiry(oracle, request, measures), count_pairs(sources, targets)
            # Records are fetched once a batch, and a fetch heeds the deadline by itself.
            for part in _between_checks(count, work if self._settings.own_shards is None else 0, call):
                with counting_from(part.start):
                    _answer_pairs(inquiry, request, *part_of(sources, targets, part), response)
        return count

    def _places(self, message: Ids, what: str) -> PlaceArray:
        return requests.places(message, what, self._settings.max_batch)


def _inquiry(oracle: PartialOracle, request: _WithStrategy, measures: Sequence[str] = ()) -> Inquiry:
    return oracle.inquiry(strategy=request.strategy or None, lenient=request.allow_missing, measures=measures)


def _choice(request: pb.NearestRequest | pb.NearestEachRequest) -> tuple[int | None, float | None, bool]:
    count = min(request.count, 2**63 - 1) if request.HasField("count") else None
    return count, request.within if request.HasField("within") else None, request.reverse


def _work(oracle: PartialOracle, measures: Sequence[str], *lists: Ids) -> int:
    """Of the longest list."""
    costly = measures or oracle.info.profile or any(each.HasField("points") for each in lists)
    return max(map(count_ids, lists)) * (PLACE_WORK if costly else 1)


def _between_checks(count: int, work: int, call: Call) -> Iterator[slice]:
    """The parts of a list, with the deadline heeded between. An empty one has one, to check the options."""
    step = count * _WORK_BETWEEN_CHECKS // work if work > _WORK_BETWEEN_CHECKS else count
    for start in range(0, count or 1, step or 1):
        if start:
            take_time(call)
        yield slice(start, start + step)


def _answer_pair(oracle: PartialOracle, request: pb.QueryRequest, response: pb.QueryResponse) -> None:
    source, target = one_id(oracle, request.source), one_id(oracle, request.target)
    if request.bounds or request.measures:
        inquiry = _inquiry(oracle, request, requests.measures(request.measures, several=not request.bounds))
        _answer_pairs(inquiry, request, as_ids([source]), as_ids([target]), response)
        if request.bounds:
            response.lower_bound = response.lower_bounds.pop()
        if response.distances:
            response.distance = response.distances.pop()
    else:
        strategy, missing = request.strategy or None, _MISSING[request.allow_missing]
        response.distance = oracle.distance(source, target, strategy=strategy, missing=missing)


def _answer_pairs(
    inquiry: Inquiry, request: pb.QueryRequest, us: PlaceArray, vs: PlaceArray, response: pb.QueryResponse
) -> None:
    if request.bounds:
        lower, upper = inquiry.bounds(us, vs)
        put_array(response, "lower_bounds", lower)
    _put_distances(response, request.measures, upper[None] if request.bounds else inquiry.distances(us, vs))


def _put_distances(
    response: pb.QueryResponse | pb.MatrixResponse, measures: Sequence[str], distances: Distances
) -> None:
    """Never in `distances` if a measure was named: that is where a server that knows none would answer."""
    if measures:
        put_measures(response, measures, distances)
    else:
        put_array(response, "distances", distances)


def _in_blocks(parts: Iterator[Nearest]) -> Iterator[Nearest]:
    """Short parts are joined, since each message costs a hand-over between threads."""
    held: list[Nearest] = []
    size = 0
    for part in chain(parts, [None]):
        if part is not None:
            held.append(part)
            size += len(part[0])
        if held and (part is None or size >= _BLOCK_IDS):
            positions, ids, distances = map(np.concatenate, zip(*held, strict=True))
            yield positions, ids, distances
            held, size = [], 0


def _routes_in_parts(inquiry: Inquiry, sources: PlaceArray, targets: PlaceArray) -> Iterator[PathArrays]:
    """The routes so far tell how many make about a block."""
    count, start, step = count_pairs(sources, targets), 0, _FIRST_ROUTES
    while start < (count or 1):
        with counting_from(start):
            routes = inquiry.paths(*part_of(sources, targets, slice(start, start + step)))
        yield routes
        start += step
        vertices = _BLOCK_IDS if routes.ids.dtype == object else _BLOCK_CELLS
        step = max(min(step * vertices // (len(routes.ids) + 1), 4 * step, _MOST_ROUTES), 1)


def _signed(response: _Signed, oracle: PartialOracle, strategy: str) -> _Signed:
    info = oracle.info
    response.generation = info.generation
    response.stretch = info.strategies[strategy] if strategy else info.stretch
    return response


def _count(rpc: str, name: str, pairs: int) -> None:
    tally.add(pairs, "pairs", name)
    tally.count_batch(rpc, pairs)
