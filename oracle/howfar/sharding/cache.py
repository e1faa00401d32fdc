"""Records of other servers, kept between calls. A generation never changes, so none goes stale."""

from __future__ import annotations

import itertools
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import address_of, copy_bytes
from howfar.records.column import FETCHED_SLOT, SLACK, vertex_home
from howfar.sharding.transfer import Piece

Rows = Annotated[NDArray[np.int64], 2]
"""Of a key, an address and a size. In an index, key 0 marks a free slot."""

_INDEX_SHARE = 1 / 4
_RECORDS_A_TURN = 512  # copied at a time, so that a small call does not wait long for the lock


class _Half:
    """Only ever added to, so whoever holds it may go on reading its records."""

    def __init__(self, size: int) -> None:
        slots = 1 << max(int(size * _INDEX_SHARE / FETCHED_SLOT), 2).bit_length() - 1
        self.index = np.zeros((slots, 3), np.int64)
        self.data = np.empty(max(size - self.index.nbytes, 2 * SLACK), np.uint8)
        start = address_of(self.data)
        self.room = np.array([start + SLACK, start + len(self.data) - SLACK, 3 * slots // 4])
        """Where the next record goes, where the last must end, and how many more the index takes."""
        self.capacity = len(self.data) - 2 * SLACK


class RecordCache:
    """At most `size` bytes, index included, for all the oracles of a process. Threads may share it.

    New records go to the young half, and so do those found in the old one. When the young half is full, it
    takes the place of the old. So what goes is what has not been used for longest, at no cost to a hit.
    """

    def __init__(self, size: int, count: Callable[[int, int], None] = lambda hits, misses: None) -> None:
        self.count = count
        self._size = size
        self._young, self._old = _Half(size // 2), _Half(0)
        self._lock = threading.Lock()
        self._tags = itertools.count(1 << 32, 1 << 32)

    @property
    def capacity(self) -> int:
        """The bytes of records that a half holds."""
        return self._young.capacity

    def new_tags(self) -> defaultdict[str, int]:
        """For the columns of one generation. No tag is ever used again."""
        return defaultdict(self._tags.__next__)

    def find(self, tag: int, vertices: Vertices, *, use: bool) -> Piece:
        """A row for each vertex, with address 0 if it is not kept. Records that are in `use` stay longer."""
        rows = np.zeros((len(vertices), 3), np.int64)
        rows[:, 0] = vertices
        with self._lock:
            young, old = self._young, self._old
            missing = _look_up(young.index, tag, rows)
        if missing:
            (places,) = np.nonzero(rows[:, 1] == 0)
            aged = rows[places]
            if _look_up(old.index, tag, aged) < missing:
                rows[places] = aged
                if use:
                    self.keep(tag, aged[aged[:, 1] != 0])
        return Piece(rows, (young.data, old.data))

    def keep(self, tag: int, rows: Rows) -> None:
        rows = rows[rows[:, 2] <= self.capacity]
        while len(rows):
            with self._lock:
                turn = rows[:_RECORDS_A_TURN]
                if (taken := _add(self._young.index, self._young.room, tag, turn)) < len(turn):
                    self._young, self._old = _Half(self._size // 2), self._young
            rows = rows[taken:]


@inlined
def _slot_for(index: Rows, key: int) -> int:
    """The key's slot, or the free one where it belongs."""
    mask = len(index) - 1
    slot = vertex_home(key + (key >> 32), mask)
    while index[slot, 0] != 0 and index[slot, 0] != key:
        slot = (slot + 1) & mask
    return slot


@kernel
def _look_up(index: Rows, tag: int, rows: Rows) -> int:
    """Fill in the address and the size of each vertex. Returns how many are absent, and have address 0."""
    missing = 0
    for i in range(len(rows)):
        slot = _slot_for(index, tag | rows[i, 0])
        rows[i, 1], rows[i, 2] = index[slot, 1], index[slot, 2]
        missing += index[slot, 0] == 0
    return missing


@kernel
def _add(index: Rows, room: NDArray[np.int64], tag: int, rows: Rows) -> int:
    """Copy records in until there is no room. Returns how many of the rows are dealt with."""
    for i in range(len(rows)):
        slot, size = _slot_for(index, tag | rows[i, 0]), rows[i, 2]
        if index[slot, 0] == 0:
            if room[0] + size > room[1] or room[2] == 0:
                return i
            copy_bytes(room[0], rows[i, 1], size)
            index[slot, 0], index[slot, 1], index[slot, 2] = tag | rows[i, 0], room[0], size
            room[0] += size
            room[2] -= 1
    return len(rows)
