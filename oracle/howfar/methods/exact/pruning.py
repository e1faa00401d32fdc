"""One pruned search (Akiba, Iwata and Yoshida): it finds the vertices whose labels need a hub.

Those are the vertices to which no shortest path passes a higher hub. The labels know the hubs of earlier
batches, and prune the search. Hubs of its own batch are not in the labels yet, so the search marks what lies
behind them as *shadowed*. Either way a vertex gets its hub through a neighbour that got it too, so the next
hops of one hub form a tree, whatever the ties.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.heap import Heap
from howfar.graph.searches import as_int, dequeue, enqueue
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes
from howfar.methods.exact.rows import RowTable
from howfar.methods.exact.tables import Tables
from howfar.records.distances import scan_rows
from howfar.records.hops import AT_HUB

_VISIT = np.dtype([("distance", np.float64), ("parent", np.int32), ("rank", np.int32)])
_PREFETCHED_MEMBERS = 24
_SHADOWED = -2
"""In place of a parent."""
_SETTLED = -1.0
"""In place of a distance: no path beats or ties it."""


class Side(NamedTuple):
    """The forward labels, or the backward ones, as far as they are known."""

    rows: RowTable
    tables: Tables


class Search(NamedTuple):
    outward: Arcs
    """The arcs that lead away from a hub."""
    is_junction: NDArray[np.bool_]
    """Whether several arcs lead to a vertex. Any other is covered just when the one before it is."""
    equal_weights: bool
    tie: float
    """A route at most this factor longer counts as no longer."""
    of_hubs: Side
    of_vertices: Side
    """The labels that the hubs join."""


class Scratch(NamedTuple):
    """One thread's. Every search leaves it as it found it."""

    visits: NDArray[Any]
    reached: NDArray[np.int32]
    from_hub: NDArray[np.float64]
    """The hub's own table, spread out by rank."""
    queue: Heap


def new_scratch(rank: NDArray[np.int32], arcs: int) -> Scratch:
    visits = np.empty(len(rank), _VISIT)
    visits["distance"], visits["parent"], visits["rank"] = math.inf, _SHADOWED, rank
    queue = Heap(np.empty(arcs + 5), np.empty(arcs + 5, np.int32))
    return Scratch(visits, np.empty(len(rank), np.int32), np.full(len(rank), math.inf), queue)


@kernel
def search_hubs(
    search: Search, hubs: NDArray[np.int32], batch_start: int, scratch: Scratch, entries: Any
) -> tuple[int, int]:
    """Search from hubs while one more is sure to fit. Returns how many were searched, and their entries."""
    first, members = search.of_hubs.tables
    count = as_int(0)
    for done, hub in enumerate(hubs):
        if count + len(scratch.visits) > len(entries):
            return done, count
        for place in range(first[hub], first[hub + 1]):
            scratch.from_hub[members[place].rank] = members[place].distance
        count = _search(search, as_int(hub), batch_start, scratch, entries, count)
        for place in range(first[hub], first[hub + 1]):
            scratch.from_hub[members[place].rank] = math.inf
    return len(hubs), count


@inlined
def _search(search: Search, hub: int, batch_start: int, scratch: Scratch, entries: Any, count: int) -> int:
    first, head, weight = search.outward
    visits, reached, from_hub, queue = scratch
    rank, in_order = visits[hub].rank, search.equal_weights
    visits[hub].distance, visits[hub].parent, reached[0] = 0.0, AT_HUB, hub
    seen, in_light, taken = 1, 1, as_int(0)  # in_light counts the queued vertices that are not shadowed
    size = enqueue(queue, taken, taken, 0.0, hub, in_order)
    while in_light > 0:
        distance, vertex, size = dequeue(queue, taken, size, in_order)
        taken += 1
        visit = visits[np.uint64(vertex)]
        if distance > visit.distance:
            continue
        visit.distance = _SETTLED
        in_light -= visit.parent != _SHADOWED
        if search.is_junction[vertex] and _is_covered(search, hub, vertex, distance * search.tie, from_hub):
            continue
        parent = _SHADOWED
        if visit.parent != _SHADOWED and visit.rank >= rank:
            entry, parent = entries[count], vertex
            entry.vertex, entry.hub, entry.hop, entry.distance = vertex, rank, visit.parent, distance
            count += 1
        for arc in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
            neighbour, further = visits[np.uint32(head[arc])], distance + weight[arc]
            if further > neighbour.distance or neighbour.rank < batch_start:
                continue
            if further < neighbour.distance:
                if neighbour.distance == math.inf:
                    reached[seen] = head[arc]
                    seen += 1
                    _prefetch_label(search, as_int(head[arc]))
                size = enqueue(queue, taken, size, further, as_int(head[arc]), in_order)
            elif parent != _SHADOWED:
                continue  # a tie changes nothing, unless it casts a shadow
            in_light += (parent != _SHADOWED) - (neighbour.parent != _SHADOWED)
            neighbour.distance, neighbour.parent = further, parent
    for each in range(seen):
        visits[reached[each]].distance, visits[reached[each]].parent = math.inf, _SHADOWED
    return count


@inlined
def _is_covered(
    search: Search, hub: int, vertex: int, distance: float, from_hub: NDArray[np.float64]
) -> bool:
    """Whether the labels already give a route that is no longer."""
    rows, (first, members) = search.of_vertices
    hub_row, row = search.of_hubs.rows.start + hub * rows.stride, rows.start + vertex * rows.stride
    if scan_rows(hub_row, row, rows.cells, rows.width)[0] <= distance:
        return True
    for place in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
        if from_hub[np.uint32(members[place].rank)] + members[place].distance <= distance:
            return True
    return False


@inlined
def _prefetch_label(search: Search, vertex: int) -> None:
    if search.is_junction[vertex]:
        rows, (first, members) = search.of_vertices
        prefetch_bytes(rows.start + vertex * rows.stride, rows.stride)
        count = min(first[vertex + 1] - first[vertex], _PREFETCHED_MEMBERS)
        prefetch_bytes(
            as_int(members.ctypes.data) + first[vertex] * members.itemsize, count * members.itemsize
        )
