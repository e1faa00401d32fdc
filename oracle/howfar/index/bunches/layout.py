"""Reading a bunch, or a hub label, in place.

    header   uint32 component, row cells, table slots; float32 radius; a bit for each region in the table
    pivots   for each level: uint32 hub, distance
    indices  bytes that save a query from scanning the levels (index/bunches/indices.py)
    row      distances to the top-level vertices of the component, without keys
    table    uint32 keys, then as many distances: all the other members

A member is named by its *hub* number: `IN_ROW` plus its cell, or else its key (index/bunches/keys.py).

The table is an ordered hash table. Keys ascend, each lies close to its home slot `key * slots / 2^31`, and a
free slot repeats a neighbour. So one vector comparison settles a probe, and two tables intersect by merging.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_f32, load_i64, load_u8, load_u32, prefetch, trailing_zeros
from howfar.kernels.vectors import WINDOW, lanes_at_least
from howfar.records.column import Column, record_at
from howfar.records.distances import load_distance
from howfar.records.view import BUNCHES, View

HEADER = 24
REGIONS = 64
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


def bunches_of(view: View, column: str = BUNCHES) -> Bunches:
    """The shape of a column of bunches is the parameter of the same name."""
    return Bunches(view.column(column), Shape(**view.parameters[column]))


@inlined
def region_bit(key: int) -> int:
    return 1 << (key & (REGIONS - 1))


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
def regions(bunch: Bunch) -> int:
    """The `region_bit` of every key in the table."""
    return load_i64(bunch.address + 16)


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
def keys_below(bunch: Bunch, start: int, key: int) -> int:
    """How many keys of the window at `start` are less than `key`."""
    return trailing_zeros(lanes_at_least(bunch.keys + 4 * start, key) | 1 << min(bunch.slots - start, WINDOW))


@inlined
def find_slot(bunch: Bunch, key: int) -> int:
    """Where the table holds a key, or NO_SLOT. It is rare to look past the first window."""
    start, last_start = _home_window(bunch, key), max(bunch.slots - WINDOW, 0)
    while True:
        below = keys_below(bunch, start, key)
        # The key may lie outside a window that is all above it or all below it, unless the table ends
        # there. Both tests are folded into one, because each alone would be a branch that goes either way.
        fewest, most = min(start, 1), WINDOW - min(last_start - start, 1)
        if np.uint64(below - fewest) <= np.uint64(most - fewest):
            return slot_if_key(bunch, start + below, key)
        # Windows overlap by one key, so the search never turns back.
        start = max(start - WINDOW + 1, 0) if below == 0 else min(start + WINDOW - 1, last_start)


@inlined
def slot_if_key(bunch: Bunch, slot: int, key: int) -> int:
    return slot if key_at(bunch, slot) == key and slot < bunch.slots else NO_SLOT


@inlined
def _cell_address(bunch: Bunch, hub: int) -> int:
    return bunch.row + (hub - IN_ROW) * bunch.shape.width


@inlined
def bunch_distance(bunch: Bunch, hub: int) -> float:
    """One probe: the distance to a hub of the same component, or ABSENT if it is not in the bunch."""
    if hub >= IN_ROW:
        return load_distance(_cell_address(bunch, hub), bunch.shape.width)
    slot = find_slot(bunch, hub) if regions(bunch) & region_bit(hub) else NO_SLOT
    return ABSENT if slot == NO_SLOT else slot_distance(bunch, slot)


@inlined
def prefetch_probe(bunch: Bunch, hub: int) -> None:
    """Prefetch what `bunch_distance` is likely to read."""
    if hub >= IN_ROW:
        prefetch(_cell_address(bunch, hub))
    elif regions(bunch) & region_bit(hub):
        start = _home_window(bunch, hub)
        prefetch(bunch.keys + 4 * start)
        prefetch(bunch.keys + 4 * (start + WINDOW) - 1)
        prefetch(slot_address(bunch, start))
        prefetch(slot_address(bunch, start + WINDOW) - 1)
