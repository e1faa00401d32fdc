"""The few vertices of the highest betweenness, which most shortest paths cross, such as a city's bridges.

An answer through one of them is exact, so they are worth a place in the top level. They lie close together,
though, and a top level of nothing else would leave the outskirts with huge bunches.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.kernels.jit import kernel

_TREES = 8


def most_between(arcs: Arcs, members: NDArray[np.int64], count: int, rng: np.random.Generator) -> list[int]:
    """Greedily, by the paths not yet crossed in a few shortest-path trees from some `members`."""
    equal_weights, trees = has_equal_weights(arcs), []
    for root in rng.choice(members, (_TREES if count else 0, 1)).astype(np.int32):
        settled, _, parent = grow_tree(arcs, root, equal_weights)
        trees.append((settled, parent))
    taken = np.zeros(len(arcs.first) - 1, np.bool_)
    for _ in range(count):
        total, most = np.zeros((2, len(taken)), np.int64)
        for settled, parent in trees:
            _count_paths(settled, parent, taken, total, most)
        # Leaving out a vertex's best tree keeps it from winning only because a root is near.
        taken[members[np.argmax((total - most - taken)[members])]] = True
    chosen: list[int] = np.flatnonzero(taken).tolist()
    return chosen


@kernel
def _count_paths(
    settled: NDArray[np.int32],
    parent: NDArray[np.int32],
    taken: NDArray[np.bool_],
    total: NDArray[np.int64],
    most: NDArray[np.int64],
) -> None:
    """Of the paths from the root that cross no taken vertex, how many cross each vertex."""
    paths = np.zeros(len(taken), np.int32)
    paths[settled[0]] = not taken[settled[0]]
    for vertex in settled[1:]:
        paths[vertex] = paths[parent[vertex]] * (not taken[vertex])
    for vertex in settled[:0:-1]:
        paths[parent[vertex]] += paths[vertex]
    for vertex in range(len(paths)):
        total[vertex] += paths[vertex]
        most[vertex] = max(most[vertex], paths[vertex])
