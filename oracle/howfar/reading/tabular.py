"""Any table in files, behind one interface: text, Parquet, or parts of either. Nothing here imports numba."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from howfar.reading.arrow import from_python, take
from howfar.reading.formats.detection import (
    TABLE_SEPARATORS,
    asked_format,
    detect_format,
    is_parquet,
    open_text,
)
from howfar.reading.parts import Part, Parts, has_parts
from howfar.reading.source import File, Source, open_source
from howfar.reading.text.layout import NamesColumns
from howfar.reading.text.lines import Text
from howfar.reading.text.separators import Separators
from howfar.reading.text.table import Fits, TextTable
from howfar_model.cells import is_numeric
from howfar_model.errors import InvalidInputError
from howfar_model.names import listed
from howfar_model.options import ReadOptions
from howfar_model.parts import other_columns
from howfar_model.weights import Place

Opened = Source | Text | Parts
"""Parquet, text that has been looked at but not read, or parts."""
Batches = Iterator[tuple[list[pa.Array], Place]]

_ELSEWHERE = " Other parts have such lines too."


class Table(Protocol):
    """Its rows can be read once."""

    name: str
    format: str
    separator: str | None
    width: int
    first_rows: str
    is_empty: bool
    """Whether it has no row of data, so that its columns do not matter."""

    @property
    def names(self) -> list[str] | None:
        """The header, if there is one."""

    @property
    def warnings(self) -> list[str]:
        """What was skipped or guessed, once the rows have been read."""

    def sample(self, at: int, /) -> Sequence[object]:
        """The first values of a column."""

    def batches(self, wanted: Sequence[int], fits: Fits | None = None) -> Batches:
        """The cells of the columns at some positions, and where their rows stand."""


@contextmanager
def open_list(file: File | Opened, options: ReadOptions) -> Iterator[Opened]:
    """A file, a folder or a glob. What is open already is left open."""
    if isinstance(file, Text | Parts):
        yield file
    elif has_parts(file):
        yield Parts(file)
    else:
        with open_source(file) as source:
            yield Parts(source) if has_parts(source) else _looked_at(source, options, is_list=True)


def _looked_at(source: Source, options: ReadOptions, *, is_list: bool) -> Source | Text:
    format = asked_format(options.format)
    if source.head and (format == "parquet" or (format is None and is_parquet(source))):
        return source
    return open_text(source, keep_returns=is_list and options.ids == "string")


def open_table(
    opened: Opened, options: ReadOptions, separators: Separators, usual: NamesColumns, *, is_list: bool = True
) -> Table:
    """A look at the first rows, which does not use them up. `usual` tells a header from data."""
    if isinstance(opened, Parts):
        return _PartedTable(opened, options, separators, usual, is_list=is_list)
    if isinstance(opened, Source):
        from howfar.reading.columnar import ParquetTable

        return ParquetTable(opened, options)
    asked = asked_format(options.format) if opened.head else None
    if (format := asked or detect_format(opened.source, opened)) not in TABLE_SEPARATORS or (
        format == "konect" and not is_list
    ):
        cure = "Give ids as a table, or in Parquet" if is_list else "Only a table can come in parts"
        raise InvalidInputError(f"{opened.name} is a graph in the format {format}. {cure}.")
    table = TextTable(opened, options, TABLE_SEPARATORS.get(asked or "", separators), usual, is_list=is_list)
    layout = table.layout
    if options.ids == "string" and is_list:
        if layout.header_is_guess and layout.width <= 2:
            raise InvalidInputError(
                f"{opened.name}: {layout.names} may be a header or ids. "
                "Say which with --header or --no-header."
            )
        if layout.titles and not layout.names:
            raise opened.error(
                layout.titles[0].line, "the row is unlike those below it. Complete it, or remove it."
            )
    return table


class _PartedTable:
    """The largest part says what the columns are. The others may have them in another order.

    After them come those that the folders stand for, unless the parts have no header to name them in.
    """

    def __init__(
        self,
        parts: Parts,
        options: ReadOptions,
        separators: Separators,
        usual: NamesColumns,
        *,
        is_list: bool,
    ) -> None:
        self._parts, self._options, self._usual, self._is_list = parts, options, usual, is_list
        self._separators = separators
        for self._model in sorted(parts.files, key=lambda part: -part.size):
            with self._opened(self._model, options) as table:
                if not table.is_empty:
                    break
        self._own_names, self._own_width = table.names, table.width
        self._partitions = self._partitions_of(self._model) if table.names else []
        self.name, self.format, self.separator = parts.name, table.format, table.separator
        self.names = table.names and [*table.names, *self._partitions]
        self.width = table.width + len(self._partitions)
        self.first_rows, self.is_empty = table.first_rows, table.is_empty
        self.warnings: list[str] = []
        if table.format != "parquet" and table.width > 1:
            self._separators = [table.separator]
        if isinstance(table, TextTable) and table.layout.header_is_guess and not is_numeric(table.sample(0)):
            self.warnings.append(
                f"{table.names!s:.80} was taken for a header. If it is a row, give --no-header."
            )
        if not table.names and self._model.partitions:
            self.warnings.append(
                f"The parts have no header, so their folders' {listed(list(self._model.partitions))} "
                "was not read as a column. If it is an end or the weight, write them with a header."
            )

    def _partitions_of(self, part: Part) -> list[str]:
        return [key for key in part.partitions if key not in (self._own_names or ())]

    @contextmanager
    def _opened(self, part: Part, options: ReadOptions) -> Iterator[Table]:
        with self._parts.open(part) as source:
            opened = _looked_at(source, options, is_list=self._is_list)
            if isinstance(opened, Source):
                options = replace(options, header=self._options.header)
            yield open_table(opened, options, self._separators, self._usual, is_list=self._is_list)

    def sample(self, at: int) -> Sequence[object]:
        if at >= self._own_width:
            key = self._partitions[at - self._own_width]
            return [part.partitions.get(key) for part in self._parts.files]
        with self._opened(self._model, self._options) as table:
            return table.sample(at)

    def batches(self, wanted: Sequence[int], fits: Fits | None = None) -> Batches:
        options = replace(self._options, header=True) if self._own_names else self._options
        told, first_rows = False, list[tuple[object, ...]]()
        for part in self._parts.files:
            with self._opened(part, options) as table:
                if not (table.is_empty and (table.format == "parquet" or not table.names)):
                    self._check_columns(part, table)
                    if not table.names and not table.is_empty:
                        first_rows.append(tuple(table.sample(at)[0] for at in range(table.width)))
                    yield from self._batches_of(part, table, wanted, fits)
                if table.warnings and not told:
                    self.warnings += table.warnings
                    told = True
                elif table.warnings:
                    self.warnings[-1] = self.warnings[-1].removesuffix(_ELSEWHERE) + _ELSEWHERE
        if options.header is None and len(first_rows) > len(set(first_rows)) == 1:
            self.warnings.append(
                f"Every part starts with {list(first_rows[0])!s:.80}, which was read as a row. "
                "If it is a header, give --header."
            )

    def _check_columns(self, part: Part, table: Table) -> None:
        names = table.names and [*table.names, *self._partitions_of(part)]
        if table.width != self._own_width or sorted(names or ()) != sorted(self.names or ()):
            found, expected = (
                listed(each) if each else f"{width}, without a header"
                for each, width in ((names, table.width), (self.names, self.width))
            )
            raise other_columns(part.name, found, self._model.name, expected)

    def _batches_of(self, part: Part, table: Table, wanted: Sequence[int], fits: Fits | None) -> Batches:
        names, own = self.names or [], [at for at in wanted if at < self._own_width] or [0]
        theirs = (
            own if table.names == self._own_names else [(table.names or []).index(names[at]) for at in own]
        )

        def completed(columns: list[Any]) -> list[pa.Array]:
            cells, same = dict(zip(own, columns, strict=True)), np.zeros(len(columns[0]), np.int32)
            return [
                cells[at] if at in cells else take(from_python([part.partitions[names[at]]]), same)
                for at in wanted
            ]

        for columns, place in table.batches(theirs, fits and (lambda columns: fits(completed(columns)))):
            yield completed(columns), place
