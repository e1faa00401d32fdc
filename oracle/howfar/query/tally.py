"""Sums by key, in memory that follows the number of distinct keys."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.index.labels.merged import FREE, home_of
from howfar.kernels.jit import kernel
from howfar_model.analysis import Numbers

Keys = NDArray[np.int64]


class Tally:
    def __init__(self) -> None:
        self._size = 0
        self._clear(2**10)

    def add(self, keys: Keys, amounts: Numbers) -> None:
        """A negative key is skipped."""
        while True:
            done, self._size = _add_some(self._keys, self._sums, self._size, keys, amounts)
            if done == len(keys):
                return
            held, keys, amounts = (self._keys, self._sums), keys[done:], amounts[done:]
            self._clear(4 * len(self._keys))
            self.add(*held)

    def totals(self) -> tuple[Keys, Numbers]:
        """In no order."""
        is_used = self._keys != FREE
        return self._keys[is_used], self._sums[is_used]

    def _clear(self, slots: int) -> None:
        self._keys, self._sums, self._size = np.full(slots, FREE, np.int64), np.zeros(slots), 0


@kernel
def _add_some(table: Keys, sums: Numbers, size: int, keys: Keys, amounts: Numbers) -> tuple[int, int]:
    """Until the hash table is half full. Returns how many it took, and the table's size."""
    mask = len(table) - 1
    for i, key in enumerate(keys):
        if key < 0:
            continue
        slot = home_of(key, mask)
        while table[slot] != key and table[slot] != FREE:
            slot = (slot + 1) & mask
        if table[slot] == FREE:
            if 2 * size > mask:
                return i, size
            table[slot], size = key, size + 1
        sums[slot] += amounts[i]
    return len(keys), size
