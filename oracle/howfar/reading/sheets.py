"""The rows of a list of ids or points, with the columns that stand beside them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import from_python, matches, take, to_numpy
from howfar.reading.source import naming
from howfar.reading.tabular import Table
from howfar.reading.text.numbers import WeightParser
from howfar.reading.text.table import Fits
from howfar_model.cells import NO_VALUE
from howfar_model.columns import find_column
from howfar_model.errors import InvalidInputError
from howfar_model.weights import Place, Weights


@dataclass(frozen=True)
class Sheet:
    """Text stays text, and Parquet keeps its types."""

    name: str
    names: Sequence[str] | None
    columns: dict[int, pa.Array]
    """Those that were read, by position."""
    place: Place
    keys: Sequence[int] = ()
    """The columns that hold the ids or the points."""
    warnings: list[str] = field(default_factory=list)
    expects_commas: bool = False

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def labelled(self) -> list[tuple[str, pa.Array]]:
        """Each column under its name, or else its position. Without a header, the keys are left out."""
        return [
            ((self.names[at] if self.names else "") or f"column_{at + 1}", cells)
            for at, cells in self.columns.items()
            if self.names or at not in self.keys
        ]

    def without_last(self, why: str) -> Sheet:
        """The same but for its last row, which is reported."""
        warning = f"{self.place(len(self) - 1)}: the row was skipped as {why}."
        columns = {at: cells[:-1] for at, cells in self.columns.items()}
        return replace(self, columns=columns, warnings=[*self.warnings, warning])

    def numbers(
        self, column: str | int, option: str, *, signed: bool = True, optional: bool = False
    ) -> NDArray[np.float64]:
        """The column that `option` names, spelled as weights may be. A fault is an error that names its row.

        A value is finite, and 0 or more unless `signed`. If it is `optional`, an empty one is NaN.
        """
        if not self.columns:
            raise InvalidInputError(
                f"{self.name}: {option} {column!r} names no column. The points have none."
            )
        if not len(self):
            return np.empty(0)
        with naming(self.name):
            at = find_column(column, self.names, max(self.columns) + 1, option)
        assert at is not None
        cells = self.columns[at]
        cells = pc.utf8_trim_whitespace(cells) if cells.type == pa.string() else cells
        rows = np.flatnonzero(~_is_empty(cells)) if optional else np.arange(len(cells))
        parser = _Values(self.names[at] if self.names else f"column {at + 1}", signed, self.expects_commas)
        if len(rows):
            parser.parse(take(cells, rows), lambda position: self.place(rows[position]))
        values = np.full(len(cells), np.nan)
        values[rows] = parser.whole()
        self.warnings.extend(f"{self.name}: {each}" for each in parser.spelling.warnings())
        return values


def _is_empty(cells: pa.Array) -> NDArray[np.bool_]:
    if cells.type == pa.string():
        return matches(cells.fill_null(""), f"(?i)^(?:{NO_VALUE.pattern})$")
    return to_numpy(cells.is_null(nan_is_null=True))


class _Values(WeightParser):
    """Numbers that are no weights."""

    def __init__(self, column: str, may_be_negative: bool, expect_commas: bool) -> None:
        super().__init__(expect_commas=expect_commas)
        self.spelling.noun = "value"
        self._column, self._may_be_negative = column, may_be_negative

    def bad(self, place: str, fault: str) -> InvalidInputError:
        return InvalidInputError(
            f"{place}: under {self._column!r:.40}, the value {fault}. Correct it, or remove the row."
        )

    def _keep(self, values: NDArray[Any], place: Place) -> Weights:
        numbers = values.astype(np.float64)
        if not (valid := np.isfinite(numbers) & (self._may_be_negative | (numbers >= 0))).all():
            value = numbers[at := int(valid.argmin())]
            fault = "is infinite" if np.isinf(value) else f"{value:.15g} is negative"
            raise self.bad(place(at), "is missing or NaN" if np.isnan(value) else fault)
        self._blocks.append(numbers)
        return numbers


def read_sheet(table: Table, keys: Sequence[int], fits: Fits, *, others: bool) -> Sheet:
    """The columns `keys`, whose cells `fits` is given, and if asked all the `others`."""
    wanted = list(dict.fromkeys([*keys, *(range(table.width) if others else ())]))
    chunks: dict[int, list[pa.Array]] = {at: [] for at in wanted}
    starts, places = [0], []
    for batch, place in table.batches(wanted, lambda cells: fits([cells[wanted.index(at)] for at in keys])):
        for at, cells in zip(wanted, batch, strict=True):
            chunks[at].append(cells)
        starts.append(starts[-1] + len(batch[0]))
        places.append(place)

    def whole_place(row: int) -> str:
        batch = bisect_right(starts, row) - 1
        return places[batch](row - starts[batch])

    columns = {at: _joined(chunks.pop(at)) for at in sorted(wanted)}
    return Sheet(table.name, table.names, columns, whole_place, keys, table.warnings, table.separator == ";")


def _joined(chunks: list[pa.Array]) -> pa.Array:
    """Parts may differ in a column's type. Where no type holds them all, text does."""
    if len({chunk.type for chunk in chunks}) > 1:
        try:
            tables = [pa.table({"": chunk}) for chunk in chunks]
            chunks = pa.concat_tables(tables, promote_options="permissive").column(0).chunks
        except pa.ArrowException:
            chunks = list(map(as_texts, chunks))
    return pa.concat_arrays(chunks) if chunks else from_python([])


def as_texts(cells: pa.Array) -> pa.StringArray:
    """A column of any type as text, which is empty where a value is missing."""
    if cells.type == pa.string() or pa.types.is_integer(cells.type):
        texts = cells.cast(pa.string())
        return texts.fill_null("") if texts.null_count else texts
    return from_python(["" if value is None else str(value) for value in cells.to_pylist()])
