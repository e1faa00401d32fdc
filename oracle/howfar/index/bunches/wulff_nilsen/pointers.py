"""The column "pointers": the map from the teeth in D_ε(u) to the even levels i_u(d).

A record is whichever of these is smaller, so its size tells which it is:

    row     a byte for each tooth of the comb: 1 + i_u, or 0 where i_u is undefined
    table   uint32 slots with linear probing, half of them free (0): tooth << 8 | 1 + i_u

The row suits the short combs of most graphs. The table keeps the size O(|B_u|) under a comb of any length.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.heap import Heap, new_heap, pop, push
from howfar.index.bunches.layout import Bunch, Shape, bunch_at, pivot_at, slot_distance
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import address_of, load_u8, load_u32, store_u8, store_u32
from howfar.records.column import Column, Packed, record_at
from howfar.records.distances import load_distance

POINTERS = "pointers"
UNDEFINED = 255
"""Above every level, so that one comparison finds a pointer to a lower one."""

_PARTS = 4  # S_u cuts each interval of P_u into this many
_BYTES_A_POINTER = 8


class PointerMap(NamedTuple):
    address: int
    slots: int
    """0 for a row."""


@inlined
def _map_at(address: int, size: int, teeth: int) -> PointerMap:
    return PointerMap(address, 0 if size == teeth else size // 4)


@inlined
def pointers_of(column: Column, vertex: int, teeth: int) -> PointerMap:
    record = record_at(column, vertex)
    return _map_at(record.address, record.size, teeth)


@inlined
def _slot_for(pointers: PointerMap, tooth: int) -> int:
    """The address of the slot that holds the tooth, or of the free one where it belongs."""
    slot = (tooth * 0x9E3779B1 & 0xFFFFFFFF) * pointers.slots >> 32
    while True:
        address = pointers.address + 4 * slot
        if load_u32(address) == 0 or load_u32(address) >> 8 == tooth:
            return address
        slot = slot + 1 if slot + 1 < pointers.slots else 0


@inlined
def pointer_at(pointers: PointerMap, tooth: int) -> int:
    """i_u(d) for the tooth at this position of the comb, or UNDEFINED."""
    address = _slot_for(pointers, tooth) if pointers.slots else pointers.address + tooth
    return (load_u8(address) - 1) & 255


def pack_pointers(bunches: Packed, shape: Shape, comb: NDArray[np.float64]) -> Packed:
    """The pointer maps of one block, from its bunches."""
    room = np.minimum(_most_bytes(np.diff(bunches.offsets) // shape.width), len(comb))
    data = np.zeros(room.sum(), np.uint8)
    offsets = _write_maps(bunches.offsets + address_of(bunches.data), shape, comb, address_of(data))
    return Packed(offsets, data[: offsets[-1]])


def estimate_pointer_bytes(vertices: int, entries: float, teeth: int) -> int:
    """The most that the maps take."""
    return int(4 * vertices + min(vertices * teeth, _most_bytes(entries)))


def _most_bytes(members: Any) -> Any:
    return 2 * _PARTS * _BYTES_A_POINTER * members


@kernel
def _write_maps(
    addresses: NDArray[np.int64], shape: Shape, comb: NDArray[np.float64], target: int
) -> NDArray[np.int64]:
    offsets, longest = np.zeros(len(addresses), np.int64), 0
    for i in range(len(addresses) - 1):
        longest = max(longest, addresses[i + 1] - addresses[i])
    heap, entries = new_heap(longest), np.empty(len(comb), np.int64)
    for i in range(len(addresses) - 1):
        count = _list_pointers(bunch_at(addresses[i], shape), comb, heap, entries)
        size = min(count * _BYTES_A_POINTER, len(comb))
        pointers = _map_at(target + offsets[i], size, len(comb))
        for entry in entries[:count]:
            if pointers.slots:
                store_u32(_slot_for(pointers, entry >> 8), entry)
            else:
                store_u8(pointers.address + (entry >> 8), entry)
        offsets[i + 1] = offsets[i] + size
    return offsets


@inlined
def _list_pointers(bunch: Bunch, comb: NDArray[np.float64], heap: Heap, entries: NDArray[np.int64]) -> int:
    """Sweep S_u and the comb together. The first and the last tooth in each interval get a pointer."""
    size = 0
    for cell in range(bunch.cells):
        size = push(heap, size, load_distance(bunch.row + cell * bunch.shape.width, bunch.shape.width), 0)
    for slot in range(bunch.slots):
        size = push(heap, size, slot_distance(bunch, slot), 0)
    size = push(heap, size, math.inf, 0)  # the last interval has no end
    low, _, size = pop(heap, size)
    count = tooth = level = 0
    while size:
        high, _, size = pop(heap, size)
        while level + 2 < bunch.shape.levels and pivot_at(bunch, level + 2)[1] <= low:
            level += 2
        for part in range(1, _PARTS + 1):
            end = high if part == _PARTS else low + (high - low) / _PARTS * part
            if tooth < len(comb) and comb[tooth] < end:
                last = _last_below(comb, tooth, end)
                entries[count] = tooth << 8 | 1 + level
                count += last > tooth
                entries[count] = last << 8 | 1 + level
                count, tooth = count + 1, last + 1
        low = high
    return count


@inlined
def _last_below(comb: NDArray[np.float64], tooth: int, end: float) -> int:
    """The last tooth below `end`, given one that is."""
    count = len(comb) - tooth
    while count > 1:
        half = count >> 1
        tooth += half * (comb[tooth + half] < end)
        count -= half
    return tooth
