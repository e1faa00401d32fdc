"""The dense rows: every vertex's true distance to the top few hubs of its component.

They need no keys and no pruning, and between most pairs they settle the query by themselves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import as_int, grow_best_tree, grow_tree, has_equal_weights, new_tied
from howfar.graph.ties import Ties
from howfar.index.bunches.hub_distances import BfsRows
from howfar.index.bunches.indices import shape_for
from howfar.index.bunches.keys import vertex_keys
from howfar.index.bunches.layout import HEADER
from howfar.index.bunches.packing import NO_CELL, Rows, estimate_bytes
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE
from howfar.records.column import SLACK
from howfar.records.distances import store_distance
from howfar.tasks.context import BuildContext, Threads

_LINES = range(2, 5)
"""The cache lines that a record's header and row may fill."""
_BFS_LINES = range(2, 65)
"""The same where a multi-source BFS finds the rows, almost free, so long as the store does not grow."""
_BFS_SHARE = 1 / 16  # of a component
_AT_ONCE = 2**12  # vertices
_ROW_COST = 0.4
"""What a query pays for a byte of row, which it only scans, against a byte of table, which it merges."""
_COMPACT_ROW_COST = 0.1
"""In a compact store a query merges several labels at each end, and their tables cost it more."""
_AS_CHEAP = 1.04
"""A few labels cannot tell costs apart that are this close, and shorter rows make a smaller store."""


class Top(NamedTuple):
    """One direction of the rows, by [cell, vertex]."""

    distance: NDArray[np.float64]
    hop: NDArray[np.int32]
    secondary: NDArray[np.float64]
    """Without a secondary measure it has no cells."""
    farthest: float


class Sampled(NamedTuple):
    """Some hubs, and how many entries of an average label each stands for."""

    hubs: NDArray[np.int32]
    entries: NDArray[np.float64]


def choose_rows(
    graph: Graph,
    order: NDArray[np.int32],
    width: int,
    sample: Sampled,
    *,
    by_multi_bfs: bool = False,
    paths: bool = False,
    compact: bool = False,
) -> Rows:
    """Rows of the length that makes the sampled labels cheapest to read. A small component's are shorter."""
    component, sizes = graph.component, np.bincount(graph.component)
    by_component = order[np.argsort(component[order], kind="stable")]
    place = np.empty(len(order), np.int32)
    place[by_component] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    sampled = place[sample.hubs]

    def keys(cells: int) -> float:
        return float(sample.entries[sampled >= cells].sum())

    def cost(cells: int) -> float:
        return (_COMPACT_ROW_COST if compact else _ROW_COST) * cells * width + keys(cells) * (4 + width)

    def size(cells: int) -> float:
        return estimate_bytes(shape_for(width, 0, cells), 1, cells, keys(cells)) + paths * (
            cells + keys(cells)
        )

    lengths, most = _lengths(_LINES, width), np.sqrt(sizes)
    if by_multi_bfs:
        usual = min(min(lengths, key=cost), int(most.max()))
        no_larger = (each for each in _lengths(_BFS_LINES, width) if size(each) <= size(usual))
        longest, most = min([usual, *no_larger], key=cost), np.maximum(most, _BFS_SHARE * sizes)
    else:
        longest = next(each for each in lengths if cost(each) <= _AS_CHEAP * min(map(cost, lengths)))
    cells = np.minimum(most, longest).astype(np.int32)
    cell = np.where(place < cells[component], place, np.int32(NO_CELL))
    return Rows(component, cell, cells, vertex_keys(graph.forward))


def _lengths(lines: range, width: int) -> list[int]:
    return [(count * LINE - HEADER) // width for count in lines]


def row_hubs(rows: Rows) -> NDArray[np.int32]:
    """The hubs of all the rows, by component and then by cell."""
    hubs = np.flatnonzero(rows.cell != NO_CELL).astype(np.int32)
    return hubs[np.lexsort((rows.cell[hubs], rows.component[hubs]))]


def search_top(
    outward: Arcs, secondaries: NDArray[np.float64] | None, ties: Ties, rows: Rows, context: BuildContext
) -> Top:
    """One search a cell, from its hub in every component at once, along the arcs that lead away from it."""
    cells, hubs, equal_weights = int(rows.cells.max()), row_hubs(rows), has_equal_weights(outward)
    distance, hop = np.empty((cells, len(rows.cell))), np.empty((cells, len(rows.cell)), np.int32)
    secondary = np.empty((0 if secondaries is None else cells, len(rows.cell)))

    def search(cell: int) -> float:
        roots = hubs[rows.cell[hubs] == cell]
        if secondaries is None:
            tree = grow_tree(outward, roots, equal_weights)
        else:
            tree, secondary[cell] = grow_best_tree(
                outward, secondaries, roots, ties, new_tied(len(secondaries) + len(roots))
            )
        settled, distance[cell], hop[cell] = tree
        return float(distance[cell, settled[-1]])

    farthest = 0.0
    with Threads(context.threads).results(search, range(cells)) as reaches:
        for done, reach in enumerate(reaches, 1):
            farthest = max(farthest, reach)
            context.progress("searching from the top hubs", done, cells)
    return Top(distance, hop, secondary, farthest)


class RowTable(NamedTuple):
    """The rows by vertex, in the stored form that `scan_rows` reads, with slack at both ends."""

    stride: int
    cells: int
    width: int
    buffer: NDArray[np.uint8]
    secondary: NDArray[np.float64]
    """By [vertex, cell]. Without a secondary measure it has no cells."""


def row_table(top: Top, width: int) -> RowTable:
    cells, vertices = top.distance.shape
    buffer = np.empty(vertices * cells * width + 2 * SLACK, np.uint8)
    table = RowTable(cells * width, cells, width, buffer, np.ascontiguousarray(top.secondary.T))
    _transpose(top.distance, table)
    return table


def bfs_table(bfs_rows: BfsRows, vertices: int, width: int) -> RowTable:
    stride = width * (cells := sum(each.hubs for each in bfs_rows.batches))
    buffer = np.empty(vertices * stride + 2 * SLACK, np.uint8)
    rows = buffer[SLACK:-SLACK].reshape(vertices, stride)
    for start in range(0, vertices, _AT_ONCE):
        rows[start : start + _AT_ONCE] = bfs_rows.stored(range(start, min(start + _AT_ONCE, vertices)), width)
    return RowTable(stride, cells, width, buffer, np.empty((vertices, 0)))


def empty_row_table(like: RowTable) -> RowTable:
    """With room for one vertex."""
    buffer, secondary = np.empty(like.stride + 2 * SLACK, np.uint8), np.zeros((1, like.secondary.shape[1]))
    return like._replace(buffer=buffer, secondary=secondary)


@inlined
def row_at(table: RowTable, vertex: int) -> int:
    return as_int(table.buffer.ctypes.data) + SLACK + vertex * table.stride


@kernel
def _transpose(distance: NDArray[np.float64], table: RowTable) -> None:
    for vertex in range(distance.shape[1]):
        for cell in range(table.cells):
            store_distance(row_at(table, vertex) + cell * table.width, table.width, distance[cell, vertex])
