"""From spots on a map to the ends of trips in its graph of turns.

A *spot* is a junction's number, or else `along << 32 | stretch`, where `along` is the length from the start
of the stretch, and lies strictly inside it.

A trip that stays on one course meets no vertex, so courses have hubs of their own: the positions that a
Fenwick tree visits. Counting up from p and down from q meets exactly when p ≤ q.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, Stretches
from howfar.graph.searches import as_int
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.sphere import Nodes, dot, frame_at, node_at, seen_from
from howfar.queries.ends import Ends
from howfar.queries.ids import UNKNOWN

Spots = NDArray[np.int64]
NO_COURSE = -1
ALONG = 32
_MOST_OWN_HUBS = 32


class Links(NamedTuple):
    """Lists that lie end to end: those of i are `first[i]:first[i + 1]`."""

    leaving_first: NDArray[np.uint32]
    leaving: NDArray[np.int32]
    """The courses that start at each junction."""
    arrived_first: NDArray[np.uint32]
    arrived: NDArray[np.int32]
    """The vertices at each junction."""
    turn_first: NDArray[np.uint32]
    turn_from: NDArray[np.int32]
    """The vertices from which each course can be entered."""
    turn_cost: NDArray[np.int32]


class Ways(NamedTuple):
    ends: Ends
    course: NDArray[np.int32]
    """The course that each way runs on, or NO_COURSE if it has no length."""


@inlined
def is_junction(spot: int) -> bool:
    return spot >> ALONG == 0


@inlined
def stretch_of(stretches: Stretches, row: int) -> int:
    """Whose shape a row is in."""
    low, high = 0, len(stretches.length)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if stretches.shape_first[middle] <= row else (low, middle)
    return low


@kernel
def spots_at(
    stretches: Stretches, nodes: Nodes, rows: NDArray[np.int64], shares: NDArray[np.float64]
) -> Spots:
    """The spots at these shares of the segments that start at these rows. A negative row gives UNKNOWN."""
    spots = np.full(len(rows), UNKNOWN, np.int64)
    for i in range(len(rows)):
        if rows[i] < 0:
            continue
        stretch, before, total = stretch_of(stretches, rows[i]), 0.0, 0.0
        for row in range(stretches.shape_first[stretch], stretches.shape_first[stretch + 1] - 1):
            lon, lat = node_at(nodes, row)
            step = seen_from(frame_at(lon, lat), nodes, row + 1)
            segment = math.sqrt(dot(step, step))
            before, total = total + shares[i] * segment if row == rows[i] else before, total + segment
        along = int(stretches.length[stretch] * before / total + 0.5) if total else 0
        if 0 < along < stretches.length[stretch]:
            spots[i] = along << ALONG | stretch
        else:
            spots[i] = stretches.junction[2 * stretch + (along > 0)]
    return spots


@inlined
def _cost_to(stretches: Stretches, course: int, position: int) -> int:
    """From the start of a course. It is whole, so that the parts of a course add up to all of it."""
    length = max(stretches.length[course >> 1], 1)
    return int((stretches.cost[course] * position + length // 2) // length)


@inlined
def _own_hub(course: int, position: int) -> int:
    """Junction j is position j of NO_COURSE."""
    return UNKNOWN - 1 - (course + 1 << ALONG | position)


@inlined
def _add(ways: Ways, count: int, via: int, distance: int, second: int, course: int) -> int:
    """With no room in `ways`, it only counts."""
    if count < len(ways.course):
        ends = ways.ends
        ends.via[count], ends.distance[count], ends.second[count] = via, distance, second
        ways.course[count] = course
    return count + 1


@inlined
def _leave(stretches: Stretches, course: int, position: int, ways: Ways, count: int) -> int:
    if stretches.start[course] == CLOSED:
        return count
    length, behind = as_int(stretches.length[course >> 1]), _cost_to(stretches, course, position)
    ahead = stretches.cost[course] - behind
    count = _add(ways, count, as_int(stretches.start[course]), ahead, length - position, course)
    hub = position
    while hub < length:
        ahead = _cost_to(stretches, course, hub) - behind
        count = _add(ways, count, _own_hub(course, hub), ahead, hub - position, course)
        hub = hub + (hub & -hub) if hub else length
    return count


@inlined
def _arrive(stretches: Stretches, links: Links, course: int, position: int, ways: Ways, count: int) -> int:
    if stretches.cost[course] == CLOSED:
        return count
    cost = _cost_to(stretches, course, position)
    for turn in range(links.turn_first[course], links.turn_first[course + 1]):
        count = _add(
            ways, count, as_int(links.turn_from[turn]), links.turn_cost[turn] + cost, position, course
        )
    hub = position
    while hub >= 0:
        behind = cost - _cost_to(stretches, course, hub)
        count = _add(ways, count, _own_hub(course, hub), behind, position - hub, course)
        hub = hub & (hub - 1) if hub else -1
    return count


@kernel
def list_ways(stretches: Stretches, links: Links, spots: Spots, arriving: bool, ways: Ways) -> int:
    """Fill in the ways out of each spot, or into it, as far as there is room. Returns how many there are."""
    stretches, links, ways = borrowed((stretches, links, ways))
    count = zero = as_int(0)
    nowhere = as_int(NO_COURSE)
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
                for course in links.leaving[links.leaving_first[spot] : links.leaving_first[spot + 1]]:
                    count = _leave(stretches, as_int(course), zero, ways, count)
        else:
            stretch, along = spot & (2**ALONG - 1), spot >> ALONG
            for course in range(2 * stretch, 2 * stretch + 2):
                position = stretches.length[stretch] - along if course & 1 else along
                if arriving:
                    count = _arrive(stretches, links, course, position, ways, count)
                else:
                    count = _leave(stretches, course, position, ways, count)
    ways.ends.first[len(spots)] = count
    return count


def ways_of(stretches: Stretches, links: Links, spots: Spots, arriving: bool) -> Ways:
    room = _MOST_OWN_HUBS * min(len(spots), 2**12)
    while True:
        ends = Ends(
            np.empty(len(spots) + 1, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room)
        )
        needed = list_ways(stretches, links, spots, arriving, ways := Ways(ends, np.empty(room, np.int32)))
        if needed <= room:
            return ways
        room = needed
