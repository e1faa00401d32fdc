"""Handing the full labels of a block of vertices to the packer of bunches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.index.bunches.hub_distances import BfsRows
from howfar.index.bunches.packing import ENTRY, NO_ROWS, Packer, Rows, WholeRows, pack_secondaries
from howfar.index.hub_labels.labels import Labels
from howfar.index.hub_labels.rows import Top, row_hubs
from howfar.index.hub_labels.tables import Run, Tables
from howfar.kernels.jit import kernel
from howfar.records.column import Packed
from howfar.records.view import BUNCHES, HOPS, SECONDARY, on_side

_NO_TOP = Top(np.empty((0, 0)), np.empty((0, 0), np.int32), np.empty((0, 0)), 0.0)


class Hubs(NamedTuple):
    """Which vertex a cell or a rank stands for."""

    rows: Rows
    of_rows: NDArray[np.int32]
    row_start: NDArray[np.int64]
    """Where each component's hubs start in `of_rows`."""
    ranked: NDArray[np.int32]

    @classmethod
    def of(cls, rows: Rows, ranked: NDArray[np.int32]) -> Hubs:
        return cls(rows, row_hubs(rows), np.cumsum(rows.cells, dtype=np.int64) - rows.cells, ranked)


@dataclass(frozen=True)
class SidePacker:
    """The columns of the forward labels, or of the backward ones."""

    side: int
    packer: Packer
    secondary_width: int

    def __call__(
        self, vertices: range, run: Run, entries: int, whole: WholeRows = NO_ROWS
    ) -> dict[str, Packed]:
        bunches, hops, positions = self.packer.pack(vertices, run.entries, whole)
        secondaries = (
            pack_secondaries(positions, run.secondaries, self.secondary_width)
            if self.secondary_width
            else None
        )
        columns = {BUNCHES: bunches._replace(entries=entries), HOPS: hops, SECONDARY: secondaries}
        return {on_side(name, self.side): records for name, records in columns.items() if records is not None}


@dataclass(frozen=True)
class LabelPacker:
    """For labels that are all in memory."""

    labels: Labels
    hubs: Hubs
    packers: list[SidePacker]

    def __call__(self, vertices: range) -> dict[str, Packed]:
        columns: dict[str, Packed] = {}
        for packer, top, tables in zip(self.packers, *self.labels[:2], strict=True):
            whole, cells = NO_ROWS, 0
            if isinstance(top, BfsRows):
                whole, top = top.block(vertices, packer.packer.shape.width), _NO_TOP
                cells = int(
                    self.hubs.rows.cells[self.hubs.rows.component[vertices.start : vertices.stop]].sum()
                )
            keys = tables.first[vertices.stop] - tables.first[vertices.start]
            room = len(top.distance) * len(vertices) + keys
            run = Run(np.empty(room, ENTRY), np.empty(room if packer.secondary_width else 0))
            count = _list_entries(top, tables, self.hubs, vertices.start, vertices.stop, run)
            columns |= packer(
                vertices, Run(run.entries[:count], run.secondaries[:count]), cells + count, whole
            )
        return columns


@kernel
def _list_entries(top: Top, tables: Tables, hubs: Hubs, start: int, stop: int, run: Run) -> int:
    count = 0
    for vertex in range(start, stop):
        component = hubs.rows.component[vertex]
        for cell in range(min(hubs.rows.cells[component], len(top.distance))):
            entry = run.entries[count]
            entry.vertex, entry.hub = vertex, hubs.of_rows[hubs.row_start[component] + cell]
            entry.hop, entry.distance = top.hop[cell, vertex], top.distance[cell, vertex]
            if len(run.secondaries):
                run.secondaries[count] = top.secondary[cell, vertex]
            count += 1
        for place in range(tables.first[vertex], tables.first[vertex + 1]):
            entry, member = run.entries[count], tables.members[place]
            entry.vertex, entry.hub = vertex, hubs.ranked[member.rank]
            entry.hop, entry.distance = member.hop, member.distance
            if len(run.secondaries):
                run.secondaries[count] = tables.secondaries[place]
            count += 1
    return count
