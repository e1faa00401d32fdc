"""Every vertex's distance to up to 256 hubs of an unweighted graph, and its next hop towards each.

The numbers are kept in *planes*: plane b holds bit b of all 256. So a wave writes them a whole set at a time,
and they take no more bits than they have.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, Arcs
from howfar.graph.waves import WAVE_BYTES, Front, fronts, new_wash
from howfar.kernels.bitsets import (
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
from howfar.kernels.jit import kernel
from howfar.kernels.memory import trailing_zeros

_TYPICAL_PLANES = 5


class Plane(Protocol):
    """An array, in memory or on disk."""

    def __getitem__(self, rows: slice, /) -> Bitsets: ...


class Survey(NamedTuple):
    hubs: int
    farthest: int
    reached: Plane
    planes: list[Plane]
    """Of the distances, the lowest bit first."""
    choices: Plane
    """Of the next hop's place among the vertex's arcs, from 1, or 0 if there is none. See `choice_starts`."""

    def moved(self, move: Callable[[Bitsets], Plane]) -> Survey:
        """With its arrays, which are in memory, kept elsewhere."""
        reached, choices, *planes = (move(each[:]) for each in (self.reached, self.choices, *self.planes))
        return self._replace(reached=reached, planes=planes, choices=choices)

    def distances(self, vertices: slice, width: int) -> NDArray[np.unsignedinteger]:
        """By vertex and hub, in `width` bytes each. All ones means that there is no route."""
        distances = self._cells(self.reached[vertices], width)
        distances -= 1
        for bit, plane in enumerate(self.planes):
            cells = self._cells(plane[vertices], width)
            distances |= np.multiply(cells, 1 << bit, out=cells)
        return distances

    def hops(self, vertices: slice, inward: Arcs, starts: NDArray[np.int64]) -> NDArray[np.int32]:
        """By vertex and hub: the next vertex, or NO_VERTEX."""
        first, starts = (each[vertices.start : vertices.stop + 1] for each in (inward.first, starts))
        hops = np.empty((len(first) - 1, self.hubs), np.int32)
        _read_hops(self.choices[starts[0] : starts[-1]], starts - starts[0], first, inward.head, hops)
        return hops

    def _cells(self, sets: Bitsets, width: int) -> NDArray[np.unsignedinteger]:
        bits = np.unpackbits(sets.view(np.uint8), axis=1, count=self.hubs, bitorder="little")
        return bits.astype(f"<u{width}", copy=False)


def choice_starts(inward: Arcs) -> NDArray[np.int64]:
    """The planes of vertex v's choices are `starts[v]:starts[v + 1]`: as many as its degree has bits."""
    return np.concatenate(([0], np.cumsum(np.frexp(np.diff(inward.first))[1], dtype=np.int64)))


def survey_memory(vertices: int, starts: NDArray[np.int64] | None) -> int:
    choices = 0 if starts is None else int(starts[-1])
    return vertices * WAVE_BYTES + 8 * WORDS * (_TYPICAL_PLANES * vertices + choices)


def survey(
    inward: Arcs,
    outward: Arcs,
    roots: NDArray[np.int32],
    hubs: NDArray[np.int64],
    starts: NDArray[np.int64] | None,
    check: Callable[[], None],
) -> Survey:
    """Each root is the hub beside it, so roots of different components may share one.

    Next hops need the `choice_starts`. `check` is called between the steps, and may raise.
    """
    wash = new_wash(inward, outward)
    planes: list[Bitsets] = []
    choices = new_bitsets(0 if starts is None else starts[-1])
    for distance, (last, front) in enumerate(fronts(wash, roots, hubs)):
        check()
        if distance.bit_length() > len(planes):
            planes.append(new_bitsets(len(wash.seen)))
        for bit, plane in enumerate(planes):
            if distance >> bit & 1:
                _add(front, plane)
        if starts is not None and distance:
            _choose(inward, last.waves, front, starts, choices)
    return Survey(int(hubs.max()) + 1, distance, wash.seen, list(planes), choices)


@kernel
def _add(front: Front, plane: Bitsets) -> None:
    for vertex in front.vertices:
        put_bits(plane, vertex, either(bits_at(plane, vertex), bits_at(front.waves, vertex)))


@kernel
def _choose(inward: Arcs, last: Bitsets, front: Front, starts: NDArray[np.int64], choices: Bitsets) -> None:
    """Each wave came along the first arc that leads to where it last was."""
    for vertex in front.vertices:
        unexplained, choice = bits_at(front.waves, vertex), 0
        while any_bit(unexplained):
            came = both(unexplained, bits_at(last, inward.head[inward.first[vertex] + choice]))
            unexplained, choice = without(unexplained, came), choice + 1
            ones = choice * any_bit(came)
            while ones:
                plane = starts[vertex] + trailing_zeros(ones)
                put_bits(choices, plane, either(bits_at(choices, plane), came))
                ones &= ones - 1


@kernel
def _read_hops(
    choices: Bitsets,
    starts: NDArray[np.int64],
    first: NDArray[np.int64],
    head: NDArray[np.int32],
    hops: Annotated[NDArray[np.int32], 2],
) -> None:
    for vertex in range(len(hops)):
        row = hops[vertex]
        for hub in range(len(row)):
            row[hub] = 0
        for bit in range(starts[vertex + 1] - starts[vertex]):
            for word in range(WORDS):
                ones = choices[starts[vertex] + bit, word]
                while ones:
                    row[np.uint64(64 * word + trailing_zeros(ones))] += 1 << bit
                    ones &= ones - 1
        for hub in range(len(row)):
            row[hub] = head[np.uint64(first[vertex] + row[hub] - 1)] if row[hub] else NO_VERTEX
