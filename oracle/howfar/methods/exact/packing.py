"""Handing the labels of a block of vertices to the packer of bunches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.graph.searches import directions
from howfar.kernels.jit import kernel
from howfar.methods.exact.labels import Labels
from howfar.methods.exact.rows import Top, row_hubs
from howfar.methods.exact.tables import Tables
from howfar.records.bunch import Shape
from howfar.records.column import Packed
from howfar.records.packing import ENTRY, Packer, Rows
from howfar.records.view import BUNCHES, HOPS, backward

COLUMNS = ((BUNCHES, HOPS), (backward(BUNCHES), backward(HOPS)))
"""For each direction."""


class _Hubs(NamedTuple):
    """Which vertex a cell or a rank stands for."""

    rows: Rows
    of_rows: NDArray[np.int32]
    row_start: NDArray[np.int64]
    """Where each component's hubs start in `of_rows`."""
    ranked: NDArray[np.int32]


@dataclass(frozen=True)
class LabelPacker:
    packers: list[Packer]
    labels: Labels
    hubs: _Hubs

    @classmethod
    def of(cls, graph: Graph, labels: Labels, rows: Rows, shape: Shape, paths: bool) -> LabelPacker:
        packers = [Packer(shape, rows, arcs=arcs if paths else None) for arcs in directions(graph)]
        row_start = np.cumsum(rows.cells, dtype=np.int64) - rows.cells
        return cls(packers, labels, _Hubs(rows, row_hubs(rows), row_start, labels.ranked))

    def __call__(self, vertices: range) -> dict[str, Packed]:
        columns: dict[str, Packed] = {}
        for names, packer, top, tables in zip(COLUMNS, self.packers, *self.labels[:2], strict=False):
            keys = tables.first[vertices.stop] - tables.first[vertices.start]
            entries = np.empty(len(top.distance) * len(vertices) + keys, ENTRY)
            count = _list_entries(top, tables, self.hubs, vertices.start, vertices.stop, entries)
            packed = zip(names, packer.pack(vertices, entries[:count]), strict=True)
            columns |= {name: records for name, records in packed if records is not None}
        return columns


@kernel
def _list_entries(top: Top, tables: Tables, hubs: _Hubs, start: int, stop: int, entries: Any) -> int:
    count = 0
    for vertex in range(start, stop):
        component = hubs.rows.component[vertex]
        for cell in range(hubs.rows.cells[component]):
            entry = entries[count]
            entry.vertex, entry.hub = vertex, hubs.of_rows[hubs.row_start[component] + cell]
            entry.hop, entry.distance = top.hop[cell, vertex], top.distance[cell, vertex]
            count += 1
        for place in range(tables.first[vertex], tables.first[vertex + 1]):
            entry, member = entries[count], tables.members[place]
            entry.vertex, entry.hub = vertex, hubs.ranked[member.rank]
            entry.hop, entry.distance = member.hop, member.distance
            count += 1
    return count
