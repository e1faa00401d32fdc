"""The elimination tree. Every arc joins a vertex to one of its ancestors or descendants.

So the highest vertex of any route is an ancestor of both its ends. A vertex's *position* is its number in
preorder, which makes every subtree a run of positions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Vertices
from howfar.graph.topology import Adjacency
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import highest_bit, load_i64, load_u32, prefetch

MAX_DEPTH = 2**16 - 2
_RUN_BITS = 5
_RUN = 1 << _RUN_BITS
_PLACE = np.dtype([("least_up_to", "<u2"), ("least_after", "<u2"), ("position", "<u4")])
"""The least depth in a vertex's run of positions, up to and with its own, and after that. Read as one number,
places compare as their positions do."""


class Forest(NamedTuple):
    """By position. It has a tree for each component."""

    vertex: Vertices
    parent: NDArray[np.int32]
    depth: NDArray[np.int32]
    size: NDArray[np.int32]
    """Of the subtree."""


class Tree(NamedTuple):
    """The addresses of the arrays of `pack_tree`."""

    place: int
    depth: int
    parent: int
    least_depths: int
    runs: int


@kernel
def elimination_forest(neighbours: Adjacency, order: Vertices) -> Forest:
    """By Liu's algorithm, which needs no shortcuts."""
    count = len(order)
    parent, root = np.full(count, NO_VERTEX, np.int32), np.full(count, NO_VERTEX, np.int32)
    size = np.ones(count, np.int32)
    for vertex in order:
        root[vertex] = vertex
        for below in neighbours.head[neighbours.first[vertex] : neighbours.first[vertex + 1]]:
            while root[below] != NO_VERTEX and root[below] != vertex:
                above, root[below] = root[below], vertex
                if above == below:
                    parent[below] = vertex
                    size[vertex] += size[below]
                below = above
    forest = Forest(np.empty_like(size), np.empty_like(size), np.empty_like(size), np.empty_like(size))
    position, free, next_root = np.empty_like(size), root, 0
    for vertex in order[::-1]:
        above = parent[vertex]
        if above == NO_VERTEX:
            at, next_root = next_root, next_root + size[vertex]
            forest.parent[at], forest.depth[at] = NO_VERTEX, 0
        else:
            at, free[above] = free[above], free[above] + size[vertex]
            forest.parent[at], forest.depth[at] = position[above], forest.depth[position[above]] + 1
        position[vertex], free[vertex], forest.vertex[at], forest.size[at] = at, at + 1, vertex, size[vertex]
    return forest


def pack_tree(forest: Forest) -> dict[str, NDArray[np.generic]]:
    """`least_depths` has a row for each power of two: the least depth in so many runs, from each run on."""
    count = len(forest.vertex)
    depth = np.full(-(-count // _RUN) * _RUN + 1, MAX_DEPTH + 1, "<u2")
    depth[:count] = forest.depth
    runs, following = depth[:-1].reshape(-1, _RUN), depth[1:].reshape(-1, _RUN).copy()
    following[:, -1] = MAX_DEPTH + 1
    place = np.empty(count, _PLACE)
    place["position"][forest.vertex] = np.arange(count)
    place["least_up_to"][forest.vertex] = np.minimum.accumulate(runs, 1).ravel()[:count]
    place["least_after"][forest.vertex] = np.minimum.accumulate(following[:, ::-1], 1)[:, ::-1].ravel()[
        :count
    ]
    rows = [runs.min(1)]
    while 2 ** len(rows) <= len(runs):
        rows.append(np.minimum(rows[-1], np.roll(rows[-1], -(2 ** (len(rows) - 1)))))
    arrays = {"place": place.view("<u8"), "depth": depth, "parent": forest.parent}
    return arrays | {"least_depths": np.concatenate(rows)}


def run_count(vertices: int) -> int:
    return -(-vertices // _RUN)


@inlined
def load_u16(address: int) -> int:
    """Two more bytes must be readable."""
    return load_u32(address) & 0xFFFF


@inlined
def position_of(tree: Tree, vertex: int) -> int:
    return load_u32(tree.place + 8 * vertex + 4)


@inlined
def prefetch_place(tree: Tree, vertex: int) -> None:
    prefetch(tree.place + 8 * vertex)


@inlined
def depth_at(tree: Tree, position: int) -> int:
    """A root's is 0."""
    return load_u16(tree.depth + 2 * position)


@inlined
def depth_of(tree: Tree, vertex: int) -> int:
    return depth_at(tree, position_of(tree, vertex))


@inlined
def parent_at(tree: Tree, position: int) -> int:
    """Meaningless for a root."""
    return load_u32(tree.parent + 4 * position)


@inlined
def shared_ancestors(tree: Tree, u: int, v: int) -> int:
    """How many, if each counts as its own. That is the least depth past the one position, up to the other."""
    of_u, of_v = load_i64(tree.place + 8 * u), load_i64(tree.place + 8 * v)
    earlier, later = min(of_u, of_v), max(of_u, of_v)
    first_run, last_run = (earlier >> 32 + _RUN_BITS) + 1, later >> 32 + _RUN_BITS
    if first_run > last_run:
        least = depth_at(tree, earlier >> 32) + 1
        for position in range((earlier >> 32) + 1, (later >> 32) + 1):
            least = min(depth_at(tree, position), least)
        return least
    least = min(earlier >> 16 & 0xFFFF, later & 0xFFFF)
    if first_run < last_run:
        level = highest_bit(last_run - first_run)
        row = tree.least_depths + 2 * level * tree.runs
        least = min(least, min(load_u16(row + 2 * first_run), load_u16(row + 2 * (last_run - (1 << level)))))
    return least
