"""Tables as text. Numbers with one decimal are written several times as fast as any float can be."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import kernel

_MOST_LETTERS = 24  # of a cell, and of the brackets and the comma around a row
_OPEN, _CLOSE, _COMMA, _POINT, _ZERO = b"[],.0"
_NULL = tuple(b"null")


def json_rows(cells: NDArray[np.float64], factor: float) -> memoryview:
    """Each cell times `factor`, to a tenth, or null unless it is finite. The products lie from 0 to 10^17."""
    text = np.empty(_MOST_LETTERS * (cells.size + len(cells)), np.uint8)  # untouched room is free
    return text.data[: _write_rows(np.ascontiguousarray(cells), 10.0 * factor, text)]


@kernel
def _write_rows(cells: Annotated[NDArray[np.float64], 2], to_tenths: float, text: NDArray[np.uint8]) -> int:
    one, two, ten = np.uint64(1), np.uint64(2), np.uint64(10)  # unsigned, so that nothing checks for a sign
    end = np.uint64(0)
    for row in range(len(cells)):
        text[end] = _OPEN
        end += one
        for column in range(cells.shape[1]):
            if cells[row, column] < math.inf:
                tenths = np.uint64(np.int64(cells[row, column] * to_tenths + 0.5))
                whole, start, power = tenths // ten, end, ten
                while power <= whole:
                    end, power = end + one, power * ten
                text[end + one], text[end + two] = _POINT, _ZERO + tenths % ten
                place, end = end + one, end + one + two
                while place > start:
                    place -= one
                    text[place], whole = _ZERO + whole % ten, whole // ten
            else:
                for letter in _NULL:
                    text[end] = letter
                    end += one
            text[end] = _COMMA
            end += one
        text[end - one], text[end] = _CLOSE, _COMMA
        end += one
    return int(np.int64(end)) - 1
