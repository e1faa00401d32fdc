"""The baselines of the search method: textbook searches in numba, on arrays in memory."""

from __future__ import annotations

import heapq

import numba
import numpy as np


@numba.njit(nogil=True)
def hops_from_both_ends(first, head, us, vs):
    """`first` and `head` are pairs: forward and backward. The smaller frontier always moves, by a level."""
    vertices = len(first[0]) - 1
    stamp, queues = np.zeros(vertices, np.int32), np.empty((2, vertices), np.int32)
    start, stop, out = np.zeros(2, np.int64), np.zeros(2, np.int64), np.full(len(us), np.inf)
    for pair in range(len(us)):
        stamp[us[pair]], stamp[vs[pair]] = 2 * pair + 2, 2 * pair + 3
        queues[0, 0], queues[1, 0], start[:], stop[:] = us[pair], vs[pair], 0, 1
        hops, met = 0, us[pair] == vs[pair]
        while not met and start[0] < stop[0] and start[1] < stop[1]:
            side = int(stop[1] - start[1] < stop[0] - start[0])
            own, firsts, heads, queue, size = (
                2 * pair + 2 + side,
                first[side],
                head[side],
                queues[side],
                stop[side],
            )
            for place in range(start[side], stop[side]):
                tail = np.uint32(queue[np.uint64(place)])
                for arc in range(np.uint64(firsts[tail]), np.uint64(firsts[tail + 1])):
                    reached = np.uint32(heads[arc])
                    if stamp[reached] == own ^ 1:
                        met = True
                        break
                    if stamp[reached] != own:
                        stamp[reached], queue[np.uint64(size)] = own, reached
                        size += 1
                if met:
                    break
            start[side], stop[side], hops = stop[side], size, hops + 1
        if met:
            out[pair] = hops
    return out


@numba.njit(nogil=True)
def dijkstra_from_both_ends(first, head, weight, us, vs):
    """The side with the shorter queue moves, until the two radii add up to the best route."""
    vertices = len(first[0]) - 1
    stamp, distance, out = np.zeros((2, vertices), np.int32), np.empty((2, vertices)), np.empty(len(us))
    for pair in range(len(us)):
        queues = [(0.0, np.int64(us[pair]))], [(0.0, np.int64(vs[pair]))]
        for side, end in enumerate((us[pair], vs[pair])):
            stamp[side, end], distance[side, end] = pair + 1, 0.0
        best = 0.0 if us[pair] == vs[pair] else np.inf
        while len(queues[0]) and len(queues[1]) and queues[0][0][0] + queues[1][0][0] < best:
            side = int(len(queues[1]) < len(queues[0]))
            queue, firsts, heads, weights = queues[side], first[side], head[side], weight[side]
            to_tail, tail = heapq.heappop(queue)
            if to_tail > distance[side, tail]:
                continue
            for arc in range(np.uint64(firsts[tail]), np.uint64(firsts[tail + 1])):
                reached, further = np.uint32(heads[arc]), to_tail + weights[arc]
                if stamp[side, reached] != pair + 1 or further < distance[side, reached]:
                    stamp[side, reached], distance[side, reached] = pair + 1, further
                    heapq.heappush(queue, (further, np.int64(reached)))
                    if stamp[1 - side, reached] == pair + 1:
                        best = min(best, further + distance[1 - side, reached])
        out[pair] = best
    return out


@numba.njit(nogil=True)
def hops_from(first, head, source):
    """To every vertex."""
    hops, queue = np.full(len(first) - 1, np.inf, np.float32), np.empty(len(first) - 1, np.int32)
    hops[source], queue[0], taken, size = 0, source, 0, 1
    while taken < size:
        tail, taken = queue[taken], taken + 1
        for reached in head[first[tail] : first[tail + 1]]:
            if hops[reached] == np.inf:
                hops[reached], queue[size] = hops[tail] + 1, reached
                size += 1
    return hops


@numba.njit(nogil=True)
def place_arcs(tails, heads, free, head):
    """Some of the arcs of a counting sort. `free` is the next place of each tail."""
    for arc in range(len(tails)):
        head[free[tails[arc]]] = heads[arc]
        free[tails[arc]] += 1
