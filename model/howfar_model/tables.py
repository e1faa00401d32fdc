"""The edges, or the nodes, of a table in memory."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import DASH, Totals, as_text
from howfar_model.columns import Columns, choose_attributes, choose_columns
from howfar_model.directions import DirectionColumn, names_a_direction
from howfar_model.edges import EdgeList, edge_at, of_one_type
from howfar_model.errors import InvalidInputError
from howfar_model.frames import ALL, MISFITS, Frame, as_frame, computed, from_records, unreadable_as_error
from howfar_model.names import named_ids
from howfar_model.nodes import Located, as_degrees, node_id_column, point_columns
from howfar_model.options import ReadOptions
from howfar_model.points import check_degrees
from howfar_model.queries import as_ids
from howfar_model.values import EdgeValues, overruled_direction
from howfar_model.weights import Place, WeightColumn


def table_edges(frame: Frame, options: ReadOptions) -> EdgeList:
    """One edge a row."""
    columns = choose_columns(frame.names, frame.width, frame.sample, options, frame.first_rows)
    cells = [frame.column(at, ALL) for at in columns.wanted]
    totals = Totals()
    kept = _edge_rows(frame, cells[0], cells[1], columns, totals)
    skipped = totals.count or columns.has_units_row
    if kept is None:
        edges = _edges(columns, cells, options, edge_at)
    else:
        cells = [
            *(_integers_again(ends[kept]) if skipped else ends[kept] for ends in cells[:2]),
            *(each[kept] for each in cells[2:]),
        ]
        edges = _edges(columns, cells, options, lambda at: edge_at(kept[at]))
    return replace(edges, format=frame.kind, warnings=(*totals.warnings(), *edges.warnings))


def attributed_edges(
    sources: NDArray[Any],
    targets: NDArray[Any],
    attributes: Sequence[Mapping[Any, Any]],
    options: ReadOptions,
    place: Place,
    directed: bool | None,
) -> EdgeList:
    """Edges that each carry a dictionary, as in networkx. `directed` is what their graph declares."""
    frame = from_records(attributes)

    def sample(at: int) -> list[Any]:
        """An attribute may be rare, so the first edges need not have it."""
        values = frame.sample(at)
        return values if any(each is not None for each in values) else frame.column(at, ALL).tolist()

    columns = choose_attributes(frame.names or (), sample, options, declared=directed is not None)
    edges = _edges(
        columns, [sources, targets, *(frame.column(at - 2, ALL) for at in columns.values)], options, place
    )
    if directed is None:
        return edges
    warnings = edges.warnings
    for at, name in enumerate(frame.names or ()):
        if names_a_direction(name):
            column = DirectionColumn(name)
            column.add(frame.column(at, ALL), place)
            warnings += overruled_direction(column, edges.sources, edges.targets, directed, options)
    return replace(edges, directed=directed, warnings=warnings)


def _edges(columns: Columns, cells: list[NDArray[Any]], options: ReadOptions, place: Place) -> EdgeList:
    values = EdgeValues(columns, options, WeightColumn)
    for at, column in zip(columns.values, cells[2:], strict=True):
        values.numbers.get(at, values.direction).add(column, place)
    return values.edges(*of_one_type([as_ids(cells[0]), as_ids(cells[1])]))


def _is_empty(values: NDArray[Any], filler: str = "") -> NDArray[np.bool_]:
    if values.dtype.kind == "f":
        return np.asarray(np.isnan(values))
    if values.dtype.kind in "OU":
        with suppress(
            TypeError, ValueError
        ):  # What cannot be compared is no id either, and is refused later.
            return np.asarray(np.isin(values, np.array([None, "", filler], object)), bool)
    return np.zeros(len(values), bool)


def _edge_rows(
    frame: Frame, sources: NDArray[Any], targets: NDArray[Any], columns: Columns, totals: Totals
) -> NDArray[np.intp] | None:
    """The rows that are not units, totals or blank, or None if that is all of them."""
    lacking = _is_empty(sources, DASH) | _is_empty(targets, DASH)
    if not (lacking.any() or columns.has_units_row):
        return None
    kept = ~np.logical_and.reduce([_is_empty(frame.column(at, ALL)) for at in range(frame.width)])
    kept[: columns.has_units_row] = False
    last = np.flatnonzero(kept).max(initial=0)
    for row in np.flatnonzero(lacking & kept).tolist():
        source, target = as_text(sources[row]), as_text(targets[row])
        kept[row] = not totals.skips(source, target, edge_at(row), is_last=row == last)
    return np.flatnonzero(kept)


def _integers_again(ends: NDArray[Any]) -> NDArray[Any]:
    """A word such as Total has made text of the whole column."""
    is_integer: Callable[[str], object] = re.compile(r"0|-?[1-9][0-9]{0,17}").fullmatch
    if ends.dtype.kind in "OU" and all(isinstance(end, str) and is_integer(end) for end in ends):
        return ends.astype(np.int64)
    return ends


def table_locations(table: Any) -> Located:
    """A table of nodes, with their ids in a column or in the index."""
    if isinstance(table, Located):
        return table
    with unreadable_as_error(table, *MISFITS):
        return _locations(computed(table))


def _locations(table: Any) -> Located:
    if hasattr(table, "iloc") and hasattr(table, "columns") and not named_ids(list(map(str, table.columns))):
        has_plain_index = table.index.name is None and type(table.index).__name__ == "RangeIndex"
        if not has_plain_index or len(table.columns) == 2:
            table = table.assign(id=table.index)
    frame = (
        from_records(table)
        if isinstance(table, list) and all(isinstance(row, Mapping) for row in table)
        else as_frame(table)
    )
    if frame is None:
        raise InvalidInputError(
            f"cannot read coordinates from {type(table).__name__}. Give a file's path, or a table with "
            "the columns id, lon and lat."
        )
    point = point_columns(frame.names, frame.first_rows)
    ids = as_ids(frame.column(node_id_column(frame.names or (), point), ALL))

    def place(row: int) -> str:
        return f"the coordinates of {ids[row]}"

    lon, lat = (as_degrees(frame.column(at, ALL), place) for at in point)
    check_degrees(lon, lat, place)
    return Located(ids, lon, lat)
