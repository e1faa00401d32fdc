"""The arcs that a link stands for. A shortcut's two halves are both among the links of its middle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX
from howfar.graph.searches import as_int
from howfar.index.compact_labels.runs import LAST
from howfar.index.hub_labels.hierarchy.rounds import Hierarchy, links_of
from howfar.kernels.jit import inlined
from howfar.kernels.memory import store_u32


@inlined
def _middle_of_half(hierarchy: Hierarchy, middle: int, side: int, end: int) -> int:
    link = as_int(links_of(hierarchy, middle, side).start)
    while hierarchy.links.head[np.uint64(link)] != end:
        link += 1
    return as_int(hierarchy.links.middle[link])


@inlined
def first_step(hierarchy: Hierarchy, rank: int, side: int, link: int) -> int:
    """The vertex that comes after that of `rank` along one of its links."""
    head, middle = as_int(hierarchy.links.head[link]), as_int(hierarchy.links.middle[link])
    while middle != NO_VERTEX:
        head, middle = middle, _middle_of_half(hierarchy, middle, 1 - side, rank)
    return as_int(hierarchy.vertex[head])


@inlined
def write_run(
    hierarchy: Hierarchy, rank: int, side: int, link: int, name: int, stack: NDArray[np.int64], address: int
) -> int:
    """Write a link as a run (index/compact_labels/runs.py) that ends in `name`, and return the address after
    it.

    `stack` has a row for each arc of the link.
    """
    stack[0, 0], stack[0, 1], top = hierarchy.links.head[link], hierarchy.links.middle[link], 0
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
