"""Landmarks: more vertices, known to all, for `tightest` to route through.

They are the next in the ranking after the top level. No pivot names one, so the bunches, their guarantee and
the answers of the paper's searches are what they are without.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.multi_bfs import suits_multi_bfs
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.index.bunches.hops import EDGE
from howfar.index.bunches.hub_distances import HubSearch
from howfar.index.bunches.indices import shape_for
from howfar.index.bunches.landmarks import GROUP, GROUP_BYTES
from howfar.index.bunches.packing import ENTRY, NO_CELL
from howfar.index.bunches.spill import Run, Spill, write_run
from howfar.index.bunches.thorup_zwick.clusters import RUN_ENTRIES
from howfar.index.bunches.thorup_zwick.groups import GroupPacker, groups_of
from howfar.index.bunches.thorup_zwick.plan import GrownBunches, plan_of
from howfar.index.method import Plan
from howfar.records.column import Packed
from howfar.records.distances import FLOAT_WIDTH, width_for
from howfar.records.view import HOPS
from howfar.tasks.context import BuildContext

_SMALLEST_SHARE = 1 / 16
"""Of the largest component. Smaller ones have too few of the pairs to be worth the bytes."""
_MORE_PADDING = 8  # bytes a record, in case
_WHAT, _STAGE = "an oracle with landmarks", "searching from the landmarks"


class LandmarkCost(NamedTuple):
    """In bytes. Landmarks are added a group at a time."""

    fixed: float
    group_bytes: float
    group_size: int
    most: int

    def landmarks(self, spare: float) -> int:
        groups = min((spare - self.fixed) / self.group_bytes, math.ceil(self.most / self.group_size))
        return max(int(groups), 0) * self.group_size


Landmarks = Callable[[int], Plan]
"""The plan for the bunches and so many landmarks, but no more than were found."""


class LandmarkFinder:
    """Landmarks for some bunches: in two bits if a multi-source BFS suits the graph, else as more cells."""

    def __init__(self, graph: Graph, bunches: GrownBunches) -> None:
        self._graph, self._bunches, self._paths = graph, bunches, bunches.packer.arcs is not None
        sizes = np.bincount(graph.component)
        self._served_components = sizes >= _SMALLEST_SHARE * sizes.max()
        self._served = self._served_components[graph.component]
        self._candidates = (sizes - bunches.packer.rows.cells)[self._served_components]
        self._in_groups = bunches.bfs_rows is not None or suits_multi_bfs(graph)

    def cost(self, with_hops: bool) -> LandmarkCost:
        served = int(self._served.sum())
        if not self._in_groups:
            fixed = served * (_MORE_PADDING + with_hops * EDGE / 2)  # new next hops name a few more edges
            cell = self._bunches.packer.shape.width + with_hops
            return LandmarkCost(fixed, served * cell, 1, int(self._candidates.min()))
        degree = np.diff(self._graph.forward.first)[self._served]
        fixed = 4 * self._graph.vertices + with_hops * (8 * served + 4 * int(degree.sum()))
        group = GROUP_BYTES * served + with_hops * 8 * int(np.frexp(degree)[1].sum())
        return LandmarkCost(fixed, group, GROUP, int(self._candidates.max()))

    def find(self, count: int, context: BuildContext) -> Landmarks:
        place = self._bunches.rank - self._bunches.packer.rows.cells[self._graph.component]
        place[~self._served | (place >= count)] = NO_CELL
        find = self._find_groups if self._in_groups else self._find_cells
        return find(place, count, context.holding(self._bunches.held))

    def _find_groups(self, place: NDArray[np.int32], count: int, context: BuildContext) -> Landmarks:
        graph, size = self._graph, int(count / GROUP * self.cost(self._paths).group_bytes)
        hub_search = HubSearch.of(graph.forward, graph.forward, self._paths)
        context.admit(_WHAT, graph, memory=hub_search.thread_bytes, spill=2 * size)
        keep = partial(groups_of, folder=context.new_folder())
        found = hub_search.search_all(_STAGE, place, keep, graph, context)
        packer = partial(GroupPacker, found, self._served, graph.forward, hub_search.choice_starts)

        def plan(kept: int) -> Plan:
            pack = partial(_pack_groups, self._bunches, packer(kept // GROUP))
            return _plan(self._bunches, pack, kept, kept // GROUP * GROUP_BYTES * graph.vertices)

        return plan

    def _find_cells(self, place: NDArray[np.int32], count: int, context: BuildContext) -> Landmarks:
        graph, bits, folder = self._graph, self._bunches.block_bits, context.new_folder()
        context.admit(_WHAT, graph, spill=count * int(self._served.sum()) * (ENTRY.itemsize + FLOAT_WIDTH))
        packer = self._bunches.packer
        task = partial(_search_cells, graph.forward, place, packer.rows.cells[graph.component], folder, bits)
        step = math.ceil(RUN_ENTRIES / graph.vertices)
        runs = context.map(
            _STAGE, task, [range(count)[start : start + step] for start in range(0, count, step)]
        )
        spill = Spill(folder, runs, bits)
        width = max(packer.shape.width, width_for(spill.farthest, graph.integral))

        def plan(kept: int) -> Plan:
            cells = packer.rows.cells + np.int32(kept) * self._served_components
            cell = np.concatenate((packer.rows.cell, np.arange(cells.max(), dtype=np.int32)))
            rows = packer.rows._replace(cells=cells, cell=cell)
            shape = shape_for(width, packer.shape.levels, int(cells.max()))
            wider = replace(self._bunches, packer=replace(packer, rows=rows, shape=shape))
            return _plan(wider, partial(_pack_cells, wider, spill), kept, kept * width * graph.vertices)

        return plan


def _plan(
    bunches: GrownBunches, pack: Callable[[range], Mapping[str, Packed]], count: int, size: int
) -> Plan:
    """`size` is about what the landmarks add."""
    note = f"What the bunches leave of the budget holds {count:,} landmarks, which bring `tightest` closer."
    return replace(plan_of(bunches), pack=pack, estimated_bytes=bunches.estimated_bytes + size, notes=(note,))


def _pack_groups(bunches: GrownBunches, packer: GroupPacker, vertices: range) -> Mapping[str, Packed]:
    columns = bunches.pack(vertices)
    return columns | packer(vertices, columns.get(HOPS))


def _search_cells(
    arcs: Arcs, place: NDArray[np.int32], first_cell: NDArray[np.int32], folder: Path, bits: int, part: range
) -> Run:
    """Entries whose hub is the count of vertices plus the cell, so that it is no vertex's name."""
    vertices, equal_weights, found = len(place), has_equal_weights(arcs), []
    for landmark in part:
        roots = np.flatnonzero(place == landmark).astype(np.int32)
        settled, distance, parent = grow_tree(arcs, roots, equal_weights)
        found.append(entries := np.empty(len(settled), ENTRY))
        entries["vertex"], entries["hub"] = settled, vertices + first_cell[settled] + landmark
        entries["hop"], entries["distance"] = parent[settled], distance[settled]
    entries = np.concatenate([each.view(np.uint8) for each in found]).view(ENTRY)
    return write_run(folder / str(part.start), entries, vertices, bits)


def _pack_cells(bunches: GrownBunches, spill: Spill, vertices: range) -> Mapping[str, Packed]:
    rows, more = bunches.packer.rows, spill.read(vertices)
    kept = more["hub"] - len(rows.component) < rows.cells[rows.component[more["vertex"]]]
    more = more if kept.all() else more[kept]
    entries = np.concatenate((bunches.spill.read(vertices).view(np.uint8), more.view(np.uint8)))
    return bunches.pack_entries(vertices, entries.view(ENTRY))
