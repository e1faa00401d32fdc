"""The key of each vertex: a hash that no other vertex has, with a region of the graph in its low bits.

The members of a bunch lie in few regions, so a 64-bit mask of those turns away most probes, and most pairs
of tables, before a table is read. Any division into regions gives the same answers.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.index.bunches.layout import IN_ROW, REGIONS
from howfar.kernels.jit import inlined, kernel

_REGION_SIZE = IN_ROW // REGIONS
_UNCLAIMED = -1


def vertex_keys(arcs: Arcs) -> NDArray[np.int32]:
    vertices = len(arcs.first) - 1
    return _keys(arcs, np.random.default_rng(0).choice(vertices, min(vertices, REGIONS), replace=False))


@inlined
def _shuffled(number: int) -> int:
    """One-to-one below _REGION_SIZE: each step can be undone."""
    number = (number ^ number >> 13) * 0x1EB352D & (_REGION_SIZE - 1)
    number = (number ^ number >> 12) * 0x06CA68B & (_REGION_SIZE - 1)
    return number ^ number >> 13


@kernel
def _keys(arcs: Arcs, seeds: NDArray[np.int64]) -> NDArray[np.int32]:
    """Regions grow from their seeds, breadth first."""
    keys = np.full(len(arcs.first) - 1, _UNCLAIMED, np.int32)
    queue, visited, queued = np.empty(len(keys), np.int32), 0, len(seeds)
    for region, seed in enumerate(seeds):
        keys[seed], queue[region] = region, seed
    while visited < queued:
        vertex = queue[visited]
        visited += 1
        for head in arcs.head[arcs.first[vertex] : arcs.first[vertex + 1]]:
            if keys[head] == _UNCLAIMED:
                keys[head], queue[queued] = keys[vertex], head
                queued += 1
    sizes = np.zeros(REGIONS, np.int64)
    for vertex in range(len(keys)):
        region = vertex % REGIONS if keys[vertex] == _UNCLAIMED else keys[vertex]
        while sizes[region] == _REGION_SIZE:
            region = (region + 1) % REGIONS
        number = (sizes[region] + region * (_REGION_SIZE // REGIONS)) % _REGION_SIZE
        keys[vertex] = _shuffled(number) * REGIONS + region
        sizes[region] += 1
    return keys
