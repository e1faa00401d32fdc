"""The index of a store with separator labels, full or compact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds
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
from howfar.index.separators.full_pairs import FULL_TIGHTEST
from howfar.index.separators.layout import LABELS, Labelling, Room, room_for_rows
from howfar.index.separators.merging import merge
from howfar.index.separators.one_to_many import one_to_many
from howfar.index.separators.pairs import TIGHTEST, BothLabels, both_labels, labelling_of, meet_seeds
from howfar.index.separators.paths import find_routes
from howfar.index.strategy import Strategy
from howfar.index.strategy_index import StrategyIndex, answer_pairs, needs_of
from howfar.kernels.signatures import unchecked
from howfar.records.graph import StoredGraph, stored_graph
from howfar.records.view import Need, View
from howfar_model.errors import DamagedStoreError

_merge, _meet_seeds = unchecked(merge), unchecked(meet_seeds)
_one_to_many, _find_routes = unchecked(one_to_many), unchecked(find_routes)
_SEEDS_ON_A_MAP = 2
"""In the graph, for a typical endpoint."""


class SeparatorIndex(StrategyIndex):
    def __init__(self, view: View, strategies: Mapping[str, Strategy]) -> None:
        super().__init__(view, strategies if view.compact else dict.fromkeys(strategies, FULL_TIGHTEST))
        self._core: int = view.parameters["core_vertices"] * view.compact
        self._ancestors: float = view.parameters["mean_ancestors"]
        self.pair_nanoseconds = (30 + 0.6 * self._ancestors) if view.compact else 15 + 0.1 * self._ancestors

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        def answer(sources: Endpoints, targets: Endpoints) -> Distances:
            return self.best_seeds(sources.seeds(), targets.seeds(), query.measures).sums[: query.measures]

        each = 1.5 * self.pair_nanoseconds * query.measures * _seeds(query) ** 2 + 600 * query.seeded
        return [*super().pair_kernels(query), PairKernel("seeds", Cost(each, call=20_000), answer, 2**11)]

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        return [
            tiles_kernel(self.view, self._merger(query), query.measures),
            self._one_to_many(query, columns),
        ]

    def nearest_kernels(self, query: Query, candidates: int, wanted: Wanted) -> list[NearestKernel]:
        return [ranking_kernel(self.view, self._merger(query), candidates, wanted)] * (query.measures == 1)

    def best_seeds(self, sources: Seeds, targets: Seeds, measures: int) -> BestSeeds:
        view, pairs = (
            self.view.with_records(self._needs((sources, False), (targets, True))),
            len(sources.first) - 1,
        )
        out = BestSeeds(np.empty((2, pairs)), np.empty((2, pairs), np.int64))
        _meet_seeds(view.bound(both_labels, measures > 1), sources, targets, view.unit, out)
        return out

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        us, vs = np.ascontiguousarray(us, np.int32), np.ascontiguousarray(vs, np.int32)
        view = self.view.with_records(needs_of(self.view, TIGHTEST, us, vs))
        labels = view.bound(_route_labels)
        starts, vertices, agreed = _find_routes(
            labels, self.view.bound(_graph_of), us, vs, _room(labels.sources, 2)
        )
        if not agreed:
            raise DamagedStoreError("the labels do not match the graph. Run `howfar verify` on the store.")
        return Routes(starts, vertices, answer_pairs(view, self.strategies["tightest"], us, vs) / view.unit)

    def _needs(self, *sides: tuple[Seeds, bool]) -> Iterator[Need]:
        for seeds, arriving in sides:
            yield Need((self.view.for_target(LABELS) if arriving else LABELS,), seeds.in_graph())

    def _merger(self, query: Query) -> Merger:
        def merged(endpoints: Endpoints) -> Merged:
            seeds, arriving = endpoints.seeds(), endpoints.arriving
            view = self.view.with_records(self._needs((seeds, arriving)))
            labels = view.bound(labelling_of, arriving, query.measures > 1)
            return _merge(labels, seeds, _room(labels, 1))

        each_cell = 3 + _seeds(query) * query.measures * (1.5 + 2 * self.view.compact)
        return Merger(merged, 100 + 400 * query.seeded + each_cell * self._ancestors, self._ancestors)

    def _one_to_many(self, query: Query, columns: int) -> MatrixKernel:
        secondary = query.measures > 1

        def prepare(endpoints: Endpoints) -> FillRows:
            many, arriving = endpoints.seeds(), endpoints.arriving
            with_columns = self.view.with_records(self._needs((many, arriving)))

            def fill(rows: Endpoints) -> Cells:
                ones, out = rows.seeds(), np.empty((query.measures, len(rows), len(endpoints)))
                view = with_columns.with_records(self._needs((ones, not arriving)))
                own, others = (view.bound(labelling_of, side, secondary) for side in (not arriving, arriving))
                _one_to_many(own, others, ones, many, self._core, view.unit, _room(own, 1), out)
                return out

            return fill

        seeds, scan = _seeds(query), 15 + 0.1 * query.measures * self._ancestors
        reached = self._core * -math.expm1(-4 * columns * seeds / max(self._core, 1))
        row = seeds * (1000 + 0.5 * self._core + scan * reached)
        cell = seeds**2 * (25 * query.measures if self._core else 10 + scan) + 20 * query.seeded
        cost = Cost(cell, row, 5 + 300 * query.seeded, 25_000, 600 if query.seeded else 24)
        return MatrixKernel(ONE_TO_MANY, cost, prepare, 2**22)


def _seeds(query: Query) -> int:
    return _SEEDS_ON_A_MAP if query.seeded else 1


def _room(labels: Labelling, rows: int) -> Room:
    return room_for_rows(rows, labels.depths, labels.cells)


def _route_labels(view: View) -> BothLabels:
    """A walk must know which sums of floats tie, even with one measure."""
    sides = both_labels(view, True)
    return BothLabels._make(each._replace(cells=each.cells._replace(ties=view.ties)) for each in sides)


def _graph_of(view: View) -> StoredGraph:
    graph = stored_graph(view.generation)
    assert graph is not None
    return graph
