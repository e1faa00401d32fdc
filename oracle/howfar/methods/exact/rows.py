"""The dense rows: every vertex's true distance to the top few hubs of its component.

They need no keys and no pruning, and between most pairs they settle the query by themselves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.building.workshop import Threads, Workshop
from howfar.graph.graph import Arcs, Graph
from howfar.kernels.jit import kernel
from howfar.kernels.memory import LINE, address_of
from howfar.methods.exact.trees import grow_tree, has_equal_weights
from howfar.records.bunch import HEADER
from howfar.records.column import SLACK
from howfar.records.distances import store_distance
from howfar.records.keys import vertex_keys
from howfar.records.packing import NO_CELL, Rows

_LINES_FOR_WIDTH = {1: 2, 2: 2, 4: 2, 8: 3}
"""The cache lines that a record's header and row fill. A longer row costs more time than it saves."""


class Top(NamedTuple):
    """One direction of the rows, by [cell, vertex]."""

    distance: NDArray[np.float64]
    hop: NDArray[np.int32]
    farthest: float


def choose_rows(graph: Graph, order: NDArray[np.int32], width: int) -> Rows:
    """A small component gets a short row."""
    component = graph.component
    sizes = np.bincount(component)
    longest = (_LINES_FOR_WIDTH[width] * LINE - HEADER) // width
    cells = np.minimum(np.sqrt(sizes), longest).astype(np.int32)
    by_component = order[np.argsort(component[order], kind="stable")]
    place = np.empty(len(order), np.int32)
    place[by_component] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return Rows(component, np.where(place < cells[component], place, np.int32(NO_CELL)), cells, vertex_keys(graph.forward))


def row_hubs(rows: Rows) -> NDArray[np.int32]:
    """The hubs of all the rows, by component and then by cell."""
    hubs = np.flatnonzero(rows.cell != NO_CELL).astype(np.int32)
    return hubs[np.lexsort((rows.cell[hubs], rows.component[hubs]))]


def search_top(outward: Arcs, rows: Rows, workshop: Workshop) -> Top:
    """One search a cell, from that cell's hub in every component at once, along arcs that lead away from it."""
    cells, equal_weights, hubs = int(rows.cells.max()), has_equal_weights(outward), row_hubs(rows)
    distance, hop = np.empty((cells, len(rows.cell))), np.empty((cells, len(rows.cell)), np.int32)

    def search(cell: int) -> float:
        settled, distance[cell], hop[cell] = grow_tree(outward, hubs[rows.cell[hubs] == cell], equal_weights)
        return float(distance[cell, settled[-1]])

    farthest = 0.0
    with Threads(workshop.threads).results(search, range(cells)) as reaches:
        for done, reach in enumerate(reaches, 1):
            farthest = max(farthest, reach)
            workshop.progress("searching from the top hubs", done, cells)
    return Top(distance, hop, farthest)


class RowTable(NamedTuple):
    """The rows by vertex, in the stored form that `scan_rows` reads. `start` points into `buffer`."""

    start: int
    stride: int
    cells: int
    width: int
    buffer: NDArray[np.uint8]


def row_table(top: Top, width: int) -> RowTable:
    cells, vertices = top.distance.shape
    buffer = np.empty(vertices * cells * width + 2 * SLACK, np.uint8)
    table = RowTable(address_of(buffer) + SLACK, cells * width, cells, width, buffer)
    _transpose(top.distance, table)
    return table


@kernel
def _transpose(distance: NDArray[np.float64], table: RowTable) -> None:
    for vertex in range(distance.shape[1]):
        for cell in range(table.cells):
            address = table.start + vertex * table.stride + cell * table.width
            store_distance(address, table.width, distance[cell, vertex])
