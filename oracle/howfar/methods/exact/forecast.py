"""What the labels will come to, and which order suits the graph, from the labels of a few vertices.

One search finds one label, with no other label known: it holds the vertices that outrank all others on the
shortest paths to them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import Tree, directions, grow_tree, has_equal_weights
from howfar.kernels.jit import kernel
from howfar.methods.exact.order import Order, candidate_orders
from howfar.methods.exact.rows import choose_rows
from howfar.records.distances import width_for
from howfar.records.packing import NO_CELL, Rows
from howfar.workshop.workshop import Workshop

_FIRST_SAMPLE, _FULL_SAMPLE = 7, 64
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Forecast:
    graph: Graph
    order: Order
    rows: Rows
    width: int
    """The bytes that a distance is likely to take."""
    sample: NDArray[np.int32]
    counts: list[int]
    """The keys in the tables of the first few vertices of `sample`."""

    @property
    def keys(self) -> float:
        """In all the tables."""
        return float(np.mean(self.counts)) * self.graph.vertices

    @property
    def fewest_keys(self) -> float:
        """There are fewer than these only by a fluke."""
        error = float(np.std(self.counts)) / math.sqrt(len(self.counts)) * self.graph.vertices
        return max(self.keys - _STANDARD_ERRORS * error, 0)

    def sharpened(self, workshop: Workshop) -> Forecast:
        """The same from the whole sample, for when a decision hangs on it."""
        found = _find_labels(self.graph, [self.order], self.sample[len(self.counts) :], workshop)
        return replace(self, counts=self.counts + [_keys(each.hubs[0], self.rows) for each in found])


class _Found(NamedTuple):
    hubs: list[NDArray[np.int32]]
    """Of one vertex, forward and backward, in each order."""
    farthest: float


def foresee(graph: Graph, seed: int, workshop: Workshop) -> Forecast:
    """Take the order that gives the sample the shortest labels."""
    rng = np.random.default_rng(seed)
    orders = candidate_orders(graph, rng, workshop)
    sample = rng.choice(graph.vertices, min(_FULL_SAMPLE, graph.vertices), replace=False).astype(np.int32)
    # The largest component needs a say in the order, even if the sample misses it.
    in_largest = rng.choice(np.flatnonzero(graph.component == np.bincount(graph.component).argmax()))
    found = _find_labels(graph, orders, np.insert(sample[:_FIRST_SAMPLE], 0, in_largest), workshop)
    best = min(range(len(orders)), key=lambda order: sum(len(each.hubs[order]) for each in found))
    width = width_for(max(each.farthest for each in found), graph.integral)
    labels = [each.hubs[best] for each in found]
    rows = choose_rows(graph, orders[best].vertices, width, labels)
    return Forecast(graph, orders[best], rows, width, sample, [_keys(hubs, rows) for hubs in labels[1:]])


def _keys(hubs: NDArray[np.int32], rows: Rows) -> int:
    return int(np.count_nonzero(rows.cell[hubs] == NO_CELL))


def _find_labels(
    graph: Graph, orders: list[Order], vertices: NDArray[np.int32], workshop: Workshop
) -> list[_Found]:
    find = partial(_find_label, graph, [order.ranks() for order in orders], has_equal_weights(graph.forward))
    return workshop.local.map("estimating the labels", find, list(vertices.reshape(-1, 1)))


def _find_label(
    graph: Graph, ranks: list[NDArray[np.int32]], equal_weights: bool, root: NDArray[np.int32]
) -> _Found:
    trees = [(arcs, grow_tree(arcs, root, equal_weights)) for arcs in directions(graph)]
    hubs = [np.concatenate([_hubs(arcs, tree, rank) for arcs, tree in trees]) for rank in ranks]
    return _Found(hubs, max(tree.distance[tree.settled[-1]] for _, tree in trees))


@kernel
def _hubs(arcs: Arcs, tree: Tree, rank: NDArray[np.int32]) -> NDArray[np.int32]:
    best_on_the_way, hubs, count = rank.copy(), np.empty(len(tree.settled), np.int32), 0
    for tail in tree.settled:
        if best_on_the_way[tail] == rank[tail]:
            hubs[count] = tail
            count += 1
        for arc in range(arcs.first[tail], arcs.first[tail + 1]):
            head = arcs.head[arc]
            if tree.distance[tail] + arcs.weight[arc] == tree.distance[head]:
                best_on_the_way[head] = min(best_on_the_way[head], best_on_the_way[tail])
    return hubs[:count]
