"""Full labels from compact ones, a block at a time and with no search.

A vertex's label is its local hubs, and the best of its access vertices' labels. Only a hub that outranks
every other vertex on the shortest paths to it stays. The next vertex on such a path then has that hub too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.ties import is_better
from howfar.index.bunches.hops import AT_HUB
from howfar.index.bunches.packing import ENTRY
from howfar.index.hub_labels.coverage import DenseLabel, Side, is_covered, new_dense_label
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, shortcuts_of
from howfar.index.hub_labels.hierarchy.search_spaces import NO_SHORTCUT, SearchSpaces, search_spaces
from howfar.index.hub_labels.hierarchy.unpacking import first_step
from howfar.index.hub_labels.packing import Hubs, SidePacker
from howfar.index.hub_labels.rows import RowTable, empty_row_table, row_at
from howfar.index.hub_labels.tables import Run, member_secondary
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.records.column import Packed
from howfar.records.distances import load_cell, store_distance


class _Core(NamedTuple):
    """Its labels, as one side of the graph's needs them."""

    side: int
    own: Side
    opposite: Side
    row_hop: NDArray[np.int32]
    """By [cell, number in the core]."""
    hubs: Hubs
    """Those of the rows are vertices of the graph, and the others numbers in the core."""


class _Scratch(NamedTuple):
    """The label in the making. A *way* is the number of one of its vertex's shortcuts, or NO_SHORTCUT."""

    row: RowTable
    row_distance: NDArray[np.float64]
    row_way: NDArray[np.int32]
    table: DenseLabel
    table_way: NDArray[np.int32]
    votes: NDArray[np.int32]
    """By rank: how many of the access vertices have the hub."""
    ranks: NDArray[np.int32]
    hop: NDArray[np.int32]
    """Of each way."""


@dataclass(frozen=True)
class ExpandingPacker:
    hierarchy: Hierarchy
    sides: list[Side]
    row_hops: list[NDArray[np.int32]]
    hubs: Hubs
    packers: list[SidePacker]

    def __call__(self, vertices: range) -> dict[str, Packed]:
        spaces = search_spaces(self.hierarchy, vertices)
        columns: dict[str, Packed] = {}
        rows, hubs = self.sides[0].rows, len(self.hubs.ranked)
        scratch = _Scratch(
            empty_row_table(rows),
            np.empty(rows.cells),
            np.empty(rows.cells, np.int32),
            new_dense_label(hubs),
            np.empty(hubs, np.int32),
            np.zeros(hubs, np.int32),
            np.empty(hubs + 1, np.int32),
            np.full(hubs + 2**8, AT_HUB, np.int32),
        )
        cells = int(self.hubs.rows.cells[self.hubs.rows.component[vertices.start : vertices.stop]].sum())
        for side, packer in enumerate(self.packers):
            core = _Core(side, self.sides[side], self.sides[-1 - side], self.row_hops[side], self.hubs)
            room = cells + _most_keys(self.hierarchy, spaces, core, len(vertices))
            run = Run(np.empty(room, ENTRY), np.empty(room if rows.secondary.size else 0))
            count, keys = _expand(self.hierarchy, spaces, core, len(vertices), scratch, run)
            columns |= packer(vertices, Run(run.entries[:count], run.secondaries[:count]), cells + keys)
        return columns


@kernel
def _most_keys(hierarchy: Hierarchy, spaces: SearchSpaces, core: _Core, count: int) -> int:
    first, keys = core.own.tables.first, 0
    for node in range(count):
        span = spaces.spans[node, core.side]
        keys += span.entries
        for place in range(span.start, span.start + span.access):
            number = spaces.rank[spaces.steps[place].hub] - hierarchy.contracted
            keys += first[number + 1] - first[number]
    return keys


@kernel
def _expand(
    hierarchy: Hierarchy, spaces: SearchSpaces, core: _Core, nodes: int, scratch: _Scratch, run: Run
) -> tuple[int, int]:
    """Returns how many entries there are, and how many of them in tables."""
    hierarchy, spaces, core, scratch, run = borrowed((hierarchy, spaces, core, scratch, run))
    count = keys = as_int(0)
    for node in range(nodes):
        rank, span = as_int(spaces.rank[node]), spaces.spans[node, core.side]
        vertex = as_int(hierarchy.vertex[rank])
        if len(hierarchy.shortcuts.middle):
            for way, shortcut in enumerate(shortcuts_of(hierarchy, rank, core.side)):
                scratch.hop[way] = first_step(hierarchy, rank, core.side, shortcut)
        hubs = _merge_access(hierarchy, spaces, core, node, scratch)
        if span.access:
            count = _list_row(core.hubs, vertex, scratch, run, count)
        in_rows = count
        count = _list_core_hubs(hierarchy, core, vertex, as_int(span.access), hubs, scratch, run, count)
        for place in range(span.start + span.access, span.start + span.entries):
            step = spaces.steps[place]
            if not (span.access and _core_covers(hierarchy, spaces, core, step, span, scratch)):
                hub = as_int(hierarchy.vertex[spaces.rank[step.hub]])
                count = _list(
                    run, count, vertex, hub, scratch.hop[step.shortcut], step.distance, step.secondary
                )
        keys += count - in_rows
        for each in scratch.ranks[:hubs]:
            scratch.table.distance[np.uint32(each)], scratch.votes[np.uint32(each)] = math.inf, 0
    return count, keys


@inlined
def _list(run: Run, count: int, vertex: int, hub: int, hop: int, distance: float, secondary: float) -> int:
    entry = run.entries[np.uint64(count)]
    entry.vertex, entry.hub, entry.hop, entry.distance = vertex, hub, hop, distance
    if len(run.secondaries):
        run.secondaries[np.uint64(count)] = secondary
    return count + 1


@inlined
def _merge_access(
    hierarchy: Hierarchy, spaces: SearchSpaces, core: _Core, node: int, scratch: _Scratch
) -> int:
    """Fill the row and the table with the best through any access vertex. Returns the table's length."""
    span, (rows, tables), ties, hubs = spaces.spans[node, core.side], core.own, hierarchy.ties, 0
    distances, secondaries, table = scratch.row_distance, scratch.row.secondary, scratch.table
    if span.access:
        distances[:] = math.inf
    for place in range(span.start, span.start + span.access):
        step = spaces.steps[place]
        number, way = spaces.rank[step.hub] - hierarchy.contracted, step.shortcut
        row = row_at(rows, number)
        for cell in range(np.uint64(rows.cells)):
            distance = step.distance + load_cell(row + as_int(cell) * rows.width, rows.width)
            if secondaries.size == 0:
                nearer = distance < distances[cell]
                scratch.row_way[cell] = way if nearer else scratch.row_way[cell]
                distances[cell] = distance if nearer else distances[cell]
            elif is_better(
                distance,
                step.secondary + rows.secondary[number, cell],
                distances[cell],
                secondaries[0, cell],
                ties,
            ):
                distances[cell], scratch.row_way[cell] = distance, way
                secondaries[0, cell] = step.secondary + rows.secondary[number, cell]
        for member in range(np.uint64(tables.first[number]), np.uint64(tables.first[number + 1])):
            rank = np.uint32(tables.members[member].rank)
            distance = step.distance + tables.members[member].distance
            secondary = step.secondary + member_secondary(tables, member)
            scratch.ranks[np.uint64(hubs)] = rank
            hubs += scratch.votes[rank] == 0
            scratch.votes[rank] += 1
            if is_better(distance, secondary, table.distance[rank], table.secondary[rank], ties):
                table.distance[rank], table.secondary[rank], scratch.table_way[rank] = (
                    distance,
                    secondary,
                    way,
                )
        if way == NO_SHORTCUT:
            _ways_within_core(hierarchy, core, number, scratch)
    if span.access:
        for cell in range(rows.cells):
            store_distance(row_at(scratch.row, as_int(0)) + cell * rows.width, rows.width, distances[cell])
    return hubs


@inlined
def _ways_within_core(hierarchy: Hierarchy, core: _Core, number: int, scratch: _Scratch) -> None:
    """A vertex of the core starts along the shortcuts that its own next hops name."""
    first, members, _ = core.own.tables
    for cell in range(core.own.rows.cells):
        scratch.row_way[cell] = _way_to(hierarchy, core.side, number, as_int(core.row_hop[cell, number]))
    for member in members[first[number] : first[number + 1]]:
        scratch.table_way[member.rank] = _way_to(hierarchy, core.side, number, as_int(member.hop))


@inlined
def _way_to(hierarchy: Hierarchy, side: int, number: int, neighbour: int) -> int:
    way = 0
    for shortcut in shortcuts_of(hierarchy, hierarchy.contracted + number, side):
        way += hierarchy.shortcuts.head[shortcut] < hierarchy.contracted + neighbour
    return NO_SHORTCUT if neighbour == AT_HUB else way


@inlined
def _list_row(hubs: Hubs, vertex: int, scratch: _Scratch, run: Run, count: int) -> int:
    component, secondaries = hubs.rows.component[vertex], scratch.row.secondary
    for cell in range(hubs.rows.cells[component]):
        if scratch.row_distance[cell] < math.inf:
            hub, hop = (
                as_int(hubs.of_rows[hubs.row_start[component] + cell]),
                scratch.hop[scratch.row_way[cell]],
            )
            secondary = secondaries[0, cell] if secondaries.size else 0.0
            count = _list(run, count, vertex, hub, hop, scratch.row_distance[cell], secondary)
    return count


@inlined
def _list_core_hubs(
    hierarchy: Hierarchy,
    core: _Core,
    vertex: int,
    access: int,
    hubs: int,
    scratch: _Scratch,
    run: Run,
    count: int,
) -> int:
    """A hub that every access vertex has needs no test."""
    table = scratch.table
    for each in scratch.ranks[:hubs]:
        rank = np.uint32(each)
        number, distance, secondary = (
            as_int(core.hubs.ranked[rank]),
            table.distance[rank],
            table.secondary[rank],
        )
        table.distance[rank] = math.inf
        if scratch.votes[rank] == access or not is_covered(
            scratch.row,
            as_int(0),
            table,
            core.opposite,
            number,
            (0.0, 0.0),
            (distance, secondary),
            hierarchy.ties,
        ):
            hub, hop = (
                as_int(hierarchy.vertex[hierarchy.contracted + number]),
                scratch.hop[scratch.table_way[rank]],
            )
            count = _list(run, count, vertex, hub, hop, distance, secondary)
        table.distance[rank] = distance
    return count


@inlined
def _core_covers(
    hierarchy: Hierarchy, spaces: SearchSpaces, core: _Core, local: Any, span: Any, scratch: _Scratch
) -> bool:
    """Whether a route through the core is as good as the one to a local hub."""
    other, ties = spaces.spans[local.hub, (1 - core.side) & hierarchy.directed], hierarchy.ties
    for place in range(other.start, other.start + other.access):
        last = spaces.steps[place]
        if (
            local.shortcut == NO_SHORTCUT
            or spaces.steps[span.start].distance + last.distance > local.distance * ties.distance
        ):
            return False
        number, beyond = spaces.rank[last.hub] - hierarchy.contracted, (last.distance, last.secondary)
        route = local.distance, local.secondary
        if is_covered(scratch.row, as_int(0), scratch.table, core.opposite, number, beyond, route, ties):
            return True
    return False
