"""Packing the compact labels of a block of vertices, and the runs of the core."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.index.compact_labels.layout import HEADER, WIDTH_BITS
from howfar.index.compact_labels.runs import NO_RUN
from howfar.index.hub_labels.hierarchy.fringe import Fringe, label_fringe, steps_in
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, links_of
from howfar.index.hub_labels.hierarchy.unpacking import write_run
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
        fringe = label_fringe(hierarchy, vertices)
        in_fringe = fringe.rank < hierarchy.fringe
        names = np.where(in_fringe, self.key[hierarchy.vertex[fringe.rank]], fringe.rank - hierarchy.fringe)
        columns = {}
        for side in range(1 + hierarchy.directed):
            entries = int(fringe.spans["entries"][:count, side].sum())
            room = HEADER * count + _WIDEST_ENTRY * (entries + 1)
            labels = _empty(count, room)
            _write_labels(fringe, side, names, hierarchy.ties.distance == 1, labels)
            columns[on_side(COMPACT, side)] = _trimmed(labels)._replace(entries=entries)
            if self.secondary:
                sums = _empty(count, room)
                _write_sums(fringe, side, hierarchy.ties.secondary == 1, sums)
                columns[on_side(SECONDARY, side)] = _trimmed(sums)
            if self.paths:
                ranks = fringe.rank[:count]
                stack, room = _room_for_runs(hierarchy, ranks[in_fringe[:count]], side)
                hops = _empty(count, entries + room)
                _write_hops(hierarchy, fringe, side, stack, hops)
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
            ranks = np.arange(numbers.start, numbers.stop, dtype=np.int32) + np.int32(self.hierarchy.fringe)
            stack, room = _room_for_runs(self.hierarchy, ranks, 0)
            columns[in_core(RUNS)] = _empty(len(ranks), room)
            _write_core_runs(self.hierarchy, ranks, stack, columns[in_core(RUNS)])
        return columns


def _empty(records: int, room: int) -> Packed:
    return Packed(np.zeros(records + 1, np.int64), np.empty(room, np.uint8))


def _trimmed(packed: Packed) -> Packed:
    return packed._replace(data=packed.data[: packed.offsets[-1]])


def _room_for_runs(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], side: int
) -> tuple[NDArray[np.int64], int]:
    """A stack for `write_run`, and the bytes of all the runs of these ranks."""
    arcs, longest = _count_arcs(hierarchy, ranks, side)
    return np.empty((longest + 1, 2), np.int64), 4 * arcs


@kernel
def _count_arcs(hierarchy: Hierarchy, ranks: NDArray[np.int32], side: int) -> tuple[int, int]:
    arcs = longest = 0
    for rank in ranks:
        for link in links_of(hierarchy, as_int(rank), side):
            arcs, longest = arcs + hierarchy.links.hops[link], max(longest, hierarchy.links.hops[link])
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
        hub, link, distance, secondary = step.hub, step.link, step.distance, step.secondary
        while hole > start and names[np.uint32(steps[np.uint64(hole - 1)].hub)] > names[np.uint32(hub)]:
            steps[np.uint64(hole)] = steps[np.uint64(hole - 1)]
            hole -= 1
        step = steps[hole]
        step.hub, step.link, step.distance, step.secondary = hub, link, distance, secondary


@kernel
def _write_labels(
    fringe: Fringe, side: int, names: NDArray[np.int32], integral: bool, packed: Packed
) -> None:
    """It puts the steps in the order of the record, which the other columns follow."""
    fringe, names = borrowed((fringe, names))
    start = address = as_int(packed.data.ctypes.data)
    for node in range(len(packed.offsets) - 1):
        span, farthest = fringe.spans[node, side], 0.0
        _sort_local_hubs(fringe.steps, span, names)
        header, address = address, address + HEADER
        for place in steps_in(span):
            store_u32(address, names[np.uint32(fringe.steps[place].hub)])
            address, farthest = address + 4, max(farthest, fringe.steps[place].distance)
        width = _width_for(farthest, integral)
        store_u32(header, (span.access << WIDTH_BITS) + width)
        for place in steps_in(span):
            address = _append(address, width, fringe.steps[place].distance)
        packed.offsets[node + 1] = address - start


@kernel
def _write_sums(fringe: Fringe, side: int, integral: bool, packed: Packed) -> None:
    start = address = as_int(packed.data.ctypes.data)
    for node in range(len(packed.offsets) - 1):
        span, largest = fringe.spans[node, side], 0.0
        for place in steps_in(span):
            largest = max(largest, fringe.steps[place].secondary)
        width = _width_for(largest, integral)
        store_u8(address, width)
        address += 1
        for place in steps_in(span):
            address = _append(address, width, fringe.steps[place].secondary)
        packed.offsets[node + 1] = address - start


@kernel
def _write_hops(
    hierarchy: Hierarchy, fringe: Fringe, side: int, stack: NDArray[np.int64], packed: Packed
) -> None:
    """Only the links that some entry starts with get a run."""
    hierarchy, fringe, stack = borrowed((hierarchy, fringe, stack))
    start = address = as_int(packed.data.ctypes.data)
    run_of = np.empty(NO_RUN + 1, np.int64)  # the last is that of NO_LINK
    for node in range(len(packed.offsets) - 1):
        span, rank = fringe.spans[node, side], as_int(fringe.rank[node])
        links = links_of(hierarchy, rank, side)
        run_of[: min(as_int(len(links)), NO_RUN)], run_of[NO_RUN] = -1, NO_RUN
        choice, address, runs = address, address + span.entries, 0
        for place in steps_in(span):
            number = fringe.steps[place].link
            if run_of[number] < 0:
                link = as_int(links.start) + number
                end = as_int(hierarchy.vertex[hierarchy.links.head[link]])
                address = write_run(hierarchy, rank, side, link, end, stack, address)
                run_of[number], runs = runs, runs + 1
            store_u8(choice, run_of[number])
            choice += 1
        packed.offsets[node + 1] = address - start


@kernel
def _write_core_runs(
    hierarchy: Hierarchy, ranks: NDArray[np.int32], stack: NDArray[np.int64], packed: Packed
) -> None:
    hierarchy, stack = borrowed((hierarchy, stack))
    start = address = as_int(packed.data.ctypes.data)
    for number in range(len(ranks)):
        rank, side = as_int(ranks[number]), as_int(0)
        for link in links_of(hierarchy, rank, side):
            end = hierarchy.links.head[link] - hierarchy.fringe
            address = write_run(hierarchy, rank, side, as_int(link), end, stack, address)
        packed.offsets[number + 1] = address - start
