"""Growing clusters, which are the bunches turned inside out.

The cluster of w in A_i \\ A_(i+1) holds the vertices that are strictly nearer to w than to A_(i+1). Clusters
are independent of each other, so threads or machines grow them in any order.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.heap import new_heap, pop, prefetch_arcs, push
from howfar.index.bunches.hops import AT_HUB
from howfar.index.bunches.packing import ENTRY
from howfar.index.bunches.spill import Run, write_run
from howfar.index.bunches.thorup_zwick.levels import OUTSIDE, Hierarchy
from howfar.kernels.jit import kernel

RUN_ENTRIES = 2**19


class Share(NamedTuple):
    """One of `parts` equal runs of the centres on a level."""

    level: int
    part: int
    parts: int


def shares(hierarchy: Hierarchy, entries: float, levels: int) -> list[Share]:
    """Tasks of about one run each for the lowest `levels`. Those of the largest clusters come first."""
    per_level = max(entries / hierarchy.levels, 1) / max(RUN_ENTRIES, len(hierarchy.level))
    centres = np.bincount(hierarchy.level[hierarchy.level != OUTSIDE], minlength=hierarchy.levels).tolist()
    parts = [min(math.ceil(per_level), count) for count in centres]
    return [Share(i, part, parts[i]) for i in reversed(range(levels)) for part in range(parts[i])]


def grow_clusters(arcs: Arcs, hierarchy: Hierarchy, folder: Path, block_bits: int, share: Share) -> list[Run]:
    level, vertices = hierarchy.level, len(hierarchy.level)
    centres = np.array_split(np.flatnonzero(level == share.level), share.parts)[share.part]
    is_top = share.level == hierarchy.levels - 1
    limit = np.full(vertices, math.inf) if is_top else hierarchy.pivots.distance[share.level + 1]
    entries = np.empty(RUN_ENTRIES + vertices, ENTRY)
    runs: list[Run] = []
    while len(centres):
        grown, count = _grow(arcs, centres, limit, level, entries)
        centres = centres[grown:]
        file = folder / f"run-{share.level}-{share.part}-{len(runs)}"
        runs.append(write_run(file, entries[:count], vertices, block_bits))
    return runs


@kernel
def _grow(
    arcs: Arcs, centres: NDArray[np.int64], limit: NDArray[np.float64], level: NDArray[np.int8], entries: Any
) -> tuple[int, int]:
    """Grow clusters while one more is sure to fit. Returns how many were grown, and their entries."""
    heap, count = new_heap(len(arcs.head) + 1), 0
    # Starting each vertex at its limit makes one comparison both Dijkstra's test and the cluster's.
    distance, parent = limit.copy(), np.empty(len(limit), np.int32)
    for grown, centre in enumerate(centres):
        if count + len(limit) > len(entries):
            return grown, count
        first, size = count, 0
        if distance[centre] > 0:
            distance[centre], parent[centre] = 0.0, AT_HUB
            size = push(heap, size, 0.0, centre)
        while size:
            reached, item, size = pop(heap, size)
            vertex = np.uint32(item)
            if reached > distance[vertex]:
                continue
            entry = entries[count]
            entry.vertex, entry.hub, entry.hop, entry.distance = vertex, centre, parent[vertex], reached
            count += 1
            for arc in range(np.uint64(arcs.first[vertex]), np.uint64(arcs.first[vertex + 1])):
                head, further = np.uint32(arcs.head[arc]), reached + arcs.weight[arc]
                if further < distance[head]:
                    distance[head], parent[head] = further, vertex
                    size = push(heap, size, further, int(head))
                    prefetch_arcs(arcs, int(head))
        last, count = count, first
        for i in range(first, last):
            vertex = np.uint32(entries[i].vertex)
            distance[vertex] = limit[vertex]
            if level[vertex] != OUTSIDE:
                entries[count] = entries[i]
                count += 1
    return len(centres), count
