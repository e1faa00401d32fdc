"""A matrix by searches: each column lists a *ball* of its nearest vertices, and each row searches until it
has met them all.

In a small world a row then reads a sliver of the graph, and a cell the first few of a list. Elsewhere the
balls are just the columns' seeds, and a row is one search that ends at its farthest column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import is_better
from howfar.index.protocol import Cells, Distances
from howfar.index.search.dijkstra import (
    QUEUED_COUNT,
    SETTLED_COUNT,
    Rules,
    Search,
    advance,
    beyond,
    cutoff_after,
    is_labelled,
    radius,
    start,
    sums_at,
    wipe,
)
from howfar.index.search.meeting import BothWays, block_landmarks, opening
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.meter import WORK, spend, start_meter

LEFT_OPEN = -1.0
"""In a cell that costs less as a pair of its own."""


class Balls(NamedTuple):
    """That of column i is `first[i]:first[i + 1]` of the next three, nearest first."""

    first: NDArray[np.int64]
    vertex: Vertices
    distance: Distances
    secondary: Distances
    radius: Distances
    """No vertex outside a ball is nearer to its column."""


class Open(NamedTuple):
    """The cells of a row that are not yet sure, each with its cutoff."""

    column: NDArray[np.int64]
    cutoff: Distances


class Effort(NamedTuple):
    """In arcs."""

    first_round: int
    """Of a row's search."""
    pair: int


def new_balls(columns: int, size: int, secondary: bool) -> Balls:
    room = columns * size
    lists = np.empty(room, np.int32), np.empty(room), np.empty(room * secondary)
    return Balls(np.zeros(columns + 1, np.int64), *lists, np.empty(columns))


@kernel
def grow_balls(search: Search, ways: BothWays, columns: Seeds, work: int, within: float, out: Balls) -> None:
    """Each with about this much work, and as many vertices as there is room for."""
    search, columns, out = borrowed((search, columns, out))
    rules, cutoff, room = ways.backward, beyond(within * ways.unit), len(out.vertex) // len(out.radius)
    start_meter(search.meter)
    block_landmarks(search, ways)
    for column in range(len(out.radius)):
        start(search, rules, columns, column, cutoff)
        advance(search, rules, cutoff, search.meter[WORK] + work)
        final, reach, at = search.counts[SETTLED_COUNT], radius(search, rules), out.first[column]
        if rules.breadth_first:  # a distance is final as soon as it is queued
            final, reach = final + search.counts[QUEUED_COUNT], reach + 1
        if final > room:
            final, reach = room, search.distance[search.order[room]]
        for place, vertex in enumerate(search.order[:final]):
            out.vertex[at + place], out.distance[at + place] = vertex, search.distance[vertex]
            if rules.secondary:
                out.secondary[at + place] = search.secondary[vertex]
        out.first[column + 1], out.radius[column] = at + final, reach
    wipe(search)


class _Cell(NamedTuple):
    distance: float
    secondary: float
    cutoff: float


@inlined
def _offer(
    search: Search, rules: Rules, vertex: int, rest: float, rest_secondary: float, cell: _Cell
) -> _Cell:
    distance, secondary = sums_at(search, rules, vertex)
    distance, secondary = distance + rest, secondary + rest_secondary
    if is_better(distance, secondary, cell.distance, cell.secondary, rules.ties):
        return _Cell(distance, secondary, min(cell.cutoff, cutoff_after(rules, distance)))
    return cell


@inlined
def _probe(
    search: Search, rules: Rules, reach: float, columns: Seeds, balls: Balls, column: int, cell: _Cell
) -> tuple[_Cell, int]:
    """A better route ends at a seed inside the row's radius, or leaves that radius at a labelled vertex.

    Returns the cell, with a cutoff of 0 if it is sure, and the work that it took.
    """
    for seed in range(columns.first[column], columns.first[column + 1]):
        vertex = columns.vertex[seed]
        if vertex >= 0 and is_labelled(search, vertex):
            more = columns.secondary[seed] if rules.secondary else 0.0
            cell = _offer(search, rules, vertex, columns.distance[seed], more, cell)
    place, stop = np.uint64(balls.first[column]), np.uint64(balls.first[column + 1])
    while place < stop and reach + balls.distance[place] < cell.cutoff:
        vertex = as_int(balls.vertex[place])
        if is_labelled(search, vertex):
            more = balls.secondary[place] if rules.secondary else 0.0
            cell = _offer(search, rules, vertex, balls.distance[place], more, cell)
        place += np.uint64(1)
    is_sure = place < stop or reach + balls.radius[column] >= cell.cutoff
    work = 1 + (as_int(place) - balls.first[column]) // 4
    return _Cell(cell.distance, cell.secondary, 0.0 if is_sure else cell.cutoff), work


@kernel
def fill_rows(
    search: Search,
    ways: BothWays,
    rows: Seeds,
    columns: Seeds,
    balls: Balls,
    within: float,
    effort: Effort,
    unsure: Open,
    out: Cells,
) -> None:
    """A cell above `within` may be too long."""
    search, rows, columns, balls, unsure, out = borrowed((search, rows, columns, balls, unsure, out))
    rules, limit, last = ways.forward, within * ways.unit, len(out) - 1
    start_meter(search.meter)
    block_landmarks(search, ways)
    for row in range(out.shape[1]):
        count = 0
        for column in range(out.shape[2]):
            known = opening(ways, rows, row, columns, column, limit)
            out[last, row, column] = known.secondary
            out[0, row, column] = known.distance
            unsure.column[count], unsure.cutoff[count] = column, known.cutoff
            count += known.cutoff > 0
        spend(search.meter, out.shape[2])
        start(search, rules, rows, row, beyond(limit))
        began, work = search.meter[WORK], 1 + effort.first_round * count // out.shape[2]
        while count * effort.pair > work:
            advance(search, rules, beyond(limit), search.meter[WORK] + work)
            reach, left, probing = radius(search, rules), 0, 0
            for place in range(count):
                column = unsure.column[place]
                secondary = out[last, row, column] if rules.secondary else 0.0
                cell = _Cell(out[0, row, column], secondary, unsure.cutoff[place])
                cell, probes = _probe(search, rules, reach, columns, balls, column, cell)
                out[last, row, column] = cell.secondary
                out[0, row, column] = cell.distance
                unsure.column[left], unsure.cutoff[left] = column, cell.cutoff
                left, probing = left + (cell.cutoff > 0), probing + probes
            count = left
            spend(search.meter, probing)
            work = 1 + (search.meter[WORK] - began) // 2
        for measure in range(len(out) if ways.unit != 1 else 0):
            for column in range(out.shape[2]):
                out[measure, row, column] /= ways.unit
        for column in unsure.column[:count]:
            out[0, row, column] = LEFT_OPEN
    wipe(search)
