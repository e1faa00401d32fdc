"""Breadth-first searches from both ends, for pairs of vertices in a graph without weights.

On a large graph a search mostly waits for memory. So several are in flight, each in a *lane*, and a lane
asks for what it needs next and then lets the others work.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.protocol import Distances
from howfar.index.search.landmarks import (
    MOST_LANDMARKS,
    Landmarks,
    landmark_at,
    prefetch_rows,
    rules_out,
    via_landmarks,
)
from howfar.index.search.scratch import ScratchPool
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import copy_bytes, load_u32, prefetch, prefetch_bytes
from howfar.kernels.meter import WORK, Meter, new_meter, spend, start_meter
from howfar.records.graph import StoredArcs, StoredGraph, first_arc, prefetch_first_arc
from howfar.records.ids import Ints, find_int

_LANES = 4
_LANDMARK = 0xFF
_PAIRS_AHEAD, _VERTICES_AHEAD = 8, 16
_SHORT, _GATHERED = 16, 64  # heads
_LONG_BYTES = 1024  # of a long list that are asked for. The processor then sees where the reads are going.
_SAMPLED = 32  # vertices of a frontier
_VERTEX_WORK = 2  # in arcs
_LANE = np.dtype(
    [
        ("pair", "i8"),
        ("hops", "i8"),
        ("most", "f8"),
        ("side", "i8"),
        ("is_ready", "i8"),
        ("start", "i8", 2),
        ("stop", "i8", 2),
        ("work", "f8", 2),
    ]
)
"""No route has `hops` or fewer, and none with more than `most` matters. `side` moves next, once its arcs have
been asked for. The frontier of each side is `start:stop` of its queue, and an idle lane has empty queues."""


class Lanes(NamedTuple):
    marks: NDArray[np.uint8]
    """For each vertex, a bit for each side of each lane. Both keep a lane out, as no search sets both."""
    queues: Annotated[Vertices, 2]
    """A row for each of those bits."""
    lanes: Annotated[NDArray[np.void], _LANE]
    landmarks: Vertices
    """Those that are marked."""
    gathered: Vertices
    meter: Meter
    ends: Vertices
    """Room for a single pair."""
    answer: Distances


def _new_lanes(vertices: int) -> Lanes:
    queues, lanes = np.empty((2 * _LANES, vertices + 1), np.int32), np.zeros(_LANES, _LANE)
    marks, landmarks = np.zeros(vertices, np.uint8), np.zeros(MOST_LANDMARKS, np.int32)
    return Lanes(
        marks,
        queues,
        lanes,
        landmarks,
        np.empty(_GATHERED + _SHORT, np.int32),
        new_meter(),
        np.empty(2, np.int32),
        np.empty(1),
    )


@inlined
def _unmark(scratch: Lanes, number: int) -> None:
    lane, others = scratch.lanes[number], ~(3 << 2 * number)
    for side in range(2):
        for place in range(np.uint64(lane.stop[side])):
            scratch.marks[np.uint32(scratch.queues[np.uint64(2 * number + side), place])] &= others
        lane.stop[side] = 0


@inlined
def _unmark_landmarks(scratch: Lanes) -> None:
    for vertex in scratch.landmarks:
        scratch.marks[vertex] = 0


@kernel
def wipe_lanes(scratch: Lanes) -> None:
    for number in range(_LANES):
        _unmark(scratch, number)
    _unmark_landmarks(scratch)


LANES = ScratchPool(_new_lanes, wipe_lanes)


@inlined
def _arcs(graph: StoredGraph, side: int) -> StoredArcs:
    return graph.backward if side else graph.forward


@inlined
def _begin(scratch: Lanes, number: int, landmarks: Landmarks, u: int, v: int, within: float) -> float:
    """Returns the answer unless a search finds a shorter one. If none can, the lane stays idle."""
    lane, marks = scratch.lanes[number], scratch.marks
    if u < 0 or v < 0 or u == v:
        return 0.0 if u >= 0 and v >= 0 else math.nan
    via = via_landmarks(landmarks, u, v)
    if marks[u] == _LANDMARK or marks[v] == _LANDMARK or (via == math.inf and rules_out(landmarks, u, v)):
        return via
    lane.most, lane.side, lane.is_ready = min(via - 1, within), 0, False
    if lane.most >= 1:
        lane.hops = lane.work[1] = 0
        for side, end in enumerate((u, v)):
            marks[end] |= 1 << 2 * number + side
            scratch.queues[2 * number + side, 0], lane.start[side], lane.stop[side] = end, 0, 1
    return via


@inlined
def _visit(scratch: Lanes, number: int, heads: int, count: int) -> bool:
    """So many heads at an address. Returns whether the other side has been at one of them."""
    lane, marks = scratch.lanes[number], scratch.marks
    queue, size = scratch.queues[np.uint64(2 * number + lane.side)], lane.stop[lane.side]
    own, both, has_met = 1 << 2 * number + lane.side, 3 << 2 * number, False
    spend(scratch.meter, count + 1)
    if lane.hops + 1 > lane.most:  # the last level, which need not be kept
        for place in range(count):
            if marks[np.uint64(load_u32(heads + 4 * place))] & both == both ^ own:
                return True
        return False
    for place in range(count):
        head = np.uint64(load_u32(heads + 4 * place))
        mark = marks[head]
        has_met = mark & both == both ^ own
        if has_met:
            break
        marks[head], queue[np.uint64(size)] = mark | own, head
        size += mark & both == 0
    lane.stop[lane.side] = size
    return has_met


@inlined
def _expand(scratch: Lanes, number: int, graph: StoredGraph) -> bool:
    """Move one side by a level. Returns whether it has met the other.

    The end of a short list is a branch that nobody can predict. So short lists are first gathered into a long
    one, each by a copy of fixed size.
    """
    lane, gathered, count = scratch.lanes[number], as_int(scratch.gathered.ctypes.data), as_int(0)
    arcs, queue = _arcs(graph, lane.side), scratch.queues[np.uint64(2 * number + lane.side)]
    start, stop = lane.start[lane.side], lane.stop[lane.side]
    lane.start[lane.side], lane.hops = stop, lane.hops + 1
    for place in range(start, stop):
        if place + _VERTICES_AHEAD < stop:
            prefetch_first_arc(arcs, as_int(queue[np.uint64(min(place + 2 * _VERTICES_AHEAD, stop - 1))]))
            _prefetch_heads(arcs, as_int(queue[np.uint64(place + _VERTICES_AHEAD)]))
        tail = as_int(queue[np.uint64(place)])
        begin, end = first_arc(arcs, tail), first_arc(arcs, tail + 1)
        if end - begin > _SHORT or begin + _SHORT > graph.arcs:
            if _visit(scratch, number, arcs.head + 4 * begin, end - begin):
                return True
            continue
        copy_bytes(gathered + 4 * count, arcs.head + 4 * begin, 4 * _SHORT)
        count += end - begin
        if count >= _GATHERED:
            if _visit(scratch, number, gathered, count):
                return True
            count = as_int(0)
    return _visit(scratch, number, gathered, count)


@inlined
def _prefetch_heads(arcs: StoredArcs, vertex: int) -> None:
    heads, end = arcs.head + 4 * first_arc(arcs, vertex), arcs.head + 4 * first_arc(arcs, vertex + 1)
    prefetch(heads)
    prefetch(heads + 4 * _SHORT - 1)
    if end - heads > 4 * _SHORT:
        prefetch_bytes(heads + 4 * _SHORT, min(end - heads - 4 * _SHORT, _LONG_BYTES))


@inlined
def _ask_for_degrees(scratch: Lanes, number: int, graph: StoredGraph) -> bool:
    """Of the frontier that has just moved. Returns whether there is one."""
    lane = scratch.lanes[number]
    start, stop, lane.is_ready = lane.start[lane.side], lane.stop[lane.side], False
    arcs, queue = _arcs(graph, lane.side), scratch.queues[np.uint64(2 * number + lane.side)]
    for place in range(start, min(stop, start + _SAMPLED)):
        prefetch_first_arc(arcs, as_int(queue[np.uint64(place)]))
    return bool(start < stop)


@inlined
def _choose_side(scratch: Lanes, number: int, graph: StoredGraph) -> None:
    """The frontier with fewer arcs moves, as its first few vertices tell. Their heads are asked for."""
    lane, leaving = scratch.lanes[number], 0
    start, stop = lane.start[lane.side], lane.stop[lane.side]
    arcs, queue = _arcs(graph, lane.side), scratch.queues[np.uint64(2 * number + lane.side)]
    sampled = min(stop - start, _SAMPLED)
    for place in range(start, start + sampled):
        tail = as_int(queue[np.uint64(place)])
        leaving += first_arc(arcs, tail + 1) - first_arc(arcs, tail) + _VERTEX_WORK
    lane.work[lane.side] = leaving * (stop - start) / sampled
    lane.side, lane.is_ready = lane.work[1] < lane.work[0], True
    arcs, queue = _arcs(graph, lane.side), scratch.queues[np.uint64(2 * number + lane.side)]
    for place in range(
        lane.start[lane.side], min(lane.stop[lane.side], lane.start[lane.side] + _VERTICES_AHEAD)
    ):
        _prefetch_heads(arcs, as_int(queue[np.uint64(place)]))


@inlined
def _run(
    scratch: Lanes,
    graph: StoredGraph,
    landmarks: Landmarks,
    us: Vertices,
    vs: Vertices,
    within: float,
    out: Distances,
) -> None:
    start_meter(scratch.meter)
    for number in range(landmarks.size):
        scratch.landmarks[number] = landmark_at(landmarks, number)
        scratch.marks[scratch.landmarks[number]] = _LANDMARK
    taken = in_flight = 0
    while in_flight or taken < len(out):
        for number in range(min(_LANES, len(out))):
            lane = scratch.lanes[number]
            if lane.stop[0] and lane.is_ready:
                has_met = _expand(scratch, number, graph)
                if has_met:
                    out[lane.pair] = lane.hops
                if has_met or not _ask_for_degrees(scratch, number, graph):
                    _unmark(scratch, number)
                    in_flight -= 1
                else:
                    continue
            while not lane.stop[0] and taken < len(out):
                ahead = min(taken + _PAIRS_AHEAD, len(out) - 1)
                prefetch_rows(landmarks, as_int(us[ahead]))
                prefetch_rows(landmarks, as_int(vs[ahead]))
                prefetch_first_arc(graph.forward, as_int(us[ahead]))
                prefetch_first_arc(graph.backward, as_int(vs[ahead]))
                out[taken] = _begin(scratch, number, landmarks, as_int(us[taken]), as_int(vs[taken]), within)
                lane.pair, taken, in_flight = taken, taken + 1, in_flight + (lane.stop[0] > 0)
            if lane.stop[0]:
                _choose_side(scratch, number, graph)
    _unmark_landmarks(scratch)


@kernel
def count_hops(
    scratch: Lanes,
    graph: StoredGraph,
    landmarks: Landmarks,
    us: Vertices,
    vs: Vertices,
    within: float,
    out: Distances,
) -> int:
    """An answer above `within` may be too long. Returns the work that they took."""
    scratch, us, vs, out = borrowed((scratch, us, vs, out))
    _run(scratch, graph, landmarks, us, vs, within, out)
    return int(scratch.meter[WORK])


@kernel
def count_hops_by_id(
    scratch: Lanes, graph: StoredGraph, landmarks: Landmarks, ids: Ints, u: int, v: int
) -> float:
    scratch = borrowed(scratch)
    scratch.ends[0], scratch.ends[1] = find_int(ids, u), find_int(ids, v)
    _run(scratch, graph, landmarks, scratch.ends[:1], scratch.ends[1:], math.inf, scratch.answer)
    return float(scratch.answer[0])
