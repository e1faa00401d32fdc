"""Packing the entries of one block of vertices into bunch records and next hops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.topology import find_arc
from howfar.index.bunches.hops import AT_HUB, EDGE, choice_width
from howfar.index.bunches.indices import write_indices
from howfar.index.bunches.layout import (
    ABSENT,
    IN_ROW,
    Bunch,
    Shape,
    bunch_at,
    home_slot,
    pivot_address,
    region_bit,
    slot_address,
)
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import (
    LINE,
    address_of,
    copy_bytes,
    store_f32,
    store_f64,
    store_i64,
    store_u8,
    store_u32,
)
from howfar.records.column import SLACK, Packed
from howfar.records.distances import FLOAT_WIDTH, store_distance

ENTRY = np.dtype([("vertex", "<i4"), ("hub", "<i4"), ("hop", "<i4"), ("distance", "<f8")])
"""`hub` is a member of the bunch of `vertex`. `hop` is the next vertex towards it, or AT_HUB."""
Entries = NDArray[np.void]
NO_CELL = NO_ENTRY = -1

_FULL_TABLE = 48  # up to this many keys stay within a window of their homes with no free slot at all
_KEYS_A_FREE_SLOT = 6


class Rows(NamedTuple):
    """Which hubs lie in the dense rows, and what the others are called in the tables."""

    component: NDArray[np.int32]
    """Of each vertex. A vertex with a negative one gets empty records."""
    cell: NDArray[np.int32]
    """Of each vertex as a hub, or NO_CELL."""
    cells: NDArray[np.int32]
    """Of each component's row."""
    key: NDArray[np.int32]
    """Of each vertex as a hub outside the rows: `vertex_keys`."""


class Pivots(NamedTuple):
    """p_i(v) and d(v, p_i(v)), by [i, v]."""

    vertex: NDArray[np.int32]
    distance: NDArray[np.float64]


class Positions(NamedTuple):
    """The cells and then the slots of the i-th record hold `entry[starts[i]:starts[i + 1]]`, or NO_ENTRY."""

    starts: NDArray[np.int64]
    entry: NDArray[np.int32]


class WholeRows(NamedTuple):
    """The rows of a block, by vertex and cell, where they come ready made and not as entries."""

    stored: Annotated[NDArray[np.uint8], 2]
    """The bytes of the distances."""
    hops: Annotated[NDArray[np.int32], 2]
    """Needed only where next hops are packed."""


NO_PIVOTS = Pivots(np.empty((0, 0), np.int32), np.empty((0, 0)))
NO_ROWS = WholeRows(np.empty((0, 0), np.uint8), np.empty((0, 0), np.int32))


@dataclass(frozen=True)
class Packer:
    """Packs any block. With `arcs`, along which the hops run, it packs next hops too."""

    shape: Shape
    rows: Rows
    pivots: Pivots = NO_PIVOTS
    arcs: Arcs | None = None

    def pack(
        self, vertices: range, entries: Entries, whole: WholeRows
    ) -> tuple[Packed, Packed | None, Positions]:
        """The bunches and the hops of these vertices, from entries in any order, and where each went."""
        first = vertices.start
        starts, members = _group_by_vertex(entries, first, len(vertices), self.rows)
        offsets, position_starts = _plan(starts, members, first, self.rows, self.shape)
        data = np.zeros(offsets[-1] + SLACK, np.uint8)
        positions = Positions(position_starts, np.full(position_starts[-1], NO_ENTRY, np.int32))
        addresses = offsets + address_of(data)
        _write_bunches(addresses, positions, starts, members, whole, first, self.rows, self.shape)
        if self.shape.levels:
            _write_pivots(addresses, first, self.rows, self.pivots, self.shape)
        hops = None
        if self.arcs is not None:
            hops = Packed(*_pack_hops(positions, entries, whole, first, self.rows, self.arcs))
        return Packed(offsets, data[:-SLACK]), hops, positions


def pack_secondaries(positions: Positions, secondaries: NDArray[np.float64], width: int) -> Packed:
    """The column of index/bunches/secondary.py, from the secondary sum of each entry."""
    sums = np.append(secondaries, 0)[positions.entry]
    return Packed(
        positions.starts * width, sums.astype("<f8" if width == FLOAT_WIDTH else f"<u{width}").view(np.uint8)
    )


def estimate_bytes(shape: Shape, vertices: int, cells: float, keys: float) -> int:
    """About what a column takes whose bunches hold, in all, this many row cells and table keys."""
    slots = keys + max(keys - _FULL_TABLE * vertices, 0) / _KEYS_A_FREE_SLOT
    return int(vertices * (4 + shape.row + LINE // 2) + cells * shape.width + slots * (4 + shape.width))


def estimate_hop_bytes(vertices: int, entries: float, arcs: int) -> int:
    """About what the next hops for this many entries take."""
    return int(vertices * 12 + entries * (1 + 1 / _KEYS_A_FREE_SLOT) + EDGE * min(arcs, entries))


class _Members(NamedTuple):
    hub: NDArray[np.uint32]
    entry: NDArray[np.int32]
    distance: NDArray[np.float64]


@inlined
def _hub_of(vertex: int, rows: Rows) -> int:
    return int(rows.key[vertex]) if rows.cell[vertex] == NO_CELL else IN_ROW + int(rows.cell[vertex])


@kernel
def _group_by_vertex(entries: Any, first: int, count: int, rows: Rows) -> tuple[NDArray[np.int64], _Members]:
    starts = np.zeros(count + 2, np.int64)
    for i in range(len(entries)):
        starts[entries[i].vertex - first + 2] += 1
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    size = len(entries)
    members = _Members(np.empty(size, np.uint32), np.empty(size, np.int32), np.empty(size, np.float64))
    for i in range(size):
        entry = entries[i]
        place = starts[entry.vertex - first + 1]
        starts[entry.vertex - first + 1] += 1
        members.hub[place] = _hub_of(entry.hub, rows)
        members.entry[place], members.distance[place] = i, entry.distance
    return starts[:-1], members


@kernel
def _plan(
    starts: NDArray[np.int64], members: _Members, first: int, rows: Rows, shape: Shape
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each record starts, and where its cells and slots do. Slots fill a record up to whole lines."""
    offsets, position_starts = np.zeros(len(starts), np.int64), np.zeros(len(starts), np.int64)
    for i in range(len(starts) - 1):
        size = positions = 0
        component = rows.component[first + i]
        if component >= 0:
            keys = 0
            for hub in members.hub[starts[i] : starts[i + 1]]:
                keys += hub < IN_ROW
            slots = keys + max(keys - _FULL_TABLE, 0) // _KEYS_A_FREE_SLOT
            table = shape.row + rows.cells[component] * shape.width
            size = -(-(table + slots * (4 + shape.width)) // LINE) * LINE
            slots = (size - table) // (4 + shape.width) if keys else 0
            positions = rows.cells[component] + slots
        offsets[i + 1], position_starts[i + 1] = offsets[i] + size, position_starts[i] + positions
    return offsets, position_starts


@kernel
def _write_bunches(
    addresses: NDArray[np.int64],
    positions: Positions,
    starts: NDArray[np.int64],
    members: _Members,
    whole: WholeRows,
    first: int,
    rows: Rows,
    shape: Shape,
) -> None:
    position_starts, longest = positions.starts, 0
    for i in range(len(starts) - 1):
        longest = max(longest, position_starts[i + 1] - position_starts[i])
    order, work = np.empty(longest, np.int64), np.empty(longest + 1, np.int64)
    for i in range(len(starts) - 1):
        component = rows.component[first + i]
        if component < 0:
            continue
        placed = positions.entry[position_starts[i] : position_starts[i + 1]]
        store_u32(addresses[i], component)
        store_u32(addresses[i] + 4, rows.cells[component])
        store_u32(addresses[i] + 8, len(placed) - rows.cells[component])
        bunch = bunch_at(addresses[i], shape)
        if len(whole.stored):
            stored = np.int64(whole.stored.ctypes.data) + i * whole.stored.shape[1]
            copy_bytes(bunch.row, stored, bunch.cells * shape.width)
        else:
            _write_row(bunch, members, starts[i], starts[i + 1], placed)
        keys = _sort_keys(members.hub, starts[i], starts[i + 1], bunch.slots, order, work)
        _write_table(bunch, members, order[:keys], work, placed[bunch.cells :])


@inlined
def _write_row(bunch: Bunch, members: _Members, start: int, stop: int, placed: NDArray[np.int32]) -> None:
    width = bunch.shape.width
    for cell in range(bunch.cells):
        store_distance(bunch.row + cell * width, width, ABSENT)
    for member in range(start, stop):
        cell = members.hub[member] - IN_ROW
        if cell >= 0:
            store_distance(bunch.row + cell * width, width, members.distance[member])
            placed[cell] = members.entry[member]


@inlined
def _sort_keys(
    hubs: NDArray[np.uint32],
    start: int,
    stop: int,
    slots: int,
    order: NDArray[np.int64],
    tally: NDArray[np.int64],
) -> int:
    """List the table's members by key, and count them. Sorting by home leaves insertion little to do."""
    for slot in range(slots + 1):
        tally[slot] = 0
    for member in range(start, stop):
        if hubs[member] < IN_ROW:
            tally[home_slot(hubs[member], slots) + 1] += 1
    for slot in range(slots):
        tally[slot + 1] += tally[slot]
    for member in range(start, stop):
        if hubs[member] < IN_ROW:
            home = home_slot(hubs[member], slots)
            order[tally[home]] = member
            tally[home] += 1
    keys = int(tally[slots])
    for rank in range(1, keys):
        member, place = order[rank], rank
        while place > 0 and hubs[order[place - 1]] > hubs[member]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = member
    return keys


@inlined
def _write_table(
    bunch: Bunch,
    members: _Members,
    order: NDArray[np.int64],
    pushed: NDArray[np.int64],
    placed: NDArray[np.int32],
) -> None:
    """Each key goes halfway between where pushing collisions right, and pushing them left, would put it."""
    keys, slots, farthest = len(order), bunch.slots, 0.0
    right = -1
    for rank in range(keys):
        right = min(max(home_slot(members.hub[order[rank]], slots), right + 1), slots - keys + rank)
        pushed[rank] = right
    left, filled, regions = slots, slots, 0
    for rank in range(keys - 1, -1, -1):
        member = order[rank]
        left = max(min(home_slot(members.hub[member], slots), left - 1), rank)
        place = (left + pushed[rank]) // 2 if rank else 0
        while filled > place:
            filled -= 1
            store_u32(bunch.keys + 4 * filled, members.hub[member])
            store_distance(slot_address(bunch, filled), bunch.shape.width, members.distance[member])
            placed[filled] = members.entry[member]
        farthest = max(farthest, members.distance[member])
        regions |= region_bit(members.hub[member])
    store_i64(bunch.address + 16, regions)
    store_f32(bunch.address + 12, farthest * (1 + 2.0**-22) + 2.0**-126)  # rounded up


@kernel
def _write_pivots(addresses: NDArray[np.int64], first: int, rows: Rows, pivots: Pivots, shape: Shape) -> None:
    for i in range(len(addresses) - 1):
        if rows.component[first + i] >= 0:
            for level in range(shape.levels):
                address = pivot_address(addresses[i], shape, level)
                store_u32(address, _hub_of(pivots.vertex[level, first + i], rows))
                store_distance(address + 4, shape.width, pivots.distance[level, first + i])
            write_indices(bunch_at(addresses[i], shape))


@kernel
def _pack_hops(
    positions: Positions, entries: Any, whole: WholeRows, first: int, rows: Rows, arcs: Arcs
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    starts, hop_at = positions.starts, np.empty(len(positions.entry), np.int32)
    for position, entry in enumerate(positions.entry):
        hop_at[position] = AT_HUB if entry == NO_ENTRY else entries[np.uint32(entry)].hop
    count, first_arc = len(starts) - 1, arcs.first[first]
    number = np.zeros(arcs.first[first + count] - first_arc, np.int64)  # of each arc in its record, once used
    data = np.empty(4 * count + EDGE * min(len(number), len(hop_at)) + 4 * len(hop_at), np.uint8)
    offsets = np.zeros(count + 1, np.int64)
    for i in range(count):
        record, edges = np.int64(data.ctypes.data) + offsets[i], 0
        choices = hop_at[starts[i] : starts[i + 1]]
        for cell in range(rows.cells[rows.component[first + i]] if len(whole.hops) else 0):
            choices[cell] = whole.hops[i, cell]
        for position in range(len(choices)):
            if choices[position] == AT_HUB:
                choices[position] = 0
                continue
            arc = find_arc(arcs, first + i, choices[position])
            if number[arc - first_arc] == 0:
                store_u32(record + 4 + EDGE * edges, arcs.head[arc])
                store_f64(record + 8 + EDGE * edges, arcs.weight[arc])
                edges += 1
                number[arc - first_arc] = edges
            choices[position] = number[arc - first_arc]
        store_u32(record, edges)
        width, start = choice_width(edges), record + 4 + EDGE * edges
        for position in range(len(choices)):
            if width == 1:
                store_u8(start + position, choices[position])
            else:
                store_u32(start + 4 * position, choices[position])
        offsets[i + 1] = offsets[i] + 4 + EDGE * edges + width * len(choices)
    return offsets, data[: offsets[count]]
