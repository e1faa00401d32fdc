"""Rows whose width varies from line to line, a block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar.reading.arrow import from_python, take
from howfar.reading.text.lines import Block, Text
from howfar.reading.text.rows import Dialect, places, split_cells
from howfar_model.weights import Place


@dataclass(frozen=True)
class Ragged:
    """Row i has `widths[i]` cells, from `starts[i]` on. The last of `cells` is an empty one, of no row."""

    text: Text
    cells: pa.StringArray
    starts: NDArray[np.int32]
    widths: NDArray[np.int32]
    lines: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Ragged:
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows])

    @property
    def place(self) -> Place:
        return places(self.text, self.lines)

    def words(self, row: int) -> list[str]:
        """The cells of one row."""
        return list(self.cells[self.starts[row] : self.starts[row] + self.widths[row]].to_pylist())

    def column(self, at: int) -> pa.StringArray:
        """Empty where a row is too short."""
        return take(self.cells, np.where(self.widths > at, self.starts + at, len(self.cells) - 1))

    def cells_from(self, at: int) -> tuple[NDArray[np.intp], pa.StringArray]:
        """Every cell from this column on, and the row of each."""
        counts = np.maximum(self.widths - at, 0)
        rows = np.repeat(np.arange(len(self)), counts)
        return rows, take(
            self.cells, np.arange(len(rows)) + (self.starts + at - np.cumsum(counts) + counts)[rows]
        )

    def require(self, fits: NDArray[np.bool_], expected: str) -> None:
        """Refuse the first row that does not fit."""
        if not fits.all():
            row = int(fits.argmin())
            raise self.text.error(
                self.lines[row],
                f"expected {expected}, not {' '.join(self.words(row))!r:.80}. Correct the line.",
            )


def ragged_rows(text: Text, blocks: Iterable[Block], dialect: Dialect) -> Iterator[Ragged]:
    """Without comments and empty rows."""
    for block in blocks:
        split = split_cells(block, dialect)
        if line := split.joined_line or (split.unfinished.data and split.unfinished.line):
            raise text.error(line, 'a quote (") opens here and is not closed on this line. Close it.')
        cells = pa.concat_arrays([split.cells, from_python([""])])
        if len(rows := Ragged(text, cells, split.starts[:-1], split.filled, split.lines)[split.filled > 0]):
            yield rows
