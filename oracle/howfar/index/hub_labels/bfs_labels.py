"""The tables' members for many hubs at once, with no look at any label.

A label needs a hub just where no shortest path to it passes a higher one. So in a multi-source BFS each hub
has a second bit, its *shadow*, which starts wherever its search meets a higher vertex. A vertex that is
reached outside the shadow gets the hub. It is reached only through others that do, so each is a next hop.

Nothing is pruned, which pays while the hubs still join many labels.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.multi_bfs import SEARCHES, Frontier, MultiBfs, frontiers, new_multi_bfs
from howfar.index.bunches.hops import AT_HUB
from howfar.index.bunches.packing import ENTRY
from howfar.kernels.bitsets import WORDS, Bitsets, count_ones
from howfar.kernels.jit import kernel
from howfar.kernels.memory import trailing_zeros

HUBS = SEARCHES // 2
_SHADOWS = WORDS // 2
"""The first word of a set that holds shadows."""


def bfs_entries(
    inward: Arcs, outward: Arcs, hubs: NDArray[np.int32], rank: NDArray[np.int32], first: int, paths: bool
) -> Iterator[NDArray[Any]]:
    """The entries at each distance, for up to HUBS hubs whose ranks run on from `first` and name them."""
    bfs, labelled = new_multi_bfs(inward, outward), np.empty(len(rank) + 1, np.int32)
    for distance, (last, frontier) in enumerate(frontiers(bfs, hubs, np.arange(len(hubs)))):
        vertices, entries = _cast_shadows(bfs, frontier, rank, first, labelled)
        if not entries:
            return
        run = np.empty(entries, ENTRY)
        _list(
            inward,
            last.searches,
            Frontier(frontier.searches, labelled[:vertices]),
            first,
            distance,
            paths and distance > 0,
            run,
        )
        yield run


@kernel
def _cast_shadows(
    bfs: MultiBfs, frontier: Frontier, rank: NDArray[np.int32], first: int, labelled: NDArray[np.int32]
) -> tuple[int, int]:
    """Lists and counts the vertices that get any hub, and their entries. Searches that add none stop."""
    searches, seen, wanted = frontier.searches, bfs.seen, bfs.wanted[0]
    vertices = entries = 0
    for word in range(WORDS):
        wanted[word] = 0
    for signed in frontier.vertices:
        vertex, before = np.uint64(signed), entries
        for word in range(_SHADOWS):
            place = rank[vertex] - first - 64 * word
            lower = -1 if place < 0 else -2 << min(place, 63)
            ones = searches[vertex, word] & ~(searches[vertex, _SHADOWS + word] | lower)
            searches[vertex, _SHADOWS + word] = searches[vertex, word] ^ ones
            seen[vertex, _SHADOWS + word] = seen[vertex, word]
            wanted[word] |= ones
            entries += count_ones(ones)
        labelled[np.uint64(vertices)] = signed
        vertices += entries > before
    for word in range(_SHADOWS):
        wanted[_SHADOWS + word] = wanted[word]
    return vertices, entries


@kernel
def _list(
    inward: Arcs, last: Bitsets, frontier: Frontier, first: int, distance: int, hops: bool, run: Any
) -> None:
    count = np.uint64(0)
    for vertex in frontier.vertices:
        for word in range(_SHADOWS):
            unlisted, arc = (
                frontier.searches[vertex, word] & ~frontier.searches[vertex, _SHADOWS + word],
                inward.first[vertex],
            )
            while unlisted:
                hop = inward.head[np.uint64(arc)] if hops else AT_HUB
                ones = unlisted & last[np.uint32(hop), word] if hops else unlisted
                unlisted, arc = unlisted ^ ones, arc + 1
                while ones:
                    entry = run[count]
                    entry.vertex, entry.hub = vertex, first + 64 * word + trailing_zeros(ones)
                    entry.hop, entry.distance = hop, distance
                    ones, count = ones & (ones - 1), count + np.uint64(1)
