"""Kernels that sort, clean and compare arcs. The weights may be empty: then none are read or made."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.topology import Adjacency, find_arc
from howfar.kernels.jit import kernel
from howfar.kernels.threads import in_slices

_BUCKET_BITS = 14

Floats = NDArray[np.float64]


class _Listed(NamedTuple):
    tail: NDArray[np.int32]
    head: NDArray[np.int32]
    weight: NDArray[np.float64]


def _empty_arcs(vertices: int, arcs: int, weighted: bool) -> Arcs:
    return Arcs(np.zeros(vertices + 1, np.int64), np.empty(arcs, np.int32), np.empty(arcs * weighted))


def _trimmed(arcs: Arcs) -> Arcs:
    return Arcs(arcs.first, arcs.head[: arcs.first[-1]], arcs.weight[: arcs.first[-1]])


def _by_bucket(work: Callable[[int, int], None], vertices: int, threads: int) -> None:
    """Call `work` with the first tail of each bucket, and one past its last. More threads gain little."""
    in_slices(
        lambda tails: work(tails.start, min(tails.stop, vertices)),
        vertices,
        1 << _BUCKET_BITS,
        min(threads, 2),
    )


def _by_tail(listed: _Listed, vertices: int, threads: int) -> Arcs:
    """A stable sort into buckets of tails, then within each. In one step, every arc would miss the cache."""
    arcs = _empty_arcs(vertices, len(listed.tail), len(listed.weight) > 0)
    placed = _Listed(np.empty_like(arcs.head), arcs.head, arcs.weight)
    bounds = np.zeros((vertices >> _BUCKET_BITS) + 2, np.int64)
    _counting_sort(listed, 0, _BUCKET_BITS, placed, bounds)

    def sort_bucket(lowest: int, stop: int) -> None:
        start, end = bounds[lowest >> _BUCKET_BITS :][:2]
        into = _Listed._make(column[start:end] for column in placed)
        first = np.zeros(stop - lowest + 1, np.int64)
        _counting_sort(_Listed._make(column.copy() for column in into), lowest, 0, into, first)
        arcs.first[lowest + 1 : stop + 1] = start + first[1:]

    _by_bucket(sort_bucket, vertices, threads)
    return arcs


def sorted_arcs(
    tails: NDArray[np.int32],
    heads: NDArray[np.int32],
    weights: NDArray[np.float64],
    vertices: int,
    threads: int,
) -> Arcs:
    """The arcs by tail, then by head, without loops, and with only the lightest of parallel ones."""
    arcs = _by_tail(_Listed(tails, heads, weights), vertices, threads)
    _by_bucket(partial(_sort_rows, arcs), vertices, threads)
    _keep_lightest(arcs)
    return _trimmed(arcs)


def reversed_arcs(arcs: Arcs, threads: int = 1) -> Arcs:
    """Every arc turned round. The rows come out sorted, whether or not they went in so."""
    return _by_tail(_Listed(arcs.head, tails_of(arcs), arcs.weight), len(arcs.first) - 1, threads)


def tails_of(arcs: Arcs | Adjacency) -> NDArray[np.int32]:
    """Where each arc starts."""
    return np.repeat(np.arange(len(arcs.first) - 1, dtype=np.int32), np.diff(arcs.first))


def two_way_arcs(forward: Arcs, backward: Arcs, threads: int = 1) -> Arcs:
    """Every arc in both directions, with the lighter weight where both were given."""
    both = _empty_arcs(len(forward.first) - 1, 2 * len(forward.head), len(forward.weight) > 0)
    _by_bucket(partial(_merge, forward, backward, both), len(forward.first) - 1, threads)
    _keep_lightest(both)
    return _trimmed(both)


def least_secondaries(
    arcs: Arcs, tails: NDArray[np.int32], heads: NDArray[np.int32], weights: Floats, secondaries: Floats
) -> Floats:
    """For each arc, the least secondary weight among the listed edges that it stands for, or inf if none."""
    least = np.full(len(arcs.head), np.inf)
    _lower_secondaries(arcs, _Listed(tails, heads, weights), secondaries, least)
    return least


@kernel
def _counting_sort(arcs: _Listed, lowest: int, shift: int, into: _Listed, first: NDArray[np.int64]) -> None:
    """By `(tail - lowest) >> shift`. `first` goes in as zeros, and comes out as where each key starts."""
    for tail in arcs.tail:
        first[(tail - lowest) >> shift] += 1
    for key in range(1, len(first)):
        first[key] += first[key - 1]
    for arc in range(len(arcs.tail) - 1, -1, -1):
        key = (arcs.tail[arc] - lowest) >> shift
        slot = first[key] - 1
        first[key] = slot
        into.tail[slot], into.head[slot] = arcs.tail[arc], arcs.head[arc]
        if len(arcs.weight):
            into.weight[slot] = arcs.weight[arc]


@kernel
def _sort_rows(arcs: Arcs, lowest: int, stop: int) -> None:
    """Shellsort by head: in place, and no more than an insertion sort on the short rows that most are."""
    first, head, weight = arcs
    for tail in range(lowest, stop):
        start, end = first[tail], first[tail + 1]
        gap = 1
        while 9 * gap < end - start:
            gap = 3 * gap + 1
        while gap:
            for arc in range(start + gap, end):
                moved_head, slot = head[arc], arc
                while slot - gap >= start and head[slot - gap] > moved_head:
                    head[slot] = head[slot - gap]
                    if len(weight):
                        weight[slot], weight[slot - gap] = weight[slot - gap], weight[slot]
                    slot -= gap
                head[slot] = moved_head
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
                if len(weight):
                    weight[kept - 1] = min(weight[kept - 1], weight[arc])
            elif head[arc] != tail:
                head[kept] = head[arc]
                if len(weight):
                    weight[kept] = weight[arc]
                kept += 1
        first[tail + 1], start = kept, end


@kernel
def _merge(one: Arcs, other: Arcs, into: Arcs, lowest: int, stop: int) -> None:
    i, j = one.first[lowest], other.first[lowest]
    for tail in range(lowest + 1, stop + 1):
        into.first[tail] = one.first[tail] + other.first[tail]
        while i + j < into.first[tail]:
            of_one = j == other.first[tail] or (i < one.first[tail] and one.head[i] <= other.head[j])
            into.head[i + j] = one.head[i] if of_one else other.head[j]
            if len(into.weight):
                into.weight[i + j] = one.weight[i] if of_one else other.weight[j]
            i, j = i + of_one, j + (not of_one)


@kernel
def _lower_secondaries(arcs: Arcs, listed: _Listed, secondaries: Floats, least: Floats) -> None:
    for edge in range(len(secondaries)):
        arc = find_arc(arcs, listed.tail[edge], listed.head[edge])
        if arc >= 0 and arcs.weight[arc] == listed.weight[edge]:
            least[arc] = min(least[arc], secondaries[edge])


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
                equal_twins += len(forward.weight) == 0 or backward.weight[back] == forward.weight[arc]
    return twins, equal_twins
