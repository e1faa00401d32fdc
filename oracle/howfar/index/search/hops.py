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
from howfar.kernels.meter import WORK, Meter, new_meter, spend, start_meter
from howfar.records.graph import StoredArcs, StoredGraph, first_arc, head_of, prefetch_arc, prefetch_first_arc
from howfar.records.ids import Ints, find_int

_LANES = 4
_LANDMARK = 0xFF
_PAIRS_AHEAD, _VERTICES_AHEAD = 8, 16
_LANE = np.dtype(
    [
        ("pair", "i8"),
        ("hops", "i8"),
        ("most", "f8"),
        ("side", "i8"),
        ("is_ready", "i8"),
        ("start", "i8", 2),
        ("stop", "i8", 2),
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
    meter: Meter
    ends: Vertices
    """Room for a single pair."""
    answer: Distances


def _new_lanes(vertices: int) -> Lanes:
    queues, lanes = np.empty((2 * _LANES, vertices + 1), np.int32), np.zeros(_LANES, _LANE)
    marks, landmarks = np.zeros(vertices, np.uint8), np.zeros(MOST_LANDMARKS, np.int32)
    return Lanes(marks, queues, lanes, landmarks, new_meter(), np.empty(2, np.int32), np.empty(1))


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
        lane.hops = 0
        for side, end in enumerate((u, v)):
            marks[end] |= 1 << 2 * number + side
            scratch.queues[2 * number + side, 0], lane.start[side], lane.stop[side] = end, 0, 1
    return via


@inlined
def _expand(scratch: Lanes, number: int, graph: StoredGraph) -> bool:
    """Move one side by a level. Returns whether it has met the other."""
    lane, marks = scratch.lanes[number], scratch.marks
    side = lane.side
    arcs, queue = _arcs(graph, side), scratch.queues[np.uint64(2 * number + side)]
    own, both = 1 << 2 * number + side, 3 << 2 * number
    stop = size = lane.stop[side]
    lane.hops += 1
    is_last = lane.hops + 1 > lane.most  # so nothing that it reaches has to be kept
    for place in range(lane.start[side], stop):
        if place + _VERTICES_AHEAD < stop:
            prefetch_first_arc(arcs, as_int(queue[np.uint64(min(place + 2 * _VERTICES_AHEAD, stop - 1))]))
            prefetch_arc(arcs, first_arc(arcs, as_int(queue[np.uint64(place + _VERTICES_AHEAD)])))
        tail = as_int(queue[np.uint64(place)])
        begin, end = first_arc(arcs, tail), first_arc(arcs, tail + 1)
        spend(scratch.meter, end - begin + 1)
        if is_last:
            for arc in range(begin, end):
                if marks[np.uint64(head_of(arcs, arc))] & both == both ^ own:
                    return True
            continue
        for arc in range(begin, end):
            head = head_of(arcs, arc)
            mark = marks[np.uint64(head)]
            if mark & both == both ^ own:
                lane.stop[side] = size
                return True
            marks[np.uint64(head)], queue[np.uint64(size)] = mark | own, head
            size += mark & both == 0
        lane.stop[side] = size
    lane.start[side] = stop
    return False


@inlined
def _choose_side(scratch: Lanes, number: int, graph: StoredGraph) -> bool:
    """The smaller frontier moves. Returns whether there is one."""
    lane = scratch.lanes[number]
    side = lane.side = as_int(lane.stop[1] - lane.start[1] < lane.stop[0] - lane.start[0])
    start, arcs, lane.is_ready = lane.start[side], _arcs(graph, side), False
    for place in range(start, min(lane.stop[side], start + 2 * _VERTICES_AHEAD)):
        prefetch_first_arc(arcs, as_int(scratch.queues[np.uint64(2 * number + side), np.uint64(place)]))
    return bool(start < lane.stop[side])


@inlined
def _ask_for_arcs(scratch: Lanes, number: int, graph: StoredGraph) -> None:
    lane = scratch.lanes[number]
    start, arcs, lane.is_ready = lane.start[lane.side], _arcs(graph, lane.side), True
    for place in range(start, min(lane.stop[lane.side], start + _VERTICES_AHEAD)):
        arc = first_arc(arcs, as_int(scratch.queues[np.uint64(2 * number + lane.side), np.uint64(place)]))
        prefetch_arc(arcs, arc)
        prefetch_arc(arcs, arc + 15)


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
                if has_met or not _choose_side(scratch, number, graph):
                    _unmark(scratch, number)
                    in_flight -= 1
                else:
                    continue
            while not lane.stop[0] and taken < len(out):
                ahead = min(taken + _PAIRS_AHEAD, len(out) - 1)
                prefetch_rows(landmarks, as_int(us[ahead]))
                prefetch_rows(landmarks, as_int(vs[ahead]))
                prefetch_first_arc(graph.forward, as_int(us[ahead]))
                out[taken] = _begin(scratch, number, landmarks, as_int(us[taken]), as_int(vs[taken]), within)
                lane.pair, taken, in_flight = taken, taken + 1, in_flight + (lane.stop[0] > 0)
            if lane.stop[0]:
                _ask_for_arcs(scratch, number, graph)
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
