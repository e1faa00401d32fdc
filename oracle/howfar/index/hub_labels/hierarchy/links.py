"""Links: arcs and shortcuts, in compressed rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Arcs
from howfar.graph.ties import Ties, is_better
from howfar.kernels.checkpoints import checkpoint
from howfar.kernels.jit import inlined, kernel

NO_INTS = np.empty(0, np.int32)


class Links(NamedTuple):
    """Row r is `first[r]:first[r + 1]`. Each of the last three arrays is empty where nobody needs it."""

    first: NDArray[np.int64]
    head: NDArray[np.int32]
    weight: NDArray[np.float64]
    secondary: NDArray[np.float64]
    middle: NDArray[np.int32]
    """The vertex whose contraction made the shortcut, or NO_VERTEX for an arc."""
    hops: NDArray[np.int32]
    """How many arcs it stands for."""

    @property
    def arcs(self) -> Arcs:
        return Arcs(self.first, self.head, self.weight)


@inlined
def row_of(links: Links, row: int) -> range:
    return range(np.uint64(links.first[np.uint64(row)]), np.uint64(links.first[np.uint64(row + 1)]))


@inlined
def secondary_of(links: Links, link: int) -> float:
    return float(links.secondary[link]) if len(links.secondary) else 0.0


@inlined
def middle_of(links: Links, link: int) -> int:
    return int(np.int64(links.middle[link])) if len(links.middle) else NO_VERTEX


@inlined
def hops_of(links: Links, link: int) -> int:
    return int(np.int64(links.hops[link])) if len(links.hops) else 1


def joined(parts: list[Links]) -> Links:
    """The rows of all the parts, which are given up an array at a time so that little is held twice."""
    fields: list[list[NDArray[Any]]] = [list(field) for field in zip(*parts, strict=True)]
    parts.clear()
    firsts = fields.pop(0)
    starts = np.cumsum([0] + [first[-1] for first in firsts])
    arrays = [
        np.concatenate(
            [*(first[:-1] + start for first, start in zip(firsts, starts, strict=False)), starts[-1:]]
        )
    ]
    del firsts
    while fields:
        checkpoint()
        arrays.append(np.concatenate(fields.pop(0)))
    return Links(*arrays)


def both_ways(
    tails: NDArray[np.int32], links: Links, vertices: int, directed: bool, ties: Ties
) -> tuple[Links, Links]:
    """The best of parallel links, by tail and then by head, and the same reversed. `first` is not read."""
    order, _ = _grouped(links.head, np.arange(len(tails)), vertices)
    checkpoint()
    order, first = _grouped(tails, order, vertices)
    checkpoint()
    order = order[: _keep_best(links, order, first, ties)]
    forward = _taken(first, links.head, links[2:], order)
    if not directed:
        return forward, forward
    checkpoint()
    order, first = _grouped(links.head, order, vertices)
    return forward, _taken(first, tails, links[2:], order)


def _taken(
    first: NDArray[np.int64],
    heads: NDArray[np.int32],
    others: Sequence[NDArray[Any]],
    order: NDArray[np.int64],
) -> Links:
    return Links(first, *(array.take(order) if len(array) else array for array in (heads, *others)))


@kernel
def _grouped(
    keys: NDArray[np.int32], order: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`order`, stably sorted by key, and where each key starts."""
    first, grouped = np.zeros(count + 2, np.int64), np.empty(len(order), np.int64)
    for link in order:
        first[keys[link] + 2] += 1
    for key in range(count):
        first[key + 2] += first[key + 1]
    for link in order:
        grouped[first[keys[link] + 1]] = link
        first[keys[link] + 1] += 1
    return grouped, first[:-1]


@kernel
def _keep_best(links: Links, order: NDArray[np.int64], first: NDArray[np.int64], ties: Ties) -> int:
    kept = start = 0
    for tail in range(len(first) - 1):
        for place in range(start, first[tail + 1]):
            link, last = order[place], order[kept - 1]
            if kept == first[tail] or links.head[last] != links.head[link]:
                order[kept] = link
                kept += 1
            elif is_better(
                links.weight[link],
                secondary_of(links, link),
                links.weight[last],
                secondary_of(links, last),
                ties,
            ):
                order[kept - 1] = link
        start, first[tail + 1] = first[tail + 1], kept
    return kept
