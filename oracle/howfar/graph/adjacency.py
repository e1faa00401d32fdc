"""Kernels that sort, clean and compare arcs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch

_AHEAD = 16
"""How many arcs early a random access is prefetched."""


def _empty_arcs(vertices: int, arcs: int) -> Arcs:
    return Arcs(np.zeros(vertices + 1, np.int64), np.empty(arcs, np.int32), np.empty(arcs, np.float64))


def _trimmed(arcs: Arcs) -> Arcs:
    return Arcs(arcs.first, arcs.head[: arcs.first[-1]], arcs.weight[: arcs.first[-1]])


def sorted_arcs(
    tails: NDArray[np.int32], heads: NDArray[np.int32], weights: NDArray[np.float64], vertices: int
) -> Arcs:
    """The arcs by tail, then by head, without loops, and with only the lightest of parallel ones."""
    arcs = _empty_arcs(vertices, len(tails))
    _group(tails, heads, weights, arcs)
    _sort_rows(arcs)
    _keep_lightest(arcs)
    return _trimmed(arcs)


def reversed_arcs(arcs: Arcs) -> Arcs:
    """Every arc turned round. The rows come out sorted, whether or not they went in so."""
    vertices = len(arcs.first) - 1
    tails = np.repeat(np.arange(vertices, dtype=np.int32), np.diff(arcs.first))
    turned = _empty_arcs(vertices, len(tails))
    _group(arcs.head, tails, arcs.weight, turned)
    return turned


def two_way_arcs(forward: Arcs, backward: Arcs) -> Arcs:
    """Every arc in both directions, with the lighter weight where both were given."""
    both = _empty_arcs(len(forward.first) - 1, 2 * len(forward.head))
    _merge(forward, backward, both)
    _keep_lightest(both)
    return _trimmed(both)


def components(arcs: Arcs) -> NDArray[np.int32]:
    """Each vertex's component, ignoring direction, numbered in the order of their first vertices."""
    labels = np.arange(len(arcs.first) - 1, dtype=np.int32)
    _label_components(arcs, labels)
    return labels


@inlined
def _prefetch_item(array: NDArray[Any], index: int) -> None:
    prefetch(int(np.int64(array.ctypes.data)) + array.itemsize * index)


@kernel
def _group(
    tails: NDArray[np.int32], heads: NDArray[np.int32], weights: NDArray[np.float64], into: Arcs
) -> None:
    """A stable counting sort by tail."""
    first = into.first
    for tail in tails:
        first[tail] += 1
    for vertex in range(1, len(first)):
        first[vertex] += first[vertex - 1]
    for arc in range(len(tails) - 1, -1, -1):
        if arc >= 2 * _AHEAD:
            _prefetch_item(first, tails[arc - 2 * _AHEAD])
            coming = first[tails[arc - _AHEAD]] - 1
            _prefetch_item(into.head, coming)
            _prefetch_item(into.weight, coming)
        slot = first[tails[arc]] - 1
        first[tails[arc]] = slot
        into.head[slot] = heads[arc]
        into.weight[slot] = weights[arc]


@kernel
def _sort_rows(arcs: Arcs) -> None:
    """Shellsort by head: in place, and no more than an insertion sort on the short rows that most are."""
    first, head, weight = arcs
    for tail in range(len(first) - 1):
        start, end = first[tail], first[tail + 1]
        gap = 1
        while 9 * gap < end - start:
            gap = 3 * gap + 1
        while gap:
            for arc in range(start + gap, end):
                moved_head, moved_weight, slot = head[arc], weight[arc], arc
                while slot - gap >= start and head[slot - gap] > moved_head:
                    head[slot], weight[slot] = head[slot - gap], weight[slot - gap]
                    slot -= gap
                head[slot], weight[slot] = moved_head, moved_weight
            gap //= 3


@kernel
def _keep_lightest(arcs: Arcs) -> None:
    """Drop loops and repeats from sorted rows, in place."""
    first, head, weight = arcs
    kept = start = 0
    for tail in range(len(first) - 1):
        end = first[tail + 1]
        for arc in range(start, end):
            if kept > first[tail] and head[kept - 1] == head[arc]:
                weight[kept - 1] = min(weight[kept - 1], weight[arc])
            elif head[arc] != tail:
                head[kept], weight[kept] = head[arc], weight[arc]
                kept += 1
        first[tail + 1], start = kept, end


@kernel
def _merge(one: Arcs, other: Arcs, into: Arcs) -> None:
    i = j = 0
    for tail in range(1, len(into.first)):
        into.first[tail] = one.first[tail] + other.first[tail]
        while i + j < into.first[tail]:
            if j == other.first[tail] or (i < one.first[tail] and one.head[i] <= other.head[j]):
                into.head[i + j], into.weight[i + j] = one.head[i], one.weight[i]
                i += 1
            else:
                into.head[i + j], into.weight[i + j] = other.head[j], other.weight[j]
                j += 1


@kernel
def count_twins(forward: Arcs, backward: Arcs) -> tuple[int, int]:
    """How many arcs have a reverse, and how many have one of the same weight."""
    twins = equal_twins = 0
    for tail in range(len(forward.first) - 1):
        back, end = backward.first[tail], backward.first[tail + 1]
        for arc in range(forward.first[tail], forward.first[tail + 1]):
            while back < end and backward.head[back] < forward.head[arc]:
                back += 1
            if back < end and backward.head[back] == forward.head[arc]:
                twins += 1
                equal_twins += backward.weight[back] == forward.weight[arc]
    return twins, equal_twins


@inlined
def _root(parent: NDArray[np.int32], vertex: int) -> int:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


@kernel
def _label_components(arcs: Arcs, parent: NDArray[np.int32]) -> None:
    """Union-find. A parent is never larger than its child, so one pass turns parents into labels."""
    for tail in range(len(parent)):
        root = _root(parent, tail)
        for arc in range(arcs.first[tail], arcs.first[tail + 1]):
            if arc + _AHEAD < len(arcs.head):
                _prefetch_item(parent, arcs.head[arc + _AHEAD])
            other = _root(parent, arcs.head[arc])
            parent[max(root, other)] = min(root, other)
            root = min(root, other)
    count = 0
    for vertex in range(len(parent)):
        if parent[vertex] == vertex:
            parent[vertex] = count
            count += 1
        else:
            parent[vertex] = parent[parent[vertex]]
