"""From spots on a map to the ends of trips in its graph of turns.

A *spot* is a junction's number, or else `along << 32 | segment`, where `along` is the length from the start
of the segment, and lies strictly inside it.

A trip that stays on one directed segment meets no vertex, so directed segments have hubs of their own: the
positions that a Fenwick tree visits. Counting up from p and down from q meets exactly when p ≤ q.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, Segments
from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Ends
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.sphere import Nodes, dot, frame_at, node_at, seen_from

Spots = NDArray[np.int64]
NO_SEGMENT = -1
ALONG = 32
_MOST_OWN_HUBS = 32


class Links(NamedTuple):
    """Lists that lie end to end: those of i are `first[i]:first[i + 1]`."""

    leaving_first: NDArray[np.uint32]
    leaving: NDArray[np.int32]
    """The directed segments that start at each junction."""
    arrived_first: NDArray[np.uint32]
    arrived: NDArray[np.int32]
    """The vertices at each junction."""
    turn_first: NDArray[np.uint32]
    turn_from: NDArray[np.int32]
    """The vertices from which each directed segment can be entered."""
    turn_cost: NDArray[np.int32]


class Ways(NamedTuple):
    ends: Ends
    directed_segment: NDArray[np.int32]
    """The directed segment that each way runs on, or NO_COURSE if it has no length."""


@inlined
def is_junction(spot: int) -> bool:
    return spot >> ALONG == 0


@inlined
def segment_of(segments: Segments, row: int) -> int:
    """Whose shape a row is in."""
    low, high = 0, len(segments.length)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if segments.shape_first[middle] <= row else (low, middle)
    return low


@kernel
def spots_at(segments: Segments, nodes: Nodes, rows: NDArray[np.int64], shares: NDArray[np.float64]) -> Spots:
    """The spots at these shares of the node pairs that start at these rows. A negative row gives UNKNOWN."""
    spots = np.full(len(rows), UNKNOWN, np.int64)
    for i in range(len(rows)):
        if rows[i] < 0:
            continue
        segment, before, total = segment_of(segments, rows[i]), 0.0, 0.0
        for row in range(segments.shape_first[segment], segments.shape_first[segment + 1] - 1):
            lon, lat = node_at(nodes, row)
            step = seen_from(frame_at(lon, lat), nodes, row + 1)
            step_length = math.sqrt(dot(step, step))
            before, total = total + shares[i] * step_length if row == rows[i] else before, total + step_length
        along = int(segments.length[segment] * before / total + 0.5) if total else 0
        if 0 < along < segments.length[segment]:
            spots[i] = along << ALONG | segment
        else:
            spots[i] = segments.junction[2 * segment + (along > 0)]
    return spots


@inlined
def _cost_to(segments: Segments, directed: int, position: int) -> int:
    """From the start of a directed segment. It is whole, so that the parts add up to all of it."""
    length = max(segments.length[directed >> 1], 1)
    return int((segments.cost[directed] * position + length // 2) // length)


@inlined
def _own_hub(directed: int, position: int) -> int:
    """Junction j is position j of NO_COURSE."""
    return UNKNOWN - 1 - (directed + 1 << ALONG | position)


@inlined
def _add(ways: Ways, count: int, via: int, distance: int, secondary: int, directed: int) -> int:
    """With no room in `ways`, it only counts."""
    if count < len(ways.directed_segment):
        ends = ways.ends
        ends.via[count], ends.distance[count], ends.secondary[count] = via, distance, secondary
        ways.directed_segment[count] = directed
    return count + 1


@inlined
def _leave(segments: Segments, directed: int, position: int, ways: Ways, count: int) -> int:
    if segments.start[directed] == CLOSED:
        return count
    length, behind = as_int(segments.length[directed >> 1]), _cost_to(segments, directed, position)
    ahead = segments.cost[directed] - behind
    count = _add(ways, count, as_int(segments.start[directed]), ahead, length - position, directed)
    hub = position
    while hub < length:
        ahead = _cost_to(segments, directed, hub) - behind
        count = _add(ways, count, _own_hub(directed, hub), ahead, hub - position, directed)
        hub = hub + (hub & -hub) if hub else length
    return count


@inlined
def _arrive(segments: Segments, links: Links, directed: int, position: int, ways: Ways, count: int) -> int:
    if segments.cost[directed] == CLOSED:
        return count
    cost = _cost_to(segments, directed, position)
    for turn in range(links.turn_first[directed], links.turn_first[directed + 1]):
        count = _add(
            ways, count, as_int(links.turn_from[turn]), links.turn_cost[turn] + cost, position, directed
        )
    hub = position
    while hub >= 0:
        behind = cost - _cost_to(segments, directed, hub)
        count = _add(ways, count, _own_hub(directed, hub), behind, position - hub, directed)
        hub = hub & (hub - 1) if hub else -1
    return count


@kernel
def list_ways(segments: Segments, links: Links, spots: Spots, arriving: bool, ways: Ways) -> int:
    """Fill in the ways out of each spot, or into it, as far as there is room. Returns how many there are."""
    segments, links, ways = borrowed((segments, links, ways))
    count = zero = as_int(0)
    nowhere = as_int(NO_SEGMENT)
    for i, spot in enumerate(spots):
        ways.ends.first[i] = count
        if spot == UNKNOWN:
            count = _add(ways, count, spot, zero, zero, nowhere)
        elif is_junction(spot):
            count = _add(ways, count, _own_hub(nowhere, spot), zero, zero, nowhere)
            if arriving:
                for vertex in links.arrived[links.arrived_first[spot] : links.arrived_first[spot + 1]]:
                    count = _add(ways, count, as_int(vertex), zero, zero, nowhere)
            else:
                for directed in links.leaving[links.leaving_first[spot] : links.leaving_first[spot + 1]]:
                    count = _leave(segments, as_int(directed), zero, ways, count)
        else:
            segment, along = spot & (2**ALONG - 1), spot >> ALONG
            for directed in range(2 * segment, 2 * segment + 2):
                position = segments.length[segment] - along if directed & 1 else along
                if arriving:
                    count = _arrive(segments, links, directed, position, ways, count)
                else:
                    count = _leave(segments, directed, position, ways, count)
    ways.ends.first[len(spots)] = count
    return count


def ways_of(segments: Segments, links: Links, spots: Spots, arriving: bool) -> Ways:
    room = _MOST_OWN_HUBS * min(len(spots), 2**12)
    while True:
        ends = Ends(
            np.empty(len(spots) + 1, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room)
        )
        needed = list_ways(segments, links, spots, arriving, ways := Ways(ends, np.empty(room, np.int32)))
        if needed <= room:
            return ways
        room = needed
