"""A table in text, in which a line that looks like a comment may be a row."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import holds, matches, offsets_and_bytes, take
from howfar.reading.text.layout import NamesColumns, find_layout
from howfar.reading.text.lines import Block, Text
from howfar.reading.text.rows import Cells, ShortCut, misfits, places, split_cells
from howfar.reading.text.separators import Separators, sample_table
from howfar_model.options import ReadOptions
from howfar_model.spreadsheets import FORMULA
from howfar_model.weights import Place

Fits = Callable[[list[pa.Array]], NDArray[np.bool_]]
"""Which lines are rows, given the wanted cells of some that start as comments and have the table's width."""

_FORMAT_NAMES = {"\t": "tsv", None: "whitespace"}
_NO_COMMENT = r"\b\B"
# The apostrophe with which howfar's own CSV keeps a spreadsheet from running an id as a formula.
_FORMULA_GUARD = f"^'({FORMULA})"


def format_name(separator: str | None) -> str:
    """What a report calls a table that is parted so."""
    return _FORMAT_NAMES.get(separator, "csv")


class TextTable:
    """`usual` tells a header from data. Where ids are text, a cell in quotes keeps its spaces."""

    def __init__(
        self, text: Text, options: ReadOptions, separators: Separators, usual: NamesColumns, *, is_list: bool
    ) -> None:
        sample = sample_table(text, separators)
        dialect, comments = sample.dialect, sample.comments
        if not sample.rows and is_list:
            sample = sample_table(text, separators, ids_may_be_marked=True)
        layout = find_layout(text, sample, options, usual, marked_rows=True)
        above = sample.rows[: len(sample.rows) - len(layout.rows)]
        end = above[-1].line if above else 0
        below = [line for line in (*sample.lines, *(line for line, _ in comments)) if line > end]
        self.separator = sample.dialect.separator
        dialect = replace(dialect, separator=self.separator, verbatim=is_list and options.ids == "string")
        self.layout = replace(layout, dialect=dialect, start=min(below, default=0), width=layout.width or 1)
        self.name, self.format = text.name, format_name(self.separator)
        self.names, self.width, self.first_rows = layout.names, self.layout.width, layout.first_rows
        self.is_empty = not layout.rows and all(line <= end for line, _ in comments)
        self.sample = layout.sample
        self._text, self._is_list = text, is_list
        self._skipped, self._first_skipped = 0, ""
        for line, comment in sample.comments:
            if line < end:
                self._skip(line, comment, 1)
        for title in layout.titles:
            self._skip(title.line, " ".join(title.cells), 1)

    @property
    def warnings(self) -> list[str]:
        """What was skipped or guessed, once the rows have been read."""
        found = [f"{self.name}: {each}" for each in self._text.warnings]
        if self._skipped:
            more = f", and so were {self._skipped - 1:,} more" * (self._skipped > 1)
            found.append(f"{self._first_skipped} was skipped as a comment or a title{more}.")
        return found

    def batches(
        self, wanted: Sequence[int], fits: Fits | None = None, short_cut: ShortCut | None = None
    ) -> Iterator[tuple[list[pa.Array], Place]]:
        """The cells of the columns at some positions, and where their rows stand."""
        for rows in self.layout.read(self._text, wanted, short_cut) if self.layout.start else ():
            columns, lines = self._unguarded(rows.columns), rows.lines
            if rows.irregular and len(rows.irregular.comments):
                marked, marked_lines = self._marked_rows(rows.irregular, wanted, fits)
                order = np.argsort(lines := np.append(lines, marked_lines))
                columns = [take(pa.concat_arrays(both), order) for both in zip(columns, marked, strict=True)]
                lines = lines[order]
            yield columns, places(self._text, lines)

    def _marked_rows(
        self, block: Cells, wanted: Sequence[int], fits: Fits | None
    ) -> tuple[list[pa.Array], NDArray[np.int64]]:
        """The comments of a block that are rows, and their lines. The others count as skipped."""
        dialect = replace(self.layout.dialect, markers="", comment=_NO_COMMENT)
        # A quote that a comment leaves open would swallow the next.
        opens_quote = rf'[{re.escape(self.separator or " ")}\t] *"(?:[^"]|"")*$'
        closed = np.flatnonzero(~matches(block.comments, opens_quote))
        data = offsets_and_bytes(take(block.comments, closed))[1].tobytes()
        split = split_cells(Block(data, 0), dialect)
        rows = np.setdiff1d(np.flatnonzero(split.filled), misfits(split, self.width))
        columns = self._unguarded([take(split.cells, split.starts[rows] + at) for at in wanted])
        fitting = np.flatnonzero(fits(columns)) if fits and len(rows) else rows[:0]
        kept = closed[split.lines[rows[fitting]]]
        skipped = np.setdiff1d(np.arange(len(block.comments)), kept).tolist()
        if skipped and self._is_header(block.comments[skipped[0]].as_py()):
            skipped.pop(0)
        if skipped:
            self._skip(block.comment_lines[skipped[0]], block.comments[skipped[0]].as_py(), len(skipped))
        return [take(cells, fitting) for cells in columns], block.comment_lines[kept]

    def _is_header(self, comment: str) -> bool:
        return bool(self.names) and re.findall(r"\w+", comment) == re.findall(
            r"\w+", " ".join(self.names or ())
        )

    def _skip(self, line: int, text: str, count: int) -> None:
        self._first_skipped = self._first_skipped or f"{self._text.at(line)}: {text.strip()!r:.60}"
        self._skipped += count

    def _unguarded(self, columns: list[pa.StringArray]) -> list[pa.StringArray]:
        return [
            pc.replace_substring_regex(cells, _FORMULA_GUARD, r"\1")
            if self._is_list and not isinstance(cells, np.ndarray) and holds(cells, "'")
            else cells
            for cells in columns
        ]
