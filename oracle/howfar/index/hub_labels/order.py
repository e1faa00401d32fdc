"""Orders of the vertices, the most important first. Any gives exact labels, and a good one short labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.index.hub_labels.cover import cover_order
from howfar.index.hub_labels.hierarchy.contraction import CROWDED, MAX_DEGREE
from howfar.index.hub_labels.hierarchy.rounds import contract
from howfar.kernels.jit import kernel
from howfar.tasks.context import BuildContext

BY_CONTRACTION = "a contraction hierarchy"
_TINY = 32
"""So few vertices have short labels in any order, and a first build has fewer kernels to compile."""
_COVERED_WHOLE = 256
"""So few vertices are ordered in less time than it takes to load the kernels that contract."""
_LARGEST_CORE = 1536
_COVERED, _COVERED_OF_A_CORE = 1 / 8, 3 / 4
"""The share of the vertices that is ordered by the paths that they cover."""


class Order(NamedTuple):
    name: str
    vertices: NDArray[np.int32]

    def ranks(self) -> NDArray[np.int32]:
        rank = np.empty_like(self.vertices)
        rank[self.vertices] = np.arange(len(rank), dtype=np.int32)
        return rank


def candidate_orders(
    graph: Graph, rng: np.random.Generator, context: BuildContext, is_core: bool
) -> list[Order]:
    """By degree, and by a contraction hierarchy unless the graph is tiny or not worth contracting.

    A core stands for a larger graph, and so is worth more effort.
    """
    paths_through = (np.diff(graph.forward.first) + 1) * (np.diff(graph.backward.first) + 1)
    # Ties fall at random: in order of their numbers, the vertices of a chain would get labels of linear size.
    importance = paths_through + rng.random(graph.vertices)
    orders = [Order("degree", np.argsort(-importance, kind="stable").astype(np.int32))]
    if graph.vertices <= _TINY:
        return orders
    if graph.vertices <= _COVERED_WHOLE:
        whole = cover_order(graph, np.ones(graph.vertices), rng, context.threads)
        orders += [] if whole is None else [Order("the shortest paths that they cover", whole)]
    elif is_worth_contracting(graph, is_core):
        core_size = min(
            _LARGEST_CORE, int(graph.vertices * (_COVERED_OF_A_CORE if is_core else _COVERED)) + 1
        )
        contraction = contract(graph, core_size, context, stage="ordering the vertices")
        contracted, core = np.split(contraction.hierarchy.vertex, [contraction.hierarchy.contracted])
        top = cover_order(contraction.core, contraction.mass, rng, context.threads)
        if top is None:
            top = np.argsort(-importance[core], kind="stable").astype(np.int32)
        orders.append(Order(BY_CONTRACTION, np.concatenate((core[top], contracted[::-1]))))
    return orders


def is_worth_contracting(graph: Graph, is_core: bool) -> bool:
    """Shortcuts can make the core of a road network look like a small world. That of a real one is denser."""
    is_sparse = len(graph.forward.head) <= graph.vertices * MAX_DEGREE / 2
    return (is_core and is_sparse) or not is_small_world(graph)


def is_small_world(graph: Graph) -> bool:
    """Whether most vertices lie a few edges from the busiest. Contraction only makes such a graph dense.

    Crowded vertices do not count: a town with a depot that has an edge to every street is still a town.
    """
    if graph.vertices <= _TINY:
        return False
    degree = np.maximum(np.diff(graph.forward.first), np.diff(graph.backward.first))
    seen = degree > CROWDED
    degree[seen] = -1
    near = _count_near(graph.forward, graph.backward, int(degree.argmax()), int(np.log2(len(seen)) / 2), seen)
    return 2 * near > graph.vertices


@kernel
def _count_near(forward: Arcs, backward: Arcs, root: int, edges: int, seen: NDArray[np.bool_]) -> int:
    """It stops counting once it is past half."""
    queue, start, count = np.empty(len(seen), np.int32), 0, 1
    queue[0], seen[root] = root, True
    for _ in range(edges):
        frontier, start = queue[start:count], count
        for tail in frontier:
            if 2 * count > len(seen):
                return count
            for arcs in (forward, backward):
                for head in arcs.head[arcs.first[tail] : arcs.first[tail + 1]]:
                    if not seen[head]:
                        queue[count], seen[head] = head, True
                        count += 1
    return count
