"""Rows of distances, worked on a cache line at a time.

With two measures a row has two *planes*: its distances, and then the secondary sums along the same routes.
"""

from __future__ import annotations

from typing import NamedTuple

from howfar.graph.ties import Ties
from howfar.kernels.cache_lines import (
    Line,
    absent_line,
    first_cells,
    least_cell,
    lesser,
    line_of,
    load_line,
    plus,
    repeated,
    store_line,
    where_tied,
)
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, copy_bytes
from howfar.records.distances import load_cell

Sums = tuple[float, float]
"""A distance, and the secondary sum along its route."""


class Cells(NamedTuple):
    """How rows are stored, and whether their secondary sums are wanted. If not, those read as 0."""

    width: int
    planes: int
    secondary: bool
    ties: Ties


class Row(NamedTuple):
    address: int
    size: int
    """The bytes of one plane."""


class Lines(NamedTuple):
    """The same line of both planes."""

    distance: Line
    secondary: Line


@inlined
def whole_lines(size: int) -> int:
    return (size + LINE - 1) & -LINE


@inlined
def sums_at(row: Row, cell: int, cells: Cells) -> Sums:
    address = row.address + cells.width * cell
    secondary = load_cell(address + row.size, cells.width) if cells.secondary else 0.0
    return load_cell(address, cells.width), secondary


@inlined
def no_routes(cells: Cells) -> Lines:
    return Lines(absent_line(cells.width), absent_line(cells.width))


@inlined
def lines_at(row: Row, offset: int, cells: Cells) -> Lines:
    distance = load_line(row.address + offset)
    return Lines(distance, load_line(row.address + row.size + offset) if cells.secondary else distance)


@inlined
def store_lines(row: Row, offset: int, lines: Lines, cells: Cells) -> None:
    store_line(row.address + offset, lines.distance)
    if cells.secondary:
        store_line(row.address + row.size + offset, lines.secondary)


@inlined
def repeated_cell(row: Row, cell: int, cells: Cells) -> Lines:
    address = row.address + cells.width * cell
    distance = repeated(address, cells.width)
    return Lines(distance, repeated(address + row.size, cells.width) if cells.secondary else distance)


@inlined
def repeated_sums(sums: Sums, cells: Cells) -> Lines:
    return Lines(line_of(sums[0], cells.width), line_of(sums[1], cells.width))


@inlined
def joined(a: Lines, b: Lines, cells: Cells) -> Lines:
    return Lines(plus(a.distance, b.distance, cells.width), plus(a.secondary, b.secondary, cells.width))


@inlined
def better(a: Lines, b: Lines, cells: Cells) -> Lines:
    width, tie = cells.width, cells.ties.distance
    least = lesser(a.distance, b.distance, width)
    if not cells.secondary:
        return Lines(least, least)
    of_a, of_b = (
        where_tied(a.secondary, a.distance, least, tie, width),
        where_tied(b.secondary, b.distance, least, tie, width),
    )
    return Lines(least, lesser(of_a, of_b, width))


@inlined
def only_first(lines: Lines, size: int, cells: Cells) -> Lines:
    """The cells within so many bytes."""
    count = size >> 2 if cells.width == 4 else size >> 3
    return Lines(first_cells(lines.distance, count, cells.width), lines.secondary)


@inlined
def best_of(lines: Lines, cells: Cells) -> Sums:
    width = cells.width
    least = least_cell(lines.distance, width)
    if not (cells.secondary and least < float("inf")):
        return least, 0.0
    tied = where_tied(lines.secondary, lines.distance, line_of(least, width), cells.ties.distance, width)
    return least, least_cell(tied, width)


@inlined
def through_rows(best: Lines, a: Row, b: Row, size: int, cells: Cells) -> Lines:
    """`best`, bettered by the sums of two rows over their first so many bytes. It reads up to a line more."""
    for offset in range(0, size, LINE):
        both = joined(lines_at(a, offset, cells), lines_at(b, offset, cells), cells)
        best = better(best, only_first(both, size - offset, cells), cells)
    return best


@inlined
def clear(row: Row, cells: Cells) -> None:
    for offset in range(0, row.size, LINE):
        store_lines(row, offset, no_routes(cells), cells)


@inlined
def relax(row: Row, onward: Row, step: Lines, cells: Cells) -> None:
    """Better `row` by the routes that take a step, and go on by a row that is no longer."""
    for offset in range(0, onward.size, LINE):
        through = joined(step, lines_at(onward, offset, cells), cells)
        store_lines(row, offset, better(lines_at(row, offset, cells), through, cells), cells)


@inlined
def from_cell(row: Row, cell: int, cells: Cells) -> Row:
    return Row(row.address + cells.width * cell, row.size)


@inlined
def copy_cells(target: Row, source: Row, size: int, cells: Cells) -> None:
    """So many bytes of each plane."""
    copy_bytes(target.address, source.address, size)
    if cells.secondary:
        copy_bytes(target.address + target.size, source.address + source.size, size)
