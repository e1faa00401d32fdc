"""Merged labels from bunches, hub labels or compact labels, and pairs of endpoints from those."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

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
from howfar.records.column import record_at
from howfar.records.distances import load_cell

ITSELF = 2**31
"""Added to a vertex, it gives the hub that is the vertex itself. The keys of other hubs lie below."""
_MOST_PREFETCHED = 1024
_FIRST_ROOM = 2**10
_PAIRS_AT_ONCE = 2**6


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
    for position in range(bunch.cells + bunch.slots):
        if position < bunch.cells:
            hub = first_row_hub(bunch) + position
            distance = load_cell(bunch.row + bunch.shape.width * position, bunch.shape.width)
        else:
            hub, distance = (
                key_at(bunch, position - bunch.cells),
                slot_distance(bunch, position - bunch.cells),
            )
        if distance < math.inf:
            reach = Reach(
                access.distance + distance, access.secondary + secondary_at(sums, position), access.seed
            )
            stop = offer(table, entries, start, stop, hub, reach, ties)
    return stop


@kernel
def _merge_from(
    labelling: Labelling, seeds: Seeds, ties: Ties, done: int, room: int, out: Merged
) -> tuple[int, int]:
    """Go on until a label may need more than `room`, or than `out` has. Returns its number and its need."""
    seeds, (first, entries) = borrowed((seeds, out))
    table, core_table = np.full(table_size(room), FREE, np.int64), np.full(table_size(room), FREE, np.int64)
    core, stop = np.empty(room, ENTRY), first[done]
    for endpoint in range(done, len(first) - 1):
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
                    record = record_at(labelling.core.column, hub_at(label, entry))
                    prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))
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
        done, needed = _merge_from(labelling, seeds, ties, done, room, Merged(first, entries))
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
