"""Google's encoded polylines: the steps in latitude and longitude, five bits to a letter."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.places.lines import BITS, FIRST_LETTER, MORE, MOST_LETTERS, polyline_letters
from howfar_server.web.osrm.errors import InvalidOptions, InvalidQuery

Line = NDArray[np.float64]
"""Rows of longitude and latitude."""


def encode(line: Line, decimals: int) -> str:
    return str(polyline_letters(line, 10.0**decimals).data, "ascii")


def decode(text: bytes, decimals: int) -> Line:
    letters = np.frombuffer(text, np.uint8).astype(np.int64) - FIRST_LETTER
    if not text or letters.min() < 0 or letters.max() >= 2 * MORE:
        raise InvalidQuery("a polyline consists of the characters from ? to ~.")
    stops = np.flatnonzero(letters < MORE) + 1
    if letters[-1] >= MORE or len(stops) % 2:
        raise InvalidOptions("the polyline ends in the middle of a coordinate.")
    sizes = np.diff(stops, prepend=0)
    if sizes.max() > MOST_LETTERS:
        raise InvalidOptions("the polyline has a step that is too long for degrees.")
    shifts = BITS * (np.arange(len(letters)) - np.repeat(stops - sizes, sizes))
    folded = np.add.reduceat((letters & MORE - 1) << shifts, stops - sizes)
    steps = (folded >> 1 ^ -(folded & 1)).reshape(-1, 2)
    line: Line = steps.cumsum(axis=0)[:, ::-1] / 10.0**decimals
    return line
