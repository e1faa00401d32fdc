"""The index of a store that holds little but its graph, and answers every question by searching that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds
from howfar.graph.ties import Ties
from howfar.index.protocol import (
    BestSeeds,
    Cost,
    Distances,
    Index,
    MatrixKernel,
    PairKernel,
    Query,
    Routes,
)
from howfar.index.search.bidirectional import Traced, search_pairs
from howfar.index.search.dijkstra import SEARCHES, Search, arc_nanoseconds, rules_for
from howfar.index.search.hops import LANES, count_hops, count_hops_by_id
from howfar.index.search.landmarks import LANDMARKS_FILE, Landmarks, stored_landmarks
from howfar.index.search.matrices import balls_kernel, share_work
from howfar.index.search.meeting import BothWays
from howfar.index.strategy import Strategy
from howfar.kernels.meter import WORK
from howfar.kernels.signatures import unchecked
from howfar.records.graph import StoredGraph, stored_graph
from howfar.records.ids import Ints
from howfar.records.view import View

PAIR_WORK = "pair_work"
"""The parameter with the arcs that a random pair scans, which sets the costs."""
_count_hops, _count_hops_by_id = unchecked(count_hops), unchecked(count_hops_by_id)
_search_pairs = unchecked(search_pairs)
_NOT_TRACED = Traced(np.empty(0, np.int64), np.empty(0, np.int32))
_HOP_NANOSECONDS = 3  # for an arc, in a lane
_BATCH_NANOSECONDS = 1e7
_ROUTE_ROOM = 2**16


class SearchIndex(Index):
    is_bounded = False

    def __init__(
        self, graph: StoredGraph, landmarks: Landmarks, ties: Ties, view: View | None = None
    ) -> None:
        """It holds the view that the addresses come from. A build has none yet, and holds its own arrays."""
        self._graph, self._landmarks, self._ties, self._view = graph, landmarks, ties, view
        self._unit = view.unit if view else 1.0
        self._pair_work: int = 10 + (view.parameters[PAIR_WORK] if view else 0)
        self._counts_hops = not graph.forward.weight_width
        self._ways: dict[tuple[bool, bool], BothWays] = {}

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        ways = self._both_ways(query.measures > 1, parents=False)

        def by_hops(sources: Endpoints, targets: Endpoints) -> Distances:
            return self._hops(sources.locations, targets.locations, query.within)[0][None]

        def by_seeds(sources: Endpoints, targets: Endpoints) -> Distances:
            found, _ = self._search(ways, sources.seeds(), targets.seeds(), query.within)
            return found.sums[: query.measures]

        def costed(
            name: str, each_arc: float, answer: Callable[[Endpoints, Endpoints], Distances]
        ) -> PairKernel:
            cell = each_arc * self._pair_work
            return PairKernel(name, Cost(cell, call=8000), answer, math.ceil(_BATCH_NANOSECONDS / cell))

        in_lanes = [costed("in lanes", _HOP_NANOSECONDS, by_hops)] * (self._counts_hops and query.plain)
        return [costed("from both ends", arc_nanoseconds(ways.forward), by_seeds), *in_lanes]

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        ways = self._both_ways(query.measures > 1, parents=False)
        shares = share_work(self._graph, self._pair_work, ways.forward.breadth_first, rows, columns)
        return [balls_kernel(ways, self._graph.vertices, query, shares, self.pair_kernels(query)[-1])]

    def one_pair(self, strategy: str, ids: Ints) -> Callable[[int, int], float] | None:
        """With weights, a search takes much longer than the arrays of a batch do."""
        if not self._counts_hops:
            return None
        return partial(LANES.lend, self._graph.vertices, _count_hops_by_id, self._graph, self._landmarks, ids)

    def best_seeds(self, sources: Seeds, targets: Seeds, measures: int) -> BestSeeds:
        return self._search(self._both_ways(measures > 1, parents=True), sources, targets)[0]

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        ways, sources, targets = self._both_ways(secondary=True, parents=True), Seeds.at(us), Seeds.at(vs)
        out, ends, parts = _new_best_seeds(len(us)), np.zeros(len(us), np.int64), [np.empty(0, np.int32)]

        def trace(forward: Search, backward: Search) -> None:
            traced, done, used = Traced(ends, np.empty(len(forward.state) + _ROUTE_ROOM, np.int32)), 0, 0
            while done < len(us):
                stop = _search_pairs(forward, backward, ways, sources, targets, math.inf, out, traced, done)
                parts.append(traced.vertices[: ends[stop - 1]].copy())
                ends[done:stop] += used
                done, used = stop, ends[stop - 1]

        self._with_two_searches(ways, trace)
        return Routes(np.append(0, ends), np.concatenate(parts), out.sums[0])

    def work_for(self, us: Vertices, vs: Vertices) -> int:
        """The arcs that the searches for these pairs scan."""
        if self._counts_hops:
            return self._hops(us, vs, math.inf)[1]
        return self._search(self._both_ways(secondary=False, parents=False), Seeds.at(us), Seeds.at(vs))[1]

    def _both_ways(self, secondary: bool, parents: bool) -> BothWays:
        if (ways := self._ways.get((secondary, parents))) is None:
            forward, backward = (
                rules_for(self._graph, self._ties, arriving=side, secondary=secondary, parents=parents)
                for side in (False, True)
            )
            ways = self._ways[secondary, parents] = BothWays(forward, backward, self._landmarks, self._unit)
        return ways

    def _hops(self, us: Vertices, vs: Vertices, within: float) -> tuple[Distances, int]:
        graph, out = self._graph, np.empty(len(us))
        us, vs = np.ascontiguousarray(us, np.int32), np.ascontiguousarray(vs, np.int32)
        return out, LANES.lend(graph.vertices, _count_hops, graph, self._landmarks, us, vs, within, out)

    def _with_two_searches(self, ways: BothWays, work: Callable[[Search, Search], None]) -> None:
        lend = partial(SEARCHES[ways.forward.secondary].lend, self._graph.vertices)
        lend(lambda backward: lend(work, backward))

    def _search(
        self, ways: BothWays, sources: Seeds, targets: Seeds, within: float = math.inf
    ) -> tuple[BestSeeds, int]:
        out, work = _new_best_seeds(len(sources.first) - 1), []

        def run(forward: Search, backward: Search) -> None:
            _search_pairs(forward, backward, ways, sources, targets, within, out, _NOT_TRACED, 0)
            work.append(int(forward.meter[WORK] + backward.meter[WORK]))

        self._with_two_searches(ways, run)
        return out, work[0]


def open_index(view: View, _strategies: Mapping[str, Strategy]) -> SearchIndex:
    graph, arrays = stored_graph(view.generation), view.generation.array_files[LANDMARKS_FILE]
    assert graph is not None
    return SearchIndex(graph, stored_landmarks(arrays, view.directed), view.ties, view)


def _new_best_seeds(pairs: int) -> BestSeeds:
    return BestSeeds(np.empty((2, pairs)), np.empty((2, pairs), np.int64))
