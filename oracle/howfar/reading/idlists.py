"""The lists of ids that queries take, read by the same rules as graphs. Nothing here imports numba."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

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

Choose = Callable[[Sequence[str] | None, int, str], list[int]]
"""The wanted columns, given the header, the width, and the first rows to show in a message."""
Batches = Iterable[tuple[list[IdChunk], Place]]


def read_pairs(source: File, options: ReadOptions = _DEFAULTS) -> tuple[IdArray, IdArray]:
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


def read_ids(source: File, options: ReadOptions = _DEFAULTS) -> IdArray:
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
    file: File, options: ReadOptions, count: int, separators: Separators, usual: NamesColumns, choose: Choose
) -> list[IdArray]:
    refuse_options(options, "a list of ids", "weight", "directed")
    format = asked_format(options.format)
    columns: list[list[IdChunk]] = [[] for _ in range(count)]
    with open_source(file) as source:
        if format == "parquet" or (format is None and is_parquet(source)):
            batches = _parquet_batches(source, options, choose)
        else:
            batches = _text_batches(
                source, options, TABLE_SEPARATORS.get(format or "", separators), usual, choose
            )
        for batch, place in batches:
            for column, ids in zip(columns, batch, strict=True):
                column.append(ids if isinstance(ids, np.ndarray) else id_chunk(ids, place, options.ids))
    return [_joined(column, options.ids) for column in columns]


def _parquet_batches(source: Source, options: ReadOptions, choose: Choose) -> Batches:
    from howfar.reading.columnar import ParquetTable

    table = ParquetTable(source, options)
    with naming(source.name):
        wanted = choose(table.names, len(table.names), table.first_rows)
    for columns, place in table.batches(wanted):
        yield [typed_ids(column, place) for column in columns], place


def _text_batches(
    source: Source, options: ReadOptions, separators: Separators, usual: NamesColumns, choose: Choose
) -> Batches:
    text = open_text(source)
    if (format := asked_format(options.format) or detect_format(source, text)) not in TABLE_SEPARATORS:
        raise InvalidInputError(
            f"{source.name} is a graph in the format {format}. Give ids as a table, or in Parquet."
        )
    # A query has no summary in which to mention a doubtful line, so #python is an id wherever it can be one.
    sample = sample_table(text, separators, ids_may_be_marked=options.ids == "string")
    layout = find_layout(text, sample, options, usual)
    if layout.header_is_guess and layout.width <= 2 and options.ids == "string":
        raise InvalidInputError(
            f"{source.name}: {layout.names} may be a header or ids. Say which with --header or --no-header."
        )
    if layout.titles and not layout.names and options.ids == "string":
        raise text.error(
            layout.titles[0].line, "the row is unlike those below it. Complete it, or remove it."
        )
    if layout.rows:
        with naming(source.name):
            wanted = choose(layout.names, layout.width, layout.first_rows)
        for rows in layout.read(text, wanted):
            yield [_unguarded(cells) for cells in rows.columns], rows.place


def _unguarded(cells: pa.StringArray) -> pa.StringArray:
    return pc.replace_substring_regex(cells, _FORMULA_GUARD, r"\1") if holds(cells, "'") else cells


def _joined(chunks: list[IdChunk], id_type: str | None) -> IdArray:
    integers = None if id_type == "string" else all_as_integers(chunks)
    if integers is not None:
        return np.concatenate([np.empty(0, np.int64), *integers])
    return np.array(pa.chunked_array(map(as_text, chunks), pa.string()).to_pylist(), object)
