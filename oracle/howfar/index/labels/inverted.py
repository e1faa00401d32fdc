"""Merged labels turned inside out: for each hub, a bucket of the columns that have it.

A source then visits only the buckets of its own hubs, so no cell of a matrix pays for a merge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.index.labels.merged import FREE, Merged, home_of, table_size
from howfar.kernels.jit import inlined, kernel


class Buckets(NamedTuple):
    """Bucket b is `first[b]:first[b + 1]` of the last three arrays. The last bucket is empty."""

    table: NDArray[np.int32]
    """A hash table of buckets, by their hubs."""
    hub: NDArray[np.int64]
    first: NDArray[np.int64]
    column: NDArray[np.uint32]
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]


@inlined
def _slot_of(table: NDArray[np.int32], hubs: NDArray[np.int64], hub: int) -> int:
    slot = home_of(hub, len(table) - 1)
    while table[np.uint64(slot)] != FREE and hubs[np.uint64(table[np.uint64(slot)])] != hub:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inlined
def bucket_of(buckets: Buckets, hub: int) -> int:
    bucket = buckets.table[np.uint64(_slot_of(buckets.table, buckets.hub, hub))]
    return len(buckets.hub) if bucket == FREE else as_int(bucket)


@inlined
def places_of(buckets: Buckets, bucket: int) -> range:
    return range(np.uint64(buckets.first[bucket]), np.uint64(buckets.first[bucket + 1]))


@kernel
def invert(labels: Merged) -> Buckets:
    """Within a bucket the columns ascend."""
    entries, count = labels.entries, 0
    table, hubs = np.full(table_size(len(entries) // 16), FREE, np.int32), np.empty(len(entries), np.int64)
    bucket_at, first = np.empty(len(entries), np.int32), np.zeros(len(entries) + 3, np.int64)
    for position in range(len(entries)):
        slot = _slot_of(table, hubs, entries[position].hub)
        if table[slot] == FREE:
            table[slot], hubs[count] = count, entries[position].hub
            count += 1
        bucket_at[position] = table[slot]
        first[table[slot] + 2] += 1
        if 2 * count > len(table):
            table = np.full(4 * len(table), FREE, np.int32)
            for bucket in range(count):
                table[_slot_of(table, hubs, hubs[bucket])] = bucket
    for bucket in range(count + 1):
        first[bucket + 2] += first[bucket + 1]
    columns, distances, secondaries = (
        np.empty(len(entries), np.uint32),
        np.empty(len(entries)),
        np.empty(len(entries)),
    )
    for column in range(len(labels.first) - 1):
        for position in range(labels.first[column], labels.first[column + 1]):
            place, entry = first[bucket_at[position] + 1], entries[position]
            columns[place], distances[place], secondaries[place] = column, entry.distance, entry.secondary
            first[bucket_at[position] + 1] += 1
    return Buckets(table, hubs[:count], first[: count + 2], columns, distances, secondaries)


@inlined
def least(a: float, b: float) -> float:
    """One instruction, which `min` is not: it would look for NaN."""
    return a if a < b else b
