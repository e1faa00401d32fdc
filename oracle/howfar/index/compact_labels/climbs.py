"""The parts of a route that only compact labels have: the way up to a hub, and the arcs of the core's links.

Vertices are written into a buffer, and each function reports FULL rather than pass its limit.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.bunches.walks import ARRIVED, FULL, LOST, NOT_HELD, slot_of
from howfar.index.compact_labels.layout import compact_label, hub_at
from howfar.index.compact_labels.runs import NO_RUN, Run, nth_run, run_to
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, load_u8, load_u32, prefetch_bytes
from howfar.records.column import Column, record_at

_MOST_PREFETCHED = 4 * LINE


@inlined
def _copy(run: Run, end: int, buffer: Vertices, at: int, step: int) -> int:
    for place in range(run.length - 1):
        buffer[np.uint64(at + step * place)] = load_u32(run.address + 4 * place)
    buffer[at + step * (run.length - 1)] = end
    return at + step * run.length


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
        if entry < stop and load_u8(record.address + entry) == NO_RUN:
            return ARRIVED, at, vertex
        run = nth_run(record, label.entries, load_u8(record.address + entry))
        if entry == stop or run.address == 0:
            break
        if run.length > abs(limit - at):
            return FULL, at, vertex
        at, vertex = _copy(run, run.end, buffer, at, step), run.end
    return LOST, at, vertex


@inlined
def cross_core(
    runs: Column, core_vertices: int, numbers: Vertices, buffer: Vertices, at: int, limit: int
) -> tuple[int, int]:
    """Write a route along the core's links, after its first vertex. Returns the state and the next place."""
    for number in numbers:
        record = record_at(runs, as_int(number))
        prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))
    for place in range(len(numbers) - 1):
        run = run_to(record_at(runs, as_int(numbers[place])), as_int(numbers[place + 1]))
        if run.address == 0 or run.length > limit - at:
            return FULL if run.address else LOST, at
        at = _copy(run, load_u32(core_vertices + 4 * run.end), buffer, at, 1)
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
