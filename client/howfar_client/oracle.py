"""The queries of an oracle on a server. They mirror those of `howfar.Oracle`."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import numpy as np

from howfar_client import batches
from howfar_client.batches import Distances, Fields
from howfar_client.merging import Pair
from howfar_client.splitting import Split, Splitter
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.options import whole_number
from howfar_model.queries import (
    Id,
    IdArray,
    Ids,
    Missing,
    allows_missing,
    as_ids,
    as_pairs,
    check_nearest,
    matrix_too_large,
)
from howfar_model.results import Info, Path
from howfar_proto.arrays import get_ids
from howfar_proto.messages import info_of
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import query_pb2

T = TypeVar("T")


class BaseOracle:
    """What `RemoteOracle` and `AsyncRemoteOracle` are made of."""

    def __init__(self, splitter: Splitter, name: str, generation: str | None = None) -> None:
        self._splitter = splitter
        self._caller = splitter.caller
        self._generation = generation or ""
        self.name = check_oracle_name(name)

    def __repr__(self) -> str:
        return f"<howfar_client.{type(self).__name__} {self.name}>"

    def _split(self, work: Callable[[Split], Awaitable[T]]) -> Awaitable[T]:
        return self._splitter.run(self.name, self._generation, work)

    async def _describe(self, sample: int = 0) -> query_pb2.DescribeResponse:
        request = query_pb2.DescribeRequest(oracle=self.name, generation=self._generation, sample=sample)
        reply: query_pb2.DescribeResponse = await self._caller.call("Describe", request)
        return reply

    async def _info(self) -> Info:
        return info_of((await self._describe()).info)

    async def _ask_pair(self, rpc: str, message: Any, u: Id, v: Id, **fields: Any) -> Any:
        request = message(
            oracle=self.name, generation=self._generation, source=_text(u), target=_text(v), **fields
        )
        try:
            return await self._caller.call(rpc, request)
        except UnknownVertexError as error:
            raise _as_given(error, u, v) from None

    async def _distance(
        self, u: Id, v: Id, *, strategy: str | None = None, missing: Missing = "raise"
    ) -> float:
        """How far it is from u to v."""
        reply = await self._ask_pair("Query", query_pb2.QueryRequest, u, v, **_fields(strategy, missing))
        distance: float = reply.distance
        return distance


class AsyncRemoteOracle(BaseOracle):
    """An oracle on a server, for asyncio. A call of any size is answered by one generation.

    Every answer satisfies `true <= answer <= stretch * true`, and is `inf` where there is no route.
    `strategy` is one of `info.strategies`. `missing="nan"` answers NaN for an id that the graph lacks.
    """

    @property
    def info(self) -> Coroutine[Any, Any, Info]:
        """What the oracle is at this moment: `await oracle.info`."""
        return self._info()

    async def distance(
        self, u: Id, v: Id, *, strategy: str | None = None, missing: Missing = "raise"
    ) -> float:
        """How far it is from u to v. Calls that wait at the same moment share a request."""
        fields, pair = _fields(strategy, missing), (_plain(u), _plain(v))
        kind, lenient = (self.name, self._generation, strategy), fields["allow_missing"]

        async def ask_all(pairs: list[Pair]) -> list[float]:
            sources, targets = as_pairs(*zip(*pairs, strict=True))
            common = {**fields, "allow_missing": True}
            answers = await self._split(lambda split: batches.pairs(split, sources, targets, common))
            distances: list[float] = answers["distances"].tolist()
            return distances

        shared = await self._splitter.merger.distance(kind, pair, lenient, ask_all)
        return await self._distance(u, v, strategy=strategy, missing=missing) if shared is None else shared

    async def distances(
        self, us: Ids, vs: Ids, *, strategy: str | None = None, missing: Missing = "raise"
    ) -> Distances:
        """How far it is from each of `us` to the one of `vs` in the same place."""
        (sources, targets), fields = as_pairs(us, vs), _fields(strategy, missing)
        return (await self._split(lambda split: batches.pairs(split, sources, targets, fields)))["distances"]

    async def bounds(
        self, us: Ids, vs: Ids, *, strategy: str | None = None, missing: Missing = "raise"
    ) -> tuple[Distances, Distances]:
        """(lower, upper) for each pair: the true distance lies between. `upper` is the usual answer."""
        (sources, targets), fields = as_pairs(us, vs), {**_fields(strategy, missing), "bounds": True}
        answers = await self._split(lambda split: batches.pairs(split, sources, targets, fields))
        return answers["lower_bounds"], answers["distances"]

    async def matrix(
        self, us: Ids, vs: Ids, *, strategy: str | None = None, missing: Missing = "raise"
    ) -> Distances:
        """The distance from each of `us`, by row, to each of `vs`, by column."""
        sources, targets, fields = as_ids(us), as_ids(vs), _fields(strategy, missing)
        try:
            out = np.empty((len(sources), len(targets)))
        except MemoryError:
            raise matrix_too_large(len(sources), len(targets)) from None

        async def fill(split: Split) -> Distances:
            tiles = await batches.tiling(split, sources, targets, fields)
            for band in tiles.bands:
                await batches.fill_band(split, tiles, band, out[band])
            return out

        return await self._split(fill)

    async def matrix_blocks(
        self, us: Ids, vs: Ids, *, cells: int = 2**18, strategy: str | None = None, missing: Missing = "raise"
    ) -> AsyncIterator[Distances]:
        """The rows of `matrix`, in blocks of at most `cells` cells, or one row. They are fetched on demand.

        Rows that were handed on cannot be taken back, so two swaps meanwhile raise GenerationGoneError.
        """
        sources, targets, fields = as_ids(us), as_ids(vs), _fields(strategy, missing)
        step = max(whole_number(cells, "cells", 1, 2**63) // max(len(targets), 1), 1)

        async def fetch(split: Split, tiles: batches.Tiling, band: slice) -> Distances:
            rows = np.empty((band.stop - band.start, len(targets)))
            await batches.fill_band(split, tiles, band, rows)
            return rows

        async def begin(split: Split) -> tuple[Split, batches.Tiling, Distances]:
            tiles = await batches.tiling(split, sources, targets, fields)
            return split, tiles, await fetch(split, tiles, tiles.bands[0])

        split, tiles, rows = await self._split(begin)
        for band in tiles.bands:
            if band.start:
                rows = await fetch(split, tiles, band)
            for start in range(0, len(rows), step):
                yield rows[start : start + step]

    async def nearest(
        self,
        u: Id,
        candidates: Ids,
        count: int | None = None,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
    ) -> tuple[IdArray, Distances]:
        """(ids, distances) of the closest `count` candidates that are `within` a distance, nearest first.

        Ties go to the lower id. A candidate is listed once, and not at all if it is unreachable.
        `reverse` measures from the candidates to u, which differs only on a directed graph.
        """
        check_nearest(count, within)
        others, fields = as_ids(candidates), _fields(strategy, missing)
        fields.update(source=_text(u), count=count, within=within, reverse=bool(reverse))
        try:
            return await self._split(lambda split: batches.nearest(split, others, fields))
        except UnknownVertexError as error:
            raise _as_given(error, u) from None

    async def path(self, u: Id, v: Id, *, missing: Missing = "raise") -> Path | None:
        """A route from u to v that is no longer than the `tightest` answer, or None if there is none."""
        reply = await self._ask_pair(
            "Path", query_pb2.PathRequest, u, v, allow_missing=allows_missing(missing)
        )
        vertices = get_ids(reply.vertices).tolist()
        return Path(vertices, reply.length) if vertices else None

    async def sample_ids(self, count: int) -> IdArray:
        """The ids of `count` distinct random vertices, or of as many as the graph and one reply hold."""
        wanted = whole_number(count, "count", 0, 2**63)
        return get_ids(
            (await self._split(lambda split: self._describe(min(wanted, split.limits.ids)))).sample
        )


def _fields(strategy: str | None, missing: Missing) -> Fields:
    if strategy is not None and not (isinstance(strategy, str) and strategy.isprintable() and strategy):
        raise InvalidInputError(f"{strategy!r} is no strategy. `info.strategies` lists those on offer.")
    return {"strategy": strategy, "allow_missing": allows_missing(missing)}


def _plain(vertex: Id) -> int | str:
    if type(vertex) is int or type(vertex) is str:
        return vertex
    plain: int | str = as_ids([vertex]).item()
    return plain


def _text(vertex: Id) -> bytes:
    try:
        return str(_plain(vertex)).encode()
    except UnicodeEncodeError:
        raise InvalidInputError(f"the vertex id {vertex!r} is not valid Unicode.") from None


def _as_given(error: UnknownVertexError, *vertices: Id) -> UnknownVertexError:
    """A single id travels as text, but an error names it as the caller did."""
    given = (vertex for vertex in map(_plain, vertices) if str(vertex) == str(error.vertex))
    return type(error)(next(given, error.vertex), error.position, error.detail)
