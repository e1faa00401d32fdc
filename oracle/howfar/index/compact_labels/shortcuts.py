"""The paths of a compact store: the way up to a hub, and the way across the core, along unpacked shortcuts.

An unpacked shortcut lists the vertices along it, without the one that it starts from. Each is a uint32, and
the last has LAST added.

The hops of a compact label are a byte for each entry, and then unpacked shortcuts. The byte says which of
them leads on towards the entry's hub, to a vertex whose label has that hub too, or it is AT_THE_HUB.

The next hops of the core (index/bunches/hops.py) follow shortcuts too. So each core vertex has a record of
those that leave it, whose last vertices go by their number in the core.

Vertices are written into a buffer, and each function reports FULL rather than pass its limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.bunches.walks import ARRIVED, FULL, LOST, NOT_HELD, slot_of
from howfar.index.compact_labels.layout import compact_label, hub_at
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, load_u8, load_u32, prefetch_bytes
from howfar.records.column import Column, Record, record_at

LAST = 2**31
AT_THE_HUB = 255
_MOST_PREFETCHED = 4 * LINE


class Unpacked(NamedTuple):
    """`address` is 0 for one that is not there, which only damage explains."""

    address: int
    length: int
    end: int


@inlined
def _unpacked_at(address: int, stop: int) -> Unpacked:
    last = address
    while last < stop and load_u32(last) < LAST:
        last += 4
    return (
        Unpacked(address, (last - address) // 4 + 1, load_u32(last) - LAST)
        if last < stop
        else Unpacked(0, 0, -1)
    )


@inlined
def nth_shortcut(record: Record, start: int, number: int) -> Unpacked:
    """The shortcuts begin `start` bytes into the record."""
    shortcut = Unpacked(record.address + start, 0, -1)
    while number >= 0 and shortcut.address:
        shortcut, number = (
            _unpacked_at(shortcut.address + 4 * shortcut.length, record.address + record.size),
            number - 1,
        )
    return shortcut


@inlined
def shortcut_to(record: Record, end: int) -> Unpacked:
    shortcut = Unpacked(record.address, 0, -1)
    while shortcut.end != end and shortcut.address:
        shortcut = _unpacked_at(shortcut.address + 4 * shortcut.length, record.address + record.size)
    return shortcut


@inlined
def _copy(shortcut: Unpacked, end: int, buffer: Vertices, at: int, step: int) -> int:
    for place in range(shortcut.length - 1):
        buffer[np.uint64(at + step * place)] = load_u32(shortcut.address + 4 * place)
    buffer[at + step * (shortcut.length - 1)] = end
    return at + step * shortcut.length


@inlined
def climb(
    labels: Column,
    hops: Column,
    vertex: int,
    entry: int,
    most_steps: int,
    buffer: Vertices,
    at: int,
    limit: int,
) -> tuple[int, int, int]:
    """Write the way from a vertex to the hub of one of its entries, from `at` up or down towards `limit`.

    Returns the state, the place after the last vertex, and that vertex.
    """
    label, step = compact_label(labels, vertex), 1 if at < limit else -1
    hub, is_access = hub_at(label, entry), entry < label.access
    if at == limit:
        return FULL, at, vertex
    buffer[at], at = vertex, at + step
    for _ in range(most_steps):
        record = record_at(hops, vertex)
        if record.address == 0:
            return NOT_HELD, at, vertex
        label = compact_label(labels, vertex)
        entry, stop = (0, label.access) if is_access else (label.access, label.entries)
        while entry < stop and hub_at(label, entry) != hub:
            entry += 1
        if entry < stop and load_u8(record.address + entry) == AT_THE_HUB:
            return ARRIVED, at, vertex
        shortcut = nth_shortcut(record, label.entries, load_u8(record.address + entry))
        if entry == stop or shortcut.address == 0:
            break
        if shortcut.length > abs(limit - at):
            return FULL, at, vertex
        at, vertex = _copy(shortcut, shortcut.end, buffer, at, step), shortcut.end
    return LOST, at, vertex


@inlined
def cross_core(
    shortcuts: Column, core_vertices: int, numbers: Vertices, buffer: Vertices, at: int, limit: int
) -> tuple[int, int]:
    """Write a route through the core, after its first vertex. Returns the state and the next place."""
    for number in numbers:
        record = record_at(shortcuts, as_int(number))
        prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))
    for place in range(len(numbers) - 1):
        shortcut = shortcut_to(record_at(shortcuts, as_int(numbers[place])), as_int(numbers[place + 1]))
        if shortcut.address == 0 or shortcut.length > limit - at:
            return FULL if shortcut.address else LOST, at
        at = _copy(shortcut, load_u32(core_vertices + 4 * shortcut.end), buffer, at, 1)
    return ARRIVED, at


@inlined
def without_loops(route: Vertices) -> int:
    """Cut the loops, which can only be of no weight, out of a route in place. Returns its new length."""
    slots = 2
    while slots < 3 * len(route):
        slots *= 2
    places: NDArray[np.int32] = np.zeros(slots, np.int32)
    length = 0
    for vertex in route:
        slot = slot_of(places, route, vertex)
        if 0 < places[slot] <= length:
            length = places[slot]
        else:
            route[length], length = vertex, length + 1
            places[slot] = length
    return length
