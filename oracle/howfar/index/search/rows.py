"""Choosing the landmarks, and working out their rows. A large update does this again."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph, Vertices
from howfar.graph.searches import as_int, directions, grow_tree
from howfar.graph.topology import Adjacency
from howfar.index.search.landmarks import MOST_LANDMARKS
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import address_of, prefetch_bytes, trailing_zeros
from howfar.kernels.row_minima import lower_by_sum
from howfar.kernels.vectors import ROW_BYTES
from howfar.records.distances import FLOAT_WIDTH, store_distance
from howfar.tasks.context import BuildContext
from howfar.tasks.overflow import distance_width
from howfar_storage.arrays import Arrays

_MOST_ARCS_OF_A_CROSSING = 8
"""A vertex with no more is no hub. So roads and grids get no landmarks, which would not help them."""
_PUSH_COST = 6  # of an arc, against one that is pulled along
_MOST_SWEEPS, _AHEAD = 40, 16
_STAGE = "measuring from the landmarks"
Sums = Annotated[NDArray[np.float64], 2]
"""By vertex and landmark."""
Bits = NDArray[np.uint16]
"""For each vertex, a bit for each landmark."""


def ways_through(graph: Graph, vertices: NDArray[np.integer]) -> NDArray[np.int64]:
    out, into = graph.topology.forward.first, graph.topology.backward.first
    return np.asarray((out[vertices + 1] - out[vertices] + 1) * (into[vertices + 1] - into[vertices] + 1))


def choose_landmarks(graph: Graph) -> Vertices:
    """The vertices with the most ways through them."""
    leaving, entering = (np.diff(each.first) for each in (graph.topology.forward, graph.topology.backward))
    hubs = np.flatnonzero(np.maximum(leaving, entering) > _MOST_ARCS_OF_A_CROSSING)
    ways = ways_through(graph, hubs)
    if len(hubs) > MOST_LANDMARKS:
        busiest = ways >= np.partition(ways, -MOST_LANDMARKS)[-MOST_LANDMARKS]
        hubs, ways = hubs[busiest], ways[busiest]
    return hubs[np.argsort(-ways, kind="stable")[:MOST_LANDMARKS]].astype(np.int32)


def landmark_bytes(graph: Graph, threads: int) -> int:
    """About the most memory that `pack_landmarks` takes."""
    sides, cells = 1 + graph.directed, (1 + graph.directed) * len(choose_landmarks(graph))
    return graph.vertices * (
        cells + 14 * min(threads, sides)
        if graph.unweighted
        else 8 * (sides * MOST_LANDMARKS + cells) + 40 * threads
    )


def pack_landmarks(graph: Graph, context: BuildContext) -> Arrays:
    """The arrays that `stored_landmarks` reads."""
    landmarks = choose_landmarks(graph)
    if not len(landmarks):
        return {"vertices": landmarks, "rows": np.empty(0, np.uint8)}
    rows = (_count_hops if graph.unweighted else _sum_weights)(graph, landmarks, context.local)
    return {"vertices": landmarks, "rows": rows.ravel()}


def empty_rows(graph: Graph, landmarks: Vertices, width: int) -> NDArray[Any]:
    """By vertex, side and landmark."""
    shape = graph.vertices + 2 * ROW_BYTES, 1 + graph.directed, len(landmarks)
    rows = np.full(shape, np.inf) if width == FLOAT_WIDTH else np.full(shape, 256**width - 1, f"<u{width}")
    return rows[ROW_BYTES:-ROW_BYTES]  # kernels read a little past both ends


def _sum_weights(graph: Graph, landmarks: Vertices, context: BuildContext) -> NDArray[Any]:
    def search(arcs: Arcs) -> Sums:
        sums = np.full((graph.vertices, MOST_LANDMARKS), np.inf)
        if not _correct_labels(arcs, landmarks, sums):
            for number in range(len(landmarks)):
                sums[:, number] = grow_tree(arcs, landmarks[number:][:1], False).distance
        return sums[:, : len(landmarks)]

    sides = context.map(_STAGE, search, directions(graph)[::-1])
    width = distance_width(graph, max(sums.max(where=sums < np.inf, initial=0) for sums in sides))
    rows = empty_rows(graph, landmarks, width)
    for side, sums in enumerate(sides):
        np.minimum(sums, rows[:, side], out=rows[:, side], casting="unsafe")
    return rows


@kernel
def _correct_labels(arcs: Arcs, roots: Vertices, sums: Sums) -> bool:
    """Bellman and Ford's method, for all roots at once. In a small world it ends after a few sweeps.

    Returns False if it has given up, which it does before it has cost as much as Dijkstra's searches would.
    """
    (first, head, weight), rows, row_bytes = arcs, as_int(sums.ctypes.data), 8 * MOST_LANDMARKS
    has_changed, work, changes = np.zeros(len(sums), np.bool_), 0, len(roots)
    for number, root in enumerate(roots):
        sums[root, number], has_changed[root] = 0.0, True
    while changes and work < _MOST_SWEEPS * (len(head) + len(sums)):
        work, changes = work + len(sums) // 8, 0
        for tail in range(len(sums)):
            if has_changed[tail]:
                has_changed[tail], work = False, work + first[tail + 1] - first[tail]
                for arc in range(first[tail], first[tail + 1]):
                    prefetch_bytes(rows + row_bytes * head[min(arc + _AHEAD, len(head) - 1)], row_bytes)
                    is_lower = lower_by_sum(
                        rows + row_bytes * head[arc], rows + row_bytes * tail, weight[arc]
                    )
                    has_changed[np.uint32(head[arc])] |= is_lower
                    changes += is_lower
    return not changes


def _count_hops(graph: Graph, landmarks: Vertices, context: BuildContext) -> NDArray[Any]:
    """In bytes, unless the graph turns out to be too deep for them."""
    ways = graph.topology.backward, graph.topology.forward

    def search(rows: NDArray[Any], side: int) -> bool:
        cells = address_of(rows[0, side]), rows.strides[0], rows.itemsize
        return _search_from_all(ways[side], ways[1 - side], landmarks, *cells)

    for width in (1, 2, 4):
        rows = empty_rows(graph, landmarks, width)
        if all(context.map(_STAGE, partial(search, rows), range(1 + graph.directed))):
            break
    return rows


@kernel
def _search_from_all(
    outward: Adjacency, inward: Adjacency, roots: Vertices, rows: int, stride: int, width: int
) -> bool:
    """A multi-source breadth-first search. Returns whether the distances fit.

    It has 16 bits a vertex, which stay in the cache where the 256 of graph/multi_bfs.py would not.
    """
    vertices = len(outward.first) - 1
    seen, arrived = np.zeros(vertices, np.uint16), np.zeros(vertices, np.uint16)
    coming = np.zeros(vertices, np.uint16)
    frontier, following = np.empty(vertices + 1, np.int32), np.empty(vertices + 1, np.int32)
    for number, root in enumerate(roots):
        frontier[number], arrived[root] = root, 1 << number
    size, hops, open_arcs = len(roots), 0, len(inward.head)
    while size:
        if hops >= 1 << 8 * width - 1:
            return False
        leaving = 0
        for vertex in frontier[:size]:
            bits = as_int(arrived[vertex])
            seen[vertex] |= bits
            leaving += outward.first[vertex + 1] - outward.first[vertex]
            while bits:
                store_distance(rows + stride * vertex + width * trailing_zeros(bits), width, float(hops))
                bits &= bits - 1
        if _PUSH_COST * leaving < open_arcs + vertices:
            found = _push(outward, frontier[:size], arrived, seen, coming, following)
        else:
            found, open_arcs = _pull(inward, (1 << len(roots)) - 1, arrived, seen, coming, following)
        for vertex in frontier[:size]:
            arrived[vertex] = 0
        arrived, coming, frontier, following, size, hops = (
            coming,
            arrived,
            following,
            frontier,
            found,
            hops + 1,
        )
    return True


@inlined
def _push(
    arcs: Adjacency, frontier: Vertices, arrived: Bits, seen: Bits, coming: Bits, listed: Vertices
) -> int:
    size = 0
    for tail in frontier:
        bits = arrived[tail]
        for arc in range(np.uint64(arcs.first[tail]), np.uint64(arcs.first[tail + 1])):
            head = np.uint32(arcs.head[arc])
            new, so_far = bits & ~seen[head], coming[head]
            coming[head], listed[np.uint64(size)] = so_far | new, head
            size += (new != 0) & (so_far == 0)
    return size


@inlined
def _pull(
    arcs: Adjacency, everyone: int, arrived: Bits, seen: Bits, coming: Bits, listed: Vertices
) -> tuple[int, int]:
    """Also returns the arcs of the vertices that some landmark has yet to reach."""
    size = open_arcs = 0
    for vertex in range(np.uint64(len(seen))):
        missing = everyone & ~np.int64(seen[vertex])
        if missing:
            start, stop, bits = arcs.first[vertex], arcs.first[vertex + np.uint64(1)], 0
            for arc in range(np.uint64(start), np.uint64(stop)):
                bits |= arrived[np.uint32(arcs.head[arc])]
            coming[vertex], listed[np.uint64(size)] = bits & missing, vertex
            size += bits & missing != 0
            open_arcs += (stop - start) * (missing & ~bits != 0)
    return size, open_arcs
