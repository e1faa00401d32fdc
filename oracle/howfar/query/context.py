"""The options of one call, checked. The library's `Oracle` and the server both ask through this."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from howfar.index.protocol import Distances, Query
from howfar.kernels.threads import thread_count
from howfar.query.engine import Engine
from howfar_model.errors import InvalidInputError
from howfar_model.queries import as_radius, cut_off
from howfar_model.results import Info


class QueryContext:
    """Answers have one more axis than their question, in front, with an entry for each of the `measures`.

    If `lenient`, an id or a point that cannot be found gets NaN instead of an error. A pair that is not
    `within` a radius, by the first of the measures, gets inf.
    """

    __slots__ = ("_threads", "engine", "lenient", "measures", "query", "radius")

    def __init__(
        self,
        engine: Engine,
        strategy: str | None = None,
        lenient: bool = False,
        threads: int | None = None,
        measures: Sequence[str] = (),
        within: float | None = None,
    ) -> None:
        self.engine, self.lenient, strategy = engine, lenient, strategy_named(engine.info, strategy)
        self._threads = None if threads is None else thread_count(threads)
        self.measures = [_measure_named(engine.info, name) for name in measures] if measures else [0]
        self.radius = math.inf if within is None else as_radius(within)
        stop_at = math.inf if self.measures[0] else self.radius  # a search goes by the distance alone
        self.query = Query(strategy, 1 + max(self.measures), engine.streets is not None, stop_at)

    @property
    def threads(self) -> int:
        """Counting the cores reads files, which a small question cannot afford."""
        self._threads = self._threads or thread_count(None)
        return self._threads

    @property
    def tie(self) -> float:
        """One pair's answers to two questions may differ by this factor: searches add floats in any order."""
        return 1.0 if self.engine.index.is_bounded else self.engine.view.ties[self.measures[0]]

    def as_asked(self, sums: Distances) -> Distances:
        """A kernel's sums, which are in the store's order of measures, in the caller's, and cut off."""
        sums = sums if self.measures == [0] or self.measures == [0, 1] else sums[self.measures]
        if self.radius == math.inf:
            return sums
        if self.tie > 1:
            np.minimum(sums[0], self.radius, out=sums[0], where=sums[0] <= self.radius * self.tie)
        cut_off(sums, self.radius)
        return sums


def strategy_named(info: Info, name: str | None) -> str:
    if name is None:
        return info.strategy
    if not isinstance(name, str) or name not in info.strategies:
        offered = ", ".join(info.strategies)
        raise InvalidInputError(f"this {info.method} oracle has no strategy {name!r}. It offers: {offered}.")
    return name


def _measure_named(info: Info, name: str) -> int:
    if name not in info.measures:
        offered = " and ".join(map(repr, info.measures))
        cure = f"It has {offered}." if offered else "Build it with --also for a second."
        raise InvalidInputError(f"this oracle has no measure {name!r}. {cure}")
    return info.measures.index(name)
