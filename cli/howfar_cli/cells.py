"""Whole arrays of ids and distances as CSV or JSON text, without a Python loop over them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from json import dumps
from json.encoder import encode_basestring_ascii
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from howfar_cli.printing import WHOLE_BELOW, as_json
from howfar_model.queries import IdArray
from howfar_model.spreadsheets import FORMULA

Cells = Any
"""An Arrow array of text."""


@dataclass(frozen=True)
class Written:
    """Cells that are in the output's format already. In JSON, a row whose cell is null lacks the key."""

    cells: Cells

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: slice) -> Written:
        return Written(self.cells[rows])


Column: TypeAlias = NDArray[Any] | pa.Array | Written
Columns = Mapping[str, Column]

_TEXT = pa.large_string()
_ROWS_A_WRITE = 1 << 16
_NEGATIVE_INTEGER = r"^-[0-9]+$"
_NEGATIVE_NUMBER = r"^-[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?$"
_SPACE = r"[\s\p{Z}\v\x1c-\x1f\x85]"
# Semicolons and tabs split cells under some locales, which would bare a formula in mid-id.
_NEEDS_QUOTES = rf'[,;|"\t\r\n]|^{_SPACE}|{_SPACE}$'


def joined(*parts: Cells | str, between: str = "") -> Cells:
    """Row by row, the parts one after the other."""
    texts = [pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, between)]
    return pc.binary_join_element_wise(*texts)


def joined_rows(cells: Cells, rows: int, between: str) -> Cells:
    """The cells of a matrix, with one text for each row."""
    return joined_spans(cells, np.full(rows, len(cells) // max(rows, 1)), between)


def joined_spans(cells: Cells, sizes: ArrayLike, between: str) -> Cells:
    """One text for each run of so many cells."""
    starts = np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))
    return pc.binary_join(pa.LargeListArray.from_arrays(starts, cells), pa.scalar(between, _TEXT))


def id_cells(ids: IdArray, json: bool = False) -> Cells:
    """In CSV, an id that a spreadsheet would run as a formula gets an apostrophe in front."""
    if ids.dtype != object:
        return pa.array(ids).cast(_TEXT)
    if json:
        return pa.array(map(encode_basestring_ascii, ids), _TEXT)
    return _guarded(pa.array(ids, _TEXT), _NEGATIVE_INTEGER)


def _guarded(cells: Cells, harmless: str) -> Cells:
    risky = pc.and_not(
        pc.match_substring_regex(cells, f"^{FORMULA}"), pc.match_substring_regex(cells, harmless)
    )
    cells = pc.if_else(risky, joined("'", cells), cells)
    quoted = joined('"', pc.replace_substring(cells, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), quoted, cells)


def number_cells(values: NDArray[np.float64], json: bool = False) -> Cells:
    """The shortest texts that read back as exactly `values`."""
    whole = (values == np.floor(values)) & (np.abs(values) < WHOLE_BELOW)
    cells = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(_TEXT)
    if whole.all():
        return cells
    cells = pc.replace_with_mask(cells, ~whole, pa.array(values[~whole]).cast(_TEXT))
    if json:
        cells = pc.if_else(np.isinf(values), as_json(np.inf), cells)
        cells = pc.if_else(np.isnan(values), as_json(np.nan), cells)
    return cells


def column_cells(column: Column, json: bool) -> Cells:
    """Ids, distances, or a user's own column of any type, in which a missing value is empty or null."""
    if isinstance(column, Written):
        return column.cells
    if isinstance(column, np.ndarray):
        return (number_cells if column.dtype == float else id_cells)(column, json)
    values, kind = column.drop_null(), column.type
    if pa.types.is_float64(kind) or (json and pa.types.is_floating(kind)):
        cells = number_cells(values.to_numpy().astype(float), json)
    elif any(is_it(kind) for is_it in (pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)):
        cells = values.cast(_TEXT)
    elif json:
        cells = id_cells(_texts(values).to_numpy(zero_copy_only=False), json).cast(_TEXT)
    else:
        cells = _guarded(_texts(values), _NEGATIVE_NUMBER)
    if not column.null_count:
        return cells
    return pc.replace_with_mask(
        pa.repeat(pa.scalar("null" * json, _TEXT), len(column)), column.is_valid(), cells
    )


def _texts(values: pa.Array) -> Cells:
    if pa.types.is_nested(values.type):
        return pa.array([dumps(each, default=str, ensure_ascii=False) for each in values.to_pylist()], _TEXT)
    if "binary" in str(values.type):
        return pa.array([each.hex() for each in values.to_pylist()], _TEXT)
    return values.cast(_TEXT)


def as_arrow(column: Column) -> pa.Array:
    """With its own type, as Parquet holds it."""
    if isinstance(column, np.ndarray):
        return pa.array(column, pa.string() if column.dtype == object else None)
    return column


def header_line(names: Iterable[str]) -> Cells:
    """The first line of CSV. A user's name for a column may look like a formula too."""
    return joined_rows(id_cells(np.array(list(names), object)), 1, ",")


def write_lines(file: BinaryIO, blocks: Iterable[Cells], between: str = "\n") -> None:
    """Write each text of each block. `between` parts them, and a line break ends the last."""
    gap = b""
    for block in blocks:
        if len(block):
            file.write(gap)
            file.write(joined_rows(block, 1, between)[0].as_buffer())
            gap = between.encode()
    file.write(b"\n" if gap else b"")


def write_json(file: BinaryIO, fields: Mapping[str, Any], name: str, blocks: Iterable[Cells]) -> None:
    """An object with `fields`, and then under `name` a long list, which is never in memory as a whole."""
    file.write(as_json({**fields, name: []}).removesuffix("]}").encode() + b"\n")
    write_lines(file, blocks, between=",\n")
    file.write(b"]}\n")


def records(columns: Columns, json: bool) -> Iterable[Cells]:
    """A text for each row of the columns, in blocks."""
    for start in range(0, max(map(len, columns.values())), _ROWS_A_WRITE):
        cells = [column_cells(column[start : start + _ROWS_A_WRITE], json) for column in columns.values()]
        if json:
            cells = [joined(f"{as_json(name)}: ", each) for name, each in zip(columns, cells, strict=True)]
            members = pc.binary_join_element_wise(*cells, pa.scalar(", ", _TEXT), null_handling="skip")
            yield joined("{", members, "}")
        else:
            yield joined(*cells, between=",")
