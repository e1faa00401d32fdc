"""The index of a store that holds little but its graph, and answers every question by searching that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds, in_order
from howfar.graph.ties import Ties
from howfar.index.protocol import (
    BestSeeds,
    Cells,
    Cost,
    Distances,
    FillRows,
    Index,
    MatrixKernel,
    PairKernel,
    Query,
    Routes,
)
from howfar.index.search.balls import Effort, Open, fill_rows, grow_balls, new_balls
from howfar.index.search.bidirectional import Traced, search_pairs
from howfar.index.search.dijkstra import SEARCHES, Search, arc_nanoseconds, rules_for
from howfar.index.search.hops import LANES, count_hops, count_hops_by_id
from howfar.index.search.landmarks import LANDMARKS_FILE, Landmarks, stored_landmarks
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
_search_pairs, _grow_balls, _fill_rows = unchecked(search_pairs), unchecked(grow_balls), unchecked(fill_rows)
_NOT_TRACED = Traced(np.empty(0, np.int64), np.empty(0, np.int32))
_HOP_NANOSECONDS = 3  # for an arc, in a lane
_BATCH_NANOSECONDS = 1e7
_SMALL_SHARE = 1 / 50
"""In a small world a pair scans less of the graph than this."""
_PRODUCT = 2
"""Times the square of a pair's work."""
_MARGIN, _LARGEST_BALL = 8, 2**14
"""A ball is this many times as large as the usual cell needs."""
_PROBE_COST = 0.25  # in arcs
_SETTLED_SHARE = 1 / 16
"""The vertices that Dijkstra's search settles for each arc that it scans, at most."""
_ROUTE_ROOM = 2**16


class SearchIndex(Index):
    is_bounded = False

    def __init__(
        self, graph: StoredGraph, landmarks: Landmarks, ties: Ties, view: View | None = None
    ) -> None:
        """It holds the view that the addresses come from. A build has none yet, and holds its own arrays."""
        self._graph, self._landmarks, self._ties, self._view = graph, landmarks, ties, view
        self._unit, self._pair_work = (view.unit, view.parameters[PAIR_WORK] + 10) if view else (1.0, 1)
        self._counts_hops = not graph.forward.weight_width
        self._ways: dict[tuple[bool, bool], BothWays] = {}

    def pair_kernels(self, query: Query) -> list[PairKernel]:
        ways = self._both_ways(query.measures > 1, parents=False)

        def by_hops(sources: Endpoints, targets: Endpoints) -> Distances:
            return self._hops(sources.locations, targets.locations, query.within)[0][None]

        def by_seeds(sources: Endpoints, targets: Endpoints) -> Distances:
            found, _ = self._search(ways, sources.seeds(), targets.seeds(), query.within)
            return found.sums[: query.measures]

        answers = [("from both ends", arc_nanoseconds(ways.forward), by_seeds)]
        answers += [("in lanes", _HOP_NANOSECONDS, by_hops)] * (self._counts_hops and query.plain)
        return [
            PairKernel(name, Cost(cell, call=8000), answer, math.ceil(_BATCH_NANOSECONDS / cell))
            for name, each_arc, answer in answers
            for cell in [each_arc * self._pair_work]
        ]

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        """In a small world, a row and a column meet once the product of their work passes that of a pair's
        halves. The work is shared between the rows, the balls and the probes so that its sum is least.
        """
        ways, whole = (
            self._both_ways(query.measures > 1, parents=False),
            self._graph.arcs + self._graph.vertices,
        )
        by_pairs, each_arc = self.pair_kernels(query)[-1], arc_nanoseconds(ways.forward)
        first_round, row, ball = 4 * columns, whole, 0
        if self._pair_work < _SMALL_SHARE * whole:
            product = _PRODUCT * self._pair_work**2
            probing = _PROBE_COST if ways.forward.breadth_first else _PROBE_COST * _SETTLED_SHARE
            first_round = row = min(int(math.sqrt(product * columns * (_MARGIN / rows + probing))), whole)
            ball = min(int(_MARGIN * product / row), _LARGEST_BALL)
        size = ball if ways.forward.breadth_first else int(ball * _SETTLED_SHARE)
        cell = 30 + 400 * query.seeded + size / _MARGIN
        cost = Cost(
            cell, 2 * each_arc * row, 60 + 2 * each_arc * ball, 30_000, 60 + 600 * query.seeded + 20 * size
        )
        effort = Effort(first_round, math.ceil(by_pairs.cost.cell / each_arc))
        lend = partial(SEARCHES[ways.forward.secondary].lend, self._graph.vertices)

        def prepare(columns: Endpoints) -> FillRows:
            outward, seeds, count = (
                ways if columns.arriving else ways.reversed(),
                columns.seeds(),
                len(columns),
            )
            balls = new_balls(count, size, ways.forward.secondary)
            lend(_grow_balls, outward, seeds, ball, query.within, balls)

            def fill(rows: Endpoints) -> Cells:
                out, unsure = (
                    np.empty((query.measures, len(rows), count)),
                    Open(np.empty(count, np.int64), np.empty(count)),
                )
                lend(_fill_rows, outward, rows.seeds(), seeds, balls, query.within, effort, unsure, out)
                in_row, in_column = np.divmod(np.flatnonzero(out[0] < 0), count)
                if len(in_row):
                    out[:, in_row, in_column] = by_pairs.answer(*in_order(rows[in_row], columns[in_column]))
                return out

            return fill

        return [MatrixKernel("balls", cost, prepare, 2**24)]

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
