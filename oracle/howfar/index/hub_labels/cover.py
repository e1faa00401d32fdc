"""Orders a small graph greedily by the shortest paths that each vertex covers.

This is the weighted greedy order of Delling, Goldberg, Savchenko and Werneck: the next hub is the one that
covers the most paths for each label that it joins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.graph.searches import Tree, directions, grow_tree
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.threads import in_slices

_MOST_NODES = 2**22
_MOST_ARCS_SCANNED = 2**27
_FEWEST_TREES = 256
_GONE = -1


class _Forest(NamedTuple):
    """One row a tree. Nodes are numbered in preorder, so a subtree is a run of them."""

    node: NDArray[np.int32]
    """By vertex, or _GONE where the tree has no such node, or no longer."""
    vertex: NDArray[np.int32]
    parent: NDArray[np.int32]
    end: NDArray[np.int32]
    """One past the last node of the subtree."""
    paths: NDArray[np.float64]
    """The mass of the uncovered paths from the root through the node."""


def cover_order(
    graph: Graph, mass: NDArray[np.float64], rng: np.random.Generator, threads: int
) -> NDArray[np.int32] | None:
    """All vertices, the most important first, or None if the graph is too large for enough of its trees.

    A hub of a directed graph joins labels on both sides, so there the trees grow both ways in turn.
    """
    vertices, sides = len(mass), directions(graph)
    trees = min(vertices, _MOST_NODES // vertices, _MOST_ARCS_SCANNED // (len(graph.forward.head) + 1))
    if trees < min(vertices, _FEWEST_TREES):
        return None
    roots = rng.permutation(vertices)[:trees].astype(np.int32)
    node, vertex, parent, end = np.full((4, trees, vertices), _GONE, np.int32)
    forest = _Forest(node, vertex, parent, end, np.zeros((trees, vertices)))

    def plant(share: slice) -> None:
        for number in range(trees)[share]:
            grown = grow_tree(sides[number % len(sides)], roots[number : number + 1], False)
            _plant(forest, number, grown, mass)

    in_slices(plant, trees, _FEWEST_TREES, threads)
    return _cover(forest, mass[roots])


@kernel
def _plant(forest: _Forest, tree: int, grown: Tree, mass: NDArray[np.float64]) -> None:
    settled, _, parent = grown
    size, below = np.zeros(len(mass), np.int32), np.zeros(len(mass), np.float64)
    for place in range(len(settled) - 1, -1, -1):
        vertex = settled[place]
        size[vertex] += 1
        below[vertex] += mass[vertex]
        if place > 0:
            size[parent[vertex]] += size[vertex]
            below[parent[vertex]] += below[vertex]
    next_child = np.zeros(len(mass), np.int32)
    for place, vertex in enumerate(settled):
        node = 0
        if place > 0:
            node = next_child[parent[vertex]]
            next_child[parent[vertex]] += size[vertex]
            forest.parent[tree, node] = forest.node[tree, parent[vertex]]
        next_child[vertex] = node + 1
        forest.node[tree, vertex], forest.vertex[tree, node] = node, vertex
        forest.end[tree, node], forest.paths[tree, node] = (
            node + size[vertex],
            below[vertex] * mass[settled[0]],
        )


@kernel
def _cover(forest: _Forest, root_mass: NDArray[np.float64]) -> NDArray[np.int32]:
    trees, vertices = forest.node.shape
    paths, labels = np.zeros(vertices, np.float64), np.zeros(vertices, np.float64)
    for tree in range(trees):
        for node in range(forest.end[tree, 0]):
            paths[forest.vertex[tree, node]] += forest.paths[tree, node]
            labels[forest.vertex[tree, node]] += root_mass[tree]
    order = np.empty(vertices, np.int32)
    for rank in range(vertices):
        hub, best = 0, -np.inf
        for vertex in range(vertices):
            gain = paths[vertex] / (labels[vertex] + 1)
            if gain > best:
                hub, best = vertex, gain
        for tree in range(trees):
            if forest.node[tree, hub] != _GONE:
                _cut(forest, tree, forest.node[tree, hub], root_mass[tree], paths, labels)
        order[rank], paths[hub] = hub, -np.inf
    return order


@inlined
def _cut(
    forest: _Forest,
    tree: int,
    top: int,
    root_mass: float,
    paths: NDArray[np.float64],
    labels: NDArray[np.float64],
) -> None:
    """Take a subtree out: its paths are covered."""
    above = forest.parent[tree, top]
    while above != _GONE:
        forest.paths[tree, above] -= forest.paths[tree, top]
        paths[forest.vertex[tree, above]] -= forest.paths[tree, top]
        above = forest.parent[tree, above]
    node = top
    while node < forest.end[tree, top]:
        vertex = forest.vertex[tree, node]
        if forest.node[tree, vertex] == _GONE:
            node = forest.end[tree, node]
            continue
        forest.node[tree, vertex] = _GONE
        paths[vertex] -= forest.paths[tree, node]
        labels[vertex] -= root_mass
        node += 1
