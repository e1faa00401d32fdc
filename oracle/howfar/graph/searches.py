"""Whole shortest-path trees, and the queue that they share with the pruned searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Arcs, Graph
from howfar.graph.heap import Heap, new_heap, pop, prefetch_arcs, push
from howfar.kernels.jit import inlined, kernel

as_int = cast(Callable[[Any], int], np.int64)
"""numba compiles a helper anew for each kind of integer that it is given, a literal 0 included."""


class Tree(NamedTuple):
    settled: NDArray[np.int32]
    """The vertices reached, nearest first."""
    distance: NDArray[np.float64]
    parent: NDArray[np.int32]
    """NO_VERTEX for a root, and for a vertex that was not reached."""


def directions(graph: Graph) -> list[Arcs]:
    """The arcs that lead to the hubs of a forward label and, if that differs, of a backward one."""
    return [graph.forward, graph.backward] if graph.directed else [graph.forward]


def has_equal_weights(arcs: Arcs) -> bool:
    """If so, a search meets the vertices in order of distance, and needs no heap."""
    return bool(np.all(arcs.weight == arcs.weight[:1]))


@inlined
def enqueue(queue: Heap, taken: int, size: int, key: float, item: int, in_order: bool) -> int:
    """Add an item, and return the new size. `taken` counts the items that have left the queue."""
    if in_order:
        last = np.uint64(taken + size)
        queue.keys[last], queue.items[last] = key, item
        return size + 1
    return push(queue, size, key, item)


@inlined
def dequeue(queue: Heap, taken: int, size: int, in_order: bool) -> tuple[float, int, int]:
    if in_order:
        return queue.keys[np.uint64(taken)], int(queue.items[np.uint64(taken)]), size - 1
    return pop(queue, size)


@kernel
def grow_tree(arcs: Arcs, roots: NDArray[np.int32], equal_weights: bool) -> Tree:
    """Dijkstra's search from all the roots at once."""
    first, head, weight = arcs
    vertices = len(first) - 1
    settled, parent = np.empty(vertices, np.int32), np.empty(vertices, np.int32)
    distance = np.empty(vertices, np.float64)
    for vertex in range(vertices):
        distance[vertex], parent[vertex] = np.inf, NO_VERTEX
    queue = new_heap(len(head) + len(roots))
    taken = size = count = as_int(0)
    for root in roots:
        distance[root] = 0.0
        size = enqueue(queue, taken, size, 0.0, as_int(root), equal_weights)
    while size > 0:
        to_tail, tail, size = dequeue(queue, taken, size, equal_weights)
        taken += 1
        if to_tail > distance[tail]:
            continue
        settled[count] = tail
        count += 1
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            reached, to_head = np.uint32(head[arc]), to_tail + weight[arc]
            if to_head < distance[reached]:
                distance[reached], parent[reached] = to_head, tail
                size = enqueue(queue, taken, size, to_head, as_int(reached), equal_weights)
                prefetch_arcs(arcs, as_int(reached))
    return Tree(settled[:count], distance, parent)
