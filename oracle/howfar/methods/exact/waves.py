"""Many breadth-first searches at once, a bit for each.

In a small world the searches reach a vertex at only a few different times, so they share most of their work.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.kernels.jit import kernel
from howfar.kernels.memory import trailing_zeros

WAVES = 32


@kernel
def spread_waves(
    arcs: Arcs, front: NDArray[np.int64], distance: NDArray[np.float64], parent: NDArray[np.int32]
) -> float:
    """Fill `distance` and `parent`, by [search, vertex], for every vertex that is reached but the roots.

    `front` has a bit for each search that starts at a vertex, and is used up. All weights must be equal.
    Returns the greatest distance.
    """
    seen, next_front = front.copy(), np.zeros(len(front), np.int64)
    queue, next_queue = np.empty(len(front), np.int32), np.empty(len(front), np.int32)
    size, farthest = 0, 0.0
    for vertex in range(len(front)):
        queue[size] = vertex
        size += front[vertex] != 0
    while True:
        next_size = 0
        for tail in queue[:size]:
            arrived, front[tail] = front[tail], 0
            for arc in range(np.uint64(arcs.first[tail]), np.uint64(arcs.first[tail + 1])):
                head = np.uint32(arcs.head[arc])
                new = arrived & ~seen[head]
                if new:
                    if next_front[head] == 0:
                        next_queue[next_size] = head
                        next_size += 1
                    next_front[head] |= new
                    seen[head] |= new
                while new:
                    search = trailing_zeros(new)
                    distance[search, head], parent[search, head] = farthest + arcs.weight[arc], tail
                    new &= new - 1
        if next_size == 0:
            return farthest
        front, next_front, queue, next_queue, size = next_front, front, next_queue, queue, next_size
        farthest += arcs.weight[0]
