"""Google's encoded polylines: the steps in latitude and longitude, five bits to a letter."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar_server.web.osrm.errors import InvalidOptions, InvalidQuery

Line = NDArray[np.float64]
"""Rows of longitude and latitude."""

_FIRST_LETTER = 63
_BITS, _MORE = 5, 32
_MOST_LETTERS = 6  # enough for a whole turn of the Earth, in millionths of a degree
_SHIFTS = _BITS * np.arange(_MOST_LETTERS, dtype=np.int32)


def encode(line: Line, decimals: int) -> str:
    steps = np.rint(line[:, ::-1] * 10.0**decimals).astype(np.int32, order="C").reshape(-1, 1)
    steps[2:] = steps[2:] - steps[:-2]
    rests = (steps << 1 ^ steps >> 31) >> _SHIFTS
    used = rests > 0
    used[:, 0] = True
    rests = rests[used]
    letters = np.minimum(rests, rests & _MORE - 1 | _MORE) + _FIRST_LETTER
    return str(letters.astype(np.uint8), "ascii")


def decode(text: bytes, decimals: int) -> Line:
    letters = np.frombuffer(text, np.uint8).astype(np.int64) - _FIRST_LETTER
    if not text or letters.min() < 0 or letters.max() >= 2 * _MORE:
        raise InvalidQuery("a polyline consists of the characters from ? to ~.")
    stops = np.flatnonzero(letters < _MORE) + 1
    if letters[-1] >= _MORE or len(stops) % 2:
        raise InvalidOptions("the polyline ends in the middle of a coordinate.")
    sizes = np.diff(stops, prepend=0)
    if sizes.max() > _MOST_LETTERS:
        raise InvalidOptions("the polyline has a step that is too long for degrees.")
    shifts = _SHIFTS[np.arange(len(letters)) - np.repeat(stops - sizes, sizes)]
    folded = np.add.reduceat((letters & _MORE - 1) << shifts, stops - sizes)
    steps = (folded >> 1 ^ -(folded & 1)).reshape(-1, 2)
    line: Line = steps.cumsum(axis=0)[:, ::-1] / 10.0**decimals
    return line
