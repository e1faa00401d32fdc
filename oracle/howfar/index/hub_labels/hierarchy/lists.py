"""A graph that changes as it is contracted: growing lists of edges, all in one pool.

List 2v has the edges that leave v. Those that arrive are in list 2v + 1, unless it is undirected.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined

SPAN = np.dtype([("start", np.int64), ("size", np.int32), ("room", np.int32)])
EDGE = np.dtype(
    [
        ("head", np.int32),
        ("middle", np.int32),
        ("weight", np.float64),
        ("secondary", np.float64),
        ("hops", np.int64),
    ]
)
OUT, IN = 0, 1


class Lists(NamedTuple):
    """A full list moves to the free end of the pool, which starts at `used[0]`."""

    spans: NDArray[Any]
    pool: NDArray[Any]
    used: NDArray[np.int64]
    directed: int


@inlined
def span_of(lists: Lists, vertex: int, side: int) -> Any:
    return lists.spans[np.uint64(2 * vertex + (side & lists.directed))]


@inlined
def places(span: Any) -> range:
    """Where in the pool a list's edges are."""
    return range(np.uint64(span.start), np.uint64(span.start + span.size))


@inlined
def reserve(lists: Lists, span: Any, room: int) -> None:
    pool, start = lists.pool, lists.used[0]
    for item in range(span.size):
        pool[np.uint64(start + item)] = pool[np.uint64(span.start + item)]
    span.start, span.room = start, room
    lists.used[0] += room


@inlined
def extend(lists: Lists, span: Any) -> Any:
    """Lengthen a list by one edge, and return that. The caller sees to it that the pool has room."""
    if span.size == span.room:
        reserve(lists, span, 2 * span.room + 2)
    span.size += 1
    return lists.pool[np.uint64(span.start + span.size - 1)]
