"""Which vertices belong to the main network: a point placed on a small island could reach almost nothing."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import grow_tree

_NEVER_SMALL = 1000
_SMALL_SHARE = 1 / 5
"""Of the largest component, so that a small graph has a main network too."""


def joined_to_main(graph: Graph, size: NDArray[np.float64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each vertex can reach the main network, and be reached from it. Each counts for its `size`."""
    first, head, _ = graph.forward
    component = graph.component
    if graph.directed:
        from scipy.sparse import csr_array  # slow to import, and other builds do without
        from scipy.sparse.csgraph import connected_components

        arcs = csr_array((np.ones(len(head)), head, first), shape=(graph.vertices,) * 2)
        component = connected_components(arcs, connection="strong")[1]
    sizes = np.bincount(component, size)
    main = ((sizes >= _NEVER_SMALL) | (sizes > _SMALL_SHARE * sizes.max()))[component]
    if not graph.directed:
        return main, main
    return _reached(graph.backward, main), _reached(graph.forward, main)


def _reached(arcs: Arcs, roots: NDArray[np.bool_]) -> NDArray[np.bool_]:
    unweighted = arcs._replace(weight=np.zeros_like(arcs.weight))
    return np.isfinite(grow_tree(unweighted, np.flatnonzero(roots).astype(np.int32), True).distance)
