"""Contracting a graph down to a core, in rounds: cut it up, contract the pieces, and join what is left.

The pieces depend on the graph alone, so the hierarchy is the same on any threads or cluster.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Graph, Weights, topology_of
from howfar.graph.searches import as_int, secondaries_of, ties_of
from howfar.graph.ties import Ties
from howfar.index.hub_labels.hierarchy.contraction import tilt_for
from howfar.index.hub_labels.hierarchy.pieces import Contracted, Overlay, PieceTask, cut_up
from howfar.index.hub_labels.hierarchy.shortcuts import (
    NO_INTS,
    Shortcuts,
    both_ways,
    joined,
    row_of,
    secondary_of,
)
from howfar.kernels.borrowing import borrowed
from howfar.kernels.checkpoints import checkpoint
from howfar.kernels.jit import inlined, kernel
from howfar.tasks.context import BuildContext

_LEFT_BY_A_ROUND = 0.3
_STALLED = 0.9
"""A round that leaves more than this part of the vertices is the last."""
_SMALLEST_PIECE, _LARGEST_PIECE = 2**11, 2**15
_FEWEST_PIECES = 4


class Hierarchy(NamedTuple):
    """Vertices go by *rank*: first the contracted ones, in that order, and then the core."""

    vertex: NDArray[np.int32]
    rank: NDArray[np.int32]
    contracted: int
    directed: int
    shortcuts: Shortcuts
    """For each side, a row for each rank: to higher ranks, or within the core."""
    ties: Ties

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (self.vertex, self.rank, *self.shortcuts))


@inlined
def shortcuts_of(hierarchy: Hierarchy, rank: int, side: int) -> range:
    """On side 0 they leave the vertex, and on side 1 they arrive."""
    return row_of(hierarchy.shortcuts, (side & hierarchy.directed) * len(hierarchy.rank) + rank)


class Reach(NamedTuple):
    """The most that a route adds, to each measure, before it gets to some labels."""

    distance: float = 0.0
    secondary: float = 0.0

    def plus(self, other: Reach) -> Reach:
        return Reach(self.distance + other.distance, self.secondary + other.secondary)


@dataclass(frozen=True)
class Contraction:
    hierarchy: Hierarchy
    core: Graph
    """Its ids are vertices of the graph, and so are its components. Its distances are the graph's."""
    mass: NDArray[np.float64]
    """How many vertices each of the core's stands for."""

    def reach(self) -> Reach:
        """Of any upward path."""
        return Reach(*_reach(self.hierarchy))


def contract(
    graph: Graph,
    core_size: int,
    context: BuildContext,
    *,
    stage: str,
    growth: float = math.inf,
    paths: bool = False,
) -> Contraction:
    """Until about `core_size` vertices are left, or each would add over `growth` times its shortcuts."""
    overlay, ties = _overlay_of(graph), ties_of(graph)
    tilt = tilt_for(overlay.forward.weight, overlay.forward.secondary)
    orders: list[NDArray[np.int32]] = []
    upward: list[list[Shortcuts]] = [[] for _ in range(1 + graph.directed)]
    rounds = math.ceil(math.log(core_size / graph.vertices, _LEFT_BY_A_ROUND) - 0.1)
    while True:
        vertices = len(overlay.vertex)
        left = (core_size / vertices) ** (1 / max(rounds, 1))
        pieces = max(-(-vertices // _LARGEST_PIECE), min(vertices // _SMALLEST_PIECE, _FEWEST_PIECES), 1)
        context.progress(stage, *_share_done(graph.vertices, vertices, core_size))
        task = PieceTask(
            overlay, cut_up(overlay, pieces), 1 - left, growth, ties, tilt, bool(graph.secondary), paths
        )
        span = [_share_done(graph.vertices, each, core_size) for each in (vertices, vertices * left)]
        results = context.map(stage, task, range(pieces), part=(span[0][0], *span[1]))
        for result in results:
            checkpoint()
            orders.append(overlay.vertex[result.order])
            for side, shortcuts in zip(upward, result.upward, strict=True):
                side.append(shortcuts._replace(head=overlay.vertex[shortcuts.head]))
        results = [result._replace(upward=[]) for result in results]
        del task, result, shortcuts
        overlay, rounds = _remainder(overlay, results, ties), rounds - 1
        if len(overlay.vertex) > _STALLED * vertices or _STALLED * len(overlay.vertex) <= core_size:
            break
    for side, shortcuts in zip(upward, (overlay.forward, overlay.backward), strict=False):
        side.append(
            shortcuts._replace(head=overlay.vertex[shortcuts.head], hops=shortcuts.hops if paths else NO_INTS)
        )
    hierarchy = _ranked(np.concatenate([*orders, overlay.vertex]), len(overlay.vertex), upward, ties)
    return Contraction(hierarchy, _core_graph(graph, overlay), overlay.mass)


def _share_done(vertices: int, left: float, core_size: int) -> tuple[int, int]:
    """Later vertices cost more, about as the square root of how few are left."""
    return int(1000 * (1 - math.sqrt(max(left, core_size) / vertices))), max(
        int(1000 * (1 - math.sqrt(core_size / vertices))), 1
    )


def _overlay_of(graph: Graph) -> Overlay:
    sides = zip((graph.forward, graph.backward), secondaries_of(graph), strict=True)
    forward, backward = (Shortcuts(*arcs, secondary, NO_INTS, NO_INTS) for arcs, secondary in sides)
    vertices = np.arange(graph.vertices, dtype=np.int32)
    return Overlay(forward, backward, int(graph.directed), vertices, np.ones(graph.vertices))


def _remainder(overlay: Overlay, results: list[Contracted], ties: Ties) -> Overlay:
    """A frozen vertex comes back from several pieces."""
    is_left = np.ones(len(overlay.vertex), bool)
    for result in results:
        is_left[result.order] = False
    number, count = np.cumsum(is_left, dtype=np.int32) - 1, int(is_left.sum())
    mass = np.zeros(count)
    for result in results:
        checkpoint()
        mass[number[result.left]] += result.mass
    tails = np.concatenate([np.repeat(number[each.left], np.diff(each.shortcuts.first)) for each in results])
    parts = [each.shortcuts._replace(head=number[each.shortcuts.head]) for each in results]
    results.clear()
    checkpoint()
    forward, backward = both_ways(tails, joined(parts), count, bool(overlay.directed), ties)
    return Overlay(forward, backward, overlay.directed, overlay.vertex[is_left], mass)


def _ranked(vertex: NDArray[np.int32], core: int, upward: Sequence[list[Shortcuts]], ties: Ties) -> Hierarchy:
    rank = np.full(len(vertex) + 1, NO_VERTEX, np.int32)  # the last is that of NO_VERTEX
    rank[vertex] = np.arange(len(vertex), dtype=np.int32)
    parts = []
    for side in upward:
        while side:
            checkpoint()
            shortcuts = side.pop(0)
            parts.append(shortcuts._replace(head=rank[shortcuts.head], middle=rank[shortcuts.middle]))
    return Hierarchy(vertex, rank[:-1], len(vertex) - core, len(upward) - 1, joined(parts), ties)


def _core_graph(graph: Graph, overlay: Overlay) -> Graph:
    forward = overlay.forward.arcs
    backward = overlay.backward.arcs if graph.directed else forward
    return replace(
        graph,
        ids=overlay.vertex.astype(np.int64),
        topology=topology_of(forward, backward),
        weights=Weights(forward.weight, backward.weight, graph.integral),
        known_component=graph.component[overlay.vertex],
        secondary=graph.secondary
        and Weights(overlay.forward.secondary, overlay.backward.secondary, graph.secondary.integral),
        geometry=None,
    )


@kernel
def _reach(hierarchy: Hierarchy) -> tuple[float, float]:
    hierarchy = borrowed(hierarchy)
    shortcuts, distance, secondary = hierarchy.shortcuts, 0.0, 0.0
    longest = np.zeros((len(hierarchy.rank), 2))
    for side in range(1 + hierarchy.directed):
        for rank in range(hierarchy.contracted - 1, -1, -1):
            up = up_secondary = 0.0
            for shortcut in shortcuts_of(hierarchy, rank, side):
                head = as_int(shortcuts.head[shortcut])
                up = max(up, shortcuts.weight[shortcut] + longest[head, 0])
                up_secondary = max(up_secondary, secondary_of(shortcuts, shortcut) + longest[head, 1])
            longest[rank, 0], longest[rank, 1] = up, up_secondary
            distance, secondary = max(distance, up), max(secondary, up_secondary)
    return distance, secondary
