"""Lines with fewer points, for a view of the whole."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import kernel
from howfar.places.tracing import Line

_PIXELS = 1000
"""A point is dropped if that moves the line by less than one of so many parts of its extent."""


@kernel
def keep_corners(line: Line, kept: NDArray[np.bool_]) -> None:
    """Douglas and Peucker's method, between the points that are already `kept`. Both ends must be."""
    x, y, narrowing = np.empty(len(line)), np.empty(len(line)), math.cos(math.radians(line[0, 1]))
    left = right = bottom = top = 0.0
    for i in range(len(line)):
        x[i], y[i] = ((line[i, 0] - line[0, 0] + 180) % 360 - 180) * narrowing, line[i, 1] - line[0, 1]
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
