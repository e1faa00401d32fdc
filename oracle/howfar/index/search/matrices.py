"""The matrix kernel of balls.py: how large its balls are, and what it costs."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from howfar.graph.seeds import Endpoints, in_order
from howfar.index.protocol import Cells, Cost, FillRows, MatrixKernel, PairKernel, Query
from howfar.index.search.balls import LEFT_OPEN, Effort, Open, fill_rows, grow_balls, new_balls
from howfar.index.search.dijkstra import SEARCHES, arc_nanoseconds
from howfar.index.search.meeting import BothWays
from howfar.kernels.signatures import unchecked
from howfar.records.graph import StoredGraph

_grow_balls, _fill_rows = unchecked(grow_balls), unchecked(fill_rows)
_SMALL_SHARE = 1 / 50
"""In a small world a pair scans less of the graph than this."""
_MARGIN, _LARGEST_BALL = 12, 2**14
"""A ball is this many times as large as the usual cell needs."""
_PROBE_COST = 0.08  # in arcs
_SETTLED_SHARE = 1 / 16
"""The vertices that Dijkstra's search settles for each arc that it scans, at most."""


class Shares(NamedTuple):
    """The arcs that each search is expected to scan."""

    first_round: int
    row: int
    ball: int
    ball_vertices: int


def share_work(graph: StoredGraph, pair_work: int, breadth_first: bool, rows: int, columns: int) -> Shares:
    """In a small world, a row meets a ball once the product of their work is about twice a pair's, squared.

    That is shared between the two so that the sum over all rows, balls and probes is least.
    """
    whole = graph.arcs + graph.vertices
    if pair_work >= _SMALL_SHARE * whole:
        return Shares(4 * columns, whole, 0, 0)
    product, listed = 2 * pair_work**2, 1 if breadth_first else _SETTLED_SHARE
    row = min(int(math.sqrt(product * columns * (_MARGIN / rows + _PROBE_COST * listed))), whole)
    ball = min(int(_MARGIN * product / row), _LARGEST_BALL)
    return Shares(row, row, ball, int(ball * listed))


def balls_kernel(
    ways: BothWays, vertices: int, query: Query, shares: Shares, pairs: PairKernel
) -> MatrixKernel:
    """`pairs` takes the few cells that the rows leave open."""
    secondary, each_arc = ways.forward.secondary, arc_nanoseconds(ways.forward)
    effort = Effort(shares.first_round, math.ceil(pairs.cost.cell / each_arc))
    lend = partial(SEARCHES[secondary].lend, vertices)

    def prepare(columns: Endpoints) -> FillRows:
        from_rows = ways if columns.arriving else ways.reversed()
        seeds, count = columns.seeds(), len(columns)
        balls = new_balls(count, shares.ball_vertices, secondary)
        lend(_grow_balls, from_rows, seeds, shares.ball, query.within, balls)

        def fill(rows: Endpoints) -> Cells:
            out = np.empty((query.measures, len(rows), count))
            unsure = Open(np.empty(count, np.int64), np.empty(count))
            lend(_fill_rows, from_rows, rows.seeds(), seeds, balls, query.within, effort, unsure, out)
            in_row, in_column = np.divmod(np.flatnonzero(out[0] == LEFT_OPEN), count)
            if len(in_row):
                out[:, in_row, in_column] = pairs.answer(*in_order(rows[in_row], columns[in_column]))
            return out

        return fill

    cost = Cost(
        cell=30 + 400 * query.seeded + shares.ball_vertices / _MARGIN,
        row=2 * each_arc * shares.row,
        column=60 + 2 * each_arc * shares.ball,
        call=30_000,
        column_bytes=60 + 600 * query.seeded + 20 * shares.ball_vertices,
    )
    return MatrixKernel("balls", cost, prepare, 2**24)
