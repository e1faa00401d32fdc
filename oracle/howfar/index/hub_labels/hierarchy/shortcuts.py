"""The shortcuts of a hierarchy, in compressed rows. An arc of the graph is one without a middle vertex."""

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


class Shortcuts(NamedTuple):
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
def row_of(shortcuts: Shortcuts, row: int) -> range:
    return range(np.uint64(shortcuts.first[np.uint64(row)]), np.uint64(shortcuts.first[np.uint64(row + 1)]))


@inlined
def secondary_of(shortcuts: Shortcuts, shortcut: int) -> float:
    return float(shortcuts.secondary[shortcut]) if len(shortcuts.secondary) else 0.0


@inlined
def middle_of(shortcuts: Shortcuts, shortcut: int) -> int:
    return int(np.int64(shortcuts.middle[shortcut])) if len(shortcuts.middle) else NO_VERTEX


@inlined
def hops_of(shortcuts: Shortcuts, shortcut: int) -> int:
    return int(np.int64(shortcuts.hops[shortcut])) if len(shortcuts.hops) else 1


def joined(parts: list[Shortcuts]) -> Shortcuts:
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
    return Shortcuts(*arrays)


def both_ways(
    tails: NDArray[np.int32], shortcuts: Shortcuts, vertices: int, directed: bool, ties: Ties
) -> tuple[Shortcuts, Shortcuts]:
    """The best of parallel shortcuts, by tail and head, and the same reversed. `first` is not read."""
    order, _ = _grouped(shortcuts.head, np.arange(len(tails)), vertices)
    checkpoint()
    order, first = _grouped(tails, order, vertices)
    checkpoint()
    order = order[: _keep_best(shortcuts, order, first, ties)]
    forward = _taken(first, shortcuts.head, shortcuts[2:], order)
    if not directed:
        return forward, forward
    checkpoint()
    order, first = _grouped(shortcuts.head, order, vertices)
    return forward, _taken(first, tails, shortcuts[2:], order)


def _taken(
    first: NDArray[np.int64],
    heads: NDArray[np.int32],
    others: Sequence[NDArray[Any]],
    order: NDArray[np.int64],
) -> Shortcuts:
    return Shortcuts(first, *(array.take(order) if len(array) else array for array in (heads, *others)))


@kernel
def _grouped(
    keys: NDArray[np.int32], order: NDArray[np.int64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`order`, stably sorted by key, and where each key starts."""
    first, grouped = np.zeros(count + 2, np.int64), np.empty(len(order), np.int64)
    for shortcut in order:
        first[keys[shortcut] + 2] += 1
    for key in range(count):
        first[key + 2] += first[key + 1]
    for shortcut in order:
        grouped[first[keys[shortcut] + 1]] = shortcut
        first[keys[shortcut] + 1] += 1
    return grouped, first[:-1]


@kernel
def _keep_best(shortcuts: Shortcuts, order: NDArray[np.int64], first: NDArray[np.int64], ties: Ties) -> int:
    kept = start = 0
    for tail in range(len(first) - 1):
        for place in range(start, first[tail + 1]):
            shortcut, last = order[place], order[kept - 1]
            if kept == first[tail] or shortcuts.head[last] != shortcuts.head[shortcut]:
                order[kept] = shortcut
                kept += 1
            elif is_better(
                shortcuts.weight[shortcut],
                secondary_of(shortcuts, shortcut),
                shortcuts.weight[last],
                secondary_of(shortcuts, last),
                ties,
            ):
                order[kept - 1] = shortcut
        start, first[tail + 1] = first[tail + 1], kept
    return kept
