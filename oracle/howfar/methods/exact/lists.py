"""A growing list for each vertex, all in one pool of records."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined

SPAN = np.dtype([("start", np.int64), ("size", np.int32), ("room", np.int32)])


class Lists(NamedTuple):
    """A full list moves to the free end of the pool, which starts at `used[0]`."""

    spans: NDArray[Any]
    pool: NDArray[Any]
    used: NDArray[np.int64]


def empty_lists(rooms: NDArray[Any], item: np.dtype[Any], spare: int) -> Lists:
    """Lists with room for `rooms[v]` items each, and `spare` more in the pool."""
    spans = np.zeros(len(rooms), SPAN)
    ends = np.cumsum(rooms, dtype=np.int64)
    spans["start"], spans["room"] = ends - rooms, rooms
    return Lists(spans, np.empty(ends[-1] + spare, item), ends[-1:].copy())


@inlined
def places(lists: Lists, vertex: int) -> range:
    """Where in the pool a vertex's items are."""
    span = lists.spans[np.uint64(vertex)]
    return range(np.uint64(span.start), np.uint64(span.start + span.size))


@inlined
def extend(lists: Lists, vertex: int) -> int:
    """Lengthen a list by one item, and return its place, or -1 if the pool is full."""
    spans, pool, used = lists
    span = spans[vertex]
    if span.size == span.room:
        room = 2 * span.room + 2
        if used[0] + room > len(pool):
            return -1
        for item in range(span.size):
            pool[used[0] + item] = pool[span.start + item]
        span.start, span.room = used[0], room
        used[0] += room
    span.size += 1
    return int(span.start + span.size - 1)
