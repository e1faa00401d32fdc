"""Small numbers for the few vertices of a large graph that one task meets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined
from howfar.records.column import vertex_home


class Numbering(NamedTuple):
    """A hash table. The vertices so far are `vertex[:used[0]]`."""

    slots: NDArray[np.int32]
    """Numbers from 1, or 0 where free."""
    vertex: NDArray[np.int32]
    used: NDArray[np.int64]


def new_numbering(room: int) -> Numbering:
    slots = np.zeros(2 << int(room).bit_length(), np.int32)
    return Numbering(slots, np.empty(room, np.int32), np.zeros(1, np.int64))


@inlined
def number_of(numbering: Numbering, vertex: int) -> int:
    """A vertex that is new gets the next number. The caller sees to it that there is room."""
    slots, vertices, used = numbering
    slot = vertex_home(vertex, len(slots) - 1)
    while slots[np.uint64(slot)] and vertices[np.uint32(slots[np.uint64(slot)] - 1)] != vertex:
        slot = (slot + 1) & (len(slots) - 1)
    if not slots[np.uint64(slot)]:
        vertices[used[0]] = vertex
        used[0] += 1
        slots[slot] = used[0]
    return int(slots[np.uint64(slot)] - 1)
