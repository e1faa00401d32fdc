"""An index that answers a pair of vertices from their two records, by one of its method's strategies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.index.protocol import Cost, Distances, Index, PairKernel, Query
from howfar.index.strategy import Strategy
from howfar.kernels.jit import entry_point
from howfar.records.ids import Ints
from howfar.records.view import Need, View

_BATCH = 2**15


class StrategyIndex(Index):
    pair_nanoseconds = 80.0
    """Of a pair whose records are in the cache, as those of a matrix are."""

    def __init__(self, view: View, strategies: Mapping[str, Strategy]) -> None:
        self.view, self.strategies = view, strategies

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        if not query.plain:
            return []
        view, strategy = self.view, self.strategies[query.strategy]
        return [
            PairKernel(
                "strategy",
                Cost(self.pair_nanoseconds, call=8000),
                lambda us, vs: answer_pairs(view, strategy, us.locations, vs.locations)[None],
                _BATCH,
            )
        ]

    def one_pair(self, name: str, ids: Ints) -> Callable[[int, int], float]:
        strategy = self.strategies[name]
        fixed = self.view.bound(strategy.bind), self.view.directed, ids
        return partial(entry_point(strategy.answer_ids, *fixed, 0, 0), *fixed)

    def count_work(self, name: str, us: Vertices, vs: Vertices) -> NDArray[np.int64]:
        """The probes (row 0) and steps (row 1) that each pair takes, counted by the very kernels."""
        strategy, work = self.strategies[name], np.zeros((2, len(us)), np.int64)
        strategy.count_work(self.view.bound(strategy.bind), self.view.directed, us, vs, work)
        return work


def needs_of(view: View, strategy: Strategy, us: Vertices, vs: Vertices) -> Iterator[Need]:
    yield Need(strategy.columns, us)
    yield Need(tuple(map(view.for_target, strategy.columns)), vs)


def answer_pairs(view: View, strategy: Strategy, us: Vertices, vs: Vertices) -> Distances:
    view = view.with_records(needs_of(view, strategy, us, vs))
    if further := strategy.further:
        view = view.with_records(further(view, side[side >= 0]) for side in (us, vs))
    bound: Any = view.bound(strategy.bind)
    strategy.answer_pairs(bound, view.directed, us, vs, out := np.empty(len(us)))
    return out
