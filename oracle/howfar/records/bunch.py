"""Reading a bunch, or a hub label, in place.

    header   uint32 component, row cells, table slots; float32 radius
    pivots   for each level: uint32 hub, distance
    indices  bytes that save a query from scanning the levels (records/indices.py)
    row      distances to the top-level vertices of the component, without keys
    table    uint32 keys, then as many distances: all the other members

A member is named by its *hub* number: `IN_ROW` plus its cell, or else its key, a hash of its vertex.

The table is an ordered hash table. Keys ascend, each lies close to its home slot `key * slots / 2^31`, and a
free slot repeats a neighbour. So one vector comparison settles a probe, and two tables intersect by merging.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_f32, load_u8, load_u32, prefetch, trailing_zeros
from howfar.kernels.vectors import WINDOW, lanes_equal
from howfar.records.column import Column, record_at
from howfar.records.distances import load_distance

HEADER = 16
IN_ROW = 2**31
ABSENT = math.inf
NO_SLOT = -1


class Shape(NamedTuple):
    """What the bunches of one column have in common."""

    width: int
    levels: int
    indices: int
    """The offset of the indices in a record."""
    row: int
    """The offset of the row."""
    cells: int
    """The length of the longest row, which is as much as is worth prefetching."""


class Bunches(NamedTuple):
    column: Column
    shape: Shape


class Bunch(NamedTuple):
    address: int
    shape: Shape
    component: int
    cells: int
    slots: int
    row: int
    keys: int


@inlined
def key_of(vertex: int) -> int:
    """A one-to-one hash on 31 bits: each step can be undone."""
    key = (vertex ^ vertex >> 16) * 0x7FEB352D & (IN_ROW - 1)
    key = (key ^ key >> 15) * 0x046CA68B & (IN_ROW - 1)
    return key ^ key >> 16


@inlined
def home_slot(key: int, slots: int) -> int:
    return key * slots >> 31


@inlined
def bunch_at(address: int, shape: Shape) -> Bunch:
    cells, row = load_u32(address + 4), address + shape.row
    return Bunch(
        address, shape, load_u32(address), cells, load_u32(address + 8), row, row + cells * shape.width
    )


@inlined
def bunch_of(bunches: Bunches, vertex: int) -> Bunch:
    return bunch_at(record_at(bunches.column, vertex).address, bunches.shape)


@inlined
def radius(bunch: Bunch) -> float:
    """No member in the table is farther away than this."""
    return load_f32(bunch.address + 12)


@inlined
def pivot_address(address: int, shape: Shape, level: int) -> int:
    return address + HEADER + level * (4 + shape.width)


@inlined
def pivot_at(bunch: Bunch, level: int) -> tuple[int, float]:
    """p_level as a hub, and the distance to it."""
    address = pivot_address(bunch.address, bunch.shape, level)
    return load_u32(address), load_distance(address + 4, bunch.shape.width)


@inlined
def stored_index(bunch: Bunch, position: int) -> int:
    return load_u8(bunch.address + bunch.shape.indices + position)


@inlined
def key_at(bunch: Bunch, slot: int) -> int:
    return load_u32(bunch.keys + 4 * slot)


@inlined
def slot_address(bunch: Bunch, slot: int) -> int:
    return bunch.keys + 4 * bunch.slots + bunch.shape.width * slot


@inlined
def slot_distance(bunch: Bunch, slot: int) -> float:
    return load_distance(slot_address(bunch, slot), bunch.shape.width)


@inlined
def _home_window(bunch: Bunch, key: int) -> int:
    return max(min(home_slot(key, bunch.slots) - WINDOW // 2, bunch.slots - WINDOW), 0)


@inlined
def slot_in_window(bunch: Bunch, start: int, key: int) -> int:
    slot = start + trailing_zeros(lanes_equal(bunch.keys + 4 * start, key))
    return slot if slot < min(start + WINDOW, bunch.slots) else NO_SLOT


@inlined
def find_slot(bunch: Bunch, key: int) -> int:
    """Where the table holds a key, or NO_SLOT. It is rare to look past the first window."""
    start, last_start = _home_window(bunch, key), bunch.slots - WINDOW
    # Windows overlap by one key, so the search never turns back.
    while (start > 0) & (key < key_at(bunch, start)):
        start = max(start - WINDOW + 1, 0)
    while (start < last_start) & (key > key_at(bunch, start + WINDOW - 1)):
        start = min(start + WINDOW - 1, last_start)
    return slot_in_window(bunch, start, key)


@inlined
def _cell_address(bunch: Bunch, hub: int) -> int:
    return bunch.row + (hub - IN_ROW) * bunch.shape.width


@inlined
def bunch_distance(bunch: Bunch, hub: int) -> float:
    """One probe: the distance to a hub of the same component, or ABSENT if it is not in the bunch."""
    if hub >= IN_ROW:
        return load_distance(_cell_address(bunch, hub), bunch.shape.width)
    slot = find_slot(bunch, hub)
    return ABSENT if slot == NO_SLOT else slot_distance(bunch, slot)


@inlined
def prefetch_probe(bunch: Bunch, hub: int) -> None:
    """Prefetch what `bunch_distance` reads first."""
    window = bunch.keys + 4 * _home_window(bunch, hub)
    prefetch(_cell_address(bunch, hub) if hub >= IN_ROW else window)
    prefetch(_cell_address(bunch, hub) if hub >= IN_ROW else window + 4 * WINDOW - 1)
