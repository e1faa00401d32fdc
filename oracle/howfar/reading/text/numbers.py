"""Numbers as files spell them."""

from __future__ import annotations

import re
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import (
    decimal_texts,
    holds,
    matches,
    offsets_and_bytes,
    shown,
    strings,
    take,
    to_numpy,
)
from howfar_model.errors import InvalidInputError
from howfar_model.spellings import Cell, shape_of
from howfar_model.weights import Place, WeightColumn, Weights

_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number, with a decimal point or a decimal comma."""
    return bool(re.fullmatch(_NUMBER, cell))


def vertex_numbers(cells: pa.StringArray, vertices: int, place: Place) -> NDArray[np.int64]:
    """Vertices in a format that numbers them from 1 to the count in its header."""
    try:
        numbers = to_numpy(cells.cast(pa.int64()))
        wrong = (numbers < 1) | (numbers > vertices)
    except pa.ArrowInvalid:
        cells = pc.replace_substring_regex(cells, r"^\+|\.0+$", "")
        wrong = ~matches(cells, "^[0-9]{1,18}$")
        if not wrong.any():
            return vertex_numbers(cells, vertices, place)
    if wrong.any():
        at = int(wrong.argmax())
        raise InvalidInputError(
            f"{place(at)}: vertex {shown(cells, at)} is not a number from 1 to {vertices:,}, "
            "as the header requires. Correct the line or the header."
        )
    return numbers


class WeightParser(WeightColumn):
    """A column of weights that comes as Arrow's arrays. Only one cell of each shape passes through Python."""

    def parse(self, cells: pa.Array, place: Place) -> Weights:
        """The weights of one block, which `finish` may still change."""
        if cells.null_count:
            raise self.bad(place(int(to_numpy(cells.is_null()).argmax())), "is missing or NaN")
        if pa.types.is_decimal(cells.type):
            # Beside 12, the zeros of 1.500 would hint at thousands.
            cells = pc.replace_substring_regex(decimal_texts(cells), r"(\.\d*?)0+$", r"\1")
        if cells.type != pa.string():
            if not (pa.types.is_primitive(cells.type) and not pa.types.is_temporal(cells.type)):
                raise self.bad(place(0), f"is of the type {cells.type}, not a number")
            return self.add(to_numpy(cells), place)
        if (values := self._plain(cells, place)) is not None:
            self._refuse_rounded(values, lambda at: cells[at].as_py(), place)
            return self._keep(values, place)
        shapes = _shapes(cells).dictionary_encode()
        which = to_numpy(shapes.indices)
        # Shapes are numbered as they turn up.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(which), prepend=-1)).tolist()
        forms = [
            self._form(shape, Cell(place(at), cells[at].as_py()))
            for shape, at in zip(shapes.dictionary.to_pylist(), firsts, strict=True)
        ]
        values = np.empty(len(cells))
        for drop in {form.drop for form in forms}:
            rows = np.flatnonzero(np.array([form.drop == drop for form in forms])[which])
            bare = reduce(lambda texts, part: pc.replace_substring(texts, part, ""), drop, take(cells, rows))
            values[rows] = to_numpy(pc.replace_substring(bare, ",", ".").cast(pa.float64()))
        self._refuse_rounded(values, lambda at: cells[at].as_py(), place)
        return self._keep_read(values, forms, which, place)

    def _plain(self, cells: pa.StringArray, place: Place) -> Weights | None:
        """The usual block: bare numbers, of which any one tells the column all that the others could."""
        if self.spelling.decimal != "." and holds(cells, "."):
            return None
        try:
            cells[:1].cast(pa.float64())  # A cast goes on to the end after a failure, slowly.
            values = to_numpy(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            return None
        if len(values):
            at = int(np.argmax((values > 0) & (values < np.inf)))
            self.spelling.form_of(shape_of(text := cells[at].as_py()), Cell(place(at), text))
        return values


def _shapes(cells: pa.StringArray) -> pa.StringArray:
    """`shape_of` each cell."""
    offsets, characters = offsets_and_bytes(cells)
    shapes = np.where(characters - np.uint8(ord("0")) < 10, np.uint8(ord("9")), characters)
    filled = np.diff(offsets) > 0
    for ends in (offsets[:-1][filled], offsets[1:][filled] - 1):
        shapes[ends[characters[ends] == ord("0")]] = ord("0")
    return strings(shapes.data, offsets)
