"""Full labels in memory, and the test of whether they cover a route."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.ties import Ties, is_better
from howfar.index.hub_labels.rows import RowTable, row_at
from howfar.index.hub_labels.tables import Tables, member_secondary
from howfar.kernels.jit import inlined
from howfar.records.distances import load_cell, scan_rows


class Side(NamedTuple):
    """The forward labels, or the backward ones, as far as they are known."""

    rows: RowTable
    tables: Tables


class DenseLabel(NamedTuple):
    """One label's table as an array, by the rank of its hubs. The distance to any other is inf."""

    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]


def new_dense_label(ranks: int) -> DenseLabel:
    return DenseLabel(np.full(ranks, math.inf), np.zeros(ranks))


@inlined
def is_covered(
    rows: RowTable,
    own: int,
    dense: DenseLabel,
    side: Side,
    vertex: int,
    beyond: tuple[float, float],
    route: tuple[float, float],
    ties: Ties,
) -> bool:
    """Whether a label, of row `own` and a dense table, and that of `vertex` meet in as good a `route`.

    That is a distance and a secondary sum, and so is what lies `beyond` the vertex.
    """
    row, other, width = row_at(rows, own), row_at(side.rows, vertex), rows.width
    distance, secondary = route
    longest, only_distance = distance * ties.distance - beyond[0], rows.secondary.shape[1] == 0
    shortest = scan_rows(row, other, rows.cells, width)[0]
    if shortest <= longest:
        if only_distance or (shortest + beyond[0]) * ties.distance < distance:
            return True
        # The routes tie, as all do where weights are 0. The secondary sums are quicker to read, so go first.
        near, far = rows.secondary[own], side.rows.secondary[vertex]
        for cell in range(np.uint64(rows.cells)):
            if beyond[1] + near[cell] + far[cell] <= secondary * ties.secondary:
                at = as_int(cell) * width
                if load_cell(row + at, width) + load_cell(other + at, width) <= longest:
                    return True
    first, members, _ = side.tables
    for place in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
        rank = np.uint32(members[place].rank)
        through = dense.distance[rank] + members[place].distance
        if through <= longest and (
            only_distance
            or not is_better(
                distance,
                secondary,
                through + beyond[0],
                beyond[1] + dense.secondary[rank] + member_secondary(side.tables, place),
                ties,
            )
        ):
            return True
    return False
