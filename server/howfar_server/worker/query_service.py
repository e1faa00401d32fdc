"""QueryService: each handler checks the limits, and asks one generation. It knows no transport."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.threads import thread_count
from howfar.oracle import Oracle
from howfar_model.errors import InvalidInputError, LimitError, UnknownVertexError
from howfar_model.queries import IdArray, Missing, as_ids, as_pairs
from howfar_proto.arrays import count_ids, get_ids, put_array, put_ids
from howfar_proto.messages import info_message
from howfar_proto.v1 import query_pb2 as pb
from howfar_proto.v1.common_pb2 import Ids
from howfar_server import tally
from howfar_server.settings import Settings
from howfar_server.worker.calls import Call, take_time
from howfar_server.worker.catalogue import Catalogue
from howfar_server.worker.fetcher import Fetcher

_BLOCK_CELLS = 2**17
_PAIRS_BETWEEN_CHECKS = 2**18
_MOST_PAIRS_IN_PLACE = 1024  # about as long as it takes to hand a call to a thread
_LARGE_CALL = 4096


class QueryService:
    """Each call runs on one thread: the workers, not the kernels, fill the cores."""

    def __init__(self, settings: Settings, catalogue: Catalogue, fetcher: Fetcher) -> None:
        self._settings = settings
        self._catalogue = catalogue
        self._fetcher = fetcher
        # If all large calls ran at once, each would be late, and the worker too starved to turn any away.
        turns = max(2, thread_count(None) // (settings.workers or 1)) * (2 if settings.peers else 1)
        self._turns = threading.Semaphore(turns)

    def Query(self, request: pb.QueryRequest, call: Call) -> pb.QueryResponse:
        return self._answer(request, call, "Query")

    def QueryStream(
        self, requests: Iterator[pb.QueryStreamRequest], call: Call
    ) -> Iterator[pb.QueryStreamResponse]:
        for request in requests:
            yield pb.QueryStreamResponse(answer=self._answer(request.query, call, "QueryStream"))

    def Matrix(self, request: pb.MatrixRequest, call: Call) -> Iterator[pb.MatrixResponse]:
        oracle = self._catalogue.find(request.oracle, request.generation)
        sources, targets = self._ids(request.sources, "sources"), self._ids(request.targets, "targets")
        cells = len(sources) * len(targets)
        _check_limit(cells, "cells", self._settings.max_matrix, "--max-matrix")
        blocks = oracle.matrix_blocks(
            sources,
            targets,
            cells=_BLOCK_CELLS,
            strategy=request.strategy or None,
            missing=_missing(request),
            threads=1,
        )
        stretch, first_row = _stretch(oracle, request.strategy), 0
        while True:
            with self._turn(cells, call):
                block = next(blocks) if len(sources) else np.empty((0, 0))
            response = pb.MatrixResponse(
                first_row=first_row, rows=len(block), generation=oracle.info.generation, stretch=stretch
            )
            put_array(response, "distances", block)
            tally.add(block.size, "pairs", request.oracle)
            first_row += len(block)
            yield response
            if first_row == len(sources):
                break
        tally.count_batch("Matrix", cells)

    def Nearest(self, request: pb.NearestRequest, call: Call) -> pb.NearestResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        candidates = self._ids(request.candidates, "candidates")
        with self._turn(len(candidates), call):
            ids, distances = oracle.nearest(
                _one_id(oracle, request.source),
                candidates,
                min(request.count, len(candidates)) if request.HasField("count") else None,
                request.within if request.HasField("within") else None,
                request.reverse,
                strategy=request.strategy or None,
                missing=_missing(request),
                threads=1,
            )
        response = pb.NearestResponse(
            generation=oracle.info.generation, stretch=_stretch(oracle, request.strategy)
        )
        put_ids(response.ids, ids)
        put_array(response, "distances", distances)
        _count("Nearest", request.oracle, len(candidates))
        return response

    def Path(self, request: pb.PathRequest, call: Call) -> pb.PathResponse:
        oracle = self._catalogue.find(request.oracle, request.generation)
        source, target = _one_id(oracle, request.source), _one_id(oracle, request.target)
        path = oracle.path(source, target, missing=_missing(request))
        response = pb.PathResponse(
            length=path.length if path else math.inf,
            generation=oracle.info.generation,
            stretch=_stretch(oracle, "tightest"),
        )
        if path:
            put_ids(response.vertices, as_ids(path.vertices))
        _count("Path", request.oracle, 1)
        return response

    def Describe(self, request: pb.DescribeRequest, call: Call) -> pb.DescribeResponse:
        take_time(call)
        oracle, settings = self._catalogue.find(request.oracle, request.generation), self._settings
        _check_limit(request.sample, "sample ids", settings.max_batch, "--max-batch")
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
        response, has = pb.QueryResponse(generation=oracle.info.generation), request.HasField
        if has("source") and has("target") and not (has("sources") or has("targets")):
            _answer_pair(oracle, request, response)
            count = 1
        elif has("source") or has("target"):
            raise InvalidInputError(
                "give source and target for one pair, or else sources and targets for a batch."
            )
        else:
            count = count_ids(request.sources)
            with self._turn(count, call):
                self._answer_batch(oracle, request, call, response)
        response.stretch = _stretch(oracle, request.strategy)
        _count(rpc, request.oracle, count)
        return response

    def _answer_batch(
        self, oracle: Oracle, request: pb.QueryRequest, call: Call, response: pb.QueryResponse
    ) -> None:
        sources, targets = as_pairs(self._ids(request.sources, "pairs"), self._ids(request.targets, "pairs"))
        count = max(len(sources), 1)  # an empty batch still has its strategy checked
        # Records are fetched once a batch, and a fetch heeds the deadline by itself.
        step = _PAIRS_BETWEEN_CHECKS if self._settings.own_shards is None else count
        for start in range(0, count, step):
            if start:
                take_time(call)
            _answer_part(oracle, request, sources, targets, slice(start, start + step), response)

    @contextmanager
    def _turn(self, pairs: int, call: Call) -> Iterator[None]:
        """Small calls are answered in place, larger ones on a thread, and the largest in turns."""
        if pairs > _MOST_PAIRS_IN_PLACE:
            take_time(call)
        if pairs < _LARGE_CALL:
            yield
            return
        with self._turns:
            take_time(call)
            yield

    def _ids(self, ids: Ids, what: str) -> IdArray:
        _check_limit(count_ids(ids), what, self._settings.max_batch, "--max-batch")
        return get_ids(ids)


def _answer_pair(oracle: Oracle, request: pb.QueryRequest, response: pb.QueryResponse) -> None:
    source, target = _one_id(oracle, request.source), _one_id(oracle, request.target)
    strategy, missing = request.strategy or None, _missing(request)
    if request.bounds:
        lower, upper = oracle.bounds([source], [target], strategy=strategy, missing=missing, threads=1)
        response.lower_bound, response.distance = lower[0], upper[0]
    else:
        response.distance = oracle.distance(source, target, strategy=strategy, missing=missing)


def _answer_part(
    oracle: Oracle,
    request: pb.QueryRequest,
    sources: IdArray,
    targets: IdArray,
    part: slice,
    response: pb.QueryResponse,
) -> None:
    us, vs, strategy, missing = sources[part], targets[part], request.strategy or None, _missing(request)
    upper: NDArray[np.float64]
    try:
        if request.bounds:
            lower, upper = oracle.bounds(us, vs, strategy=strategy, missing=missing, threads=1)
            put_array(response, "lower_bounds", lower)
        else:
            upper = oracle.distances(us, vs, strategy=strategy, missing=missing, threads=1)
    except UnknownVertexError as error:
        raise error.at(part.start + error.position) from None
    put_array(response, "distances", upper)


def _one_id(oracle: Oracle, text: str) -> int | str:
    """An integer id as an int, so that an error names it as the library would. "007" is not 7."""
    if oracle.info.id_type == "int" and len(text) < 19:
        try:
            return number if str(number := int(text)) == text else text
        except ValueError:
            pass
    return text


def _missing(request: pb.QueryRequest | pb.MatrixRequest | pb.NearestRequest | pb.PathRequest) -> Missing:
    return "nan" if request.allow_missing else "raise"


def _stretch(oracle: Oracle, strategy: str) -> float:
    return oracle.info.strategies[strategy] if strategy else oracle.info.stretch


def _check_limit(count: int, what: str, limit: int, option: str) -> None:
    if count > limit:
        raise LimitError(
            f"the request has {count:,} {what}, and this server's limit is {limit:,}. "
            f"Split the request, or raise the limit with {option}."
        )


def _count(rpc: str, name: str, pairs: int) -> None:
    tally.add(pairs, "pairs", name)
    tally.count_batch(rpc, pairs)
