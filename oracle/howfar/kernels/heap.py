"""A binary min-heap of (distance, vertex) for Dijkstra's searches.

It has no decrease-key: a search pushes a vertex again, and skips the stale pops. The caller keeps the size,
which thus stays in a register.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined


class Heap(NamedTuple):
    keys: NDArray[np.float64]
    items: NDArray[np.int32]


@inlined
def new_heap(capacity: int) -> Heap:
    """Room for `capacity` pushes. Pages that a search never reaches cost no memory."""
    return Heap(np.empty(capacity + 2, np.float64), np.empty(capacity + 2, np.int32))


@inlined
def push(heap: Heap, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    keys, items = heap
    hole = np.uint64(size + 1)  # unsigned, so that numba does not test for negative indices
    while hole > np.uint64(1) and keys[hole >> np.uint64(1)] > key:
        parent = hole >> np.uint64(1)
        keys[hole], items[hole] = keys[parent], items[parent]
        hole = parent
    keys[hole], items[hole] = key, item
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> tuple[float, int, int]:
    """Remove the least item, and return (key, item, new size)."""
    keys, items = heap
    least_key, least_item = keys[1], items[1]
    last = np.uint64(size)
    key, item = keys[last], items[last]
    hole, child = np.uint64(1), np.uint64(2)
    while child < last:
        child += np.uint64(keys[child + np.uint64(1)] < keys[child])
        if keys[child] >= key:
            break
        keys[hole], items[hole] = keys[child], items[child]
        hole, child = child, child + child
    keys[hole], items[hole] = key, item
    return least_key, int(least_item), size - 1
