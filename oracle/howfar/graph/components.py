"""Connected components, by union-find."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.topology import Adjacency, Topology
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch

_FIRST_ARCS = 2
_AHEAD = 16
"""How many arcs, or vertices of which few are read, early a random access is prefetched."""


def components(arcs: Adjacency) -> NDArray[np.int32]:
    """Each vertex's component, ignoring direction, numbered in the order of their first vertices."""
    labels = np.arange(len(arcs.first) - 1, dtype=np.int32)
    _join(arcs, labels.copy(), len(labels), labels)
    _number_trees(labels)
    return labels


def components_of(topology: Topology) -> NDArray[np.int32]:
    """The same, sooner, given the arcs both ways round (Sutton, Ben-Nun and Barak, 2018).

    A few arcs of each vertex join up nearly all of the largest component. Only the others need the rest.
    """
    labels = np.arange(len(topology.forward.first) - 1, dtype=np.int32)
    _join(topology.forward, labels.copy(), _FIRST_ARCS, labels)
    _number_trees(trees := labels.copy())
    sample = trees[:: len(trees) // 1000 + 1]
    outside = np.flatnonzero(trees != np.bincount(sample).argmax()).astype(np.int32)
    for arcs in (topology.forward, topology.backward)[: 1 + topology.directed]:
        _join(arcs, outside, len(labels), labels)
    _number_trees(labels)
    return labels


@inlined
def _root(parent: NDArray[np.int32], vertex: int) -> int:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


@kernel
def _join(arcs: Adjacency, tails: NDArray[np.int32], most: int, parent: NDArray[np.int32]) -> None:
    """Union-find, over the first few arcs of these tails. A parent is never larger than its child."""
    for tail in tails:
        root = _root(parent, tail)
        ahead = arcs.first[min(tail + _AHEAD, len(parent))] - arcs.first[tail] if most < _AHEAD else _AHEAD
        for arc in range(arcs.first[tail], min(arcs.first[tail + 1], arcs.first[tail] + most)):
            if arc + ahead < len(arcs.head):
                prefetch(int(np.int64(parent.ctypes.data)) + 4 * arcs.head[arc + ahead])
            other = _root(parent, arcs.head[arc])
            parent[max(root, other)] = min(root, other)
            root = min(root, other)


@kernel
def _number_trees(parent: NDArray[np.int32]) -> None:
    """One pass turns parents into labels."""
    count = 0
    for vertex in range(len(parent)):
        if parent[vertex] == vertex:
            parent[vertex] = count
            count += 1
        else:
            parent[vertex] = parent[parent[vertex]]
