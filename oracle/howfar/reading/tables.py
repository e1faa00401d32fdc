"""The rows of a table in a file, text or Parquet, on their way through the rules that all tables share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import decimal_texts, from_python, holds, lengths, matches, take, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.ids import typed_ids
from howfar.reading.text.numbers import WeightParser
from howfar_model.cells import DASH, Totals, as_text, missing_id
from howfar_model.columns import Columns
from howfar_model.options import ReadOptions
from howfar_model.values import EdgeValues
from howfar_model.weights import Place


class TableCollector:
    """Takes the columns `columns.wanted`, block by block, without the row of units."""

    def __init__(
        self, name: str, columns: Columns, options: ReadOptions, *, expect_commas: bool = False
    ) -> None:
        self.ends = EdgeCollector(name, options.ids)
        self._columns = columns
        self._values = EdgeValues(columns, options, WeightParser, expect_commas=expect_commas)
        self.totals = Totals()
        self._must_be_last = ""

    def add(self, cells: Sequence[pa.Array], place: Place) -> None:
        """Arrow arrays of any type, or integers for the ends."""
        if self._must_be_last and len(cells[0]):
            raise missing_id(self._must_be_last)
        kept = ~(_is_blank(cells[0]) | _is_blank(cells[1]))
        for row in np.flatnonzero(~kept).tolist():
            source, target = (as_text(ends[row].as_py()) for ends in cells[:2])
            kept[row] = not self.totals.skips(source, target, place(row), is_last=row == len(kept) - 1)
            if not (source or target):
                self._must_be_last = place(row)
        if kept.all():
            self._add_edges(cells, place)
        else:
            rows = np.flatnonzero(kept)
            self._add_edges([take(column, rows) for column in cells], lambda at: place(rows[at]))

    def _add_edges(self, cells: Sequence[pa.Array], place: Place) -> None:
        self.ends.add_edges(typed_ids(cells[0], place), typed_ids(cells[1], place), None, place)
        for at, column in zip(self._columns.values, cells[2:], strict=True):
            if at in self._values.numbers:
                self._values.numbers[at].parse(column, place)
            else:
                coded = pc.dictionary_encode(_texts(column), null_encoding="encode")
                self._values.direction.add_coded(coded.dictionary.to_pylist(), to_numpy(coded.indices), place)

    def finish(self, format: str, *, directed: bool | None = None) -> NumberedEdges:
        """`directed` is what the file declares."""
        numbered = self.ends.finish(format, self._columns.words)
        edges = self._values.edges(numbered.tails, numbered.heads)
        return replace(
            numbered,
            tails=np.asarray(edges.sources, np.int32),
            heads=np.asarray(edges.targets, np.int32),
            weights=edges.weights,
            secondary=edges.secondary,
            measures=edges.measures,
            directed=directed if edges.directed is None else edges.directed,
            direction_column=edges.direction_column,
            closed=edges.closed,
            warnings=(*self.totals.warnings(), *edges.warnings, *numbered.warnings),
        )


def _texts(column: pa.Array) -> pa.StringArray:
    # OSMnx keeps a list where it has merged ways that differ.
    if pa.types.is_nested(column.type) or column.type in (pa.binary(), pa.large_binary()):
        return from_python(list(map(as_text, column.to_pylist())))
    return decimal_texts(column) if pa.types.is_decimal(column.type) else column.cast(pa.string())


def _is_blank(ends: pa.Array) -> NDArray[np.bool_]:
    """Empty, or a dash."""
    if isinstance(ends, np.ndarray):
        return np.zeros(len(ends), bool)
    if ends.type != pa.string():
        return to_numpy(ends.is_null(nan_is_null=True))
    ends = ends.fill_null("") if ends.null_count else ends
    blank = ~lengths(ends).astype(bool)
    return blank | matches(ends, f"^{DASH}$") if holds(ends, DASH) else blank
