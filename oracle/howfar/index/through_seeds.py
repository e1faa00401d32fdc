"""From the sums to some vertices, the sums to the endpoints whose seeds those are."""

from __future__ import annotations

import math

import numpy as np

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Seeds
from howfar.graph.ties import Ties, better
from howfar.index.protocol import Cells
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import kernel


@kernel
def through_seeds(
    rows: Seeds, to_vertices: Cells, columns: Seeds, ties: Ties, unit: float, out: Cells
) -> None:
    """`to_vertices` has a column for each of `columns.in_graph()`. `unit` is that of `out`."""
    rows, to_vertices, columns, out = borrowed((rows, to_vertices, columns, out))
    last = len(out) - 1
    for row in range(len(rows.first) - 1):
        own, place = range(rows.first[row], rows.first[row + 1]), 0
        lowest, highest, is_unknown = 0, -(2**62), False
        for seed in own:
            is_unknown |= rows.vertex[seed] == UNKNOWN
            if rows.vertex[seed] < UNKNOWN:
                lowest, highest = min(rows.vertex[seed], lowest), max(rows.vertex[seed], highest)
        for column in range(len(columns.first) - 1):
            best, divisor = (math.inf, math.inf), math.nan if is_unknown else unit
            for seed in range(np.uint64(columns.first[column]), np.uint64(columns.first[column + 1])):
                vertex, offset, further = (
                    columns.vertex[seed],
                    columns.distance[seed],
                    columns.secondary[seed],
                )
                if vertex >= 0:
                    distance, secondary = (
                        to_vertices[0, row, place],
                        to_vertices[1, row, place] if last else 0.0,
                    )
                    best, place = better(best, distance + offset, secondary + further, ties), place + 1
                elif vertex == UNKNOWN:
                    divisor = math.nan
                elif lowest <= vertex <= highest:
                    for twin in own:
                        if rows.vertex[twin] == vertex:
                            best = better(
                                best, rows.distance[twin] + offset, rows.secondary[twin] + further, ties
                            )
            out[last, row, column], out[0, row, column] = best[1] / divisor, best[0] / divisor
