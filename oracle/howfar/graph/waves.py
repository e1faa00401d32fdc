"""Up to 256 breadth-first searches at once, a bit for each.

In a small world the searches reach a vertex at only a few different times, so they share nearly all their
work: together they cost about as much as three searches alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import grow_tree
from howfar.kernels.bitsets import (
    BITS,
    WORDS,
    Bitsets,
    any_bit,
    bits_at,
    both,
    either,
    new_bitsets,
    put_bits,
    without,
)
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch

WAVES = BITS
WAVE_BYTES = 3 * 8 * WORDS + 8
"""For each vertex."""
_FEWEST_VERTICES = 512  # a smaller graph is searched sooner than these kernels are compiled
_DEEPEST = 2**12
_PUSH_COST = 3  # of an arc, against one that is pulled along
_AHEAD = 24  # arcs


class Front(NamedTuple):
    """The waves that have just arrived at each vertex, and the vertices that have any."""

    waves: Bitsets
    vertices: NDArray[np.int32]


class Wash(NamedTuple):
    """The state of the searches. Between two steps its user may change these bits, and those of the front."""

    inward: Arcs
    """From each vertex towards the roots."""
    outward: Arcs
    seen: Bitsets
    wanted: Bitsets
    """One set: the waves that still spread."""


def suits_waves(graph: Graph) -> bool:
    """Whether the graph is unweighted, and most of what its busiest vertex reaches lies a few edges away."""
    weight = graph.forward.weight
    if (
        graph.vertices < _FEWEST_VERTICES
        or graph.secondary
        or not len(weight)
        or not weight.min() == 1 == weight.max()
    ):
        return False
    busiest = np.argmax(np.diff(graph.forward.first) * np.diff(graph.backward.first))
    settled, distance, _ = grow_tree(graph.forward, np.array([busiest], np.int32), True)
    median, farthest = distance[settled[[len(settled) // 2, -1]]]
    return bool(median <= math.log2(len(settled)) and farthest <= _DEEPEST)


def new_wash(inward: Arcs, outward: Arcs) -> Wash:
    return Wash(inward, outward, new_bitsets(len(inward.first) - 1), new_bitsets(1))


def fronts(wash: Wash, roots: NDArray[np.int32], waves: NDArray[np.int64]) -> Iterator[tuple[Front, Front]]:
    """For each distance from 0, the front before and the new one.

    The roots are distinct, and each starts the wave whose number is beside it.
    """
    vertices = len(wash.seen)
    last, front = (Front(new_bitsets(vertices), np.empty(vertices + 1, np.int32)) for _ in range(2))
    wash.wanted[:] = 0
    for sets, rows in ((front.waves, roots), (wash.seen, roots), (wash.wanted, 0 * roots)):
        np.bitwise_or.at(sets, (rows, waves >> 6), 1 << (waves & 63))
    last_size, size, open_arcs = 0, len(roots), len(wash.inward.head)
    front.vertices[:size] = roots
    while size:
        old, new = Front(last.waves, last.vertices[:last_size]), Front(front.waves, front.vertices[:size])
        yield old, new
        last_size, (size, open_arcs) = size, _advance(wash, old, new, last.vertices, open_arcs)
        last, front = front, last


@kernel
def _advance(
    wash: Wash, old: Front, front: Front, listed: NDArray[np.int32], open_arcs: int
) -> tuple[int, int]:
    """The next front takes the place of the `old`. Returns its size, and the arcs that are worth pulling."""
    wash, old, front, listed = borrowed((wash, old, front, listed))
    nothing, leaving = without(bits_at(wash.wanted, 0), bits_at(wash.wanted, 0)), 0
    for vertex in old.vertices:
        put_bits(old.waves, vertex, nothing)
    for vertex in front.vertices:
        leaving += wash.outward.first[vertex + 1] - wash.outward.first[vertex]
    if _PUSH_COST * leaving < open_arcs + len(wash.seen) // 2:
        return _push(wash, front, Front(old.waves, listed)), open_arcs
    return _pull(wash, front, Front(old.waves, listed))


@inlined
def _push(wash: Wash, front: Front, coming: Front) -> int:
    (first, head, _), size = wash.outward, 0
    for tail in front.vertices:
        leaving = both(bits_at(front.waves, tail), bits_at(wash.wanted, 0))
        for arc in range(np.uint64(first[tail]), np.uint64(first[tail + 1])):
            seen = bits_at(wash.seen, head[arc])
            if any_bit(without(leaving, seen)):
                so_far = bits_at(coming.waves, head[arc])
                coming.vertices[np.uint64(size)] = head[arc]
                size += not any_bit(so_far)
                put_bits(coming.waves, head[arc], either(so_far, without(leaving, seen)))
                put_bits(wash.seen, head[arc], either(seen, leaving))
    return size


@inlined
def _pull(wash: Wash, front: Front, coming: Front) -> tuple[int, int]:
    (first, head, _), wanted = wash.inward, bits_at(wash.wanted, 0)
    size, open_arcs, last_arc = 0, 0, np.uint64(len(head) - 1)
    for vertex in range(len(wash.seen)):
        seen = bits_at(wash.seen, vertex)
        missing = without(wanted, seen)
        if not any_bit(missing):
            continue
        start, stop, arrived = first[np.uint64(vertex)], first[np.uint64(vertex + 1)], without(seen, seen)
        for arc in range(np.uint64(start), np.uint64(stop)):
            ahead = head[min(arc + np.uint64(_AHEAD), last_arc)]
            prefetch(np.int64(front.waves.ctypes.data) + 8 * WORDS * ahead)
            arrived = either(arrived, bits_at(front.waves, head[arc]))
        put_bits(coming.waves, vertex, both(arrived, missing))
        put_bits(wash.seen, vertex, either(seen, both(arrived, missing)))
        coming.vertices[np.uint64(size)] = vertex
        size += any_bit(both(arrived, missing))
        open_arcs += (stop - start) * any_bit(without(missing, arrived))
    return size, open_arcs
