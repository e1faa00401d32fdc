"""One scale of a tree: a random partition (Calinescu, Karloff and Rabani), and who is padded in it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs
from howfar.graph.heap import new_heap, pop, push
from howfar.kernels.jit import kernel

_NO_MEMBER, _WAITING = -2, -1


@kernel
def carve(
    arcs: Arcs, members: NDArray[np.int32], radius: float
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """By vertex, for the members: the place of the first member within `radius`, and the distance to it.

    A search enters a vertex only when it is nearer than from every earlier centre, since those have taken
    whatever lies beyond it. In a random order that happens O(log n) times a vertex (Mendel and Schwob).
    """
    first, head, weight = arcs
    vertices = len(first) - 1
    centre, to_centre = np.empty(vertices, np.int32), np.empty(vertices)
    nearest = np.empty(vertices)
    for vertex in range(vertices):
        centre[vertex], nearest[vertex] = _NO_MEMBER, radius
    for member in members:
        centre[member] = _WAITING
    heap = new_heap(len(head) + 1)
    waiting, place = len(members), 0
    while waiting:
        size = 0
        if nearest[members[place]] > 0:
            nearest[members[place]] = 0
            size = push(heap, size, 0.0, members[place])
        while size:
            distance, vertex, size = pop(heap, size)
            if distance > nearest[vertex]:
                continue
            if centre[vertex] == _WAITING:
                centre[vertex], to_centre[vertex] = place, distance
                waiting -= 1
            for arc in range(first[vertex], first[vertex + 1]):
                further = distance + weight[arc]
                if further < nearest[head[arc]]:
                    nearest[head[arc]] = further
                    size = push(heap, size, further, head[arc])
        place += 1
    return centre, to_centre


@kernel
def expose(
    arcs: Arcs,
    member: NDArray[np.int32],
    to_member: NDArray[np.float64],
    cluster: NDArray[np.int32],
    padding: float,
    padded: NDArray[np.bool_],
) -> None:
    """Clear `padded` for each vertex that has a member of another cluster nearer than `padding`.

    Every vertex counts to the cluster of its nearest member. A shortest path to a foreign member leaves that
    region by some edge, so one search inwards from those edges serves all clusters.
    """
    first, head, weight = arcs
    vertices = len(first) - 1
    to_foreign = np.empty(vertices)
    heap, size = new_heap(vertices + len(head)), 0
    for vertex in range(vertices):
        least = padding
        if to_member[vertex] < padding:
            for arc in range(first[vertex], first[vertex + 1]):
                across = weight[arc] + to_member[head[arc]]
                if across < least and cluster[member[head[arc]]] != cluster[member[vertex]]:
                    least = across
        to_foreign[vertex] = least
        if least < padding:
            size = push(heap, size, least, vertex)
    while size:
        distance, vertex, size = pop(heap, size)
        if distance > to_foreign[vertex]:
            continue
        padded[vertex] = False
        for arc in range(first[vertex], first[vertex + 1]):
            further, neighbour = distance + weight[arc], head[arc]
            if further < to_foreign[neighbour] and cluster[member[neighbour]] == cluster[member[vertex]]:
                to_foreign[neighbour] = further
                size = push(heap, size, further, neighbour)
