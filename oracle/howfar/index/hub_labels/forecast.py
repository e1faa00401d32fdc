"""What the labels will come to, and which order suits the graph, from the labels of a few vertices.

One search finds one label, with no other label known: it holds the vertices that outrank all others on the
shortest paths to them. Where a multi-source BFS suits the graph, one pass of it counts the labels that a
sample of hubs join instead, which is quicker and surer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.multi_bfs import suits_multi_bfs
from howfar.graph.searches import Tree, directions, grow_tree, has_equal_weights
from howfar.index.bunches.packing import NO_CELL, Rows
from howfar.index.hub_labels.bfs_labels import HUBS, bfs_entries
from howfar.index.hub_labels.order import Order, candidate_orders
from howfar.index.hub_labels.rows import Sampled, choose_rows
from howfar.kernels.jit import kernel
from howfar.records.distances import width_for
from howfar.tasks.context import BuildContext
from howfar_model.options import BuildOptions

_FIRST_SAMPLE, _FULL_SAMPLE = 7, 64
_STANDARD_ERRORS = 3
_TOP = 16  # ranks, which all lie in the rows
_ESTIMATES = 16  # into which the sampled hubs are dealt, to see how far they agree
_ENTRY, _RECORD, _CORE_RECORD, _WITHOUT_HOPS = 6.5, 16, 256, 0.4  # bytes, and a share of them


@dataclass(frozen=True)
class Forecast:
    graph: Graph
    order: Order
    rows: Rows
    by_multi_bfs: bool
    width: int
    """The bytes that a distance is likely to take."""
    sample: NDArray[np.int32]
    counts: list[float]
    """Estimates of the keys a vertex: those in the tables of the first few of `sample`, if there is one."""

    @property
    def keys(self) -> float:
        """In all the tables."""
        return float(np.mean(self.counts)) * self.graph.vertices

    @property
    def fewest_keys(self) -> float:
        """There are fewer than these only by a fluke."""
        error = float(np.std(self.counts)) / math.sqrt(len(self.counts)) * self.graph.vertices
        return max(self.keys - _STANDARD_ERRORS * error, 0)

    def sharpened(self, context: BuildContext) -> Forecast:
        """The same from the whole sample, for when a decision hangs on it."""
        found = _find_labels(self.graph, [self.order], self.sample[len(self.counts) :], context)
        return replace(self, counts=self.counts + [_keys(each.hubs[0], self.rows) for each in found])


class _Found(NamedTuple):
    hubs: list[NDArray[np.int32]]
    """Of one vertex, forward and backward, in each order."""
    farthest: float


def forecast_labels(graph: Graph, options: BuildOptions, is_core: bool, context: BuildContext) -> Forecast:
    """Take the order that gives the sample the shortest labels."""
    rng = np.random.default_rng(options.seed)
    orders = candidate_orders(graph, rng, context, is_core)
    by_multi_bfs = not is_core and suits_multi_bfs(graph)
    if by_multi_bfs:
        return _forecast_by_multi_bfs(graph, orders, options.paths, rng, context)
    sample = rng.choice(graph.vertices, min(_FULL_SAMPLE, graph.vertices), replace=False).astype(np.int32)
    # The largest component needs a say in the order, even if the sample misses it.
    in_largest = rng.choice(np.flatnonzero(graph.component == np.bincount(graph.component).argmax()))
    found = _find_labels(graph, orders, np.insert(sample[:_FIRST_SAMPLE], 0, in_largest), context)
    best = min(range(len(orders)), key=lambda order: sum(len(each.hubs[order]) for each in found))
    width = width_for(max(each.farthest for each in found), graph.integral)
    labels = [each.hubs[best] for each in found]
    hubs = np.concatenate(labels)
    sampled = Sampled(hubs, np.full(len(hubs), 1 / (len(labels) * len(directions(graph)))))
    rows = choose_rows(graph, orders[best].vertices, width, sampled, compact=bool(options.compact))
    return Forecast(
        graph, orders[best], rows, by_multi_bfs, width, sample, [_keys(hubs, rows) for hubs in labels[1:]]
    )


def _forecast_by_multi_bfs(
    graph: Graph, orders: list[Order], paths: bool, rng: np.random.Generator, context: BuildContext
) -> Forecast:
    """One hub is drawn from each range of ranks. The ranges grow as their hubs join fewer labels."""
    bounds = np.geomspace(_TOP, graph.vertices - HUBS, HUBS + 1).round().astype(np.int64) + np.arange(
        HUBS + 1
    )
    ranks, sides = rng.integers(bounds[:-1], bounds[1:]), directions(graph)
    place = np.repeat(np.arange(-1, HUBS, dtype=np.int32), np.diff(ranks, prepend=0, append=graph.vertices))

    def sample_in(order: Order) -> Sampled:
        hubs, joined = order.vertices[ranks], np.zeros(HUBS)
        for inward, outward in zip(sides, sides[::-1], strict=True):
            for entries in bfs_entries(inward, outward, hubs, place[order.ranks()], 0, paths=False):
                joined += np.bincount(entries["hub"], minlength=HUBS)
        return Sampled(hubs, joined * np.diff(bounds) / (len(sides) * graph.vertices))

    samples = context.local.map("estimating the labels", sample_in, orders)
    order, sample = min(zip(orders, samples, strict=True), key=lambda each: each[1].entries.sum())
    settled, distance, _ = grow_tree(graph.forward, order.vertices[:1], True)
    width = width_for(distance[settled[-1]], graph.integral)
    rows = choose_rows(graph, order.vertices, width, sample, by_multi_bfs=True, paths=paths)
    keys = len(sides) * sample.entries * (rows.cell[sample.hubs] == NO_CELL)
    counts = _ESTIMATES * keys.reshape(-1, _ESTIMATES).sum(axis=0)
    return Forecast(graph, order, rows, True, width, np.empty(0, np.int32), counts.tolist())


def least_compact_bytes(graph: Graph, core_size: int, paths: bool, context: BuildContext) -> int:
    """Of compact labels for a small world, which takes long to contract. Its core is its busiest vertices.

    Each figure is below what real graphs show, so that labels which would fit are not given up.
    """
    degrees = [np.diff(arcs.first) for arcs in directions(graph)]
    order = Order("degree", np.argsort(-(degrees[0] + 1) * (degrees[-1] + 1), kind="stable").astype(np.int32))
    ranks = (core_size * (np.arange(_ESTIMATES) + 0.5) / _ESTIMATES).astype(np.int64)
    found = _find_labels(graph, [order], order.vertices[ranks], context)
    entries = core_size * np.mean([len(each.hubs[0]) for each in found])
    entries += sum(each[order.vertices[core_size:]].sum() for each in degrees)
    records = len(degrees) * (_CORE_RECORD * core_size + _RECORD * graph.vertices)
    return int((_ENTRY * entries + records) * (1 if paths else _WITHOUT_HOPS) + graph.ids.nbytes)


def _keys(hubs: NDArray[np.int32], rows: Rows) -> int:
    return int(np.count_nonzero(rows.cell[hubs] == NO_CELL))


def _find_labels(
    graph: Graph, orders: list[Order], vertices: NDArray[np.int32], context: BuildContext
) -> list[_Found]:
    find = partial(_find_label, graph, [order.ranks() for order in orders], has_equal_weights(graph.forward))
    return context.local.map("estimating the labels", find, list(vertices.reshape(-1, 1)))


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
