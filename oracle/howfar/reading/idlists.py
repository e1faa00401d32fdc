"""The lists of ids that queries take, read by the same rules as graphs. Nothing here imports numba."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from howfar.reading.arrow import holds
from howfar.reading.formats.detection import (
    TABLE_SEPARATORS,
    asked_format,
    detect_format,
    is_parquet,
    open_text,
)
from howfar.reading.ids import IdChunk, all_as_integers, as_text, id_chunk, typed_ids
from howfar.reading.source import File, Source, naming, open_source
from howfar.reading.text.layout import NamesColumns, find_layout
from howfar.reading.text.lines import Text
from howfar.reading.text.separators import ANY_SEPARATOR, Separators, sample_table
from howfar_model.columns import choose_columns, find_column, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.names import named_ends, named_ids
from howfar_model.options import ReadOptions
from howfar_model.queries import IdArray
from howfar_model.spreadsheets import FORMULA
from howfar_model.weights import Place

_DEFAULTS = ReadOptions()
# The apostrophe with which howfar's own CSV keeps a spreadsheet from running an id as a formula.
_FORMULA_GUARD = f"^'({FORMULA})"

Opened = Source | Text
"""Parquet, or text that has been looked at but not read."""
Choose = Callable[[Sequence[str] | None, int, str], list[int]]
"""The wanted columns, given the header, the width, and the first rows to show in a message."""
Batches = Iterable[tuple[list[pa.Array], Place]]


class Table(NamedTuple):
    """Text or Parquet. Its rows can be read once."""

    name: str
    names: list[str] | None
    width: int
    first_rows: str
    is_empty: bool
    """Whether it is text without a row of data, whose columns then do not matter."""
    batches: Callable[[Sequence[int]], Batches]
    """The cells of the columns at some positions, and where their rows stand."""


def read_pairs(source: File | Opened, options: ReadOptions = _DEFAULTS) -> tuple[IdArray, IdArray]:
    """The sources and the targets in a table. `options.ids` is the id type of the oracle to be asked."""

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

    sources, targets = _read(source, options, 2, ANY_SEPARATOR, named_ends, choose)
    return sources, targets


def read_ids(source: File | Opened, options: ReadOptions = _DEFAULTS) -> IdArray:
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
    return _read(source, options, 1, separators, named_ids, choose)[0]


def _read(
    file: File | Opened,
    options: ReadOptions,
    count: int,
    separators: Separators,
    usual: NamesColumns,
    choose: Choose,
) -> list[IdArray]:
    refuse_options(options, "a list of ids", "weight", "directed")
    columns: list[list[IdChunk]] = [[] for _ in range(count)]
    with open_list(file, options) as opened:
        table = open_table(opened, options, separators, usual)
        if not table.is_empty:
            with naming(table.name):
                wanted = choose(table.names, table.width, table.first_rows)
            for batch, place in table.batches(wanted):
                for column, cells in zip(columns, batch, strict=True):
                    ids = typed_ids(cells, place)
                    column.append(ids if isinstance(ids, np.ndarray) else id_chunk(ids, place, options.ids))
    return [_joined(column, options.ids) for column in columns]


@contextmanager
def open_list(file: File | Opened, options: ReadOptions) -> Iterator[Opened]:
    """What is open already is left open."""
    if isinstance(file, Text):
        yield file
        return
    format = asked_format(options.format)
    with open_source(file) as source:
        yield source if format == "parquet" or (format is None and is_parquet(source)) else open_text(source)


def open_table(opened: Opened, options: ReadOptions, separators: Separators, usual: NamesColumns) -> Table:
    """A look at the first rows, which does not use them up. `usual` tells a header from data."""
    if isinstance(opened, Text):
        return _text_table(opened, options, separators, usual)
    from howfar.reading.columnar import ParquetTable

    table = ParquetTable(opened, options)
    return Table(opened.name, table.names, len(table.names), table.first_rows, False, table.batches)


def _text_table(text: Text, options: ReadOptions, separators: Separators, usual: NamesColumns) -> Table:
    if (format := asked_format(options.format) or detect_format(text.source, text)) not in TABLE_SEPARATORS:
        raise InvalidInputError(
            f"{text.name} is a graph in the format {format}. Give ids as a table, or in Parquet."
        )
    separators = TABLE_SEPARATORS.get(asked_format(options.format) or "", separators)
    # A query has no summary in which to mention a doubtful line, so #python is an id wherever it can be one.
    sample = sample_table(text, separators, ids_may_be_marked=options.ids == "string")
    layout = find_layout(text, sample, options, usual)
    if layout.header_is_guess and layout.width <= 2 and options.ids == "string":
        raise InvalidInputError(
            f"{text.name}: {layout.names} may be a header or ids. Say which with --header or --no-header."
        )
    if layout.titles and not layout.names and options.ids == "string":
        raise text.error(
            layout.titles[0].line, "the row is unlike those below it. Complete it, or remove it."
        )

    def batches(wanted: Sequence[int]) -> Batches:
        for rows in layout.read(text, wanted) if layout.rows else ():
            yield [_unguarded(cells) for cells in rows.columns], rows.place

    return Table(text.name, layout.names, layout.width, layout.first_rows, not layout.rows, batches)


def _unguarded(cells: pa.StringArray) -> pa.StringArray:
    return pc.replace_substring_regex(cells, _FORMULA_GUARD, r"\1") if holds(cells, "'") else cells


def _joined(chunks: list[IdChunk], id_type: str | None) -> IdArray:
    integers = None if id_type == "string" else all_as_integers(chunks)
    if integers is not None:
        return np.concatenate([np.empty(0, np.int64), *integers])
    return np.array(pa.chunked_array(map(as_text, chunks), pa.string()).to_pylist(), object)
