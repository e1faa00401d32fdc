"""The lists of ids that queries take, read by the same rules as graphs. Nothing here imports numba."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import holds, matches, take, to_numpy
from howfar.reading.ids import as_integers, as_text, id_chunk, typed_ids
from howfar.reading.sheets import Sheet, read_sheet
from howfar.reading.source import File, naming
from howfar.reading.tabular import Opened, open_list, open_table
from howfar.reading.text.layout import NamesColumns
from howfar.reading.text.separators import ANY_SEPARATOR, Separators
from howfar_model.columns import choose_columns, find_column, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.names import named_ends, named_ids
from howfar_model.options import ReadOptions
from howfar_model.points import Points
from howfar_model.queries import IdArray
from howfar_model.weights import Place

Choose = Callable[[Sequence[str] | None, int, str], list[int]]
"""The wanted columns, given the header, the width, and the first rows to show in a message."""
Contains = Callable[[IdArray], NDArray[np.bool_]]
"""Which of some ids the graph has."""


class NamedPoints(NamedTuple):
    points: Points
    names: pa.StringArray | None
    """Of the rows, as they were written."""


class ListFile(NamedTuple):
    """What a file of ids, points or pairs holds."""

    sides: Sequence[IdArray | NamedPoints]
    """One list, or for pairs the sources and the targets."""
    sheet: Sheet


def read_pairs(
    source: File | Opened, options: ReadOptions, contains: Contains, *, others: bool = False
) -> ListFile:
    """The sources and the targets in a table. `options.ids` is the id type of the oracle to be asked.

    With `others`, the sheet has every column.
    """

    def choose(names: Sequence[str] | None, width: int, first_rows: str) -> list[int]:
        try:
            chosen = choose_columns(names, width, lambda _: (), replace(options, unweighted=True), first_rows)
        except InvalidInputError:
            find_column(options.source, names, width, "--source")
            find_column(options.target, names, width, "--target")
            raise InvalidInputError(
                "it is unclear which two columns hold the pairs. Give a pair a line, "
                f"or name two columns with --source and --target. The first rows are: {first_rows}"
            ) from None
        return [chosen.source, chosen.target]

    return _read(source, options, 2, ANY_SEPARATOR, named_ends, choose, contains, others)


def read_ids(
    source: File | Opened, options: ReadOptions, contains: Contains, *, others: bool = False
) -> ListFile:
    """One id a line, or the column of a table that `options.source` names."""
    refuse_options(options, "a list of ids", "target")

    def choose(names: Sequence[str] | None, width: int, first_rows: str) -> list[int]:
        if (asked := find_column(options.source, names, width, "--column")) is not None:
            return [asked]
        named = [at for at in range(width) if not names or names[at]]
        likely = named if len(named) == 1 else named_ids(names or ())
        if len(likely) != 1:
            raise InvalidInputError(
                f"it is unclear which of the {width} columns holds the ids. Give an id a line, "
                "in quotes if it has "
                f"a comma, or name a column with --column. The first rows are: {first_rows}"
            )
        return likely

    # Alone on its line, "North Isle" is one id.
    by_position = str(options.source).isdigit() and (options.ids != "string" or str(options.source) != "1")
    separators = ANY_SEPARATOR if by_position else [each for each in ANY_SEPARATOR if each is not None]
    return _read(source, options, 1, separators, named_ids, choose, contains, others)


def _read(
    file: File | Opened,
    options: ReadOptions,
    count: int,
    separators: Separators,
    usual: NamesColumns,
    choose: Choose,
    contains: Contains,
    others: bool,
) -> ListFile:
    refuse_options(options, "a list of ids", "weight", "directed")

    def fits(columns: list[pa.Array]) -> NDArray[np.bool_]:
        """A mark at the start of an id needs the graph's word. One in another column does not."""
        if options.ids != "string":
            return np.asarray(np.all([matches(cells, r"^-?[0-9]+(?:\.0+)?$") for cells in columns], axis=0))
        deciding = [columns[keys.index(0)]] if 0 in keys else columns
        return np.asarray(np.any([contains(_objects(cells)) for cells in deciding], axis=0))

    with open_list(file, options) as opened:
        table = open_table(opened, options, separators, usual)
        try:
            with naming(table.name):
                keys = choose(table.names, table.width, table.first_rows)
        except InvalidInputError:
            if not table.is_empty and (table.names or table.first_rows):
                raise
            keys = [0] * count  # Without a row, the columns do not matter.
        sheet = read_sheet(table, keys, fits, others=others)
    is_text = table.format != "parquet"
    sides = [_ids(sheet.columns[at], sheet.place, options.ids, contains if is_text else None) for at in keys]
    return ListFile(sides, sheet)


def _ids(cells: pa.Array, place: Place, id_type: str | None, contains: Contains | None) -> IdArray:
    ids = typed_ids(cells, place)
    if not isinstance(ids, np.ndarray):
        ids = id_chunk(_as_meant(ids, contains) if contains and id_type == "string" else ids, place, id_type)
    if id_type != "string" and (integers := as_integers(ids)) is not None:
        return integers.astype(np.int64, copy=False)
    return _objects(as_text(ids))


def _as_meant(cells: pa.StringArray, contains: Contains) -> pa.StringArray:
    """Spaces and CRs in quotes stay where the graph has such an id. Else they go, as they did in its file."""
    plain = pc.utf8_trim_whitespace(cells)
    plain = pc.replace_substring_regex(plain, r"\r\n?", "\n") if holds(plain, "\r") else plain
    if not len(odd := np.flatnonzero(to_numpy(pc.not_equal(cells, plain)))):
        return cells
    which = np.arange(len(cells))
    which[odd[contains(_objects(take(cells, odd)))]] += len(cells)
    return take(pa.concat_arrays([plain, cells]), which)


def _objects(cells: pa.StringArray) -> NDArray[np.object_]:
    return np.array(cells.to_pylist(), object)
