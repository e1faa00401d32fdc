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
from howfar.graph.searches import Tied, as_int, dequeue, dequeue_best, enqueue, new_tied
from howfar.graph.ties import Ties, is_better
from howfar.index.bunches.hops import AT_HUB
from howfar.index.hub_labels.coverage import DenseLabel, Side, is_covered, new_dense_label
from howfar.index.hub_labels.rows import row_at
from howfar.index.hub_labels.tables import Run, member_secondary
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes

_VISIT = np.dtype([("distance", np.float64), ("parent", np.int32), ("rank", np.int32)])
_PREFETCHED_MEMBERS = 24
_SHADOWED = -2
"""In place of a parent."""
_SETTLED = -1.0
"""In place of a distance: no path beats or ties it."""


class Search(NamedTuple):
    outward: Arcs
    """The arcs that lead away from a hub."""
    secondaries: NDArray[np.float64]
    """Their secondary weights, or empty."""
    is_junction: NDArray[np.bool_]
    """Whether several arcs lead to a vertex. Any other is covered just when the one before it is."""
    equal_weights: bool
    ties: Ties
    of_hubs: Side
    of_vertices: Side
    """The labels that the hubs join."""


class Scratch(NamedTuple):
    """One thread's. Every search leaves it as it found it."""

    visits: NDArray[Any]
    secondary: NDArray[np.float64]
    """Of each visit."""
    reached: NDArray[np.int32]
    from_hub: DenseLabel
    queue: Heap
    tied: Tied


def new_scratch(rank: NDArray[np.int32], arcs: int) -> Scratch:
    visits = np.empty(len(rank), _VISIT)
    visits["distance"], visits["parent"], visits["rank"] = math.inf, _SHADOWED, rank
    queue, reached = Heap(np.empty(arcs + 5), np.empty(arcs + 5, np.int32)), np.empty(len(rank), np.int32)
    return Scratch(
        visits, np.zeros(len(rank)), reached, new_dense_label(len(rank)), queue, new_tied(arcs + 1)
    )


@kernel
def search_hubs(
    search: Search, hubs: NDArray[np.int32], batch_start: int, scratch: Scratch, run: Run
) -> tuple[int, int]:
    """Search from hubs while one more is sure to fit. Returns how many were searched, and their entries."""
    search, scratch, run = borrowed((search, scratch, run))
    tables, from_hub = search.of_hubs.tables, scratch.from_hub
    first, members, _ = tables
    count = as_int(0)
    for done, hub in enumerate(hubs):
        if count + len(scratch.visits) > len(run.entries):
            return done, count
        for place in range(first[hub], first[hub + 1]):
            from_hub.distance[members[place].rank] = members[place].distance
            if len(search.secondaries):
                from_hub.secondary[members[place].rank] = member_secondary(tables, place)
        count = _search(search, as_int(hub), batch_start, scratch, run, count)
        for place in range(first[hub], first[hub + 1]):
            from_hub.distance[members[place].rank] = math.inf
    return len(hubs), count


@inlined
def _search(search: Search, hub: int, batch_start: int, scratch: Scratch, run: Run, count: int) -> int:
    first, head, weight = search.outward
    visits, secondaries, reached, from_hub, queue, tied = scratch
    rank, in_order, ties, has_secondary = (
        visits[hub].rank,
        search.equal_weights,
        search.ties,
        len(search.secondaries) > 0,
    )
    visits[hub].distance, visits[hub].parent, reached[0] = 0.0, AT_HUB, hub
    secondaries[hub], tied.size[0] = 0.0, 0
    seen, in_light, taken = 1, 1, as_int(0)  # in_light counts the queued vertices that are not shadowed
    size = enqueue(queue, taken, taken, 0.0, hub, in_order)
    while in_light > 0:
        if has_secondary:
            vertex, size = dequeue_best(queue, size, tied, secondaries, ties.distance)
        else:
            _, vertex, size = dequeue(queue, taken, size, in_order)
        taken += 1
        visit = visits[np.uint64(vertex)]
        distance, secondary = visit.distance, secondaries[vertex] if has_secondary else 0.0
        if distance == _SETTLED:
            continue
        visit.distance = _SETTLED
        in_light -= visit.parent != _SHADOWED
        if search.is_junction[vertex] and is_covered(
            search.of_hubs.rows,
            hub,
            from_hub,
            search.of_vertices,
            as_int(vertex),
            (0.0, 0.0),
            (distance, secondary),
            ties,
        ):
            continue
        parent = _SHADOWED
        if visit.parent != _SHADOWED and visit.rank >= rank:
            entry, parent = run.entries[count], vertex
            entry.vertex, entry.hub, entry.hop, entry.distance = vertex, rank, visit.parent, distance
            if has_secondary:
                run.secondaries[count] = secondary
            count += 1
        for arc in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
            neighbour, further = visits[np.uint32(head[arc])], distance + weight[arc]
            if further > neighbour.distance * ties.distance or neighbour.rank < batch_start:
                continue
            more, so_far = (
                (secondary + search.secondaries[arc], secondaries[head[arc]]) if has_secondary else (0.0, 0.0)
            )
            if is_better(further, more, neighbour.distance, so_far, ties):
                if neighbour.distance == math.inf:
                    reached[seen] = head[arc]
                    seen += 1
                    _prefetch_label(search, as_int(head[arc]))
                size = enqueue(queue, taken, size, further, as_int(head[arc]), in_order)
                neighbour.distance = further
                if has_secondary:
                    secondaries[head[arc]] = more
            elif parent != _SHADOWED or is_better(neighbour.distance, so_far, further, more, ties):
                continue  # a tie changes nothing, unless it casts a shadow
            in_light += (parent != _SHADOWED) - (neighbour.parent != _SHADOWED)
            neighbour.parent = parent
    for each in range(seen):
        visits[reached[each]].distance, visits[reached[each]].parent = math.inf, _SHADOWED
    return count


@inlined
def _prefetch_label(search: Search, vertex: int) -> None:
    if search.is_junction[vertex]:
        rows, (first, members, _) = search.of_vertices
        prefetch_bytes(row_at(rows, vertex), rows.stride)
        count = min(first[vertex + 1] - first[vertex], _PREFETCHED_MEMBERS)
        prefetch_bytes(
            as_int(members.ctypes.data) + first[vertex] * members.itemsize, count * members.itemsize
        )
