"""A min-heap of (distance, vertex) for Dijkstra's searches, with four children a node.

It has no decrease-key: a search pushes a vertex again, and skips the stale pops. The caller keeps the size,
which thus stays in a register. Positions are unsigned, so that numba does not test for negative ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch

_0, _1, _2, _3, _4 = np.arange(5, dtype=np.uint64)


class Heap(NamedTuple):
    """The three keys after the last are inf, so that any parent has four children to compare."""

    keys: NDArray[np.float64]
    items: NDArray[np.int32]


@inlined
def new_heap(capacity: int) -> Heap:
    """Room for `capacity` pushes. Pages that a search never reaches cost no memory."""
    return Heap(np.empty(capacity + 4, np.float64), np.empty(capacity + 4, np.int32))


@inlined
def push(heap: Heap, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    keys, items = heap
    hole = np.uint64(size)
    keys[hole + _1] = keys[hole + _2] = keys[hole + _3] = np.inf
    while hole > _0 and keys[(hole - _1) >> _2] > key:
        parent = (hole - _1) >> _2
        keys[hole], items[hole] = keys[parent], items[parent]
        hole = parent
    keys[hole], items[hole] = key, item
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> tuple[float, int, int]:
    """Remove the least item, and return (key, item, new size)."""
    keys, items = heap
    least_key, least_item = keys[0], items[0]
    last = np.uint64(size - 1)
    key, item = keys[last], items[last]
    keys[last] = np.inf
    hole, child = _0, _1
    while child < last:
        # The least of four is picked by arithmetic, since a branch here would go either way.
        a, b, c, d = keys[child], keys[child + _1], keys[child + _2], keys[child + _3]
        left, right = b if b < a else a, d if d < c else c
        of_left, of_right = np.uint64(b < a), _2 + np.uint64(d < c)
        child += of_left ^ ((of_left ^ of_right) & (_0 - np.uint64(right < left)))
        lowest = right if right < left else left
        if lowest >= key:
            break
        keys[hole], items[hole] = lowest, items[child]
        hole, child = child, _4 * child + _1
    keys[hole], items[hole] = key, item
    return least_key, int(least_item), size - 1


@inlined
def prefetch_arcs(arcs: Arcs, vertex: int) -> None:
    """For a vertex that has just been pushed: its arcs arrive while it waits in the heap."""
    arc = arcs.first[np.uint32(vertex)]
    weights = int(np.int64(arcs.weight.ctypes.data)) + 8 * arc
    prefetch(int(np.int64(arcs.head.ctypes.data)) + 4 * arc)
    prefetch(weights)
    prefetch(weights + 24)
