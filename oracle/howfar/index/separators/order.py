"""The order of elimination, by nested dissection: a separator comes after all that it separates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import two_way_arcs
from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.topology import Adjacency, Topology
from howfar.index.hub_labels.hierarchy.contraction import CROWDED
from howfar.kernels.jit import kernel

_IMBALANCE = 400
"""In thousandths. METIS's default of 200 passes over some of the rivers and railways that cut a town."""


def neighbours_of(topology: Topology) -> Adjacency:
    """In either direction."""
    if not topology.directed:
        return topology.forward
    forward, backward = (Arcs(*each, np.empty(0)) for each in (topology.forward, topology.backward))
    return two_way_arcs(forward, backward).adjacency


def dissection_order(neighbours: Adjacency, seed: int) -> Vertices:
    import pymetis  # only a build needs it

    if not len(neighbours.head):
        return np.arange(len(neighbours.first) - 1, dtype=np.int32)
    lists: list[NDArray[np.integer]] = [np.asarray(each, pymetis.zero_copy_dtype()) for each in neighbours]
    options = pymetis.Options(seed=seed % 2**31, ufactor=_IMBALANCE)
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*lists), options=options)
    return np.asarray(order, np.int32)


def ordering_bytes(topology: Topology) -> int:
    """About the most that METIS holds, with the lists that it is given."""
    return 120 * len(topology.forward.first) + 60 * topology.arcs * (1 + topology.directed)


def has_narrow_levels(graph: Graph, widest: int) -> bool:
    """A quick sign of small separators: each level of a breadth-first search is one.

    Crowded vertices, such as a depot, are counted into every level, and not passed. A graph with few cycles
    has small separators however wide it is.
    """
    if graph.edges - graph.vertices + graph.component.max() < widest:
        return True
    forward, backward = graph.topology.forward, graph.topology.backward
    seen = np.maximum(np.diff(forward.first), np.diff(backward.first)) > CROWDED
    return _levels_fit(forward, backward, seen, widest - int(seen.sum()))


@kernel
def _levels_fit(forward: Adjacency, backward: Adjacency, seen: NDArray[np.bool_], widest: int) -> bool:
    queue, start, stop = np.empty(len(seen), np.int32), 0, 0
    for root in range(len(seen)):
        if not seen[root]:
            queue[stop], seen[root], stop = root, True, stop + 1
        while start < stop:
            level, start = queue[start:stop], stop
            for tail in level:
                for arcs in (forward, backward):
                    for head in arcs.head[arcs.first[tail] : arcs.first[tail + 1]]:
                        if not seen[head]:
                            queue[stop], seen[head], stop = head, True, stop + 1
                if stop - start > widest:
                    return False
    return widest >= 0
