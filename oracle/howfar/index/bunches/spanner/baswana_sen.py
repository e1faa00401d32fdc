"""Baswana and Sen's (2k - 1)-spanner: about k·n^(1+1/k) edges, found in k passes over the graph.

Their algorithm deletes the edges that the spanner already covers. Here a vertex keeps the weight of the edge
by which it last joined a cluster, its floor. Every edge lighter than the floor of either end is covered, so
the passes only read the graph, and threads can share them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.kernels.jit import kernel
from howfar.kernels.threads import in_slices


class Clustering(NamedTuple):
    """After round i, a vertex reaches its centre by at most i spanner edges, none above its floor."""

    centre: NDArray[np.int32]
    floor: NDArray[np.float64]
    """inf once a vertex has left the clustering, with all its edges covered."""


def spanner_arcs(arcs: Arcs, k: int, rng: np.random.Generator, threads: int) -> NDArray[np.bool_]:
    """Which arcs are in the spanner. An edge may be marked from one end only."""
    vertices = len(arcs.first) - 1
    chosen = np.zeros(len(arcs.head), np.bool_)
    clusters = Clustering(np.arange(vertices, dtype=np.int32), np.zeros(vertices))

    def advance(before: Clustering, share: float) -> Clustering:
        sampled = rng.random(vertices) < share
        after = Clustering(before.centre.copy(), before.floor.copy())

        def work(part: slice) -> None:
            _join_or_leave(arcs, before, sampled, after, chosen, part.start, min(part.stop, vertices))

        in_slices(work, vertices, -(-vertices // (4 * threads)), threads)
        return after

    for _ in range(k - 1):
        clusters = advance(clusters, vertices ** (-1 / k))
    advance(clusters, 0)
    return chosen


@kernel
def _join_or_leave(
    arcs: Arcs,
    before: Clustering,
    sampled: NDArray[np.bool_],
    after: Clustering,
    chosen: NDArray[np.bool_],
    start: int,
    stop: int,
) -> None:
    """Each vertex outside the sampled clusters joins the nearest of them, if it touches one.

    It keeps that edge, and its lightest edge to each cluster that is nearer still.
    """
    first, head, weight = arcs
    centre, floor = before
    lightest = np.zeros(len(centre), np.int64)  # by cluster: one more than the arc, or 0
    touched = np.empty(len(centre), np.int32)
    for vertex in range(start, stop):
        if floor[vertex] == math.inf or sampled[centre[vertex]]:
            continue
        joining, nearest, clusters = -1, math.inf, 0
        for arc in range(first[vertex], first[vertex + 1]):
            if weight[arc] >= nearest or weight[arc] < max(floor[vertex], floor[head[arc]]):
                continue
            cluster = centre[head[arc]]
            if sampled[cluster]:
                joining, nearest = arc, weight[arc]
            elif lightest[cluster] == 0:
                lightest[cluster], touched[clusters] = arc + 1, cluster
                clusters += 1
            elif weight[arc] < weight[lightest[cluster] - 1]:
                lightest[cluster] = arc + 1
        for cluster in touched[:clusters]:
            arc, lightest[cluster] = lightest[cluster] - 1, 0
            if weight[arc] < nearest and cluster != centre[vertex]:
                chosen[arc] = True
        after.floor[vertex] = nearest
        if joining >= 0:
            chosen[joining] = True
            after.centre[vertex] = centre[head[joining]]
