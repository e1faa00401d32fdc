"""Packing the compact labels of a block of vertices, and the core's unpacked shortcuts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.index.compact_labels.layout import HEADER, WIDTH_BITS
from howfar.index.compact_labels.shortcuts import AT_THE_HUB
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, shortcuts_of
from howfar.index.hub_labels.hierarchy.search_spaces import SearchSpaces, search_spaces, steps_in
from howfar.index.hub_labels.hierarchy.unpacking import write_unpacked
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import highest_bit, store_f64, store_u8, store_u32
from howfar.records.column import Packed
from howfar.records.distances import FLOAT_WIDTH
from howfar.records.view import COMPACT, HOPS, RUNS, SECONDARY, in_core, on_side

_WIDEST_ENTRY = 4 + FLOAT_WIDTH


@dataclass(frozen=True)
class CompactPacker:
    hierarchy: Hierarchy
    key: NDArray[np.int32]
    """Of each vertex as a hub."""
    secondary: bool
    paths: bool

    def __call__(self, vertices: range) -> dict[str, Packed]:
        hierarchy, count = self.hierarchy, len(vertices)
        spaces = search_spaces(hierarchy, vertices)
        outside_core = spaces.rank < hierarchy.contracted
        names = np.where(
            outside_core, self.key[hierarchy.vertex[spaces.rank]], spaces.rank - hierarchy.contracted
        )
        columns = {}
        for side in range(1 + hierarchy.directed):
            entries = int(spaces.spans["entries"][:count, side].sum())
            room = HEADER * count + _WIDEST_ENTRY * (entries + 1)
            labels = _empty(count, room)
            _write_labels(spaces, side, names, hierarchy.ties.distance == 1, labels)
            columns[on_side(COMPACT, side)] = _trimmed(labels)._replace(entries=entries)
            if self.secondary:
                sums = _empty(count, room)
                _write_sums(spaces, side, hierarchy.ties.secondary == 1, sums)
                columns[on_side(SECONDARY, side)] = _trimmed(sums)
            if self.paths:
                ranks = spaces.rank[:count]
                stack, room = _room_to_unpack(hierarchy, ranks[outside_core[:count]], side)
                hops = _empty(count, entries + room)
                _write_hops(hierarchy, spaces, side, stack, hops)
                columns[on_side(HOPS, side)] = _trimmed(hops)
        return columns


@dataclass(frozen=True)
class CorePacker:
    pack_labels: Callable[[range], Mapping[str, Packed]]
    hierarchy: Hierarchy | None
    """Where there are paths."""

    def __call__(self, numbers: range) -> dict[str, Packed]:
        columns = {in_core(name): records for name, records in self.pack_labels(numbers).items()}
        if self.hierarchy:
            ranks = np.arange(numbers.start, numbers.stop, dtype=np.int32) + np.int32(
                self.hierarchy.contracted
            )
            stack, room = _room_to_unpack(self.hierarchy, ranks, 0)
            columns[in_core(RUNS)] = _empty(len(ranks), room)
            _write_core_shortcuts(self.hierarchy, ranks, stack, columns[in_core(RUNS)])
        return columns


def _empty(records: int, room: int) -> Packed:
    return Packed(np.zeros(records + 1, np.int64), np.empty(room, np.uint8))


def _trimmed(packed: Packed) -> Packed:
    return packed._replace(data=packed.data[: packed.offsets[-1]])


def _room_to_unpack(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], side: int
) -> tuple[NDArray[np.int64], int]:
    """A stack for `write_unpacked`, and the bytes that all the shortcuts of these ranks unpack to."""
    arcs, longest = _count_arcs(hierarchy, ranks, side)
    return np.empty((longest + 1, 2), np.int64), 4 * arcs


@kernel
def _count_arcs(hierarchy: Hierarchy, ranks: NDArray[np.int32], side: int) -> tuple[int, int]:
    arcs = longest = 0
    for rank in ranks:
        for shortcut in shortcuts_of(hierarchy, as_int(rank), side):
            hops = hierarchy.shortcuts.hops[shortcut]
            arcs, longest = arcs + hops, max(longest, hops)
    return arcs, longest


@inlined
def _width_for(largest: float, integral: bool) -> int:
    """Sums are not taken in place, so every bit counts, and three bytes will do too."""
    return highest_bit(int(largest) | 1) // 8 + 1 if integral and largest < 2**32 else FLOAT_WIDTH


@inlined
def _append(address: int, width: int, value: float) -> int:
    """It may spill over into the next three bytes."""
    if width == FLOAT_WIDTH:
        store_f64(address, value)
    else:
        store_u32(address, int(value))
    return address + width


@inlined
def _sort_local_hubs(steps: Any, span: Any, names: NDArray[np.int32]) -> None:
    start = span.start + span.access
    for place in range(start + 1, span.start + span.entries):
        step, hole = steps[place], place
        hub, shortcut, distance, secondary = step.hub, step.shortcut, step.distance, step.secondary
        while hole > start and names[np.uint32(steps[np.uint64(hole - 1)].hub)] > names[np.uint32(hub)]:
            steps[np.uint64(hole)] = steps[np.uint64(hole - 1)]
            hole -= 1
        step = steps[hole]
        step.hub, step.shortcut, step.distance, step.secondary = hub, shortcut, distance, secondary


@kernel
def _write_labels(
    spaces: SearchSpaces, side: int, names: NDArray[np.int32], integral: bool, packed: Packed
) -> None:
    """It puts the steps in the order of the record, which the other columns follow."""
    spaces, names = borrowed((spaces, names))
    start = address = as_int(packed.data.ctypes.data)
    for node in range(len(packed.offsets) - 1):
        span, farthest = spaces.spans[node, side], 0.0
        _sort_local_hubs(spaces.steps, span, names)
        header, address = address, address + HEADER
        for place in steps_in(span):
            store_u32(address, names[np.uint32(spaces.steps[place].hub)])
            address, farthest = address + 4, max(farthest, spaces.steps[place].distance)
        width = _width_for(farthest, integral)
        store_u32(header, (span.access << WIDTH_BITS) + width)
        for place in steps_in(span):
            address = _append(address, width, spaces.steps[place].distance)
        packed.offsets[node + 1] = address - start


@kernel
def _write_sums(spaces: SearchSpaces, side: int, integral: bool, packed: Packed) -> None:
    start = address = as_int(packed.data.ctypes.data)
    for node in range(len(packed.offsets) - 1):
        span, largest = spaces.spans[node, side], 0.0
        for place in steps_in(span):
            largest = max(largest, spaces.steps[place].secondary)
        width = _width_for(largest, integral)
        store_u8(address, width)
        address += 1
        for place in steps_in(span):
            address = _append(address, width, spaces.steps[place].secondary)
        packed.offsets[node + 1] = address - start


@kernel
def _write_hops(
    hierarchy: Hierarchy, spaces: SearchSpaces, side: int, stack: NDArray[np.int64], packed: Packed
) -> None:
    """Only the shortcuts that some entry starts with are unpacked."""
    hierarchy, spaces, stack = borrowed((hierarchy, spaces, stack))
    start = address = as_int(packed.data.ctypes.data)
    place_of = np.empty(AT_THE_HUB + 1, np.int64)  # the last is that of NO_SHORTCUT
    for node in range(len(packed.offsets) - 1):
        span, rank = spaces.spans[node, side], as_int(spaces.rank[node])
        shortcuts = shortcuts_of(hierarchy, rank, side)
        place_of[: min(as_int(len(shortcuts)), AT_THE_HUB)], place_of[AT_THE_HUB] = -1, AT_THE_HUB
        choice, address, written = address, address + span.entries, 0
        for place in steps_in(span):
            number = spaces.steps[place].shortcut
            if place_of[number] < 0:
                shortcut = as_int(shortcuts.start) + number
                end = as_int(hierarchy.vertex[hierarchy.shortcuts.head[shortcut]])
                address = write_unpacked(hierarchy, rank, side, shortcut, end, stack, address)
                place_of[number], written = written, written + 1
            store_u8(choice, place_of[number])
            choice += 1
        packed.offsets[node + 1] = address - start


@kernel
def _write_core_shortcuts(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], stack: NDArray[np.int64], packed: Packed
) -> None:
    hierarchy, stack = borrowed((hierarchy, stack))
    start = address = as_int(packed.data.ctypes.data)
    for number in range(len(ranks)):
        rank, side = as_int(ranks[number]), as_int(0)
        for shortcut in shortcuts_of(hierarchy, rank, side):
            end = hierarchy.shortcuts.head[shortcut] - hierarchy.contracted
            address = write_unpacked(hierarchy, rank, side, as_int(shortcut), end, stack, address)
        packed.offsets[number + 1] = address - start
