"""The oracle that users query, by their own vertex ids or by points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, ParamSpec, Self, TypedDict, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar.index.protocol import Distances
from howfar.query import lookups
from howfar.query.aggregate import aggregate
from howfar.query.bounds import bounds
from howfar.query.context import QueryContext, strategy_named
from howfar.query.distances import distances, one_distance
from howfar.query.engine import Engine
from howfar.query.isochrones import isochrones
from howfar.query.loads import loads
from howfar.query.matrix import matrix_blocks
from howfar.query.nearest import Nearest, nearest
from howfar.query.paths import paths
from howfar_model.analysis import (
    Decay,
    GeoJson,
    Loads,
    Numbers,
    as_amounts,
    as_limits,
    as_table,
    as_values,
    feature_collection,
)
from howfar_model.display import info_html
from howfar_model.errors import DamagedStoreError, GenerationGoneError, InvalidInputError, query_out_of_memory
from howfar_model.options import whole_number
from howfar_model.points import Snapped
from howfar_model.queries import (
    IdArray,
    Measure,
    Measures,
    Missing,
    Place,
    Places,
    Side,
    allows_missing,
    as_place,
    as_places,
    as_sides,
    as_sought,
    by_measure,
    count_pairs,
    matrix_too_large,
    measure_names,
)
from howfar_model.results import Info, Path

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


class _Options(TypedDict, total=False):
    strategy: str | None
    missing: Missing
    threads: int | None
    within: float | None


def _within_memory(method: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """For a method whose question or answer may be of any size."""

    @wraps(method)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Answer:
        try:
            return method(*arguments, **keywords)
        except MemoryError:
            raise query_out_of_memory() from None

    return guarded


class Oracle:
    """One generation of a store, from `howfar.open` or `howfar.build`. Threads may share it, and it pickles.

    Every answer satisfies `true <= answer <= stretch * true`, and is `inf` where there is no route.
    `Points` go wherever ids do, if `info.coordinates`. The query methods share these options:

    - `strategy`: one of `info.strategies`, which also gives its stretch.
    - `missing="nan"`: answer NaN for an unknown or empty id, or a point out of reach, instead of raising.
    - `measure`: one of `info.measures`. Where a list of them is taken, it gives a tuple of answers.
    - `within`: answer inf beyond this, by the first measure that is asked for. A search stops there.
    - `threads`: for large batches. The default is every core.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine: Engine | None = engine
        self._fast_paths: dict[str | None, Callable[[Any, Any], float]] = {}
        self.info: Info = engine.info

    def close(self) -> None:
        """Unmap the store, as soon as the calls in flight have ended."""
        self._engine, self._fast_paths = None, {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        info = self.info
        return f"<howfar.Oracle {info.method}, {info.vertices:,} vertices, stretch {info.stretch:g}>"

    def _repr_html_(self) -> str:
        return info_html(self.info, "howfar.Oracle")

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self._open_engine().store, self.info.generation)

    def __copy__(self) -> Self:
        """A copy shares the mapped store, and closes by itself."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _fast_paths={})
        return twin

    def __deepcopy__(self, _memo: object) -> Self:
        return self.__copy__()

    def __contains__(self, u: Place) -> bool:
        place = as_sought(u)
        return place is not None and bool(lookups.contains(self._context(None, "nan", None), place)[0])

    @overload
    def distance(
        self, u: Place, v: Place, *, measure: str | None = None, **options: Unpack[_Options]
    ) -> float: ...
    @overload
    def distance(
        self, u: Place, v: Place, *, measure: Measures, **options: Unpack[_Options]
    ) -> tuple[float, ...]: ...
    def distance(
        self,
        u: Place,
        v: Place,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: Measure = None,
        within: float | None = None,
    ) -> Any:
        """How far it is from u to v, as a float."""
        if (
            threads is None
            and measure is None
            and within is None
            and (missing == "raise" or missing == "nan")
        ):
            try:
                fast_path = self._fast_paths[strategy]
            except (KeyError, TypeError):
                fast_path = self._new_fast_path(strategy)
            if (distance := fast_path(u, v)) >= 0:
                return distance
        context = self._context(strategy, missing, threads, measure_names(measure), within)
        return by_measure(
            measure,
            distances(context, as_place(u, context.lenient), as_place(v, context.lenient))[:, 0].tolist(),
        )

    @overload
    def distances(
        self, us: Side, vs: Side, *, measure: str | None = None, **options: Unpack[_Options]
    ) -> Distances: ...
    @overload
    def distances(
        self, us: Side, vs: Side, *, measure: Measures, **options: Unpack[_Options]
    ) -> tuple[Distances, ...]: ...
    @_within_memory
    def distances(
        self,
        us: Side,
        vs: Side,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: Measure = None,
        within: float | None = None,
    ) -> Any:
        """How far it is from each of `us` to the one of `vs` in the same place. Either may be single."""
        context = self._context(strategy, missing, threads, measure_names(measure), within)
        return by_measure(measure, distances(context, *as_sides(us, vs, context.lenient)))

    @_within_memory
    def bounds(
        self,
        us: Side,
        vs: Side,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: str | None = None,
    ) -> tuple[Distances, Distances]:
        """(lower, upper) for each pair: the true distance lies between. `upper` is the answer."""
        context = self._context(strategy, missing, threads, measure_names(measure, several=False))
        return bounds(context, *as_sides(us, vs, context.lenient))

    @overload
    def matrix(
        self, us: Places, vs: Places, *, measure: str | None = None, **options: Unpack[_Options]
    ) -> Distances: ...
    @overload
    def matrix(
        self, us: Places, vs: Places, *, measure: Measures, **options: Unpack[_Options]
    ) -> tuple[Distances, ...]: ...
    @_within_memory
    def matrix(
        self,
        us: Places,
        vs: Places,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: Measure = None,
        within: float | None = None,
    ) -> Any:
        """An array of the distance from each of `us`, by row, to each of `vs`, by column."""
        context = self._context(strategy, missing, threads, names := measure_names(measure), within)
        sources, targets = as_places(us, context.lenient), as_places(vs, context.lenient)
        blocks = matrix_blocks(context, sources, targets, max(len(sources) * len(targets), 1))
        try:
            return by_measure(measure, next(blocks, np.empty((len(names) or 1, 0, len(targets)))))
        except MemoryError:
            raise matrix_too_large(len(sources), len(targets)) from None

    @_within_memory
    def matrix_blocks(
        self,
        us: Places,
        vs: Places,
        *,
        cells: int = 2**18,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: Measure = None,
        within: float | None = None,
    ) -> Iterator[Any]:
        """The rows of `matrix`, in blocks of at most `cells` cells, or one row. Each is made on demand."""
        context = self._context(strategy, missing, threads, measure_names(measure), within)
        blocks = matrix_blocks(context, as_places(us, context.lenient), as_places(vs, context.lenient), cells)

        def each() -> Iterator[Any]:
            try:
                yield from (by_measure(measure, block) for block in blocks)
            except MemoryError:
                raise query_out_of_memory() from None

        return each()

    def nearest(
        self,
        u: Place,
        candidates: Places | None = None,
        count: int | None = None,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: str | None = None,
    ) -> tuple[IdArray, Distances]:
        """(ids, distances) of the closest `count` candidates that are `within` a distance, nearest first.

        Without candidates, all vertices are. Points are named by their positions. Ties go to the lower id.
        A candidate is listed once, and not at all if it is unreachable.
        `reverse` measures from the candidates to u, which differs only on a directed graph.
        """
        origin = as_place(u, allows_missing(missing))
        _, ids, found = self.nearest_each(
            origin,
            candidates,
            count,
            within,
            reverse,
            strategy=strategy,
            missing=missing,
            threads=threads,
            measure=measure,
        )
        return ids, found

    @_within_memory
    def nearest_each(
        self,
        us: Places,
        candidates: Places | None,
        count: int | None = 1,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
        measure: str | None = None,
    ) -> Nearest:
        """What `nearest` gives for each of `us`, end to end: (positions in `us`, ids, distances)."""
        context = self._context(strategy, missing, threads, measure_names(measure, several=False))
        others = None if candidates is None else as_places(candidates, context.lenient)
        parts = list(nearest(context, as_places(us, context.lenient), others, count, within, reverse))
        positions, ids, found = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        return positions, ids, found

    def path(self, u: Place, v: Place, *, missing: Missing = "raise") -> Path | None:
        """A route from u to v that is no longer than the `tightest` answer, or None if there is none."""
        context = self._context(None, missing, None)
        return paths(context, as_place(u, context.lenient), as_place(v, context.lenient)).paths(
            self.info.measures
        )[0]

    @_within_memory
    def paths(
        self,
        us: Side,
        vs: Side,
        *,
        missing: Missing = "raise",
        threads: int | None = None,
        map_ids: bool = False,
    ) -> list[Path | None]:
        """The `path` of each pair. Either side may be just one.

        With `map_ids`, their `nodes` and `ways` are found at once, and not when they are first read.
        """
        context = self._context(None, missing, threads)
        found = paths(context, *as_sides(us, vs, context.lenient))
        return (found.found_map_ids(True) if map_ids else found).paths(self.info.measures)

    @_within_memory
    def aggregate(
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
        threads: int | None = None,
        measure: str | None = None,
    ) -> Numbers:
        """For each of `us`, the sum of the values of the sites that are `within` a distance.

        A table of values gives a column of sums for each of its columns. Without values, each site counts 1.
        At distance d, a value counts in full, or times 1 - d/within ("linear"), exp(-d/within)
        ("exponential") or 1/d ("inverse"). `reverse` measures from the sites to `us`.
        """
        context = self._context(strategy, missing, threads, measure_names(measure, several=False))
        origins, others = as_places(us, context.lenient), as_places(sites, context.lenient)
        numbers = as_values(values, len(others))
        blocks = aggregate(context, origins, others, as_table(numbers), within, decay, reverse)
        sums = np.concatenate(list(blocks))
        return sums if numbers.ndim > 1 else sums[:, 0]

    @_within_memory
    def isochrones(self, u: Place, within: ArrayLike, reverse: bool = False) -> GeoJson:
        """A GeoJSON FeatureCollection of the area within each limit of u, or towards it if `reverse`."""
        place, limits = as_place(u, lenient=False), as_limits(within)
        found = dict(isochrones(self._context(None, "raise", None), place, limits, reverse))
        return feature_collection(limits, map(found.pop, range(len(limits))), self.info.credit)

    @_within_memory
    def loads(
        self,
        us: Side,
        vs: Side,
        amounts: ArrayLike | None = None,
        *,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> Loads:
        """(tails, heads, loads): each trip's amount on every edge of its route, summed.

        Without amounts, each trip counts 1. `.unrouted` of the result is the amount that found no route.
        """
        context = self._context(None, missing, threads)
        sides = as_sides(us, vs, context.lenient)
        *_, found = loads(context, *sides, as_amounts(amounts, count_pairs(*sides)))
        return found

    @_within_memory
    def snap(self, points: Places, *, missing: Missing = "raise", threads: int | None = None) -> Snapped:
        """Where each point is placed, and how many metres that is from it. For ids, where they are."""
        context = self._context(None, missing, threads)
        return lookups.snapped(context, as_places(points, context.lenient))

    @_within_memory
    def ids(self) -> IdArray:
        """Every id, in ascending order."""
        engine = self._open_engine()
        return engine.ids.ids_of(engine.numbers())

    @_within_memory
    def contains(self, ids: Places) -> NDArray[np.bool_]:
        """Whether each id is in the graph, or each point can be placed on it."""
        return lookups.contains(self._context(None, "nan", None), as_places(ids, lenient=True))

    @_within_memory
    def sample_ids(self, count: int, *, seed: int = 0) -> IdArray:
        """The ids of `count` distinct random vertices, or of all if there are fewer."""
        engine = self._open_engine()
        size = min(whole_number(count, "count", 0, 2**63), self.info.vertices)
        positions = np.random.default_rng(seed).choice(self.info.vertices, size, replace=False)
        return engine.ids.ids_of((engine.zones + positions).astype(np.int32))

    def _context(
        self,
        strategy: str | None,
        missing: Missing,
        threads: int | None,
        measures: Sequence[str] = (),
        within: float | None = None,
    ) -> QueryContext:
        return QueryContext(self._open_engine(), strategy, allows_missing(missing), threads, measures, within)

    def _new_fast_path(self, strategy: str | None) -> Callable[[Any, Any], float]:
        fast_paths, engine = self._fast_paths, self._open_engine()  # in this order, none outlives a `close`
        fast_paths[strategy] = fast_path = one_distance(engine, strategy_named(self.info, strategy))
        return fast_path

    def _open_engine(self) -> Engine:
        if (engine := self._engine) is None:
            raise InvalidInputError("this oracle is closed. Open its store again with howfar.open.")
        return engine


def _reopen(store: str, generation: str) -> Oracle:
    try:
        return Oracle(Engine(store, generation))
    except DamagedStoreError as error:
        if error.reason != "missing":
            raise
        raise GenerationGoneError(
            f"this oracle travelled as generation {generation} of {store}, which is gone, or is not "
            "seen from here. A store keeps only its last two generations. Use howfar.open again."
        ) from error
