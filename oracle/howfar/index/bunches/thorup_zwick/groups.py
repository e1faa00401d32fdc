"""From the distances to hubs to the records of index/bunches/landmarks.py."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.index.bunches.hub_distances import HubDistances, Plane
from howfar.index.bunches.landmarks import GROUP_BYTES, LARGEST_BASE
from howfar.index.bunches.spill import SpilledRows
from howfar.kernels.bitsets import Bitsets
from howfar.kernels.jit import kernel
from howfar.kernels.memory import copy_bytes, store_u32
from howfar.records.column import Packed
from howfar.records.view import HOPS, LANDMARKS

_AT_ONCE = 2**12  # vertices


class Groups(NamedTuple):
    """The groups of one batch of hubs, by vertex."""

    close: Plane
    even: Plane
    bases: Plane
    choices: Plane


def groups_of(batch: HubDistances, folder: Path) -> Groups:
    """Spilled to a folder."""
    close = batch.reached[:]  # each word is read before it is written over
    even, bases = np.empty_like(close), np.empty(close.shape, np.uint8)
    for start in range(0, len(close), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        planes = np.stack([plane[part].ravel() for plane in batch.planes], axis=1)
        _encode(planes, close[part].ravel(), even[part].ravel(), bases[part].ravel())
    return Groups._make(SpilledRows.of(each, folder) for each in (close, even, bases, batch.choices[:]))


@kernel
def _encode(
    planes: Bitsets, close: NDArray[np.int64], even: NDArray[np.int64], bases: NDArray[np.uint8]
) -> None:
    """By vertex and group. `close` comes in as the landmarks that were reached."""
    bits = planes.shape[1]
    for group in range(len(close)):
        nearest, base = close[group], 0
        for bit in range(bits - 1, -1, -1):
            if nearest & ~planes[group, bit]:
                nearest &= ~planes[group, bit]
            else:
                base |= 1 << bit
        one_beyond = close[group] if base + 1 < 1 << bits else 0
        two_beyond = close[group] if base + 2 < 1 << bits else 0
        for bit in range(bits):
            one_beyond &= planes[group, bit] ^ (base + 1 >> bit & 1) - 1
            two_beyond &= planes[group, bit] ^ (base + 2 >> bit & 1) - 1
        fits = base <= LARGEST_BASE
        close[group], even[group] = (nearest | one_beyond) * fits, (nearest | two_beyond) * fits
        bases[group] = base * fits


@dataclass(frozen=True)
class GroupPacker:
    found: list[Groups]
    served: NDArray[np.bool_]
    """The vertices that get landmarks."""
    arcs: Arcs
    choice_starts: NDArray[np.int64] | None
    groups: int
    """How many of those found are packed."""

    def __call__(self, vertices: range, hops: Packed | None) -> dict[str, Packed]:
        """The column of landmarks, and the `hops` of the bunches with theirs added."""
        start, stop = vertices.start, vertices.stop
        served, (*parts, choices) = self.served[start:stop], zip(*self.found, strict=True)
        records = np.hstack([self._side_by_side(each, start, stop).view(np.uint8) for each in parts])
        offsets = np.concatenate(([0], np.cumsum(served))) * GROUP_BYTES * self.groups
        columns = {LANDMARKS: Packed(offsets, records[served].ravel())}
        if hops is None or self.choice_starts is None:
            return columns
        first, starts = self.arcs.first[start : stop + 1], self.choice_starts[start : stop + 1]
        planes = self._side_by_side(choices, starts[0], starts[-1])
        added = served * (8 * self.groups * np.diff(starts) + 4 * np.diff(first) + 8)
        offsets = hops.offsets + np.concatenate(([0], np.cumsum(added)))
        longer = Packed(offsets, np.empty(offsets[-1], np.uint8))
        _append_choices(hops, planes, starts - starts[0], first, self.arcs.head, longer)
        return columns | {HOPS: longer}

    def _side_by_side(self, planes: tuple[Plane, ...], start: int, stop: int) -> Bitsets:
        return np.ascontiguousarray(np.hstack([each[start:stop] for each in planes])[:, : self.groups])


@kernel
def _append_choices(
    hops: Packed,
    planes: Bitsets,
    starts: NDArray[np.int64],
    first: NDArray[np.int64],
    head: NDArray[np.int32],
    out: Packed,
) -> None:
    groups = planes.shape[1]
    for i in range(len(first) - 1):
        at, end = (
            np.int64(out.data.ctypes.data) + out.offsets[i],
            np.int64(out.data.ctypes.data) + out.offsets[i + 1],
        )
        size, degree = hops.offsets[i + 1] - hops.offsets[i], first[i + 1] - first[i]
        copy_bytes(at, np.int64(hops.data.ctypes.data) + hops.offsets[i], size)
        if at + size < end:
            choices = np.int64(planes.ctypes.data) + 8 * groups * starts[i]
            copy_bytes(at + size, choices, 8 * groups * (starts[i + 1] - starts[i]))
            copy_bytes(end - 8 - 4 * degree, np.int64(head.ctypes.data) + 4 * first[i], 4 * degree)
            store_u32(end - 8, degree)
            store_u32(end - 4, groups)
