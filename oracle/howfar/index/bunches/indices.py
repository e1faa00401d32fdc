"""The even levels j that maximise δ_j = d(p_{j+2}) - d(p_j), stored so that no query scans for them.

First come the answers for the prefixes 0..i-2, which `refine_further` asks for. Then come those for the
sequences that `bdist` can reach, as a binary tree in heap order.
"""

from __future__ import annotations

import numpy as np

from howfar.index.bunches.layout import HEADER, Bunch, Shape, pivot_at, stored_index
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import store_u8

ROOT = 1


@inlined
def worth_halving(low: int, high: int, levels: int) -> bool:
    """Whether high - low exceeds max(4, log k). The paper's log k alone is right only from k = 16."""
    return high - low > 4 and 1 << min(high - low, 32) > levels


@inlined
def middle_even(low: int, high: int) -> int:
    return (low + high + 2) // 4 * 2


@inlined
def _prefixes(levels: int) -> int:
    return max(levels - 1, 0) // 2


@inlined
def steepest_below(bunch: Bunch, level: int) -> int:
    """The even j in 0..level-2 with the greatest δ_j, for an even level of 2 or more."""
    return stored_index(bunch, level // 2 - 1)


@inlined
def steepest_at(bunch: Bunch, node: int) -> int:
    """The j of a node of the search. Its children are 2 * node (low..j) and 2 * node + 1 (middle..high)."""
    return stored_index(bunch, _prefixes(bunch.shape.levels) + node - ROOT)


@kernel
def _index_count(levels: int) -> int:
    """The tree is as deep as the longer half, taken each time, makes it."""
    nodes, length = 0, levels - 1
    while worth_halving(0, length, levels):
        middle = middle_even(0, length)
        nodes, length = 2 * nodes + 1, max(middle - 2, length - middle)
    return _prefixes(levels) + nodes


def shape_for(width: int, levels: int, cells: int) -> Shape:
    indices = HEADER + levels * (4 + width)
    return Shape(width, levels, indices, -(-(indices + _index_count(levels)) // 4) * 4, cells)


@inlined
def _steepest(bunch: Bunch, low: int, high: int) -> int:
    best, steepest = -1.0, low
    for level in range(low, high + 1, 2):
        rise = pivot_at(bunch, level + 2)[1] - pivot_at(bunch, level)[1]
        if rise > best:
            best, steepest = rise, level
    return steepest


@inlined
def write_indices(bunch: Bunch) -> None:
    """Fill in the indices of a record whose pivots are written."""
    levels, start = bunch.shape.levels, bunch.address + bunch.shape.indices
    steepest = 0
    for level in range(2, levels, 2):
        rise = pivot_at(bunch, level)[1] - pivot_at(bunch, level - 2)[1]
        if rise > pivot_at(bunch, steepest + 2)[1] - pivot_at(bunch, steepest)[1]:
            steepest = level - 2
        store_u8(start + level // 2 - 1, steepest)
    if not worth_halving(0, levels - 1, levels):
        return
    nodes = bunch.shape.row - bunch.shape.indices - _prefixes(levels)
    sequences = np.zeros((2 * nodes + 2, 2), np.int64)
    sequences[ROOT, 1] = levels - 1
    for node in range(ROOT, ROOT + nodes):
        low, high = sequences[node, 0], sequences[node, 1]
        if worth_halving(low, high, levels):
            middle = middle_even(low, high)
            steepest = _steepest(bunch, low, middle - 2)
            store_u8(start + _prefixes(levels) + node - ROOT, steepest)
            sequences[2 * node, 0], sequences[2 * node, 1] = low, steepest
            sequences[2 * node + 1, 0], sequences[2 * node + 1, 1] = middle, high
