"""Stored distances: the narrowest unsigned integer that loses nothing, else float64."""

from __future__ import annotations

import math

from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_f64, load_u32, store_f64, store_u8, store_u16, store_u32
from howfar.kernels.vectors import scan_f64, scan_u8, scan_u16, scan_u32

FLOAT_WIDTH = 8


def width_for(largest: float, integral: bool) -> int:
    """Bytes a distance. The sum of two must fit too, below the all-ones that stands for "no distance"."""
    fitting = (width for width in (1, 2, 4) if integral and largest < 2 ** (8 * width - 1))
    return next(fitting, FLOAT_WIDTH)


@inlined
def load_distance(address: int, width: int) -> float:
    """A distance that is known to be there. Only the rows of a directed graph have holes."""
    if width == FLOAT_WIDTH:
        return load_f64(address)
    return float(load_u32(address) & ((1 << 8 * width) - 1))


@inlined
def load_cell(address: int, width: int) -> float:
    """A distance in a row, or inf at a hole."""
    distance = load_distance(address, width)
    return math.inf if width != FLOAT_WIDTH and distance == (1 << 8 * width) - 1 else distance


@inlined
def store_distance(address: int, width: int, distance: float) -> None:
    whole = int(distance) if distance < math.inf else -1
    if width == FLOAT_WIDTH:
        store_f64(address, distance)
    elif width == 4:
        store_u32(address, whole)
    elif width == 2:
        store_u16(address, whole)
    else:
        store_u8(address, whole)


@inlined
def scan_rows(first: int, second: int, cells: int, width: int) -> tuple[float, float]:
    """The least a + b over two rows, and the greatest |a - b| that rounding cannot explain."""
    if width == 4:
        return scan_u32(first, second, cells)
    if width == FLOAT_WIDTH:
        return scan_f64(first, second, cells)
    if width == 1:
        return scan_u8(first, second, cells)
    return scan_u16(first, second, cells)
