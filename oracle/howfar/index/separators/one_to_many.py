"""One endpoint against many. Its label is expanded once, and its distance to each access vertex kept."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.index import protocol
from howfar.index.separators.layout import (
    Labelling,
    Room,
    access_vertex,
    best_with,
    core_row,
    label_of,
    own_ancestors,
    room_at,
)
from howfar.index.separators.merging import full_label
from howfar.index.separators.pairs import prefetch_label
from howfar.index.separators.rows import (
    Cells,
    Row,
    Sums,
    best_of,
    from_cell,
    no_routes,
    sums_at,
    through_rows,
)
from howfar.index.separators.tree import shared_ancestors
from howfar.index.strategy import HEADS, OFFSETS
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel

_AHEAD = 12
_NOT_YET = -1.0


@inlined
def _sums_to(
    one: Row, shared: int, many: Labelling, vertex: int, core: Annotated[protocol.Distances, 2], cells: Cells
) -> Sums:
    label, best = label_of(many, vertex), (math.inf, math.inf)
    if shared > label.in_core:
        size, own = cells.width * (shared - label.in_core), own_ancestors(label, cells)
        best = best_of(
            through_rows(no_routes(cells), from_cell(one, label.in_core, cells), own, size, cells), cells
        )
    for entry in range(label.entries):
        access = np.uint64(access_vertex(label, entry))
        if core[access, 0] == _NOT_YET:
            row = core_row(many.core, as_int(access), cells)
            lines = through_rows(no_routes(cells), one, row, min(cells.width * shared, row.size), cells)
            core[access, 0], core[access, 1] = best_of(lines, cells)
        to_access, onward = (core[access, 0], core[access, 1]), sums_at(label.own, entry, cells)
        if cells.secondary:
            best = best_with(best, to_access, onward, cells)
        else:
            best = min(best[0], to_access[0] + onward[0]), 0.0
    return best


@kernel
def one_to_many(
    one: Labelling,
    many: Labelling,
    rows: Seeds,
    columns: Seeds,
    core_vertices: int,
    unit: float,
    room: Room,
    out: protocol.Cells,
) -> None:
    rows, columns, room, out = borrowed((rows, columns, room, out))
    core, cells, last = np.empty((core_vertices, 2)), many.cells, columns.first[-1] - 1
    for row in range(len(rows.first) - 1):
        distances, secondaries, divisor = out[0, row], out[-1, row], unit
        distances[:] = secondaries[:] = math.inf
        for seed in range(rows.first[row], rows.first[row + 1]):
            u, label = rows.vertex[seed], Row(0, 0)
            if u >= 0:
                label, core[:, 0] = full_label(one, u, room_at(room, as_int(0))), _NOT_YET
            divisor = math.nan if u == UNKNOWN else divisor
            for column in range(np.uint64(len(distances))):
                best = distances[column], secondaries[column] if cells.secondary else 0.0
                for other in range(columns.first[column], columns.first[column + np.uint64(1)]):
                    v = columns.vertex[np.uint64(other)]
                    sums = (0.0 if u == v else math.inf), 0.0
                    if min(u, v) >= 0:
                        for stage in (OFFSETS, HEADS):
                            coming = columns.vertex[np.uint64(min(other + (2 - stage) * _AHEAD, last))]
                            if coming >= 0:
                                prefetch_label(many, coming, stage, as_int(0))
                        sums = _sums_to(
                            label, shared_ancestors(one.tree, u, v), many, v, borrowed(core), cells
                        )
                    offsets = (
                        rows.distance[seed] + columns.distance[np.uint64(other)],
                        rows.secondary[seed] + columns.secondary[np.uint64(other)]
                        if cells.secondary
                        else 0.0,
                    )
                    best = best_with(best, offsets, sums, cells)
                secondaries[column], distances[column] = best[1], best[0]
        for measure in range(len(out)):
            for column in range(np.uint64(len(distances))):
                out[measure, row, column] /= divisor
    for column in range(len(columns.first) - 1):
        if (
            columns.first[column] < columns.first[column + 1]
            and columns.vertex[columns.first[column]] == UNKNOWN
        ):
            out[:, :, column] = math.nan
