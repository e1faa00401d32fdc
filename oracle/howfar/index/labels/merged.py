"""One plain label for each end: the best way to every hub, through any of its vertices.

A point on a street, a vertex of a compact store and a vertex with a full label all come out alike, so what
works on merged labels serves them all, with the secondary measure beside the first.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Ends
from howfar.graph.ties import Ties, is_better
from howfar.index.bunches.layout import bunch_of, key_at, slot_distance
from howfar.index.bunches.secondary import secondary_at, sums_of
from howfar.index.compact_labels.layout import Labelling, distance_at, hub_at, label_of, label_sums
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes
from howfar.records.column import record_at
from howfar.records.distances import load_cell

# Hubs are named by an int64. Keys lie below 2^31, and the ends' own hubs below UNKNOWN.
_ITSELF = 2**31
_COMPONENT_SHIFT = 32
FREE = UNKNOWN

ENTRY = np.dtype([("hub", np.int64), ("distance", np.float64), ("secondary", np.float64), ("way", np.int64)])
"""`way` is the position in `Ends.via` that the entry comes from."""
Entries = Annotated[NDArray[np.void], ENTRY]
_MOST_PREFETCHED = 1024


class Merged(NamedTuple):
    """The label of end i is `entries[first[i]:first[i + 1]]`. An unknown end has the one hub UNKNOWN."""

    first: NDArray[np.int64]
    entries: Entries


class Meetings(NamedTuple):
    """For each pair, the sums along its best route, and the ways by which that leaves and arrives."""

    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]
    way_out: NDArray[np.int64]
    way_in: NDArray[np.int64]


@inlined
def home_of(hub: int, mask: int) -> int:
    return int(np.int64(np.uint64(hub) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))) & mask


@inlined
def table_size(items: int) -> int:
    """A power of two that leaves a hash table at most half full."""
    size = 16
    while size < 2 * items:
        size *= 2
    return size


@inlined
def is_unknown(labels: Merged, end: int) -> bool:
    start = labels.first[end]
    return bool(start < labels.first[end + 1] and labels.entries[start].hub == UNKNOWN)


@inlined
def _slot_of(table: NDArray[np.int64], mask: int, entries: Entries, start: int, hub: int) -> int:
    """The table holds positions in `entries`. Those before `start` are stale, so it never needs clearing."""
    slot = np.uint64(home_of(hub, mask))
    while table[slot] >= start and entries[np.uint64(table[slot])].hub != hub:
        slot = (slot + np.uint64(1)) & np.uint64(mask)
    return slot  # type: ignore[return-value]


class _Way(NamedTuple):
    distance: float
    secondary: float
    way: int


@inlined
def _offer(
    table: NDArray[np.int64], entries: Entries, start: int, stop: int, hub: int, way: _Way, ties: Ties
) -> int:
    """Keep the better way to a hub in the label `entries[start:stop]`, and return its new stop."""
    slot = _slot_of(table, len(table) - 1, entries, start, hub)
    is_new = table[slot] < start
    if is_new:
        table[slot] = stop
    entry = entries[np.uint64(table[slot])]
    if is_new or is_better(way.distance, way.secondary, entry.distance, entry.secondary, ties):
        entry.hub, entry.distance, entry.secondary, entry.way = hub, way.distance, way.secondary, way.way
    return stop + int(is_new)


@kernel
def most_entries(labelling: Labelling, ends: Ends) -> tuple[int, int]:
    """Bounds on the entries of all the ends, and of any one."""
    total = longest = 0
    for end in range(len(ends.first) - 1):
        entries = ends.first[end + 1] - ends.first[end]
        for vertex in ends.via[ends.first[end] : ends.first[end + 1]]:
            if vertex >= 0:
                label = label_of(labelling, vertex)
                entries += label.entries
                for access in range(label.access):
                    record = record_at(labelling.core.column, hub_at(label, access))
                    entries += record.size // labelling.core.shape.width
        total, longest = total + entries, max(longest, entries)
    return total, longest


@kernel
def merge_into(labelling: Labelling, ends: Ends, ties: Ties, longest: int, out: Merged) -> None:
    first, entries = out
    table, core = np.full(table_size(longest), FREE, np.int64), np.empty(longest, entries.dtype)
    core_table = np.full(len(table), FREE, np.int64)
    first[0] = stop = as_int(0)
    for end in range(len(first) - 1):
        start, in_core = stop, as_int(0)
        for way in range(ends.first[end], ends.first[end + 1]):
            via, offset, secondary = ends.via[way], ends.distance[way], ends.secondary[way]
            stop = _offer(
                table, entries, start, stop, via + _ITSELF * (via >= 0), _Way(offset, secondary, way), ties
            )
            if via < 0:
                continue
            label, sums = label_of(labelling, via), label_sums(labelling, via)
            for entry in range(label.entries):
                onward = _Way(offset + distance_at(label, entry), secondary + secondary_at(sums, entry), way)
                if entry < label.access:  # neighbours share most of these, so each is read only once
                    in_core = _offer(core_table, core, as_int(0), in_core, hub_at(label, entry), onward, ties)
                    record = record_at(labelling.core.column, hub_at(label, entry))
                    prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))
                else:
                    stop = _offer(table, entries, start, stop, hub_at(label, entry), onward, ties)
        for access in core[:in_core]:
            bunch, sums = (
                bunch_of(labelling.core, access.hub),
                sums_of(labelling.core_secondaries, access.hub),
            )
            width, row_hubs = bunch.shape.width, bunch.component + 1 << _COMPONENT_SHIFT
            for position in range(bunch.cells + bunch.slots):
                if position < bunch.cells:
                    hub, distance = row_hubs + position, load_cell(bunch.row + width * position, width)
                else:
                    slot = position - bunch.cells
                    hub, distance = key_at(bunch, slot), slot_distance(bunch, slot)
                if distance < math.inf:
                    onward = _Way(
                        access.distance + distance,
                        access.secondary + secondary_at(sums, position),
                        access.way,
                    )
                    stop = _offer(table, entries, start, stop, hub, onward, ties)
        for access in core[:in_core]:
            slot = home_of(access.hub, len(table) - 1)
            while core_table[slot] != FREE:
                core_table[slot], slot = FREE, (slot + 1) & (len(table) - 1)
        first[end + 1] = stop


def merge(labelling: Labelling, ends: Ends, ties: Ties) -> Merged:
    total, longest = most_entries(labelling, ends)
    merged = Merged(np.empty(ends.size + 1, np.int64), np.empty(total, ENTRY))  # untouched room is free
    merge_into(labelling, ends, ties, longest, merged)
    return merged._replace(entries=merged.entries[: merged.first[-1]])


@kernel
def meet_pairs(sources: Merged, targets: Merged, ties: Ties, out: Meetings) -> None:
    longest = 0
    for pair in range(len(out.distance)):
        longest = max(longest, sources.first[pair + 1] - sources.first[pair])
    table = np.full(table_size(2 * longest), FREE, np.int64)
    for pair in range(len(out.distance)):
        start = sources.first[pair]
        for position in range(start, sources.first[pair + 1]):
            table[_slot_of(table, len(table) - 1, sources.entries, start, sources.entries[position].hub)] = (
                position
            )
        best = best_secondary = (
            math.nan if is_unknown(sources, pair) or is_unknown(targets, pair) else math.inf
        )
        way_out = way_in = UNKNOWN
        for down in targets.entries[targets.first[pair] : targets.first[pair + 1]]:
            position = table[_slot_of(table, len(table) - 1, sources.entries, start, down.hub)]
            if position >= start:
                up = sources.entries[position]
                distance, secondary = up.distance + down.distance, up.secondary + down.secondary
                if is_better(distance, secondary, best, best_secondary, ties):
                    best, best_secondary, way_out, way_in = distance, secondary, up.way, down.way
        out.distance[pair], out.secondary[pair] = best, best_secondary
        out.way_out[pair], out.way_in[pair] = way_out, way_in
