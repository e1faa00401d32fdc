"""The arcs that a shortcut stands for. Its two halves are both among the shortcuts of its middle vertex."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX
from howfar.graph.searches import as_int
from howfar.index.compact_labels.shortcuts import LAST
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, shortcuts_of
from howfar.kernels.jit import inlined
from howfar.kernels.memory import store_u32


@inlined
def _middle_of_half(hierarchy: Hierarchy, middle: int, side: int, end: int) -> int:
    shortcut = as_int(shortcuts_of(hierarchy, middle, side).start)
    while hierarchy.shortcuts.head[np.uint64(shortcut)] != end:
        shortcut += 1
    return as_int(hierarchy.shortcuts.middle[shortcut])


@inlined
def first_step(hierarchy: Hierarchy, rank: int, side: int, shortcut: int) -> int:
    """The vertex that comes after that of `rank` along one of its shortcuts."""
    head, middle = as_int(hierarchy.shortcuts.head[shortcut]), as_int(hierarchy.shortcuts.middle[shortcut])
    while middle != NO_VERTEX:
        head, middle = middle, _middle_of_half(hierarchy, middle, 1 - side, rank)
    return as_int(hierarchy.vertex[head])


@inlined
def write_unpacked(
    hierarchy: Hierarchy,
    rank: int,
    side: int,
    shortcut: int,
    name: int,
    stack: NDArray[np.int64],
    address: int,
) -> int:
    """Write a shortcut's vertices as index/compact_labels/shortcuts.py reads them, with `name` for the last.

    Returns the address after them. `stack` has a row for each arc of the shortcut.
    """
    stack[0, 0], stack[0, 1], top = (
        hierarchy.shortcuts.head[shortcut],
        hierarchy.shortcuts.middle[shortcut],
        0,
    )
    while top >= 0:
        head, middle = stack[top, 0], stack[top, 1]
        if middle == NO_VERTEX:
            store_u32(address, as_int(hierarchy.vertex[head]) if top else LAST + name)
            rank, address, top = head, address + 4, top - 1
        else:
            stack[top, 1] = _middle_of_half(hierarchy, middle, side, head)
            top += 1
            stack[top, 0], stack[top, 1] = middle, _middle_of_half(hierarchy, middle, 1 - side, rank)
    return address
