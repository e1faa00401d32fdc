"""The index of every store whose records are bunches of true distances, hub labels or compact labels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds
from howfar.graph.ties import Ties
from howfar.index.bunches.buckets import buckets_kernel
from howfar.index.bunches.tightest import WIDEST_GAP
from howfar.index.bunches.tightest_with_landmarks import LANDMARK_TIGHTEST
from howfar.index.compact_labels.layout import label_columns, labelling_of
from howfar.index.compact_labels.tightest import COMPACT_TIGHTEST
from howfar.index.hub_labels.merging import meet_pairs, merge
from howfar.index.hub_labels.one_to_many import Sides, one_to_many
from howfar.index.hub_labels.paths import find_routes
from howfar.index.labels.kernels import Merger, ranking_kernel, tiles_kernel
from howfar.index.labels.merged import Merged
from howfar.index.protocol import (
    ONE_TO_MANY,
    BestSeeds,
    Cells,
    Cost,
    Distances,
    FillRows,
    MatrixKernel,
    NearestKernel,
    PairKernel,
    Query,
    Routes,
    Wanted,
)
from howfar.index.strategy import Strategy
from howfar.index.strategy_index import StrategyIndex, answer_pairs
from howfar.index.through_seeds import through_seeds
from howfar.kernels.signatures import unchecked
from howfar.records.view import BUNCHES, COMPACT, Need, View, in_core

_merge, _meet_pairs, _one_to_many = unchecked(merge), unchecked(meet_pairs), unchecked(one_to_many)
_through_seeds = unchecked(through_seeds)
_SEEDS_ON_A_MAP = 2
"""In the graph, for a typical endpoint."""


class LabelIndex(StrategyIndex):
    """`tightest` is the least sum over the hubs that two labels share, so it gets the kernels for labels."""

    def __init__(self, view: View, strategies: Mapping[str, Strategy]) -> None:
        if (
            view.compact
        ):  # `auto` may choose these where a program expects bunches, and names their strategies
            strategies = dict.fromkeys(("tightest", "linear", "binary"), COMPACT_TIGHTEST)
        if view.has_landmarks:
            strategies = {**strategies, "tightest": LANDMARK_TIGHTEST}
        super().__init__(view, strategies)
        self._ties = Ties(1.0, 1.0), view.ties  # only a secondary sum makes it matter which routes tie
        shape, self._core = labelling_of(view, False).core.shape, view.parameters.get("core_vertices", 0)
        size = view.sizes[in_core(BUNCHES) if view.compact else BUNCHES] / max(self._core or view.vertices, 1)
        self._row_bytes = shape.cells * shape.width
        self._cells, self._slots = shape.cells, max(size - shape.row - self._row_bytes, 0) / (4 + shape.width)
        own = view.sizes[COMPACT] / view.vertices - 8 if view.compact else 0
        self._access = max(0.7 * own / (4 + shape.width), 1)
        """These three are of a typical label, and set the costs."""
        merging = (
            1.6 if shape.width == 1 else 0.3
        )  # in a small world the rows seldom make the tables needless
        self.pair_nanoseconds = 15 + 0.1 * self._row_bytes + merging * self._slots
        if view.compact:
            self.pair_nanoseconds *= 4 * self._access

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        def answer(sources: Endpoints, targets: Endpoints) -> Distances:
            return self.best_seeds(sources.seeds(), targets.seeds(), query.measures).sums[: query.measures]

        cost = Cost(2.3 * self._merger(query).nanoseconds, call=20_000)
        merged = [PairKernel("merged", cost, answer, 2**11)] * self._takes_labels(query)
        return super().pair_kernels(query) + merged

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        view, kernels = self.view, []
        if self._takes_labels(query):
            kernels += [
                tiles_kernel(view, self._merger(query), query.measures),
                self._one_to_many(query, columns),
            ]
        if query.plain and query.strategy == "tightest" and not view.compact:
            kernels.append(buckets_kernel(view, self._row_bytes, self._slots))
        return kernels

    def nearest_kernels(self, query: Query, candidates: int, wanted: Wanted) -> list[NearestKernel]:
        if query.measures > 1 or not self._takes_labels(query):
            return []
        return [ranking_kernel(self.view, self._merger(query), candidates, wanted)]

    def lower_bounds(self, us: Vertices, vs: Vertices) -> Distances:
        return answer_pairs(self.view, WIDEST_GAP, us, vs)

    def best_seeds(self, sources: Seeds, targets: Seeds, measures: int) -> BestSeeds:
        pairs, secondary = len(sources.first) - 1, measures > 1
        view = self.view.with_records(self._needs(secondary, (sources, False), (targets, True)))
        up, down = view.bound(labelling_of, False, secondary), view.bound(labelling_of, True, secondary)
        out = BestSeeds(np.empty((2, pairs)), np.empty((2, pairs), np.int64))
        _meet_pairs(up, down, sources, targets, self._ties[secondary], view.unit, out)
        return out

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        return find_routes(self.view, us, vs)

    def _takes_labels(self, query: Query) -> bool:
        return self.view.compact or (query.strategy == "tightest" and not self.view.has_landmarks)

    def _needs(self, secondary: bool, *sides: tuple[Seeds, bool]) -> Iterator[Need]:
        for seeds, arriving in sides:
            yield Need(label_columns(self.view, arriving, secondary), seeds.in_graph())

    def _merger(self, query: Query) -> Merger:
        secondary = query.measures > 1

        def merged(endpoints: Endpoints) -> Merged:
            seeds, arriving = endpoints.seeds(), endpoints.arriving
            view = self.view.with_records(self._needs(secondary, (seeds, arriving)))
            return _merge(view.bound(labelling_of, arriving, secondary), seeds, self._ties[secondary])

        bunches, entries = self._access * (1.3 if query.seeded else 1), self._cells + self._slots
        nanoseconds = 100 + bunches * (120 + (4 + secondary / 2) * entries) + 100 * query.seeded
        return Merger(merged, nanoseconds, 0.8 * entries * bunches**0.25 + 10 * query.seeded)

    def _one_to_many(self, query: Query, columns: int) -> MatrixKernel:
        secondary, whole = query.measures > 1, self.view
        ties = self._ties[secondary]

        def prepare(endpoints: Endpoints) -> FillRows:
            many, arriving = endpoints.seeds() if query.seeded else None, endpoints.arriving
            vertices = np.ascontiguousarray(many.in_graph() if many else endpoints.locations, np.int32)
            with_columns = whole.with_records([Need(label_columns(whole, arriving, secondary), vertices)])

            def fill(rows: Endpoints) -> Cells:
                ones, out = rows.seeds(), np.empty((query.measures, len(rows), len(vertices)))
                view = with_columns.with_records(self._needs(secondary, (ones, not arriving)))
                own, others = (view.bound(labelling_of, side, secondary) for side in (not arriving, arriving))
                _one_to_many(
                    Sides(own, others, ties, self._core), ones, _merge(own, ones, ties), vertices, out
                )
                if many:
                    to_vertices, out = out, np.empty((query.measures, len(rows), len(endpoints)))
                    _through_seeds(ones, to_vertices, many, ties, view.unit, out)
                return out

            return fill

        seeds = _SEEDS_ON_A_MAP if query.seeded else 1
        bunch = 15 + (0.6 + 0.6 * query.measures) * self._cells + 0.7 * self._slots
        row, cell = self._merger(query).nanoseconds + 1000, 25 * query.seeded + seeds * bunch
        if self._core:
            row += bunch * self._core * -math.expm1(-columns * seeds * self._access / self._core / 1.3)
            cell = 25 * query.seeded + seeds * 22 * query.measures
        cost = Cost(cell, row, 1 + 70 * query.seeded, 25_000, 500 if query.seeded else 4)
        return MatrixKernel(ONE_TO_MANY, cost, prepare, 2**22)
