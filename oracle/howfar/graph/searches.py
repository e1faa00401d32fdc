"""Whole shortest-path trees, and the queue that they share with the pruned searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Arcs, Graph
from howfar.graph.heap import Heap, new_heap, pop, prefetch_arcs, push
from howfar.graph.ties import Ties, is_better, ties_for
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, prefetch, prefetch_bytes

as_int = cast(Callable[[Any], int], np.int64)
"""numba compiles a helper anew for each kind of integer that it is given, a literal 0 included."""
NO_SECONDARY = np.empty(0)
_AHEAD = 8  # vertices in a queue


class Tree(NamedTuple):
    settled: NDArray[np.int32]
    """The vertices reached, nearest first."""
    distance: NDArray[np.float64]
    parent: NDArray[np.int32]
    """NO_VERTEX for a root, and for a vertex that was not reached."""


def directions(graph: Graph) -> list[Arcs]:
    """The arcs that lead to the hubs of a forward label and, if that differs, of a backward one."""
    return [graph.forward, graph.backward] if graph.directed else [graph.forward]


def secondaries_of(graph: Graph) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Forward and backward. Kernels take an empty array to mean that there are no secondary weights."""
    return graph.secondary[:2] if graph.secondary else (NO_SECONDARY, NO_SECONDARY)


def ties_of(graph: Graph) -> Ties:
    return ties_for(graph.integral, not graph.secondary or graph.secondary.integral)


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


def grow_tree(arcs: Arcs, roots: NDArray[np.int32], equal_weights: bool) -> Tree:
    """A search from all the roots, which are distinct, at once."""
    vertices = len(arcs.first) - 1
    tree = Tree(
        np.empty(vertices, np.int32), np.full(vertices, np.inf), np.full(vertices, NO_VERTEX, np.int32)
    )
    tree.distance[roots] = 0.0
    count = (_breadth_first if equal_weights else _dijkstra)(arcs, roots, tree)
    return tree._replace(settled=tree.settled[:count])


@kernel
def _dijkstra(arcs: Arcs, roots: NDArray[np.int32], tree: Tree) -> int:
    (first, head, weight), (settled, distance, parent) = arcs, tree
    queue = new_heap(len(head) + len(roots))
    size = count = as_int(0)
    for root in roots:
        size = push(queue, size, 0.0, as_int(root))
    while size > 0:
        to_tail, tail, size = pop(queue, size)
        if to_tail > distance[tail]:
            continue
        settled[count] = tail
        count += 1
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            reached, to_head = np.uint32(head[arc]), to_tail + weight[arc]
            if to_head < distance[reached]:
                distance[reached], parent[reached] = to_head, tail
                size = push(queue, size, to_head, as_int(reached))
                prefetch_arcs(arcs, as_int(reached))
    return count


@kernel
def _breadth_first(arcs: Arcs, roots: NDArray[np.int32], tree: Tree) -> int:
    """An arc that leads nowhere new reads only a bit, and those stay in the cache."""
    (first, head, weight), (settled, distance, parent) = arcs, tree
    seen, count, taken = np.zeros((len(settled) >> 6) + 1, np.int64), len(roots), 0
    for place, root in enumerate(roots):
        settled[place] = root
        seen[root >> 6] |= 1 << (root & 63)
    while taken < count < len(settled):
        far, near = settled[min(taken + 2 * _AHEAD, count - 1)], settled[min(taken + _AHEAD, count - 1)]
        prefetch(as_int(first.ctypes.data) + 8 * far)
        prefetch_bytes(as_int(head.ctypes.data) + 4 * first[near], LINE)
        tail, taken = np.uint32(settled[taken]), taken + 1
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            reached = as_int(np.uint32(head[arc]))
            if not seen[reached >> 6] >> (reached & 63) & 1:
                seen[reached >> 6] |= 1 << (reached & 63)
                settled[count], distance[reached], parent[reached] = reached, distance[tail] + weight[0], tail
                count += 1
    return count


class Tied(NamedTuple):
    """The vertices as near as the nearest, by their secondary sums. Arcs of no weight can add to them."""

    heap: Heap
    size: NDArray[np.int64]
    level: NDArray[np.float64]


def new_tied(capacity: int) -> Tied:
    return Tied(
        Heap(np.empty(capacity + 5), np.empty(capacity + 5, np.int32)), np.zeros(1, np.int64), np.zeros(1)
    )


@inlined
def dequeue_best(
    queue: Heap, size: int, tied: Tied, secondary: NDArray[np.float64], tie: float
) -> tuple[int, int]:
    """Of the nearest vertices, the one with the least secondary sum; and the queue's new size."""
    waiting = tied.size[0]
    if waiting == 0:
        tied.level[0] = queue.keys[0] * tie
    while size > 0 and queue.keys[0] <= tied.level[0]:
        _, vertex, size = pop(queue, size)
        waiting = push(tied.heap, waiting, secondary[vertex], as_int(vertex))
    _, vertex, tied.size[0] = pop(tied.heap, waiting)
    return as_int(vertex), size


@kernel
def grow_best_tree(
    arcs: Arcs, secondaries: NDArray[np.float64], roots: NDArray[np.int32], ties: Ties, tied: Tied
) -> tuple[Tree, NDArray[np.float64]]:
    """As `grow_tree`, but along the best of the shortest paths. Returns their secondary sums too."""
    first, head, weight = arcs
    vertices = len(first) - 1
    settled, parent = np.empty(vertices, np.int32), np.full(vertices, NO_VERTEX, np.int32)
    distance, secondary = np.full(vertices, np.inf), np.zeros(vertices)
    is_settled = np.zeros(vertices, np.bool_)
    queue = new_heap(len(head) + len(roots))
    size = count = as_int(0)
    for root in roots:
        distance[root] = 0.0
        size = push(queue, size, 0.0, as_int(root))
    while size + tied.size[0] > 0:
        tail, size = dequeue_best(queue, size, tied, secondary, ties.distance)
        if is_settled[tail]:
            continue
        settled[count], is_settled[tail] = tail, True
        count += 1
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            reached = np.uint32(head[arc])
            further, more = distance[tail] + weight[arc], secondary[tail] + secondaries[arc]
            better = is_better(further, more, distance[reached], secondary[reached], ties)
            if better and not is_settled[reached]:
                distance[reached], secondary[reached], parent[reached] = further, more, tail
                size = push(queue, size, further, as_int(reached))
    return Tree(settled[:count], distance, parent), secondary
