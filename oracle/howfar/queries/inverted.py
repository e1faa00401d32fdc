"""Merged labels turned inside out: for each hub, a bucket of the ends that have it.

A source then visits only the buckets of its own hubs, so no cell of a matrix pays for a merge.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.heap import new_heap, pop, push
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.queries.ids import UNKNOWN
from howfar.queries.merged import FREE, Merged, home_of, is_unknown, table_size

_DENSE_SHARE = 1 / 6
"""A bucket with this share of the ends is quicker to scan as a whole row, in vectors."""
_SPARSE = -1


class Buckets(NamedTuple):
    """Bucket b is `first[b]:first[b + 1]` of the last three arrays. The last bucket is empty."""

    table: NDArray[np.int32]
    """A hash table of buckets, by their hubs."""
    hub: NDArray[np.int64]
    first: NDArray[np.int64]
    end: NDArray[np.uint32]
    distance: NDArray[np.float64]
    second: NDArray[np.float64]


class Tile(NamedTuple):
    """Some columns of a matrix."""

    buckets: Buckets
    dense_row: NDArray[np.int32]
    """Of each bucket, or _SPARSE."""
    dense: Annotated[NDArray[np.float64], 3]
    """By measure, dense row and end."""


class Shortlist(NamedTuple):
    origin: NDArray[np.int64]
    candidate: NDArray[np.int64]
    distance: NDArray[np.float64]


@inlined
def _slot_of(table: NDArray[np.int32], hubs: NDArray[np.int64], hub: int) -> int:
    slot = home_of(hub, len(table) - 1)
    while table[np.uint64(slot)] != FREE and hubs[np.uint64(table[np.uint64(slot)])] != hub:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inlined
def _bucket_of(buckets: Buckets, hub: int) -> int:
    bucket = buckets.table[np.uint64(_slot_of(buckets.table, buckets.hub, hub))]
    return len(buckets.hub) if bucket == FREE else as_int(bucket)


@inlined
def _places(buckets: Buckets, bucket: int) -> range:
    return range(np.uint64(buckets.first[bucket]), np.uint64(buckets.first[bucket + 1]))


@kernel
def invert(labels: Merged) -> Buckets:
    """Within a bucket the ends ascend."""
    entries, count = labels.entries, 0
    table, hubs = np.full(table_size(len(entries) // 16), FREE, np.int32), np.empty(len(entries), np.int64)
    bucket_of, first = np.empty(len(entries), np.int32), np.zeros(len(entries) + 3, np.int64)
    for position in range(len(entries)):
        slot = _slot_of(table, hubs, entries[position].hub)
        if table[slot] == FREE:
            table[slot], hubs[count] = count, entries[position].hub
            count += 1
        bucket_of[position] = table[slot]
        first[table[slot] + 2] += 1
        if 2 * count > len(table):
            table = np.full(4 * len(table), FREE, np.int32)
            for bucket in range(count):
                table[_slot_of(table, hubs, hubs[bucket])] = bucket
    for bucket in range(count + 1):
        first[bucket + 2] += first[bucket + 1]
    ends, distances, seconds = (
        np.empty(len(entries), np.uint32),
        np.empty(len(entries)),
        np.empty(len(entries)),
    )
    for end in range(len(labels.first) - 1):
        for position in range(labels.first[end], labels.first[end + 1]):
            place, entry = first[bucket_of[position] + 1], entries[position]
            ends[place], distances[place], seconds[place] = end, entry.distance, entry.second
            first[bucket_of[position] + 1] += 1
    return Buckets(table, hubs[:count], first[: count + 2], ends, distances, seconds)


@kernel
def make_tile(buckets: Buckets, ends: int, measures: int) -> Tile:
    dense_row, rows = np.full(len(buckets.hub) + 1, _SPARSE, np.int32), 0
    for bucket in range(len(buckets.hub)):
        if buckets.first[bucket + 1] - buckets.first[bucket] >= max(_DENSE_SHARE * ends, 4):
            dense_row[bucket], rows = rows, rows + 1
    dense = np.full((measures, rows, ends), math.inf)
    for bucket in range(len(buckets.hub)):
        if dense_row[bucket] != _SPARSE:
            for place in _places(buckets, bucket):
                dense[0, dense_row[bucket], buckets.end[place]] = buckets.distance[place]
                if measures > 1:
                    dense[1, dense_row[bucket], buckets.end[place]] = buckets.second[place]
    return Tile(buckets, dense_row, dense)


@inlined
def _least(a: float, b: float) -> float:
    """One instruction, which `min` is not: it would look for NaN."""
    return a if a < b else b


@kernel
def fill_tile(
    sources: Merged,
    tile: Tile,
    tie: float,
    unit: float,
    out: Annotated[NDArray[np.float64], 3],
    top: int,
    left: int,
) -> None:
    """Fill `out[measure, top:, left:]`. The second sum is the least among the hubs that tie for shortest."""
    buckets, dense = tile.buckets, tile.dense
    measures, _, width = dense.shape
    unknown = _bucket_of(buckets, as_int(UNKNOWN))
    shortest, seconds = np.empty(width), np.empty(width)
    for source in range(len(sources.first) - 1):
        label = sources.entries[sources.first[source] : sources.first[source + 1]]
        for end in range(width):
            shortest[end] = seconds[end] = math.inf
        for entry in label:
            bucket, to_hub = _bucket_of(buckets, entry.hub), entry.distance
            if tile.dense_row[bucket] != _SPARSE:
                onward = dense[0, tile.dense_row[bucket]]
                for end in range(width):
                    shortest[end] = _least(to_hub + onward[end], shortest[end])
                continue
            for place in _places(buckets, bucket):
                cell = buckets.end[place]
                shortest[cell] = _least(to_hub + buckets.distance[place], shortest[cell])
        for entry in label[: len(label) * (measures - 1)]:
            bucket, to_hub, second = _bucket_of(buckets, entry.hub), entry.distance, entry.second
            if tile.dense_row[bucket] != _SPARSE:
                onward, second_onward = dense[0, tile.dense_row[bucket]], dense[1, tile.dense_row[bucket]]
                for end in range(width):
                    penalty = 0.0 if to_hub + onward[end] <= shortest[end] * tie else math.inf
                    seconds[end] = _least(second + second_onward[end] + penalty, seconds[end])
                continue
            for place in _places(buckets, bucket):
                cell = buckets.end[place]
                if to_hub + buckets.distance[place] <= shortest[cell] * tie:
                    seconds[cell] = _least(second + buckets.second[place], seconds[cell])
        for measure in range(measures):
            row, sums = out[measure, top + source, left:], seconds if measure else shortest
            divisor = math.nan if is_unknown(sources, source) else unit
            for end in range(width):
                row[end] = sums[end] / divisor
            for place in _places(buckets, unknown):
                row[buckets.end[place]] = math.nan


def nearest_first(buckets: Buckets) -> Buckets:
    """With each bucket in order of distance, and then of end."""
    order = np.lexsort(
        (buckets.distance, np.repeat(np.arange(len(buckets.first) - 1), np.diff(buckets.first)))
    )
    return buckets._replace(end=buckets.end[order], distance=buckets.distance[order])


@kernel
def shortlist_nearest(
    origins: Merged,
    start: int,
    buckets: Buckets,
    ends: int,
    count: int,
    within: float,
    slack: float,
    out: Shortlist,
) -> tuple[int, int]:
    """List the `count` nearest ends of each origin from `start`, and any within `slack` times the last.

    The buckets must be `nearest_first`. Returns the origin at which `out` was too full, and its length.
    """
    longest, listed, listed_for = 0, 0, np.full(ends, -1, np.int32)
    for origin in range(start, len(origins.first) - 1):
        longest = max(longest, origins.first[origin + 1] - origins.first[origin])
    heap, cursor, stop = new_heap(longest), np.empty(longest, np.int64), np.empty(longest, np.int64)
    # Where sums are exact, a hub's first `count` ends beat all its others.
    depth = count if slack == 1 else ends
    for origin in range(start, len(origins.first) - 1):
        if listed + ends > len(out.origin):
            return origin, listed
        if is_unknown(origins, origin):
            continue
        label, size = origins.entries[origins.first[origin] : origins.first[origin + 1]], as_int(0)
        reach, wanted = within * slack, count
        for i in range(len(label)):  # merge the buckets, each shifted by the way to its hub
            bucket = _bucket_of(buckets, label[i].hub)
            cursor[i] = buckets.first[bucket]
            stop[i] = min(buckets.first[bucket + 1], cursor[i] + depth)
            if cursor[i] < stop[i] and label[i].distance + buckets.distance[cursor[i]] <= reach:
                size = push(heap, size, label[i].distance + buckets.distance[cursor[i]], i)
                if stop[i] - cursor[i] >= count:
                    reach = min(reach, slack * (label[i].distance + buckets.distance[cursor[i] + count - 1]))
        while size and heap.keys[0] <= reach:
            distance, i, size = pop(heap, size)
            end = buckets.end[cursor[i]]
            if listed_for[end] != origin:
                listed_for[end] = origin
                out.origin[listed], out.candidate[listed], out.distance[listed] = origin, end, distance
                listed, wanted = listed + 1, wanted - 1
                if wanted == 0:
                    reach = min(reach, distance * slack)
            cursor[i] += 1
            if cursor[i] < stop[i]:
                size = push(heap, size, label[i].distance + buckets.distance[cursor[i]], as_int(i))
    return len(origins.first) - 1, listed
