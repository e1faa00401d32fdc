"""Orders of the vertices, the most important first. Any gives exact labels, and a good one short labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import two_way_arcs
from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import grow_tree
from howfar.methods.exact.contraction import MAX_DEGREE, contract
from howfar.methods.exact.cover import cover_order

_LARGEST_CORE = 1536
_VERTICES_A_CORE_VERTEX = 8
_CROWDED = 4 * MAX_DEGREE
"""A vertex with more neighbours, such as a depot, goes on top: each contraction beside it would scan it."""


class Order(NamedTuple):
    name: str
    vertices: NDArray[np.int32]

    def ranks(self) -> NDArray[np.int32]:
        rank = np.empty_like(self.vertices)
        rank[self.vertices] = np.arange(len(rank), dtype=np.int32)
        return rank


def candidate_orders(graph: Graph, rng: np.random.Generator, threads: int) -> list[Order]:
    """By degree, and by a contraction hierarchy unless the graph is a small world."""
    paths_through = (np.diff(graph.forward.first) + 1) * (np.diff(graph.backward.first) + 1)
    # Ties fall at random: in order of their numbers, the vertices of a chain would get labels of linear size.
    importance = paths_through + rng.random(graph.vertices)
    by_degree = np.argsort(-importance, kind="stable").astype(np.int32)
    orders = [Order("degree", by_degree)]

    arcs = two_way_arcs(graph.forward, graph.backward) if graph.directed else graph.forward
    crowded = np.diff(arcs.first) > _CROWDED
    arcs = _without(arcs, crowded)
    if not _is_small_world(arcs):
        hierarchy = contract(arcs, min(_LARGEST_CORE, graph.vertices // _VERTICES_A_CORE_VERTEX + 1))
        top = cover_order(hierarchy.core_arcs, hierarchy.mass, rng, threads)
        if top is None:
            top = np.argsort(-importance[hierarchy.core], kind="stable").astype(np.int32)
        rest = np.concatenate((hierarchy.core[top], hierarchy.contracted[::-1]))
        vertices = np.concatenate((by_degree[crowded[by_degree]], rest[~crowded[rest]]))
        orders.append(Order("a contraction hierarchy", vertices))
    return orders


def _is_small_world(arcs: Arcs) -> bool:
    """Whether most vertices lie a few edges from the busiest. Contraction only makes such a graph dense."""
    busiest = np.array([np.diff(arcs.first).argmax()], np.int32)
    edges_away = grow_tree(arcs._replace(weight=np.ones_like(arcs.weight)), busiest, True).distance
    return bool(np.mean(edges_away <= np.log2(len(edges_away)) / 2) > 0.5)


def _without(arcs: Arcs, dropped: NDArray[np.bool_]) -> Arcs:
    kept = ~(np.repeat(dropped, np.diff(arcs.first)) | dropped[arcs.head])
    return Arcs(np.concatenate(([0], np.cumsum(kept)))[arcs.first], arcs.head[kept], arcs.weight[kept])
