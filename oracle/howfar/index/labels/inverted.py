"""Merged labels turned inside out: for each hub, a bucket of the columns that have it.

A source then visits only the buckets of its own hubs, so no cell of a matrix pays for a merge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import as_int
from howfar.index.labels.merged import FREE, Entries, Merged, home_of, table_size
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import either, prefetch

_AHEAD = 16


class Buckets(NamedTuple):
    """Bucket b is `first[b]:first[b + 1]` of the last three arrays. The last is empty, and has no hub."""

    table: NDArray[np.int32]
    """A hash table of buckets, by their hubs."""
    hub: NDArray[np.int64]
    first: NDArray[np.int64]
    column: NDArray[np.uint32]
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]


@inlined
def _slot_of(table: NDArray[np.int32], hubs: NDArray[np.int64], hub: int) -> int:
    """That of the hub, or else a free one. Only a collision makes the CPU guess wrong."""
    slot = home_of(hub, len(table) - 1)
    while True:
        bucket = as_int(table[np.uint64(slot)])
        if either(bucket == FREE, hub, hubs[np.uint64(max(bucket, 0))]) == hub:
            return slot
        slot = (slot + 1) & (len(table) - 1)


@inlined
def prefetch_after(
    table: NDArray[np.int32], hubs: NDArray[np.int64], entries: Entries, position: int
) -> None:
    """Start loading what it takes to look up the hubs of later entries."""
    if position + 2 * _AHEAD < len(entries):
        near, far = entries[np.uint64(position + _AHEAD)].hub, entries[np.uint64(position + 2 * _AHEAD)].hub
        prefetch(as_int(table.ctypes.data) + table.itemsize * home_of(far, len(table) - 1))
        prefetch(as_int(hubs.ctypes.data) + hubs.itemsize * table[np.uint64(home_of(near, len(table) - 1))])


@inlined
def bucket_of(buckets: Buckets, hub: int) -> int:
    bucket = as_int(buckets.table[np.uint64(_slot_of(buckets.table, buckets.hub, hub))])
    return either(bucket == FREE, len(buckets.hub) - 1, bucket)


@inlined
def places_of(buckets: Buckets, bucket: int) -> range:
    return range(np.uint64(buckets.first[np.uint64(bucket)]), np.uint64(buckets.first[np.uint64(bucket + 1)]))


@kernel
def _number_hubs(
    entries: Entries, table: NDArray[np.int32], hubs: NDArray[np.int64], bucket_at: NDArray[np.uint32]
) -> int:
    """Give each hub a bucket. Returns their count, or 0 if they would crowd the table."""
    entries, table, hubs, bucket_at = borrowed((entries, table, hubs, bucket_at))
    count = as_int(0)
    for position in range(len(entries)):
        prefetch_after(table, hubs, entries, position)
        hubs[np.uint64(count)] = hub = entries[position].hub
        slot = np.uint64(_slot_of(table, hubs, hub))
        is_new = table[slot] == FREE
        table[slot] = bucket_at[position] = either(is_new, count, as_int(table[slot]))
        count += is_new
        if 2 * count > len(table):
            return 0
    return count


@kernel
def invert(labels: Merged) -> Buckets:
    """Within a bucket the columns ascend."""
    entries = labels.entries
    hubs, bucket_at = np.empty(len(entries) + 1, np.int64), np.empty(len(entries), np.uint32)
    table = np.full(table_size(len(entries) // 2), FREE, np.int32)
    count = _number_hubs(entries, table, hubs, bucket_at)
    if count == 0:  # the columns share few hubs
        table = np.full(table_size(len(entries)), FREE, np.int32)
        count = _number_hubs(entries, table, hubs, bucket_at)
    first = np.zeros(count + 3, np.int64)
    sizes, ends = first[2:], first[1:]
    for position in range(len(entries)):
        sizes[bucket_at[position]] += 1
    for bucket in range(count + 1):
        sizes[bucket] += ends[bucket]
    columns, distances, secondaries = (
        np.empty(len(entries), np.uint32),
        np.empty(len(entries)),
        np.empty(len(entries)),
    )
    for column in range(len(labels.first) - 1):
        for position in range(np.uint64(labels.first[column]), np.uint64(labels.first[column + 1])):
            place, entry = np.uint64(ends[bucket_at[position]]), entries[position]
            columns[place], distances[place], secondaries[place] = column, entry.distance, entry.secondary
            ends[bucket_at[position]] += 1
    return Buckets(table, hubs[: count + 1], first[: count + 2], columns, distances, secondaries)


@inlined
def least(a: float, b: float) -> float:
    """One instruction, which `min` is not: it would look for NaN."""
    return a if a < b else b
