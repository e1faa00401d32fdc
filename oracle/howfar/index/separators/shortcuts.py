"""The shortcuts that elimination needs, and all else that is worked out once for a topology.

A vertex's shortcuts lead to ancestors, so each is named by the depth of its upper end. The *core* is the
vertices with large subtrees. The others fall into *twigs*, the largest subtrees outside the core, and a
twig's *access vertices* are where the shortcuts of its root lead: every route out of it passes one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX
from howfar.graph.topology import Adjacency
from howfar.index.separators.tree import Forest, Tree, depth_at, load_u16, position_of, shared_ancestors
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import load_u32, trailing_zeros

CORE_SUBTREE = 64
"""The fewest vertices in the subtree of a vertex of the core."""
_BRANCHES = 64
"""Threads share out *branches*: the largest subtrees with at most one in so many of the vertices."""


class Shortcuts(NamedTuple):
    """Addresses. Those at a position are `first[position]:first[position + 1]`, the highest first."""

    first: int
    upper_depth: int


class _Lists(NamedTuple):
    first: NDArray[np.int64]
    upper_depth: NDArray[np.uint16]


@inlined
def first_shortcut(shortcuts: Shortcuts, position: int) -> int:
    return load_u32(shortcuts.first + 4 * position)


@inlined
def upper_depth(shortcuts: Shortcuts, shortcut: int) -> int:
    return load_u16(shortcuts.upper_depth + 2 * shortcut)


def list_shortcuts(neighbours: Adjacency, forest: Forest) -> _Lists:
    depth_of = np.empty_like(forest.depth)
    depth_of[forest.vertex] = forest.depth
    first = np.zeros(len(depth_of) + 1, np.int64)
    _eliminate(neighbours, forest, depth_of, _Lists(first, np.empty(0, np.uint16)))
    lists = _Lists(first.cumsum(), np.zeros(first.sum() + 1, np.uint16))
    _eliminate(neighbours, forest, depth_of, lists)
    return lists


@kernel
def _eliminate(neighbours: Adjacency, forest: Forest, depth_of: NDArray[np.int32], out: _Lists) -> None:
    """A vertex has the shortcuts of its children, and its own arcs up. Without room for them, it counts."""
    depths = forest.depth.max() + 1
    reached = np.zeros((depths, -(-depths // 64)), np.int64)  # a set of depths for each ancestor
    for position in range(len(depth_of) - 1, -1, -1):
        vertex, depth, count = forest.vertex[position], forest.depth[position], 0
        for arc in range(neighbours.first[vertex], neighbours.first[vertex + 1]):
            other = depth_of[neighbours.head[arc]]
            reached[depth, other >> 6] |= np.int64(other < depth) << (other & 63)
        reached[depth, depth >> 6] &= ~(1 << (depth & 63))
        for word in range(-(-depth // 64)):
            bits, reached[depth, word] = reached[depth, word], 0
            reached[depth - 1, word] |= bits
            while bits:
                if len(out.upper_depth):
                    out.upper_depth[out.first[position] + count] = 64 * word + trailing_zeros(bits)
                bits, count = bits & (bits - 1), count + 1
        if not len(out.upper_depth):
            out.first[position + 1] = count


@kernel
def list_access(forest: Forest, lists: _Lists, is_core: NDArray[np.bool_]) -> tuple[NDArray[np.uint32], ...]:
    """Where the list of each vertex starts, and the lists. layout.py reads them.

    The vertices of the core are numbered by position, and each is its own access vertex.
    """
    start_of = np.empty(len(is_core), np.uint32)
    access = np.empty(2 * len(is_core) + len(lists.upper_depth), np.uint32)
    ancestors, core, start, stop = np.empty(forest.depth.max() + 1, np.uint32), 0, 0, 0
    for position in range(len(is_core)):
        depth, parent = forest.depth[position], forest.parent[position]
        if is_core[position]:
            access[stop], access[stop + 1], ancestors[depth] = 1 | (depth + 1) << 16, core, core
            start, stop, core = stop, stop + 2, core + 1
        elif parent == NO_VERTEX or is_core[parent]:
            upper = lists.upper_depth[lists.first[position] : lists.first[position + 1]]
            start, stop = stop, stop + 1 + len(upper)
            access[start] = len(upper) | depth << 16
            for place in range(len(upper)):
                access[start + 1 + place] = ancestors[upper[place]]
        start_of[forest.vertex[position]] = start
    return start_of, access[:stop].copy()


def branches_of(forest: Forest) -> NDArray[np.int32]:
    """The first position of each, and the one after its last. The vertices above them are all in the core."""
    is_small = forest.size <= max(len(forest.size) // _BRANCHES, CORE_SUBTREE)
    (roots,) = np.nonzero(is_small & ((forest.parent == NO_VERTEX) | ~is_small[forest.parent]))
    return np.stack((roots, roots + forest.size[roots]), 1).astype("<i4").ravel()


@kernel
def are_all_shortcuts(arcs: Adjacency, tree: Tree, shortcuts: Shortcuts) -> bool:
    for tail in range(len(arcs.first) - 1):
        for head in arcs.head[arcs.first[tail] : arcs.first[tail + 1]]:
            one, other = position_of(tree, tail), position_of(tree, head)
            depth, lower, is_there = depth_at(tree, min(one, other)), max(one, other), False
            for shortcut in range(first_shortcut(shortcuts, lower), first_shortcut(shortcuts, lower + 1)):
                is_there |= upper_depth(shortcuts, shortcut) == depth
            if not is_there or shared_ancestors(tree, tail, head) <= depth:
                return False
    return True
