"""How labels are stored, and read.

A full label is a row with a cell for each ancestor, by depth, so it needs no keys. The cell holds the best
route to that ancestor (backward: from it) within the ancestor's subtree. Absent cells fill the last line.

In a compact store only the core has such rows, in a file that every server holds. A vertex's record has a
cell for each of its access vertices, and then one for each ancestor in its twig.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.ties import is_better
from howfar.index.separators.rows import (
    Cells,
    Lines,
    Row,
    Sums,
    better,
    clear,
    copy_cells,
    from_cell,
    joined,
    lines_at,
    no_routes,
    relax,
    repeated_cell,
    sums_at,
    whole_lines,
)
from howfar.index.separators.tree import Tree
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, load_u32
from howfar.records.column import Column, record_at

LABELS = "labels"
Room = Annotated[NDArray[np.uint8], 2]


class Access(NamedTuple):
    """The addresses of the lists of access vertices, and of where the core's rows start, in 16 cells.

    A list begins with its length and, 16 bits higher, the number of ancestors in the core.
    """

    start: int
    lists: int
    core_first: int


class Core(NamedTuple):
    access: Access
    rows: int


class Labelling(NamedTuple):
    """The labels of one direction."""

    tree: Tree
    column: Column
    compact: bool
    core: Core
    cells: Cells
    depths: int
    """The most cells of a full label."""


class Label(NamedTuple):
    """A full label has no access vertices, and keeps all its ancestors itself."""

    own: Row
    access: int
    """The address of the access vertices' numbers in the core."""
    entries: int
    in_core: int
    """How many of its ancestors are reached through those."""


@inlined
def compact_label(access: Access, vertex: int, own: Row) -> Label:
    start = access.lists + 4 * load_u32(access.start + 4 * vertex)
    return Label(own, start + 4, load_u32(start) & 0xFFFF, load_u32(start) >> 16)


@inlined
def label_of(labels: Labelling, vertex: int) -> Label:
    record = record_at(labels.column, vertex)
    own = Row(record.address, record.size >> (labels.cells.planes - 1))
    if labels.compact:
        return compact_label(labels.core.access, vertex, own)
    return Label(own, as_int(0), as_int(0), as_int(0))


@inlined
def access_vertex(label: Label, entry: int) -> int:
    return load_u32(label.access + 4 * entry)


@inlined
def core_row(core: Core, number: int, cells: Cells) -> Row:
    start, stop = (
        load_u32(core.access.core_first + 4 * number),
        load_u32(core.access.core_first + 4 * number + 4),
    )
    return Row(core.rows + 16 * cells.width * cells.planes * start, 16 * cells.width * (stop - start))


@inlined
def own_ancestors(label: Label, cells: Cells) -> Row:
    """From depth `in_core` down."""
    return from_cell(label.own, label.entries, cells)


@inlined
def lines_through_core(core: Core, label: Label, offset: int, cells: Cells) -> Lines:
    """One line of the full label, but for the ancestors that the label keeps itself."""
    best = no_routes(cells)
    for entry in range(label.entries):
        row = core_row(core, access_vertex(label, entry), cells)
        if offset < row.size:
            through = joined(repeated_cell(label.own, entry, cells), lines_at(row, offset, cells), cells)
            best = better(best, through, cells)
    return best


@inlined
def sums_to_ancestor(core: Core, label: Label, depth: int, cells: Cells) -> Sums:
    """One cell of the full label."""
    if depth >= label.in_core:
        return sums_at(own_ancestors(label, cells), depth - label.in_core, cells)
    best = math.inf, math.inf
    for entry in range(label.entries):
        row = core_row(core, access_vertex(label, entry), cells)
        if depth * cells.width < row.size:
            best = best_with(best, sums_at(label.own, entry, cells), sums_at(row, depth, cells), cells)
    return best


@inlined
def best_with(best: Sums, one: Sums, other: Sums, cells: Cells) -> Sums:
    """`best`, or a route in two parts if that is better."""
    distance, secondary = one[0] + other[0], one[1] + other[1]
    wins = (distance < math.inf) & is_better(distance, secondary, best[0], best[1], cells.ties)
    return (distance, secondary) if wins else best


@inlined
def expand(core: Core, label: Label, depth: int, out: Row, cells: Cells) -> None:
    """Write the full label of a vertex at this depth, into a row of at least `padded_size`."""
    clear(out, cells)
    for entry in range(label.entries):
        row = core_row(core, access_vertex(label, entry), cells)
        relax(out, row, repeated_cell(label.own, entry, cells), cells)
    size = cells.width * (depth + 1 - label.in_core)
    copy_cells(from_cell(out, label.in_core, cells), own_ancestors(label, cells), size, cells)


@inlined
def padded_size(depth: int, cells: Cells) -> int:
    """Of a plane of a full label."""
    return 16 * cells.width * (depth // 16 + 1)


def room_for_rows(count: int, depths: int, cells: Cells) -> Room:
    """A kernel must get it as an argument: numba frees an array as soon as only its address is in use."""
    return np.empty((count, cells.planes * cells.width * (depths + 32) + 2 * LINE), np.uint8)


@inlined
def room_at(room: Room, number: int) -> int:
    return whole_lines(as_int(room.ctypes.data) + number * room.strides[0])
