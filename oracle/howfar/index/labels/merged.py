"""One plain label for each endpoint: the best route to every hub, through any of its seeds.

A point on a street, a vertex of a compact store and a vertex with a full label all come out alike, so what
works on merged labels serves them all, with the secondary sum beside the distance.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.ties import Ties, is_better
from howfar.index.protocol import BestSeeds
from howfar.kernels.jit import inlined
from howfar.kernels.memory import either

FREE = UNKNOWN
MERGED_AT_ONCE = 2**9
"""Endpoints whose merged labels stay in the cache."""

ENTRY = np.dtype([("hub", np.int64), ("distance", np.float64), ("secondary", np.float64), ("seed", np.int64)])
"""An index numbers its hubs from 0 as it likes. A seed outside the graph is its own hub."""
Entries = Annotated[NDArray[np.void], ENTRY]
Table = NDArray[np.int64]
"""A hash table of positions in some entries. Those before a label's start are stale, so none is cleared."""


class Merged(NamedTuple):
    """The label of endpoint i is `entries[first[i]:first[i + 1]]`. An unknown one has the one hub UNKNOWN."""

    first: NDArray[np.int64]
    entries: Entries


class Reach(NamedTuple):
    """The sums of a route, and the position of the seed that it begins or ends with."""

    distance: float
    secondary: float
    seed: int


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
def is_unknown(labels: Merged, endpoint: int) -> bool:
    start = labels.first[endpoint]
    return bool(start < labels.first[endpoint + 1] and labels.entries[start].hub == UNKNOWN)


@inlined
def slot_of(table: Table, entries: Entries, start: int, hub: int) -> int:
    slot = np.uint64(home_of(hub, len(table) - 1))
    while table[slot] >= start and entries[np.uint64(table[slot])].hub != hub:
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot  # type: ignore[return-value]


@inlined
def offer(table: Table, entries: Entries, start: int, stop: int, hub: int, reach: Reach, ties: Ties) -> int:
    """Keep the better route to a hub in the label `entries[start:stop]`, and return its new stop.

    Whether a hub is new, or a route better, is anyone's guess. So nothing branches on it: a route that is not
    kept is written too, to `entries[stop]`.
    """
    slot = home_of(hub, len(table) - 1)
    while True:
        position = table[np.uint64(slot)]
        is_new = position < start
        known = entries[np.uint64(either(is_new, start, position))]
        if either(is_new, hub, known.hub) == hub:
            break
        slot = (slot + 1) & (len(table) - 1)
    table[np.uint64(slot)] = position = either(is_new, stop, position)
    improves = is_better(reach.distance, reach.secondary, known.distance, known.secondary, ties)
    entry = entries[np.uint64(either(improves, position, stop))]
    entry.hub = hub
    entry.distance, entry.secondary, entry.seed = reach
    return stop + int(is_new)


@inlined
def new_table(labels: Merged) -> Table:
    """With room for any one of the labels, and so much to spare that most misses take one probe."""
    longest = 0
    for endpoint in range(len(labels.first) - 1):
        longest = max(longest, labels.first[endpoint + 1] - labels.first[endpoint])
    return np.full(table_size(4 * longest), FREE, np.int64)


@inlined
def fill_table(table: Table, labels: Merged, endpoint: int) -> None:
    """The endpoints must ascend from call to call."""
    start = labels.first[endpoint]
    for position in range(start, labels.first[endpoint + 1]):
        table[slot_of(table, labels.entries, start, labels.entries[position].hub)] = position


@inlined
def meet(sources: Merged, targets: Merged, ties: Ties, unit: float, out: BestSeeds, first_pair: int) -> None:
    """The best hub that each source shares with the target in the same place."""
    table = new_table(sources)
    for pair in range(len(sources.first) - 1):
        start, leaving, arriving = sources.first[pair], UNKNOWN, UNKNOWN
        best = best_secondary = (
            math.nan if is_unknown(sources, pair) or is_unknown(targets, pair) else math.inf
        )
        fill_table(table, sources, pair)
        for down in targets.entries[targets.first[pair] : targets.first[pair + 1]]:
            position = table[slot_of(table, sources.entries, start, down.hub)]
            if position >= start:
                up = sources.entries[position]
                distance, secondary = up.distance + down.distance, up.secondary + down.secondary
                if is_better(distance, secondary, best, best_secondary, ties):
                    best, best_secondary, leaving, arriving = distance, secondary, up.seed, down.seed
        out.sums[0, first_pair + pair], out.sums[1, first_pair + pair] = best / unit, best_secondary / unit
        out.seeds[0, first_pair + pair], out.seeds[1, first_pair + pair] = leaving, arriving
