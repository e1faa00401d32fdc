"""The queries of an oracle on a server. They mirror those of `howfar.Oracle`."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar_client import analysis, batches, rankings
from howfar_client.batches import Distances, as_text, joined
from howfar_client.exchanges import Fields, gather_new
from howfar_client.memory import blocks_within_memory, within_memory
from howfar_client.merging import Pair
from howfar_client.splitting import Split, Splitter
from howfar_model.analysis import (
    Decay,
    GeoJson,
    Loads,
    Numbers,
    as_amounts,
    as_limits,
    as_table,
    as_values,
    check_decay,
)
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.options import whole_number
from howfar_model.points import Points, Snapped
from howfar_model.queries import (
    Id,
    IdArray,
    Measure,
    Missing,
    Place,
    PlaceArray,
    Places,
    Side,
    allows_missing,
    as_id,
    as_pairs,
    as_place,
    as_places,
    as_radius,
    as_sides,
    by_measure,
    check_nearest,
    count_pairs,
    matrix_too_large,
    measure_names,
)
from howfar_model.results import Info, Path
from howfar_proto.arrays import get_array, get_ids
from howfar_proto.messages import info_of
from howfar_proto.routes import path_of
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import query_pb2

T = TypeVar("T")
Sides = tuple[PlaceArray, PlaceArray]


class BaseOracle:
    """What `RemoteOracle` and `AsyncRemoteOracle` are made of."""

    updated: Info | None = None
    """If `update` returned this oracle: the generation that it made, with its own report as `update`."""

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
        u, v = as_id(u, fields["allow_missing"]), as_id(v, fields["allow_missing"])
        request = message(
            oracle=self.name, generation=self._generation, source=as_text(u), target=as_text(v), **fields
        )
        try:
            return await self._caller.call(rpc, request)
        except UnknownVertexError as error:
            raise _as_given(error, u, v) from None

    async def _ask_sides(
        self, ask: Callable[[Split, PlaceArray, PlaceArray, Any], Awaitable[T]], sides: Sides, options: Any
    ) -> T:
        try:
            return await self._split(lambda split: ask(split, *sides, options))
        except UnknownVertexError as error:
            singles = (side.item() for side in sides if len(side) == 1 and not isinstance(side, Points))
            raise _as_given(error, *singles) from None

    async def _distance(
        self,
        u: Place,
        v: Place,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: Measure = None,
        within: float | None = None,
    ) -> Any:
        """How far it is from u to v, as a float."""
        fields = _fields(strategy, missing, measure, within=within)
        if measure is None and not isinstance(u, Points) and not isinstance(v, Points):
            distance = (await self._ask_pair("Query", query_pb2.QueryRequest, u, v, **fields)).distance
            return (
                distance if within is None else batches.held_to_radius([np.array(distance)], fields)[0].item()
            )
        sides = as_place(u, fields["allow_missing"]), as_place(v, fields["allow_missing"])
        answers = await self._ask_sides(batches.pairs, sides, fields)
        return _by_measure(measure, fields, [each.item() for each in answers])


class AsyncRemoteOracle(BaseOracle):
    """An oracle on a server, for asyncio. A call of any size is answered by one generation.

    Every answer satisfies `true <= answer <= stretch * true`, and is `inf` where there is no route.
    `Points` go wherever ids do, if `info.coordinates`. The query methods share these options:

    - `strategy`: one of `info.strategies`, which also gives its stretch.
    - `missing="nan"`: answer NaN for an unknown or empty id, or a point out of reach, instead of raising.
    - `measure`: one of `info.measures`. Where a list of them is taken, it gives a tuple of answers.
    - `within`: answer inf beyond this, by the first measure that is asked for. A search stops there.
    """

    @property
    def info(self) -> Coroutine[Any, Any, Info]:
        """What the oracle is at this moment: `await oracle.info`."""
        return self._info()

    def __contains__(self, u: object) -> NoReturn:
        raise TypeError("`in` cannot wait for a server. Use `await oracle.contains([u])`.")

    async def distance(
        self,
        u: Place,
        v: Place,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: Measure = None,
        within: float | None = None,
    ) -> Any:
        """How far it is from u to v, as a float. Calls for ids that wait at one moment share a request."""
        if measure is None and within is None and not isinstance(u, Points) and not isinstance(v, Points):
            fields, kind = _fields(strategy, "nan"), (self.name, self._generation, strategy)

            async def ask_all(pairs: list[Pair]) -> list[float]:
                sides = as_pairs(*zip(*pairs, strict=True))
                distances: list[float] = (await self._ask_sides(batches.pairs, sides, fields))[0].tolist()
                return distances

            pair = as_id(u, lenient := allows_missing(missing)), as_id(v, lenient)
            if (shared := await self._splitter.merger.distance(kind, pair, lenient, ask_all)) is not None:
                return shared
        return await self._distance(u, v, strategy=strategy, missing=missing, measure=measure, within=within)

    @within_memory
    async def distances(
        self,
        us: Side,
        vs: Side,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: Measure = None,
        within: float | None = None,
    ) -> Distances | Any:
        """How far it is from each of `us` to the one of `vs` in the same place. Either may be single."""
        fields = _fields(strategy, missing, measure, within=within)
        answers = await self._ask_sides(batches.pairs, as_sides(us, vs, fields["allow_missing"]), fields)
        return _by_measure(measure, fields, answers)

    @within_memory
    async def bounds(
        self,
        us: Side,
        vs: Side,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: str | None = None,
    ) -> tuple[Distances, Distances]:
        """(lower, upper) for each pair: the true distance lies between. `upper` is the usual answer."""
        fields = {**_fields(strategy, missing, measure, several=False), "bounds": True}
        upper, lower = await self._ask_sides(batches.pairs, as_sides(us, vs, fields["allow_missing"]), fields)
        return lower, upper

    @within_memory
    async def matrix(
        self,
        us: Places,
        vs: Places,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: Measure = None,
        within: float | None = None,
    ) -> Distances | Any:
        """The distance from each of `us`, by row, to each of `vs`, by column."""
        fields = _fields(strategy, missing, measure, within=within)
        sources, targets = (as_places(side, fields["allow_missing"]) for side in (us, vs))
        try:
            out = np.empty((batches.count_measures(fields), len(sources), len(targets)))
        except MemoryError:
            raise matrix_too_large(len(sources), len(targets)) from None

        async def fill(split: Split) -> None:
            tiles = await batches.tiling(split, sources, targets, fields)
            for band in tiles.bands:
                await batches.fill_band(split, tiles, band, out[:, band])

        await self._split(fill)
        return _by_measure(measure, fields, out)

    @blocks_within_memory
    async def matrix_blocks(
        self,
        us: Places,
        vs: Places,
        *,
        cells: int = 2**18,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: Measure = None,
        within: float | None = None,
    ) -> AsyncIterator[Distances | Any]:
        """The rows of `matrix`, in blocks of at most `cells` cells, or one row. They are fetched on demand.

        Rows that were handed on cannot be taken back, so losing the generation raises GenerationGoneError.
        """
        fields = _fields(strategy, missing, measure, within=within)
        sources, targets = (as_places(side, fields["allow_missing"]) for side in (us, vs))
        step = max(whole_number(cells, "cells", 1, 2**63) // max(len(targets), 1), 1)

        async def fetch(split: Split, tiles: batches.Tiling, band: slice) -> Distances:
            rows = np.empty((batches.count_measures(fields), band.stop - band.start, len(targets)))
            await batches.fill_band(split, tiles, band, rows)
            return rows

        async def begin(split: Split) -> tuple[Split, batches.Tiling, Distances]:
            tiles = await batches.tiling(split, sources, targets, fields)
            return split, tiles, await fetch(split, tiles, tiles.bands[0])

        split, tiles, rows = await self._split(begin)
        for band in tiles.bands:
            if band.start:
                rows = await fetch(split, tiles, band)
            for start in range(0, rows.shape[1], step):
                yield _by_measure(measure, fields, rows[:, start : start + step])

    @within_memory
    async def nearest(
        self,
        u: Place,
        candidates: Places | None = None,
        count: int | None = None,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: str | None = None,
    ) -> tuple[IdArray, Distances]:
        """(ids, distances) of the closest `count` candidates that are `within` a distance, nearest first.

        Without candidates, all vertices are. Points are named by their positions. Ties go to the lower id.
        A candidate is listed once, and not at all if it is unreachable.
        `reverse` measures from the candidates to u, which differs only on a directed graph.
        """
        fields = _ranking_fields(count, within, reverse, strategy, missing, measure)
        origin = as_place(u, fields["allow_missing"])
        others = None if candidates is None else as_places(candidates, fields["allow_missing"])
        if measure is not None or isinstance(origin, Points) or not isinstance(others, np.ndarray):
            return (await self._split(lambda split: rankings.nearest_each(split, origin, others, fields)))[1:]
        fields["source"] = as_text(origin.item())
        try:
            return (await self._split(lambda split: rankings.nearest(split, others, fields)))[1:]
        except UnknownVertexError as error:
            raise _as_given(error, origin.item()) from None

    @within_memory
    async def nearest_each(
        self,
        us: Places,
        candidates: Places | None,
        count: int | None = 1,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: str | None = None,
    ) -> tuple[NDArray[np.int64], IdArray, Distances]:
        """What `nearest` gives for each of `us`, end to end: (positions in `us`, ids, distances)."""
        fields = _ranking_fields(count, within, reverse, strategy, missing, measure)
        origins = as_places(us, fields["allow_missing"])
        others = None if candidates is None else as_places(candidates, fields["allow_missing"])
        return (await self._split(lambda split: rankings.nearest_each(split, origins, others, fields)))[:]

    async def path(self, u: Place, v: Place, *, missing: Missing = "raise") -> Path | None:
        """A route from u to v that is no longer than the `tightest` answer, or None if there is none."""
        fields = {"allow_missing": (lenient := allows_missing(missing)), "map_ids": True}
        if isinstance(u, Points) or isinstance(v, Points):
            sides = as_place(u, lenient), as_place(v, lenient)
            return (await self._ask_sides(batches.paths, sides, fields))[0]
        return path_of(await self._ask_pair("Path", query_pb2.PathRequest, u, v, **fields))

    @within_memory
    async def paths(
        self, us: Side, vs: Side, *, missing: Missing = "raise", map_ids: bool = False
    ) -> list[Path | None]:
        """The `path` of each pair. Either side may be just one.

        They have their `nodes` and `ways` only with `map_ids`, which makes the reply half as large again.
        """
        fields = {"allow_missing": (lenient := allows_missing(missing)), "map_ids": bool(map_ids)}
        return await self._ask_sides(batches.paths, as_sides(us, vs, lenient), fields)

    @within_memory
    async def aggregate(
        self,
        us: Places,
        sites: Places,
        values: ArrayLike | None = None,
        within: float | None = None,
        decay: Decay = "flat",
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        measure: str | None = None,
    ) -> Numbers:
        """For each of `us`, the sum of the values of the sites that are `within` a distance.

        A table of values gives a column of sums for each of its columns. Without values, each site counts 1.
        At distance d, a value counts in full, or times 1 - d/within ("linear"), exp(-d/within)
        ("exponential") or 1/d ("inverse"). `reverse` measures from the sites to `us`.
        """
        check_decay(within, decay)
        fields = _ranking_fields(None, within, reverse, strategy, missing, measure)
        fields["decay"] = decay
        del fields["count"]
        origins, others = (as_places(each, fields["allow_missing"]) for each in (us, sites))
        numbers = as_values(values, len(others))
        table = as_table(numbers)
        sums = await self._split(lambda split: analysis.aggregate(split, origins, others, table, fields))
        return sums if numbers.ndim > 1 else sums[:, 0]

    @within_memory
    async def isochrones(self, u: Place, within: ArrayLike, reverse: bool = False) -> GeoJson:
        """A GeoJSON FeatureCollection of the area within each limit of u, or towards it if `reverse`."""
        place, limits = as_place(u, lenient=False), as_limits(within)
        return await self._split(lambda split: analysis.isochrones(split, place, limits, reverse))

    @within_memory
    async def loads(
        self, us: Side, vs: Side, amounts: ArrayLike | None = None, *, missing: Missing = "raise"
    ) -> Loads:
        """(tails, heads, loads): each trip's amount on every edge of its route, summed.

        Without amounts, each trip counts 1. `.unrouted` of the result is the amount that found no route.
        """
        sides = as_sides(us, vs, lenient := allows_missing(missing))
        return await self._ask_sides(
            analysis.loads, sides, (as_amounts(amounts, count_pairs(*sides)), lenient)
        )

    @within_memory
    async def snap(self, points: Places, *, missing: Missing = "raise") -> Snapped:
        """Where each point is placed, and how many metres that is from it. For ids, where they are."""
        places = as_places(points, lenient := allows_missing(missing))
        replies = await self._split(
            lambda split: batches.about_each(
                split, "Snap", query_pb2.SnapRequest, places, allow_missing=lenient
            )
        )
        lon, lat = (joined([get_array(reply.points, field) for reply in replies]) for field in ("lon", "lat"))
        return Snapped(lon, lat, joined([get_array(reply, "metres") for reply in replies]))

    @within_memory
    async def ids(self) -> IdArray:
        """Every id, in ascending order."""

        def fetch(split: Split) -> Awaitable[list[IdArray]]:
            return gather_new(split, "ListIds", query_pb2.ListIdsRequest(), lambda reply: get_ids(reply.ids))

        return joined(await self._split(fetch))

    @within_memory
    async def contains(self, ids: Places) -> NDArray[np.bool_]:
        """Whether each id is in the graph, or each point can be placed on it."""
        places = as_places(ids, lenient=True)
        replies = await self._split(
            lambda split: batches.about_each(split, "Contains", query_pb2.ContainsRequest, places)
        )
        return joined([get_array(reply, "found") for reply in replies])

    async def sample_ids(self, count: int) -> IdArray:
        """The ids of `count` distinct random vertices, or of as many as the graph and one reply hold."""
        wanted = whole_number(count, "count", 0, 2**63)
        if not wanted:
            return await self._split(Split.no_ids)
        return get_ids(
            (await self._split(lambda split: self._describe(min(wanted, split.limits.ids)))).sample
        )


def _fields(
    strategy: str | None,
    missing: Missing,
    measure: Measure = None,
    several: bool = True,
    within: float | None = None,
) -> Fields:
    if strategy is not None and not (isinstance(strategy, str) and strategy.isprintable() and strategy):
        raise InvalidInputError(f"{strategy!r} is no strategy. `info.strategies` lists those on offer.")
    fields: Fields = {"strategy": strategy, "allow_missing": allows_missing(missing)}
    if measure is not None:
        fields["measures"] = list(dict.fromkeys(map(_encoded, measure_names(measure, several))))
    if within is not None:
        fields["within"] = as_radius(within)
    return fields


def _encoded(name: str) -> bytes:
    """One that is not valid Unicode names no measure, and the server says which there are."""
    return name.encode(errors="backslashreplace")


def _ranking_fields(
    count: int | None,
    within: float | None,
    reverse: bool,
    strategy: str | None,
    missing: Missing,
    measure: str | None,
) -> Fields:
    check_nearest(count, within)
    fields = _fields(strategy, missing, measure, several=False)
    if measure is not None:
        (fields["measure"],) = fields.pop("measures")
    return fields | {"count": count, "within": within, "reverse": bool(reverse)}


def _by_measure(measure: Measure, fields: Fields, answers: Any) -> Any:
    """A measure that was named twice is asked for once."""
    places = [fields["measures"].index(_encoded(name)) for name in measure_names(measure)]
    return by_measure(measure, [answers[place] for place in places or [0]])


def _as_given(error: UnknownVertexError, *vertices: Id) -> UnknownVertexError:
    """A single id travels as text, but an error names it as the caller did."""
    given = (vertex for vertex in map(as_id, vertices) if str(vertex) == str(error.vertex))
    return type(error)(next(given, error.vertex), error.position, error.detail)
