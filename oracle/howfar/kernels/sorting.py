"""Sorting two arrays as one, in place."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined


@inlined
def sort_by_distance(items: NDArray[np.integer], distances: NDArray[np.float64]) -> None:
    """And ties by item. This is Shell's sort, since most lists are short."""
    gap = 1
    while 9 * gap < len(items):
        gap = 3 * gap + 1
    while gap:
        for moved in range(gap, len(items)):
            item, distance, place = items[moved], distances[moved], moved
            while place >= gap and (distance, item) < (distances[place - gap], items[place - gap]):
                items[place], distances[place] = items[place - gap], distances[place - gap]
                place -= gap
            items[place], distances[place] = item, distance
        gap //= 3
