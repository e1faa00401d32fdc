"""The nearest candidates from labels: for each hub, a bucket of the few candidates that are nearest to it.

A candidate that is among an origin's nearest is also among the nearest of the hub where their route meets. So
the buckets stay short however many candidates there are, and an origin reads only those of its own hubs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Endpoints
from howfar.index.labels.inverted import least
from howfar.index.labels.merged import FREE, MERGED_AT_ONCE, Merged, home_of
from howfar.index.protocol import Distances, Shortlist, Wanted
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.sorting import sort_by_distance
from howfar.kernels.vectors import ROUNDING

_BUCKET = np.dtype(
    [("hub", "i8"), ("first", "f8"), ("last", "f8"), ("start", "u4"), ("size", "u4"), ("room", "u4")],
    align=True,
)
"""`first` and `last` are the distances of its nearest candidate and of the last that is wanted, or inf."""
_Buckets = Annotated[NDArray[np.void], _BUCKET]
_HUBS, _USED = range(2)
_LISTED_AT_ONCE = 2**18


class _Ranking(NamedTuple):
    """A hash table of buckets. Each has a span of the next two arrays, and moves on when that is full."""

    buckets: _Buckets
    candidate: NDArray[np.uint32]
    distance: Distances
    counts: NDArray[np.int64]


class RankedCandidates:
    def __init__(
        self, merge: Callable[[Endpoints], Merged], unit: float, others: Endpoints, wanted: Wanted, room: int
    ) -> None:
        self._merge, self._unit = merge, unit
        self._wanted = wanted._replace(within=wanted.within * unit * (1 + ROUNDING))
        self.candidates = 0
        ranking = _Ranking(
            _free_buckets(2**12), np.empty(2**14, np.uint32), np.empty(2**14), np.zeros(2, int)
        )
        while self.candidates < len(others) and _bytes_in_use(ranking) < room:
            labels, done = merge(others[self.candidates : self.candidates + MERGED_AT_ONCE]), 0
            while (done := _add(ranking, labels, done, self.candidates, self._wanted)) < len(labels.entries):
                ranking = _grown(ranking)
            self.candidates += len(labels.first) - 1
        _finish(ranking, self._wanted)
        self._ranking = ranking

    def shortlists(self, origins: Endpoints) -> Iterator[Shortlist]:
        room = self.candidates + _LISTED_AT_ONCE
        out = Shortlist(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
        place_of = np.zeros(self.candidates, np.int64)
        for start in range(0, len(origins), MERGED_AT_ONCE):
            labels, done = self._merge(origins[start : start + MERGED_AT_ONCE]), 0
            while done < len(labels.first) - 1:
                done, listed = _shortlist(self._ranking, labels, done, self._wanted, place_of, out)
                origin, candidate, distance = Shortlist._make(each[:listed] for each in out)
                yield Shortlist(start + origin, candidate.copy(), distance / self._unit)


def _free_buckets(size: int) -> _Buckets:
    return np.full(size, np.array((FREE, math.inf, math.inf, 0, 0, 0), _BUCKET))


def _bytes_in_use(ranking: _Ranking) -> int:
    """With the table of twice the size that one more hub may call for."""
    return int(3 * ranking.buckets.nbytes + 12 * ranking.counts[_USED])


def _grown(ranking: _Ranking) -> _Ranking:
    if 4 * ranking.counts[_HUBS] >= 3 * len(ranking.buckets):
        _rehash(ranking.buckets, buckets := _free_buckets(2 * len(ranking.buckets)))
        return ranking._replace(buckets=buckets)
    size, used = 2 * len(ranking.distance), ranking.counts[_USED]
    grown = ranking._replace(candidate=np.empty(size, np.uint32), distance=np.empty(size))
    grown.candidate[:used], grown.distance[:used] = ranking.candidate[:used], ranking.distance[:used]
    return grown


@inlined
def _slot_of(buckets: _Buckets, hub: int) -> int:
    """That of the hub's bucket, or else a free one, which reads as empty."""
    slot = np.uint64(home_of(hub, len(buckets) - 1))
    while buckets[slot].hub != hub and buckets[slot].hub != FREE:
        slot = (slot + np.uint64(1)) & np.uint64(len(buckets) - 1)
    return slot  # type: ignore[return-value]


@kernel
def _rehash(buckets: _Buckets, larger: _Buckets) -> None:
    for bucket in buckets:
        if bucket.hub != FREE:
            larger[_slot_of(larger, bucket.hub)] = bucket


@inlined
def _trim(ranking: _Ranking, slot: int, wanted: Wanted) -> None:
    """Sort a bucket, and drop what is not wanted. Where sums are exact, a tie goes to the lower candidate."""
    bucket = ranking.buckets[slot]
    start, size = np.int64(bucket.start), np.int64(bucket.size)
    distances = ranking.distance[start : start + size]
    sort_by_distance(ranking.candidate[start : start + size], distances)
    bucket.first = distances[0]
    if size >= wanted.nearest:
        bucket.last = distances[wanted.nearest - 1]
        while size > wanted.nearest and (
            wanted.slack == 1 or distances[size - 1] > bucket.last * wanted.slack
        ):
            size -= 1
        bucket.size = size


@kernel
def _add(ranking: _Ranking, labels: Merged, done: int, first_candidate: int, wanted: Wanted) -> int:
    """Put the entries from `done` into their buckets. Returns the entry for which there was no room."""
    ranking, labels = borrowed((ranking, labels))
    counts = ranking.counts
    for candidate in range(len(labels.first) - 1):
        for position in range(max(labels.first[candidate], done), labels.first[candidate + 1]):
            entry = labels.entries[position]
            if entry.hub == UNKNOWN or entry.distance > wanted.within:
                continue
            slot = _slot_of(ranking.buckets, entry.hub)
            bucket = ranking.buckets[slot]
            if entry.distance > bucket.last * wanted.slack:
                continue
            if bucket.size == bucket.room and bucket.size > wanted.nearest:
                _trim(ranking, slot, wanted)
            if bucket.size == bucket.room:
                start, room = counts[_USED], max(2 * np.int64(bucket.room), 1)
                if start + room > len(ranking.distance) or 4 * counts[_HUBS] >= 3 * len(ranking.buckets):
                    return position
                for place in range(bucket.size):
                    ranking.candidate[start + place] = ranking.candidate[bucket.start + place]
                    ranking.distance[start + place] = ranking.distance[bucket.start + place]
                counts[_HUBS], counts[_USED] = counts[_HUBS] + (bucket.hub == FREE), start + room
                bucket.hub, bucket.start, bucket.room = entry.hub, start, room
            end = bucket.start + bucket.size
            ranking.candidate[end], ranking.distance[end] = first_candidate + candidate, entry.distance
            bucket.size += 1
    return len(labels.entries)


@kernel
def _finish(ranking: _Ranking, wanted: Wanted) -> None:
    for slot in range(np.uint64(len(ranking.buckets))):
        if ranking.buckets[slot].size:
            _trim(ranking, slot, wanted)


@kernel
def _shortlist(
    ranking: _Ranking, origins: Merged, done: int, wanted: Wanted, place_of: NDArray[np.int64], out: Shortlist
) -> tuple[int, int]:
    """List from origin `done`. Returns the origin at which `out` was too full, and its length."""
    ranking, origins, out = borrowed((ranking, origins, out))
    listed, slots = 0, np.empty(len(origins.entries), np.uint32)
    for origin in range(done, len(origins.first) - 1):
        if listed + len(place_of) > len(out.origin):
            return origin, listed
        label = range(np.uint64(origins.first[origin]), np.uint64(origins.first[origin + 1]))
        reach, own = wanted.within, listed
        for entry in label:  # any one hub with enough candidates bounds the search
            slots[entry] = _slot_of(ranking.buckets, origins.entries[entry].hub)
            reach = least(origins.entries[entry].distance + ranking.buckets[slots[entry]].last, reach)
        for entry in label:
            to_hub, bucket = origins.entries[entry].distance, ranking.buckets[slots[entry]]
            if to_hub + bucket.first > reach * wanted.slack:
                continue
            for place in range(np.uint64(bucket.start), np.uint64(bucket.start + bucket.size)):
                candidate, distance = ranking.candidate[place], to_hub + ranking.distance[place]
                if distance > reach * wanted.slack:
                    break
                known = place_of[candidate]
                if own <= known < listed and out.candidate[known] == candidate:
                    out.distance[known] = least(distance, out.distance[known])
                else:
                    out.origin[listed], out.candidate[listed] = origin, candidate
                    out.distance[listed], place_of[candidate], listed = distance, listed, listed + 1
    return len(origins.first) - 1, listed
