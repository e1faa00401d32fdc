"""The oracle that users query, by their own vertex ids."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np

from howfar.engine import SLICE, Engine
from howfar.kernels.threads import in_slices, thread_count
from howfar.queries.ids import UNKNOWN
from howfar.queries.strategy import Distances
from howfar.records.remote import Vertices
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.options import whole_number
from howfar_model.queries import (
    Id,
    IdArray,
    Ids,
    Missing,
    allows_missing,
    as_id,
    as_ids,
    as_pairs,
    check_nearest,
    matrix_too_large,
)
from howfar_model.results import Info, Path


class Oracle:
    """One generation of a store, from `howfar.open` or `howfar.build`. Threads may share it.

    Every answer satisfies `true <= answer <= stretch * true`, and is `inf` where there is no route.
    The query methods share these options:

    - `strategy`: one of `info.strategies`, which also gives its stretch.
    - `missing="nan"`: answer NaN for an id that the graph lacks, instead of raising UnknownVertexError.
    - `threads`: for large batches. The default is every core.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine: Engine | None = engine
        self.info: Info = engine.info

    def close(self) -> None:
        """Unmap the store, as soon as the calls in flight have ended."""
        self._engine = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        info = self.info
        return f"<howfar.Oracle {info.method}, {info.vertices:,} vertices, stretch {info.stretch:g}>"

    def distance(
        self,
        u: Id,
        v: Id,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> float:
        """How far it is from u to v."""
        engine = self._open_engine()
        name, lenient = engine.strategy_named(strategy), allows_missing(missing)
        if threads is not None:
            thread_count(threads)
        return engine.distance(name, _find_one(engine, u, lenient), _find_one(engine, v, lenient))

    def distances(
        self,
        us: Ids,
        vs: Ids,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> Distances:
        """How far it is from each of `us` to the one of `vs` in the same place."""
        engine = self._open_engine()
        name, lenient = engine.strategy_named(strategy), allows_missing(missing)
        sources, targets = as_pairs(us, vs)
        if not engine.whole:
            return engine.distances(
                name, *_find_pairs(engine, sources, targets, lenient), thread_count(threads)
            )
        bound, out = engine.local(name), np.empty(len(sources))

        def answer(part: slice) -> None:
            bound.answer(*_find_pairs(engine, sources[part], targets[part], lenient, part.start), out[part])

        in_slices(answer, len(out), SLICE, thread_count(threads))
        return out

    def bounds(
        self,
        us: Ids,
        vs: Ids,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> tuple[Distances, Distances]:
        """(lower, upper) for each pair: the true distance lies between. `upper` is the answer."""
        engine = self._open_engine()
        name = engine.strategy_named(strategy)
        pairs = _find_pairs(engine, *as_pairs(us, vs), allows_missing(missing))
        return engine.bounds(name, *pairs, thread_count(threads))

    def matrix(
        self,
        us: Ids,
        vs: Ids,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> Distances:
        """The distance from each of `us`, by row, to each of `vs`, by column."""
        sources, targets = as_ids(us), as_ids(vs)
        cells = len(sources) * len(targets)
        blocks = self.matrix_blocks(
            sources, targets, cells=max(cells, 1), strategy=strategy, missing=missing, threads=threads
        )
        try:
            return next(blocks, np.empty((0, len(targets))))
        except MemoryError:
            raise matrix_too_large(len(sources), len(targets)) from None

    def matrix_blocks(
        self,
        us: Ids,
        vs: Ids,
        *,
        cells: int = 2**18,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> Iterator[Distances]:
        """The rows of `matrix`, in blocks of at most `cells` cells, or one row. Each is made on demand."""
        engine = self._open_engine()
        name, lenient = engine.strategy_named(strategy), allows_missing(missing)
        sources, targets = _find(engine, as_ids(us), lenient), _find(engine, as_ids(vs), lenient)
        rows = whole_number(cells, "cells", 1, 2**63) // len(targets) if len(targets) else len(sources)
        return engine.matrix_blocks(name, sources, targets, max(rows, 1), thread_count(threads))

    def nearest(
        self,
        u: Id,
        candidates: Ids,
        count: int | None = None,
        within: float | None = None,
        reverse: bool = False,
        *,
        strategy: str | None = None,
        missing: Missing = "raise",
        threads: int | None = None,
    ) -> tuple[IdArray, Distances]:
        """(ids, distances) of the closest `count` candidates that are `within` a distance, nearest first.

        Ties go to the lower id. A candidate is listed once, and not at all if it is unreachable.
        `reverse` measures from the candidates to u, which differs only on a directed graph.
        """
        engine = self._open_engine()
        name, lenient = engine.strategy_named(strategy), allows_missing(missing)
        check_nearest(count, within)
        origin = _find_one(engine, u, lenient)
        others = np.sort(_find(engine, as_ids(candidates), lenient))
        others = others[np.diff(others, prepend=UNKNOWN) > 0]
        origins = np.full_like(others, origin)
        us, vs = (others, origins) if reverse else (origins, others)
        distances = engine.distances(name, us, vs, thread_count(threads))
        reach = np.inf if within is None else within
        if count is not None and 0 < count < len(others):
            reach = min(reach, np.partition(distances, count - 1)[count - 1])
        (kept,) = np.nonzero(np.isfinite(distances) & (distances <= reach))
        kept = kept[np.argsort(distances[kept], kind="stable")[:count]]
        return engine.ids.ids_of(others[kept]), distances[kept]

    def path(self, u: Id, v: Id, *, missing: Missing = "raise") -> Path | None:
        """A route from u to v that is no longer than the `tightest` answer, or None if there is none."""
        engine = self._open_engine()
        engine.check_paths()
        lenient = allows_missing(missing)
        source, target = _find_one(engine, u, lenient), _find_one(engine, v, lenient)
        route = None if UNKNOWN in (source, target) else engine.route(source, target)
        return route and Path(engine.ids.ids_of(route[0]).tolist(), route[1])

    def sample_ids(self, count: int, *, seed: int = 0) -> IdArray:
        """The ids of `count` distinct random vertices, or of all if there are fewer."""
        engine = self._open_engine()
        size = min(whole_number(count, "count", 0, 2**63), self.info.vertices)
        vertices = np.random.default_rng(seed).choice(self.info.vertices, size, replace=False)
        return engine.ids.ids_of(vertices.astype(np.int32))

    def _open_engine(self) -> Engine:
        if (engine := self._engine) is None:
            raise InvalidInputError("this oracle is closed. Open its store again with howfar.open.")
        return engine


def _find_one(engine: Engine, vertex_id: Id, lenient: bool) -> int:
    vertex = engine.ids.find_one(plain := as_id(vertex_id))
    if vertex == UNKNOWN and not lenient:
        raise UnknownVertexError(plain)
    return vertex


def _unknown(ids: IdArray, position: int, reported: int) -> UnknownVertexError:
    return UnknownVertexError(ids[position : position + 1].tolist()[0], reported)


def _find(engine: Engine, ids: IdArray, lenient: bool) -> Vertices:
    vertices, unknown = engine.ids.find(ids)
    if unknown != UNKNOWN and not lenient:
        raise _unknown(ids, unknown, unknown)
    return vertices


def _find_pairs(
    engine: Engine, sources: IdArray, targets: IdArray, lenient: bool, start: int = 0
) -> tuple[Vertices, Vertices]:
    """The error is for the first pair that has an unknown id."""
    (us, in_sources), (vs, in_targets) = engine.ids.find(sources), engine.ids.find(targets)
    if not lenient:
        if in_targets != UNKNOWN and (in_sources == UNKNOWN or in_targets < in_sources):
            raise _unknown(targets, in_targets, start + in_targets)
        if in_sources != UNKNOWN:
            raise _unknown(sources, in_sources, start + in_sources)
    return us, vs
