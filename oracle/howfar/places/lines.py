"""Lines for those who draw them: with fewer points, and as text."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined, kernel
from howfar.places.tracing import Line

FIRST_LETTER, BITS, MORE = 63, 5, 32
"""A letter of a polyline has five bits of a number, and one that says whether more follow."""
MOST_LETTERS = 6
"""Enough for a whole turn of the Earth, in millionths of a degree."""
_PIXELS = 1000


@inlined
def _keep_corners(line: Line, kept: NDArray[np.bool_]) -> None:
    """Douglas and Peucker's method, between the points that are already `kept`. Both ends must be."""
    x, y, narrowing = np.empty(len(line)), np.empty(len(line)), math.cos(math.radians(line[0, 1]))
    left = right = bottom = top = 0.0
    for i in range(len(line)):
        east = line[i, 0] - line[0, 0]
        x[i], y[i] = (east - 360 * math.floor(east / 360 + 0.5)) * narrowing, line[i, 1] - line[0, 1]
        left, right, bottom, top = min(left, x[i]), max(right, x[i]), min(bottom, y[i]), max(top, y[i])
    tolerance, start = (max(right - left, top - bottom) / _PIXELS) ** 2, 0
    while start < len(line) - 1:
        stop = start + 1
        while not kept[stop]:
            stop += 1
        east, north = x[stop] - x[start], y[stop] - y[start]
        square, worst, farthest = east * east + north * north, tolerance, start
        for i in range(start + 1, stop):
            dx, dy = x[i] - x[start], y[i] - y[start]
            share = min(max((dx * east + dy * north) / square, 0.0), 1.0) if square else 0.0
            away = (dx - share * east) ** 2 + (dy - share * north) ** 2
            if away > worst:
                worst, farthest = away, i
        kept[farthest] = True
        if farthest == start:
            start = stop


@kernel
def joined(line: Line, simplify: bool) -> Line:
    """One line of paths that lie end to end, so that a point repeats where two meet.

    To `simplify` is to move it by at most a thousandth of its extent, and not off the ends of the paths.
    """
    kept = np.empty(len(line), np.bool_)
    for i in range(len(line)):
        is_end = (
            i == 0 or i == len(line) - 1 or (line[i, 0] == line[i + 1, 0] and line[i, 1] == line[i + 1, 1])
        )
        kept[i] = is_end or not simplify
    _keep_corners(line, kept)
    out, count = np.empty((len(line) + 1, 2)), 0
    for i in range(len(line)):
        is_new = count == 0 or line[i, 0] != out[count - 1, 0] or line[i, 1] != out[count - 1, 1]
        if kept[i] and is_new:
            out[count, 0], out[count, 1] = line[i, 0], line[i, 1]
            count += 1
    out[count, 0], out[count, 1] = out[0, 0], out[0, 1]  # even a line that stays on one spot has two ends
    return out[: max(count, 2)]


@kernel
def polyline_letters(line: Line, scale: float) -> NDArray[np.uint8]:
    """Google's encoding: the steps in latitude and longitude, in so many parts of a degree."""
    letters, count = np.empty(MOST_LETTERS * line.size, np.uint8), 0
    for i in range(len(line)):
        for axis in (1, 0):
            step = round(line[i, axis] * scale) - (round(line[i - 1, axis] * scale) if i else 0)
            rest = step << 1 ^ step >> 63
            while rest >= MORE:
                letters[count], rest, count = FIRST_LETTER + MORE + rest % MORE, rest >> BITS, count + 1
            letters[count], count = FIRST_LETTER + rest, count + 1
    return letters[:count]
