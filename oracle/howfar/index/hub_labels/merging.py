"""Merged labels from bunches, hub labels or compact labels, and pairs of endpoints from those."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import Ties
from howfar.index.bunches.layout import Bunch, bunch_of, key_at, slot_distance
from howfar.index.bunches.secondary import secondary_at, sums_of
from howfar.index.compact_labels.layout import Labelling, distance_at, hub_at, label_of, label_sums
from howfar.index.labels.merged import (
    ENTRY,
    FREE,
    Entries,
    Merged,
    Reach,
    Table,
    home_of,
    meet,
    offer,
    table_size,
)
from howfar.index.protocol import BestSeeds
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.distances import load_cell

ITSELF = 2**31
"""Added to a vertex, it gives the hub that is the vertex itself. The keys of other hubs lie below."""
_MOST_PREFETCHED = 1024
_FIRST_ROOM = 2**10
_PAIRS_AT_ONCE = 2**6


class _Scratch(NamedTuple):
    table: Table
    core_table: Table
    core: Entries
    """The access vertices of one endpoint."""


@inlined
def first_row_hub(bunch: Bunch) -> int:
    """The cells of a row stand for other hubs in each component."""
    return bunch.component + 1 << 32


@inlined
def _offer_bunch(
    labelling: Labelling,
    access: Any,
    table: Table,
    entries: Entries,
    start: int,
    stop: int,
    ties: Ties,
) -> int:
    bunch, sums = bunch_of(labelling.core, access.hub), sums_of(labelling.core_secondaries, access.hub)
    to_access, secondary, seed = access.distance, access.secondary, access.seed
    for cell in range(bunch.cells):
        distance = load_cell(bunch.row + bunch.shape.width * cell, bunch.shape.width)
        if distance < math.inf:
            reach = Reach(to_access + distance, secondary + secondary_at(sums, cell), seed)
            stop = offer(table, entries, start, stop, first_row_hub(bunch) + cell, reach, ties)
    for slot in range(bunch.slots):
        distance = to_access + slot_distance(bunch, slot)
        reach = Reach(distance, secondary + secondary_at(sums, bunch.cells + slot), seed)
        stop = offer(table, entries, start, stop, key_at(bunch, slot), reach, ties)
    return stop


@inlined
def _prefetch_record(column: Column, vertex: int) -> None:
    record = record_at(column, vertex)
    prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))


@inlined
def _prefetch_bunch(labelling: Labelling, vertex: int) -> None:
    _prefetch_record(labelling.core.column, vertex)
    if labelling.core_secondaries.width:
        _prefetch_record(labelling.core_secondaries.column, vertex)


@inlined
def _vertices_of(seeds: Seeds, endpoint: int) -> NDArray[np.int64]:
    """None, past the last endpoint."""
    last = len(seeds.first) - 1
    return seeds.vertex[seeds.first[min(endpoint, last)] : seeds.first[min(endpoint + 1, last)]]


@inlined
def _prefetch_after(labelling: Labelling, seeds: Seeds, endpoint: int) -> None:
    """Each step from a seed to its bunches waits for the last, so each is taken for another endpoint."""
    for vertex in _vertices_of(seeds, endpoint + 3):
        if vertex >= 0:
            prefetch_offset(labelling.column, vertex)
            prefetch_offset(labelling.secondaries, vertex)
    for vertex in _vertices_of(seeds, endpoint + 2):
        if vertex >= 0 and labelling.compact:
            _prefetch_record(labelling.column, vertex)
            _prefetch_record(labelling.secondaries, vertex)
    for vertex in _vertices_of(seeds, endpoint + 1):
        if vertex >= 0:
            label = label_of(labelling, vertex)
            for entry in range(label.access):
                _prefetch_bunch(labelling, hub_at(label, entry))


@kernel
def _merge_from(
    labelling: Labelling, seeds: Seeds, ties: Ties, done: int, scratch: _Scratch, out: Merged
) -> tuple[int, int]:
    """Go on until a label may need more room than there is. Returns its number and its need."""
    seeds, (table, core_table, core), (first, entries) = borrowed((seeds, scratch, out))
    room, stop = len(core), first[done]
    for endpoint in range(done, len(first) - 1):
        _prefetch_after(labelling, seeds, endpoint)
        start, in_core, needed = stop, as_int(0), 0
        for seed in range(seeds.first[endpoint], seeds.first[endpoint + 1]):
            needed += 1 + (label_of(labelling, seeds.vertex[seed]).entries if seeds.vertex[seed] >= 0 else 0)
        if needed > min(room, len(entries) - start):
            return endpoint, needed
        for seed in range(seeds.first[endpoint], seeds.first[endpoint + 1]):
            vertex, reach = seeds.vertex[seed], Reach(seeds.distance[seed], seeds.secondary[seed], seed)
            stop = offer(table, entries, start, stop, vertex + ITSELF * (vertex >= 0), reach, ties)
            if vertex < 0:
                continue
            label, sums = label_of(labelling, vertex), label_sums(labelling, vertex)
            for entry in range(label.entries):
                onward = Reach(
                    reach.distance + distance_at(label, entry),
                    reach.secondary + secondary_at(sums, entry),
                    seed,
                )
                if entry < label.access:  # neighbours share most of these, so each is read only once
                    in_core = offer(core_table, core, as_int(0), in_core, hub_at(label, entry), onward, ties)
                else:
                    stop = offer(table, entries, start, stop, hub_at(label, entry), onward, ties)
        for access in core[:in_core]:
            bunch = bunch_of(labelling.core, access.hub)
            if stop - start + bunch.cells + bunch.slots > min(room, len(entries) - start):
                return endpoint, stop - start + bunch.cells + bunch.slots
            stop = _offer_bunch(labelling, access, table, entries, start, stop, ties)
            slot = home_of(access.hub, len(core_table) - 1)
            while core_table[slot] != FREE:
                core_table[slot], slot = FREE, (slot + 1) & (len(core_table) - 1)
        first[endpoint + 1] = stop
    return len(first) - 1, 0


@kernel
def merge(labelling: Labelling, seeds: Seeds, ties: Ties) -> Merged:
    count, done, room = len(seeds.first) - 1, as_int(0), as_int(_FIRST_ROOM)
    first, entries = np.zeros(count + 1, np.int64), np.empty(room + count * room // 4, ENTRY)
    while True:
        table = np.full(table_size(room), FREE, np.int64)
        scratch = _Scratch(table, table.copy(), np.empty(room, ENTRY))
        done, needed = _merge_from(labelling, seeds, ties, done, scratch, Merged(first, entries))
        if done == count:
            return Merged(first, entries[: first[count]])
        room = max(room, 2 * needed)
        if first[done] + room > len(entries):
            larger = np.empty(2 * len(entries) + room, ENTRY)
            for position in range(first[done]):
                larger[position] = entries[position]
            entries = larger


@inlined
def _part(seeds: Seeds, start: int) -> Seeds:
    return Seeds(
        seeds.first[start : start + _PAIRS_AT_ONCE + 1], seeds.vertex, seeds.distance, seeds.secondary
    )


@kernel
def meet_pairs(
    up: Labelling, down: Labelling, sources: Seeds, targets: Seeds, ties: Ties, unit: float, out: BestSeeds
) -> None:
    for start in range(0, len(sources.first) - 1, _PAIRS_AT_ONCE):
        leaving, arriving = merge(up, _part(sources, start), ties), merge(down, _part(targets, start), ties)
        meet(leaving, arriving, ties, unit, out, start)
