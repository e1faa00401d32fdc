"""The nearest candidates of each origin: a shortlist from the buckets of its hubs, and the pick from one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.index.labels.inverted import Buckets, bucket_of, least
from howfar.index.labels.merged import Merged, is_unknown
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel


class Shortlist(NamedTuple):
    """The origins ascend."""

    origin: NDArray[np.int64]
    candidate: NDArray[np.int64]
    distance: NDArray[np.float64]


class Ranking(NamedTuple):
    """Buckets, each in order of distance and then of end, for the `wanted` nearest of so many ends."""

    buckets: Buckets
    ends: int
    wanted: int
    first_distance: NDArray[np.float64]
    last_distance: NDArray[np.float64]
    """Of each bucket's first end, and of the last one wanted. It is inf if there is none."""


def rank(buckets: Buckets, ends: int, count: int) -> Ranking:
    starts, sizes = buckets.first[:-1], np.diff(buckets.first)
    order = np.lexsort((buckets.distance, np.repeat(np.arange(len(sizes)), sizes)))
    distances = np.append(buckets.distance[order], math.inf)
    first, last = (distances[np.where(sizes >= nth, starts + nth - 1, -1)] for nth in (1, count))
    return Ranking(buckets._replace(end=buckets.end[order], distance=distances), ends, count, first, last)


@kernel
def shortlist_nearest(
    origins: Merged, start: int, ranking: Ranking, within: float, slack: float, out: Shortlist
) -> tuple[int, int]:
    """List, for each origin from `start`, at least its nearest ends and any within `slack` times the last.

    Returns the origin at which `out` was too full, and its length.
    """
    origins, ranking, out = borrowed((origins, ranking, out))
    buckets, listed, place_of = ranking.buckets, 0, np.full(ranking.ends, -1)
    bucket_at = np.empty(len(origins.entries), np.uint32)
    # Where sums are exact, a hub's first few ends beat all its others.
    depth = ranking.wanted if slack == 1 else ranking.ends
    for origin in range(start, len(origins.first) - 1):
        if listed + ranking.ends > len(out.origin):
            return origin, listed
        if is_unknown(origins, origin):
            continue
        label = range(np.uint64(origins.first[origin]), np.uint64(origins.first[origin + 1]))
        reach, own = within, listed
        for entry in label:  # any one hub with enough ends bounds the search
            bucket_at[entry] = bucket_of(buckets, origins.entries[entry].hub)
            reach = least(origins.entries[entry].distance + ranking.last_distance[bucket_at[entry]], reach)
        for entry in label:
            to_hub, bucket = origins.entries[entry].distance, bucket_at[entry]
            if to_hub + ranking.first_distance[bucket] > reach * slack:
                continue
            stop = min(buckets.first[bucket + 1], buckets.first[bucket] + depth)
            for place in range(np.uint64(buckets.first[bucket]), np.uint64(stop)):
                end, distance = buckets.end[place], to_hub + buckets.distance[place]
                if distance > reach * slack:
                    break
                if place_of[end] < own:
                    out.origin[listed], out.candidate[listed], out.distance[listed] = origin, end, distance
                    place_of[end], listed = listed, listed + 1
                known = np.uint64(place_of[end])
                out.distance[known] = least(distance, out.distance[known])
    return len(origins.first) - 1, listed


@inlined
def _sort(entries: Shortlist, start: int, stop: int) -> None:
    """Shell's sort, by distance and then by candidate. Most lists are short."""
    candidates, distances, gap = entries.candidate[start:stop], entries.distance[start:stop], 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for moved in range(gap, stop - start):
            candidate, distance, place = candidates[moved], distances[moved], moved
            while place >= gap and (distance, candidate) < (distances[place - gap], candidates[place - gap]):
                candidates[place], distances[place] = candidates[place - gap], distances[place - gap]
                place -= gap
            candidates[place], distances[place] = candidate, distance
        gap //= 3


@kernel
def pick_nearest(entries: Shortlist, count: int, within: float) -> int:
    """Move each origin's answer to the front: nearest first, and ties to the lower. Returns their length."""
    kept = start = 0
    while start < len(entries.origin):
        origin, stop = entries.origin[start], start + 1
        while stop < len(entries.origin) and entries.origin[stop] == origin:
            stop += 1
        _sort(entries, start, stop)
        for place in range(start, min(stop, start + count)):
            if entries.distance[place] <= within:
                entries.origin[kept], entries.candidate[kept] = origin, entries.candidate[place]
                entries.distance[kept], kept = entries.distance[place], kept + 1
        start = stop
    return kept
