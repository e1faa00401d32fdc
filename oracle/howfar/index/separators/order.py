"""The order of elimination, by nested dissection: a separator comes after all that it separates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import two_way_arcs
from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.topology import Adjacency, Topology
from howfar.index.hub_labels.hierarchy.contraction import CROWDED
from howfar.kernels.jit import kernel

_ROUNDS = 8
_METIS = {"ufactor": 300, "nseps": 2}
"""Sides may differ by 30%, and each separator is the better of two. `ccorder` fails on many components."""


def neighbours_of(topology: Topology) -> Adjacency:
    """In either direction."""
    if not topology.directed:
        return topology.forward
    forward, backward = (Arcs(*each, np.empty(0)) for each in (topology.forward, topology.backward))
    return two_way_arcs(forward, backward).adjacency


def dissection_order(neighbours: Adjacency, seed: int) -> Vertices:
    """Dead ends and chains go first, which leaves METIS a much smaller graph."""
    import pymetis  # only a build needs it

    peeled, rest, lists = _peel(neighbours)
    if len(lists.head):
        given = pymetis.CSRAdjacency(*(np.asarray(each, pymetis.zero_copy_dtype()) for each in lists))
        options = pymetis.Options(seed=1 + seed % 2**30, **_METIS)  # it takes 0 for 1
        order, _ = pymetis.nested_dissection(given, options=options)
        rest = rest[np.asarray(order)]
    return np.concatenate((peeled, rest))


@kernel
def _peel(neighbours: Adjacency) -> tuple[Vertices, Vertices, Adjacency]:
    """Eliminate the vertices with at most two neighbours. Returns them in order, the others, and their graph.

    No two neighbours go in one round, so a chain becomes a balanced tree.
    """
    first, head, count = neighbours.first, neighbours.head.copy(), len(neighbours.first) - 1
    stop, touched = first[1:].copy(), np.zeros(count, np.int32)
    order, left, done = np.empty(count, np.int32), np.arange(count).astype(np.int32), 0
    for turn in range(1, _ROUNDS + 1):
        kept = 0
        for vertex in left:
            start, degree = first[vertex], stop[vertex] - first[vertex]
            stays = degree > 2 or touched[vertex] == turn
            for arc in range(start, start if stays else start + degree):
                stays |= stop[head[arc]] - first[head[arc]] > CROWDED
            if stays:
                left[kept], kept = vertex, kept + 1
                continue
            order[done], done = vertex, done + 1
            for side in range(degree):
                one, other = head[start + side], head[start + degree - 1 - side]
                place, is_new = 0, one != other
                for arc in range(first[one], stop[one]):
                    place, is_new = arc if head[arc] == vertex else place, is_new and head[arc] != other
                head[place] = other if is_new else head[stop[one] - 1]
                stop[one], touched[one] = stop[one] - (not is_new), turn
        left = left[:kept]
    number, lists = touched, Adjacency(np.zeros(len(left) + 1, np.int64), head)
    for place, vertex in enumerate(left):
        number[vertex] = place
    for place, vertex in enumerate(left):
        lists.first[place + 1] = lists.first[place] + stop[vertex] - first[vertex]
        for step in range(stop[vertex] - first[vertex]):
            head[lists.first[place] + step] = number[head[first[vertex] + step]]
    return order[:done], left, Adjacency(lists.first, head[: lists.first[-1]])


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
