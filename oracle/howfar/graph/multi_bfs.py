"""Multi-source breadth-first search: up to 256 searches at once, with a bit for each.

In a small world the searches reach a vertex at only a few different times, so they share nearly all their
work: together they cost about as much as three searches alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import grow_tree
from howfar.kernels.bitsets import (
    BITS,
    WORDS,
    Bitsets,
    any_bit,
    bits_at,
    both,
    either,
    new_bitsets,
    put_bits,
    without,
)
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch

SEARCHES = BITS
MULTI_BFS_BYTES = 3 * 8 * WORDS + 8
"""For each vertex."""
_FEWEST_VERTICES = 512  # a smaller graph is searched sooner than these kernels are compiled
_DEEPEST = 2**12
_PUSH_COST = 3  # of an arc, against one that is pulled along
_AHEAD = 24  # arcs


class Frontier(NamedTuple):
    """The searches that have just arrived at each vertex, and the vertices that have any."""

    searches: Bitsets
    vertices: NDArray[np.int32]


class MultiBfs(NamedTuple):
    """The state of the searches. Between two steps its user may change these bits, and the frontier's."""

    inward: Arcs
    """From each vertex towards the roots."""
    outward: Arcs
    seen: Bitsets
    wanted: Bitsets
    """One set: the searches that still go on."""


def suits_multi_bfs(graph: Graph) -> bool:
    """Whether the graph is unweighted, and most of what its busiest vertex reaches lies a few edges away."""
    if graph.vertices < _FEWEST_VERTICES or graph.secondary or not graph.edges or not graph.unweighted:
        return False
    busiest = np.argmax(np.diff(graph.forward.first) * np.diff(graph.backward.first))
    settled, distance, _ = grow_tree(graph.forward, np.array([busiest], np.int32), True)
    median, farthest = distance[settled[[len(settled) // 2, -1]]]
    return bool(median <= math.log2(len(settled)) and farthest <= _DEEPEST)


def new_multi_bfs(inward: Arcs, outward: Arcs) -> MultiBfs:
    return MultiBfs(inward, outward, new_bitsets(len(inward.first) - 1), new_bitsets(1))


def frontiers(
    bfs: MultiBfs, roots: NDArray[np.int32], searches: NDArray[np.int64]
) -> Iterator[tuple[Frontier, Frontier]]:
    """For each distance from 0, the frontier before and the new one.

    The roots are distinct, and each starts the search whose number is beside it.
    """
    vertices = len(bfs.seen)
    last, frontier = (Frontier(new_bitsets(vertices), np.empty(vertices + 1, np.int32)) for _ in range(2))
    bfs.wanted[:] = 0
    for sets, rows in ((frontier.searches, roots), (bfs.seen, roots), (bfs.wanted, 0 * roots)):
        np.bitwise_or.at(sets, (rows, searches >> 6), 1 << (searches & 63))
    last_size, size, open_arcs = 0, len(roots), len(bfs.inward.head)
    frontier.vertices[:size] = roots
    while size:
        old, new = (
            Frontier(last.searches, last.vertices[:last_size]),
            Frontier(frontier.searches, frontier.vertices[:size]),
        )
        yield old, new
        last_size, (size, open_arcs) = size, _advance(bfs, old, new, last.vertices, open_arcs)
        last, frontier = frontier, last


@kernel
def _advance(
    bfs: MultiBfs, old: Frontier, frontier: Frontier, listed: NDArray[np.int32], open_arcs: int
) -> tuple[int, int]:
    """The next frontier takes the place of the `old`. Returns its size, and the arcs worth pulling."""
    bfs, old, frontier, listed = borrowed((bfs, old, frontier, listed))
    nothing, leaving = without(bits_at(bfs.wanted, 0), bits_at(bfs.wanted, 0)), 0
    for vertex in old.vertices:
        put_bits(old.searches, vertex, nothing)
    for vertex in frontier.vertices:
        leaving += bfs.outward.first[vertex + 1] - bfs.outward.first[vertex]
    if _PUSH_COST * leaving < open_arcs + len(bfs.seen) // 2:
        return _push(bfs, frontier, Frontier(old.searches, listed)), open_arcs
    return _pull(bfs, frontier, Frontier(old.searches, listed))


@inlined
def _push(bfs: MultiBfs, frontier: Frontier, coming: Frontier) -> int:
    (first, head, _), size = bfs.outward, 0
    for tail in frontier.vertices:
        leaving = both(bits_at(frontier.searches, tail), bits_at(bfs.wanted, 0))
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            seen = bits_at(bfs.seen, head[arc])
            if any_bit(without(leaving, seen)):
                so_far = bits_at(coming.searches, head[arc])
                coming.vertices[np.uint64(size)] = head[arc]
                size += not any_bit(so_far)
                put_bits(coming.searches, head[arc], either(so_far, without(leaving, seen)))
                put_bits(bfs.seen, head[arc], either(seen, leaving))
    return size


@inlined
def _pull(bfs: MultiBfs, frontier: Frontier, coming: Frontier) -> tuple[int, int]:
    (first, head, _), wanted = bfs.inward, bits_at(bfs.wanted, 0)
    size, open_arcs, last_arc = 0, 0, np.uint64(len(head) - 1)
    for vertex in range(len(bfs.seen)):
        seen = bits_at(bfs.seen, vertex)
        missing = without(wanted, seen)
        if not any_bit(missing):
            continue
        start, stop, arrived = first[np.uint64(vertex)], first[np.uint64(vertex + 1)], without(seen, seen)
        for arc in range(np.uint64(start), np.uint64(stop)):
            ahead = head[min(arc + np.uint64(_AHEAD), last_arc)]
            prefetch(np.int64(frontier.searches.ctypes.data) + 8 * WORDS * ahead)
            arrived = either(arrived, bits_at(frontier.searches, head[arc]))
        put_bits(coming.searches, vertex, both(arrived, missing))
        put_bits(bfs.seen, vertex, either(seen, both(arrived, missing)))
        coming.vertices[np.uint64(size)] = vertex
        size += any_bit(both(arrived, missing))
        open_arcs += (stop - start) * any_bit(without(missing, arrived))
    return size, open_arcs
