"""Mending the landmarks' rows after a few arcs have changed (Ramalingam and Reps, 1996).

First the distances that have lost their shortest route are forgotten. Then Dijkstra's search spreads from
the edge of what was forgotten, and from the arcs that have become lighter.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph, Vertices
from howfar.graph.heap import Heap, new_heap, pop, push
from howfar.graph.searches import as_int
from howfar.index.search.landmarks import LANDMARKS_FILE
from howfar.index.search.rows import empty_rows, ways_through
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import address_of
from howfar.records.distances import FLOAT_WIDTH, load_cell, store_distance
from howfar.records.graph import (
    StoredArcs,
    arcs_of,
    first_arc,
    graph_in_memory,
    head_of,
    stored_graph,
    weight_of,
)
from howfar.tasks.context import BuildContext
from howfar_storage.arrays import Arrays
from howfar_storage.generation import Generation

_ARCS_A_CHANGE, _FEW_CHANGES = 256, 2**10
_ARCS_A_STEP, _FEW_STEPS = 2, 2**17
"""Past so many changes, or steps of a side's repair, it is quicker to measure afresh. A few always pay."""
_OUTGROWN = 4
"""Any landmarks give exact answers. They stay until another vertex is so many times as busy as one."""
_AT_ONCE = 32
_GAVE_UP = -1


class _Changes(NamedTuple):
    """The arcs whose weights differ. One that is not there weighs infinity."""

    tail: Vertices
    head: Vertices
    before: NDArray[np.float64]
    after: NDArray[np.float64]


class _Column(NamedTuple):
    """The distances of every vertex from one landmark, along the arcs `outward`."""

    root: int
    cells: int
    stride: int
    width: int
    outward: StoredArcs
    inward: StoredArcs


def repaired_landmarks(previous: Generation, graph: Graph, context: BuildContext) -> Arrays | None:
    """As `pack_landmarks`, for the previous generation's landmarks. None if too much has changed."""
    old, about = previous.array_files[LANDMARKS_FILE], previous.manifest.oracle
    landmarks, before, after = np.array(old["vertices"]), stored_graph(previous), graph_in_memory(graph)
    is_alike = all(about[name] == getattr(graph, name) for name in ("vertices", "directed", "integral"))
    if not (before and is_alike and len(landmarks)):
        return None
    room = after.arcs // _ARCS_A_CHANGE + _FEW_CHANGES
    changes = _Changes(*np.empty((2, room), np.int32), *np.empty((2, room)))
    if (count := _compare(before.forward, after.forward, graph.vertices, changes)) == _GAVE_UP:
        return None
    changes = _Changes._make(column[:count] for column in changes)
    others = np.setdiff1d(np.append(changes.tail, changes.head), landmarks)
    if ways_through(graph, others).max(initial=0) > _OUTGROWN * ways_through(graph, landmarks).min():
        return None
    rows = empty_rows(graph, landmarks, old["rows"].itemsize)
    rows[:] = old["rows"].reshape(rows.shape)
    ways, turned = (after.backward, after.forward), changes._replace(tail=changes.head, head=changes.tail)
    repair = partial(_repair, landmarks, graph.vertices, after.arcs // _ARCS_A_STEP + _FEW_STEPS)

    def repair_side(side: int) -> bool:
        first = _Column(
            0, address_of(rows[0, side]), rows.strides[0], rows.itemsize, ways[side], ways[1 - side]
        )
        return repair(first, changes if side else turned)

    is_whole = all(context.local.map("measuring from the landmarks", repair_side, range(1 + graph.directed)))
    return {"vertices": landmarks, "rows": rows.ravel()} if is_whole else None


@inlined
def _are_equal(before: StoredArcs, after: StoredArcs, start: int, stop: int) -> bool:
    """Whether these vertices have the same arcs. No loop here has a branch."""
    old, new, differences = first_arc(before, start), first_arc(after, start), 0
    for vertex in range(start + 1, stop + 1):
        differences += first_arc(before, vertex) - old != first_arc(after, vertex) - new
    for step in range(0 if differences else first_arc(before, stop) - old):
        differences += head_of(before, old + step) != head_of(after, new + step)
    if before.weight_width or after.weight_width:
        for step in range(0 if differences else first_arc(before, stop) - old):
            differences += weight_of(before, old + step) != weight_of(after, new + step)
    return differences == 0


@kernel
def _compare(before: StoredArcs, after: StoredArcs, vertices: int, changes: _Changes) -> int:
    """Returns how many changes there are, or _GAVE_UP if they do not fit."""
    count = 0
    for start in range(0, vertices, _AT_ONCE):
        stop = min(start + _AT_ONCE, vertices)
        for tail in range(stop if _are_equal(before, after, start, stop) else start, stop):
            old, old_end = first_arc(before, tail), first_arc(before, tail + 1)
            new, new_end = first_arc(after, tail), first_arc(after, tail + 1)
            while old < old_end or new < new_end:
                old_head = head_of(before, old) if old < old_end else vertices
                new_head = head_of(after, new) if new < new_end else vertices
                was = weight_of(before, old) if old_head <= new_head else math.inf
                weight = weight_of(after, new) if new_head <= old_head else math.inf
                old, new = old + (old_head <= new_head), new + (new_head <= old_head)
                if was != weight:
                    if count == len(changes.tail):
                        return _GAVE_UP
                    changes.tail[count], changes.head[count] = tail, min(old_head, new_head)
                    changes.before[count], changes.after[count] = was, weight
                    count += 1
    return count


@inlined
def _distance(column: _Column, vertex: int) -> float:
    return load_cell(column.cells + column.stride * vertex, column.width)


@inlined
def _set(column: _Column, vertex: int, distance: float) -> None:
    store_distance(column.cells + column.stride * vertex, column.width, distance)


@inlined
def _degree(arcs: StoredArcs, vertex: int) -> int:
    return first_arc(arcs, vertex + 1) - first_arc(arcs, vertex)


@inlined
def _forget(column: _Column, changes: _Changes, heap: Heap, lost: Vertices, steps: int) -> tuple[int, int]:
    """Returns how many vertices are `lost`, and the steps that are left.

    A distance stands if an arc still gives it from a vertex that is strictly nearer, and so already settled.
    """
    size = count = as_int(0)
    for i in range(len(changes.tail)):
        distance = _distance(column, as_int(changes.head[i]))
        was_used = _distance(column, as_int(changes.tail[i])) + changes.before[i] == distance < math.inf
        if was_used and changes.after[i] > changes.before[i]:
            size = push(heap, size, distance, as_int(changes.head[i]))
    while size and steps > 0:
        distance, vertex, size = pop(heap, size)
        stands = vertex == column.root or _distance(column, vertex) == math.inf
        for arc in arcs_of(column.inward, vertex):
            if stands:
                break
            nearer, steps = _distance(column, head_of(column.inward, arc)), steps - 1
            stands = nearer < distance and nearer + weight_of(column.inward, arc) <= distance
        if stands:
            continue
        _set(column, vertex, math.inf)
        lost[count], count, steps = vertex, count + 1, steps - _degree(column.outward, vertex)
        for arc in arcs_of(column.outward, vertex):
            beyond = _distance(column, head_of(column.outward, arc))
            if distance + weight_of(column.outward, arc) <= beyond < math.inf:
                size = push(heap, size, beyond, head_of(column.outward, arc))
    return count, steps


@inlined
def _spread(column: _Column, changes: _Changes, heap: Heap, lost: Vertices, steps: int) -> int:
    """Returns the steps that are left, or _GAVE_UP if a distance does not fit its cell."""
    size, limit = as_int(0), math.inf if column.width == FLOAT_WIDTH else float(1 << 8 * column.width - 1)
    for vertex in lost:
        least = math.inf
        for arc in arcs_of(column.inward, as_int(vertex)):
            least = min(least, _distance(column, head_of(column.inward, arc)) + weight_of(column.inward, arc))
        size = push(heap, size, least, as_int(vertex))
    for i in range(len(changes.tail)):
        distance = _distance(column, as_int(changes.tail[i])) + changes.after[i]
        if distance < _distance(column, as_int(changes.head[i])):
            size = push(heap, size, distance, as_int(changes.head[i]))
    while size and steps > 0:
        distance, tail, size = pop(heap, size)
        if distance >= _distance(column, tail):
            continue
        if distance >= limit:
            return _GAVE_UP
        _set(column, tail, distance)
        steps -= _degree(column.outward, tail)
        for arc in arcs_of(column.outward, tail):
            further = distance + weight_of(column.outward, arc)
            if further < _distance(column, head_of(column.outward, arc)):
                size = push(heap, size, further, head_of(column.outward, arc))
    return steps


@kernel
def _repair(roots: Vertices, vertices: int, steps: int, first: _Column, changes: _Changes) -> bool:
    """One side's columns, which lie next to the `first`. Returns False if it has given up."""
    heap, lost = new_heap(steps + 2 * vertices + len(changes.tail)), np.empty(vertices, np.int32)
    _, cells, stride, width, outward, inward = first
    for number, root in enumerate(roots):
        column = _Column(as_int(root), cells + width * number, stride, width, outward, inward)
        count, steps = _forget(column, changes, heap, lost, steps)
        steps = _spread(column, changes, heap, lost[:count], steps)
        if steps <= 0:
            return False
    return True
