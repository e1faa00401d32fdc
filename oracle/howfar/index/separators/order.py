"""The order of elimination, by nested dissection: a separator comes after all that it separates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import two_way_arcs
from howfar.graph.graph import Arcs, Vertices
from howfar.graph.topology import Adjacency, Topology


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
    options = pymetis.Options(seed=seed % 2**31)
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*lists), options=options)
    return np.asarray(order, np.int32)


def ordering_bytes(topology: Topology) -> int:
    """About the most that METIS holds, with the lists that it is given."""
    return 120 * len(topology.forward.first) + 60 * topology.arcs * (1 + topology.directed)
