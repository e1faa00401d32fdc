"""An index with only some shards at hand. It moves as few bytes as it can.

The index that it wraps reads through a `ShardedView`, and so gets whatever records it asks for. This adds the
two things that are better than fetching: to send a pair to an owner of its records, and to try their heads.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds, side_by_side
from howfar.graph.ties import Ties
from howfar.index.bunches.heads import BY_HEADS, head_bytes, heads_settle_most
from howfar.index.bunches.tightest import TIGHTEST
from howfar.index.protocol import (
    ONE_TO_MANY,
    BestSeeds,
    Cells,
    Cost,
    Distances,
    FillRows,
    Index,
    MatrixKernel,
    NearestKernel,
    PairKernel,
    Query,
    Routes,
    Wanted,
)
from howfar.index.strategy_index import StrategyIndex, answer_pairs, needs_of
from howfar.index.through_seeds import through_seeds
from howfar.records.view import SECONDARY, Need
from howfar.sharding.view import ShardedView

Forward = Callable[[str, NDArray[np.int32], Vertices, Vertices], Callable[[], Distances]]
"""forward(strategy, shards, us, vs) sends each pair to an owner of its shard, and gives a function that
waits for their distances. Either side may be a single vertex. A pair that no owner has answered gets NaN."""
_Answer = Callable[[str, Vertices, Vertices], Distances]

_MANY_RECORDS = 1024  # fewer cost less to fetch than another round of calls does
_FEW_ENDPOINTS = 256  # a question about fewer comes in one part
_REPEATS = 4  # with more pairs than this to a record, it pays to fetch the records whole, and keep them
_SCAN_RECORDS = 2**15  # fewer may be a list of candidates that comes again, and is then in the cache
_SCAN_ROWS = 8  # their cells take fewer bytes than the record of a column does
_ROUND_OF_PAIRS, _ROUND_OF_SEEDED_PAIRS = 2**24, 2**15
ROUTES_AT_ONCE = 2**6  # each brings the records of all its vertices
_COMPACT_ROUTES_AT_ONCE = 2**13  # each brings a few small records


class ShardedIndex(Index):
    """It keeps the costs of the index that it wraps, so that a sum of floats is made in the same order."""

    def __init__(self, inner: StrategyIndex, view: ShardedView, forward: Forward | None) -> None:
        self._inner, self._view, self._forward = inner, view, forward

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        def answer(sources: Endpoints, targets: Endpoints) -> Distances:
            return self._pairs(query.strategy, sources.locations, targets.locations)[None]

        return [
            each._replace(answer=answer, batch=_ROUND_OF_PAIRS)
            if each.name == "strategy"
            else each._replace(batch=_ROUND_OF_SEEDED_PAIRS)
            for each in self._inner.pair_kernels(query)
        ]

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        kernels = self._inner.matrix_kernels(query, rows, columns)
        if not (query.measures == 1 and self._forward and rows <= _SCAN_ROWS and columns >= _SCAN_RECORDS):
            return kernels
        scan = partial(self._prepare_scan, query.strategy)
        if self._view.compact:
            return [each._replace(prepare=scan) if each.name == ONE_TO_MANY else each for each in kernels]
        return [MatrixKernel(ONE_TO_MANY, Cost(1, column_bytes=500 * query.seeded), scan, _ROUND_OF_PAIRS)]

    def nearest_kernels(self, query: Query, candidates: int, wanted: Wanted) -> list[NearestKernel]:
        return self._inner.nearest_kernels(query, candidates, wanted)

    def expect(self, query: Query, rows: Endpoints, columns: Endpoints) -> None:
        """Each part would take a round of its own. A long side does, since its parts are large."""
        view, needs = self._view, []
        if min(len(rows), len(columns)) == 1 or len(rows) + len(columns) < _FEW_ENDPOINTS:
            return
        has_sums = query.measures > 1 and view.has_column(SECONDARY)
        names = (*self._inner.strategies[query.strategy].columns, *[SECONDARY] * has_sums)
        for side in (rows, columns):
            if len(side) < _SCAN_RECORDS:
                own = tuple(map(view.for_target, names)) if side.arriving else names
                needs.append(Need(own, side[:].seeds().in_graph()))
        view.fill_cache(needs)

    def lower_bounds(self, us: Vertices, vs: Vertices) -> Distances | None:
        return self._inner.lower_bounds(us, vs)

    def best_seeds(self, sources: Seeds, targets: Seeds, measures: int) -> BestSeeds:
        return self._inner.best_seeds(sources, targets, measures)

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        """So many at a time that the records along them take little memory."""
        step = _COMPACT_ROUTES_AT_ONCE if self._view.compact else ROUTES_AT_ONCE
        starts = range(0, len(us) or 1, step)
        parts = [self._inner.routes(us[at : at + step], vs[at : at + step]) for at in starts]
        sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        _, vertices, lengths = map(np.concatenate, zip(*parts, strict=True))
        return Routes(np.cumsum(sizes), vertices, lengths)

    def answer_here(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """In the store's units. No pair is passed on. Either side may be a single vertex."""
        if len(us) != len(vs) and self._view.compact and len(us) and len(vs):
            one, many = sorted((Endpoints(us, False), Endpoints(vs, True)), key=len)
            unit = self._view.unit
            kernels = self._inner.matrix_kernels(Query(strategy, 1, unit != 1), 1, len(many))
            cells = next(each for each in kernels if each.name == ONE_TO_MANY).prepare(many)(one)
            return cells.ravel() if unit == 1 else np.rint(cells.ravel() * unit)
        us, vs = side_by_side(us, vs)
        return (self._heads_first if self._lacks_many(strategy, us, vs) else self._by_records)(
            strategy, us, vs
        )

    def _pairs(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """A pair with neither record here is asked where one of them is, unless one record serves all."""
        if not self._lacks_many(strategy, us, vs):
            return self._by_records(strategy, us, vs)
        if (us == us[0]).all() or (vs == vs[0]).all():
            return self._heads_first(strategy, us, vs)
        is_foreign = self._view.is_foreign(us) & self._view.is_foreign(vs)
        return self._shared_out(strategy, us, vs, us, is_foreign, self._heads_first)

    def _prepare_scan(self, strategy: str, columns: Endpoints) -> FillRows:
        """Each owner answers for its own seeds of the columns, and fetches nothing but the row's records."""
        seeds = columns.seeds()
        many = seeds.in_graph()
        is_foreign = self._view.is_foreign(many)

        def fill(rows: Endpoints) -> Cells:
            ones, to_many = rows.seeds(), np.full((1, len(rows), len(many)), np.inf)
            for seed in np.flatnonzero(ones.vertex[: ones.first[-1]] >= 0).tolist():
                one = ones.vertex[seed : seed + 1].astype(np.int32)
                us, vs = (many, one) if rows.arriving else (one, many)
                onward = self._shared_out(strategy, us, vs, many, is_foreign, self.answer_here)
                best = to_many[0, ones.first.searchsorted(seed, "right") - 1]
                np.minimum(best, ones.distance[seed] + onward, out=best)
            out = np.empty((1, len(rows), len(columns)))
            through_seeds(ones, to_many, seeds, Ties(1.0, 1.0), self._view.unit, out)
            return out

        return fill

    def _shared_out(
        self,
        strategy: str,
        us: Vertices,
        vs: Vertices,
        ends: Vertices,
        is_foreign: NDArray[np.bool_],
        answer: _Answer,
    ) -> Distances:
        """Each foreign pair goes to an owner of its end in `ends`, while `answer` takes the others."""
        if self._forward is None or not is_foreign.any():
            return answer(strategy, us, vs)

        def at(places: NDArray[np.intp]) -> tuple[Vertices, Vertices]:
            return us if len(us) == 1 else us[places], vs if len(vs) == 1 else vs[places]

        out, foreign, own = np.empty(len(ends)), np.flatnonzero(is_foreign), np.flatnonzero(~is_foreign)
        answered = self._forward(strategy, self._view.shards_of(ends[foreign]), *at(foreign))
        out[own] = answer(strategy, *at(own))
        out[foreign] = answered()
        if len(left := foreign[np.isnan(out[foreign])]):
            out[left] = self.answer_here(strategy, *at(left))
        return out

    def _heads_first(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        """Where the start of a record settles most pairs, the rest is fetched only for the others."""
        if not (self._inner.strategies[strategy] is TIGHTEST and heads_settle_most(self._view)):
            return self._by_records(strategy, us, vs)
        out = answer_pairs(self._view.cut_at(head_bytes(self._view)), BY_HEADS, us, vs)
        unsettled = np.flatnonzero(np.isnan(out))
        out[unsettled] = self._by_records(strategy, us[unsettled], vs[unsettled])
        return out

    def _by_records(self, strategy: str, us: Vertices, vs: Vertices) -> Distances:
        return answer_pairs(self._view, self._inner.strategies[strategy], us, vs)

    def _lacks_many(self, strategy: str, us: Vertices, vs: Vertices) -> bool:
        if 2 * len(us) < _MANY_RECORDS:
            return False
        absent = self._view.count_absent(needs_of(self._view, self._inner.strategies[strategy], us, vs))
        return absent >= max(_MANY_RECORDS, len(us) / _REPEATS)
