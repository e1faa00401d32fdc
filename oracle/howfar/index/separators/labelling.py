"""Compact labels, in their final layout. Going down the tree, a vertex's row is the best, cell by cell, of
the rows at the upper ends of its shortcuts, each plus that shortcut."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph, Vertices
from howfar.graph.searches import as_int
from howfar.graph.ties import Ties
from howfar.index.separators.customization import ShortcutWeights, row_of, sums_in
from howfar.index.separators.hierarchy import Hierarchy, Spans
from howfar.index.separators.layout import (
    LABELS,
    Access,
    Core,
    Room,
    access_vertex,
    compact_label,
    core_row,
    expand,
    padded_size,
    room_at,
    room_for_rows,
)
from howfar.index.separators.rows import (
    Cells,
    Lines,
    Row,
    Sums,
    clear,
    copy_cells,
    lines_at,
    relax,
    repeated_sums,
    whole_lines,
)
from howfar.index.separators.shortcuts import Shortcuts, first_shortcut, upper_depth
from howfar.index.separators.tree import Tree, depth_at, depth_of, parent_at
from howfar.kernels.borrowing import borrowed
from howfar.kernels.cache_lines import greater, greatest_cell
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, address_of
from howfar.records.column import Packed
from howfar.records.distances import FLOAT_WIDTH, store_distance
from howfar.records.view import on_side
from howfar.tasks.context import BuildContext
from howfar.tasks.overflow import distance_width, secondary_width

_TOO_WIDE = 2.0**30
"""For 4 bytes, since an answer is the sum of four cells. A heavier shortcut is taken as this."""
_NO_ROW = Row(0, 0)


class _Side(NamedTuple):
    """The labels of one direction. The record of a vertex starts at `first[vertex]` cells of a plane."""

    tree: Tree
    core: Core
    records: int
    first: NDArray[np.int64]
    cells: Cells


@dataclass(frozen=True)
class Labels:
    hierarchy: Hierarchy
    cells: Cells
    first: NDArray[np.int64]
    core: list[NDArray[np.uint8]]
    records: list[NDArray[np.uint8]]
    """Both by side."""

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + sum(each.nbytes for each in self.core + self.records)

    def side(self, side: int) -> _Side:
        core = Core(self.hierarchy.access, address_of(self.core[side]))
        return _Side(self.hierarchy.tree, core, address_of(self.records[side]), self.first, self.cells)

    def pack_compact(self, vertices: range) -> dict[str, Packed]:
        ends = self.first[vertices.start : vertices.stop + 1] * (self.cells.width * self.cells.planes)
        return {
            on_side(LABELS, side): Packed(ends - ends[0], records[ends[0] : ends[-1]])
            for side, records in enumerate(self.records)
        }

    def pack_full(self, vertices: range) -> dict[str, Packed]:
        offsets, columns = _full_offsets(self.hierarchy.tree, vertices.start, vertices.stop, self.cells), {}
        for side in range(len(self.records)):
            data = _aligned(offsets[-1])
            _expand_all(self.side(side), vertices.start, offsets, address_of(data))
            columns[on_side(LABELS, side)] = Packed(offsets, data)
        return columns


def record_starts(hierarchy: Hierarchy) -> NDArray[np.int64]:
    """Of the compact records, in cells."""
    return _record_starts(hierarchy.tree, hierarchy.access, hierarchy.vertices)


def narrowest_cells(graph: Graph, ties: Ties) -> Cells:
    secondary = graph.secondary is not None
    return Cells(4 if ties == (1, 1) else FLOAT_WIDTH, 1 + secondary, secondary, ties)


def label(
    hierarchy: Hierarchy,
    first: NDArray[np.int64],
    weights: ShortcutWeights,
    cells: Cells,
    graph: Graph,
    context: BuildContext,
) -> Labels | None:
    """None if a sum does not fit the cells."""
    size, sides, depths = cells.width * cells.planes, range(len(weights)), int(hierarchy.depth.max()) + 1
    core, records = ([_aligned(size * count) for _ in sides] for count in (hierarchy.core_cells, first[-1]))
    labels, vertex = Labels(hierarchy, cells, first, core, records), hierarchy.vertex
    longest = int(np.diff(first).max())

    def label_spans(spans: Spans) -> list[Sums]:
        room = room_for_rows(min(longest, depths), longest, cells)
        given = hierarchy.shortcuts, vertex, spans, depths, room
        return [_label(labels.side(side), weights[side : side + 1], *given) for side in sides]

    in_trunk = label_spans(hierarchy.trunk)
    below = hierarchy.over_branches("labelling", lambda some: label_spans(hierarchy.branches[some]), context)
    distance, secondary = np.max([in_trunk, *below], (0, 1)).tolist()
    if cells.width < FLOAT_WIDTH:
        return labels if max(distance, secondary) < _TOO_WIDE else None
    distance_width(graph, 2 * distance)  # these refuse sums that are no longer exact
    if graph.secondary:
        secondary_width(graph, 2 * secondary)
    return labels


def _aligned(size: int) -> NDArray[np.uint8]:
    room = np.empty(size + LINE, np.uint8)
    return room[-address_of(room) % LINE :][:size]


@kernel
def _record_starts(tree: Tree, access: Access, vertices: int) -> NDArray[np.int64]:
    first = np.zeros(vertices + 1, np.int64)
    for vertex in range(vertices):
        label = compact_label(access, vertex, _NO_ROW)
        first[vertex + 1] = first[vertex] + label.entries + depth_of(tree, vertex) + 1 - label.in_core
    return first


@inlined
def _record_of(side: _Side, vertex: int) -> Row:
    start, stop = side.first[np.uint64(vertex)], side.first[np.uint64(vertex + 1)]
    return Row(side.records + side.cells.width * side.cells.planes * start, side.cells.width * (stop - start))


@inlined
def _set_cell(row: Row, cell: int, sums: Sums, cells: Cells) -> None:
    store_distance(row.address + cells.width * cell, cells.width, sums[0])
    if cells.secondary:
        store_distance(row.address + row.size + cells.width * cell, cells.width, sums[1])


@inlined
def _with_greatest(greatest: Lines, row: Row, cells: Cells) -> Lines:
    for offset in range(0, row.size, LINE):
        lines = lines_at(row, offset, cells)
        greatest = Lines(
            greater(greatest.distance, lines.distance, cells.width),
            greater(greatest.secondary, lines.secondary, cells.width),
        )
    return greatest


@kernel
def _label(
    side: _Side,
    weights: ShortcutWeights,
    shortcuts: Shortcuts,
    vertex: Vertices,
    spans: Spans,
    depths: int,
    room: Room,
) -> Sums:
    """Returns the greatest cell of each measure. A twig's rows are made in `room`, in whole lines."""
    side, weights, vertex, room = borrowed((side, weights, vertex, room))
    cells = side.cells
    tree, core, most = side.tree, side.core, _TOO_WIDE if cells.width < FLOAT_WIDTH else math.inf
    rows, entry_at = (
        np.empty((depths, 2), np.int64),
        np.empty(depths, np.int64),
    )  # both by an ancestor's depth
    greatest = repeated_sums((0.0, 0.0), cells)
    for span in range(len(spans)):
        position = spans[span, 0]
        for depth in range(depth_at(tree, position) - 1, -1, -1):
            position = parent_at(tree, position)
            number = access_vertex(compact_label(core.access, as_int(vertex[position]), _NO_ROW), as_int(0))
            rows[depth, 0], rows[depth, 1] = core_row(core, number, cells)
        for position in range(spans[span, 0], spans[span, 1]):
            own, depth = as_int(vertex[np.uint64(position)]), depth_at(tree, position)
            label = compact_label(core.access, own, _record_of(side, own))
            start, stop = first_shortcut(shortcuts, position), first_shortcut(shortcuts, position + 1)
            if depth < label.in_core:
                row, own_cell, top = core_row(core, access_vertex(label, as_int(0)), cells), depth, 0
            else:
                row = Row(room_at(room, depth - label.in_core), whole_lines(label.own.size))
                own_cell, top = label.entries + depth - label.in_core, label.in_core
                for entry in range(label.entries if depth == top else 0):
                    entry_at[upper_depth(shortcuts, start + entry)] = entry
            clear(row, cells)
            _set_cell(row, own_cell, (0.0, 0.0), cells)
            for shortcut in range(start, stop):
                distance, secondary = sums_in(row_of(weights, as_int(0), shortcut), cells.planes)
                upper, step = (
                    np.uint64(upper_depth(shortcuts, shortcut)),
                    (min(distance, most), min(secondary, most)),
                )
                if distance < math.inf and as_int(upper) < top:
                    _set_cell(row, entry_at[upper], step, cells)
                elif distance < math.inf:
                    relax(row, Row(rows[upper, 0], rows[upper, 1]), repeated_sums(step, cells), cells)
            rows[np.uint64(depth), 0], rows[np.uint64(depth), 1] = row
            greatest = _with_greatest(greatest, row, cells)
            if depth < label.in_core:
                _set_cell(label.own, as_int(0), (0.0, 0.0), cells)
            else:
                copy_cells(label.own, row, label.own.size, cells)
    secondary = greatest_cell(greatest.secondary, cells.width) if cells.secondary else 0.0
    return greatest_cell(greatest.distance, cells.width), secondary


@kernel
def _full_offsets(tree: Tree, start: int, stop: int, cells: Cells) -> NDArray[np.int64]:
    offsets = np.zeros(stop - start + 1, np.int64)
    for place in range(stop - start):
        offsets[place + 1] = offsets[place] + cells.planes * padded_size(depth_of(tree, start + place), cells)
    return offsets


@kernel
def _expand_all(side: _Side, start: int, offsets: NDArray[np.int64], out: int) -> None:
    side = borrowed(side)
    for vertex in range(start, start + len(offsets) - 1):
        label, depth = (
            compact_label(side.core.access, vertex, _record_of(side, vertex)),
            depth_of(side.tree, vertex),
        )
        row = Row(out + offsets[vertex - start], padded_size(depth, side.cells))
        expand(side.core, label, depth, row, side.cells)
