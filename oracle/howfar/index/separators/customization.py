"""The weights of the shortcuts: going up the tree, each vertex offers its ancestors the routes through it.

The ancestors of the vertex at hand differ in depth, so what they have been offered is one dense table by
depth, as in a multifrontal factorization. No shortcut is ever searched for.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.searches import as_int
from howfar.graph.ties import Ties, is_better
from howfar.index.separators.hierarchy import Hierarchy, Spans
from howfar.index.separators.rows import Sums
from howfar.index.separators.shortcuts import Shortcuts, first_shortcut, upper_depth
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import load_f64, store_f64
from howfar.tasks.context import BuildContext

Table = Annotated[NDArray[np.float64], 4]
"""By side, lower depth, upper depth and measure. Side 0 is the way up, and side 1 the way down."""
ShortcutWeights = Annotated[NDArray[np.float64], 3]
"""By side, shortcut and measure. Both measures are inf where there is no route."""


class _Weighed(NamedTuple):
    arcs: Arcs
    secondary: NDArray[np.float64]


class _Job(NamedTuple):
    forward: _Weighed
    backward: _Weighed
    vertex: Vertices
    depth_of: NDArray[np.uint16]
    shortcuts: Shortcuts
    ties: Ties
    weights: ShortcutWeights
    handed_up: ShortcutWeights
    """What each branch offers the trunk: a cell for each two shortcuts of its root."""


def table_bytes(depths: int, graph: Graph) -> int:
    """What each thread holds."""
    return 8 * (1 + graph.directed) * (1 + bool(graph.secondary)) * depths**2


def customize(hierarchy: Hierarchy, graph: Graph, ties: Ties, context: BuildContext) -> ShortcutWeights:
    sides, measures, depths = 1 + graph.directed, 1 + bool(graph.secondary), int(hierarchy.depth.max()) + 1
    first, branches = hierarchy.first_shortcut, hierarchy.branches
    degrees = (first[branches[:, 0] + 1] - first[branches[:, 0]]).astype(np.int64)
    handed_first = np.append(0, np.cumsum(degrees * (degrees - 1) // 2))
    depth_of = np.empty(graph.vertices, np.uint16)
    depth_of[hierarchy.vertex] = hierarchy.depth
    secondary = graph.secondary[:2] if graph.secondary else (np.empty(0),) * 2
    job = _Job(
        _Weighed(graph.forward, secondary[0]),
        _Weighed(graph.backward, secondary[1]),
        hierarchy.vertex,
        depth_of,
        hierarchy.shortcuts,
        ties,
        np.empty((sides, first[-1], measures)),
        np.empty((sides, handed_first[-1], measures)),
    )

    def eliminate(some: slice, in_trunk: bool = False) -> None:
        table = np.full((sides, depths, depths, measures), math.inf)
        _eliminate(job, branches[some], handed_first[some], in_trunk, table)

    hierarchy.over_branches("weighing the shortcuts", eliminate, context)
    eliminate(slice(0, len(branches)), in_trunk=True)
    return job.weights


@inlined
def sums_in(address: int, measures: int) -> Sums:
    return load_f64(address), load_f64(address + 8) if measures > 1 else 0.0


@inlined
def _store(address: int, measures: int, sums: Sums) -> None:
    store_f64(address, sums[0])
    if measures > 1:
        store_f64(address + 8, sums[1])


@inlined
def _offer(address: int, measures: int, distance: float, secondary: float, ties: Ties) -> None:
    known, known_secondary = sums_in(address, measures)
    wins = is_better(distance, secondary, known, known_secondary, ties) if measures > 1 else distance < known
    _store(address, measures, (distance if wins else known, secondary if wins else known_secondary))


@inlined
def _move(source: int, target: int, measures: int) -> None:
    _store(target, measures, sums_in(source, measures))
    _store(source, measures, (math.inf, math.inf))


@inlined
def row_of(table: Table | ShortcutWeights, side: int, row: int) -> int:
    return as_int(table.ctypes.data) + side * table.strides[0] + row * table.strides[1]


@inlined
def _eliminate_vertex(job: _Job, position: int, table: Table, measures: int) -> None:
    vertex, shortcuts, step = as_int(job.vertex[np.uint64(position)]), job.shortcuts, 8 * measures
    depth, sides = job.depth_of[np.uint64(vertex)], len(table)
    start, stop = first_shortcut(shortcuts, position), first_shortcut(shortcuts, position + 1)
    for side in range(sides):
        (first, head, weight), secondary = job.backward if side else job.forward
        row = row_of(table, side, as_int(depth))
        for arc in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
            other = job.depth_of[np.uint64(head[arc])]
            if other < depth and weight[arc] < math.inf:
                beside = secondary[arc] if measures > 1 else 0.0
                _offer(row + step * as_int(other), measures, weight[arc], beside, job.ties)
        for shortcut in range(start, stop):
            _move(
                row + step * upper_depth(shortcuts, shortcut), row_of(job.weights, side, shortcut), measures
            )
    for side in range(sides):
        onward = row_of(job.weights, side, as_int(0))
        for lower in range(start + 1, stop):
            distance, beside = sums_in(row_of(job.weights, sides - 1 - side, lower), measures)
            row = row_of(table, side, upper_depth(shortcuts, lower))
            for upper in range(start, lower if distance < math.inf else start):
                further, further_beside = sums_in(onward + step * upper, measures)
                cell = row + step * upper_depth(shortcuts, upper)
                _offer(cell, measures, distance + further, beside + further_beside, job.ties)


@inlined
def _hand_up(job: _Job, root: int, handed: int, in_trunk: bool, table: Table) -> None:
    """A branch takes its offers out of its table, and the trunk puts them into its own."""
    shortcuts, measures = job.shortcuts, table.shape[3]
    start, stop = first_shortcut(shortcuts, root), first_shortcut(shortcuts, root + 1)
    for lower in range(start + 1, stop):
        for upper in range(start, lower):
            for side in range(len(table)):
                row = row_of(table, side, upper_depth(shortcuts, lower))
                cell, kept = (
                    row + 8 * measures * upper_depth(shortcuts, upper),
                    row_of(job.handed_up, side, handed),
                )
                if in_trunk:
                    distance, secondary = sums_in(kept, measures)
                    _offer(cell, measures, distance, secondary, job.ties)
                else:
                    _move(cell, kept, measures)
            handed += 1


@kernel
def _eliminate(
    job: _Job, branches: Spans, handed_first: NDArray[np.int64], in_trunk: bool, table: Table
) -> None:
    """The vertices of these branches. Or else, given all the branches, those between them."""
    job, table = borrowed((job, table))
    after = len(job.vertex)
    for branch in range(len(branches) - 1, -1 - in_trunk, -1):
        root, end = (branches[branch, 0], branches[branch, 1]) if branch >= 0 else (0, 0)
        start, stop = (end, after) if in_trunk else (root, end)
        for position in range(stop - 1, start - 1, -1):
            if table.shape[3] == 1:  # compiled apart, which takes the measures out of the loops
                _eliminate_vertex(job, position, table, as_int(1))
            else:
                _eliminate_vertex(job, position, table, as_int(2))
        if branch >= 0:
            _hand_up(job, root, handed_first[branch], in_trunk, table)
        after = root
