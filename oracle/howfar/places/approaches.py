"""The directions in which a point may be left and reached, by its heading and by its side of the street."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, EARTH_RADIUS, segment_of
from howfar.kernels.jit import inlined
from howfar.places.sphere import Frame, Nodes, seen_from
from howfar_model.points import Degrees

FORWARD, BACKWARD, EITHER = 1, 2, 3
"""Bits for the two directed segments of a segment."""
ON_THE_ROAD = 0.25
"""A point within so many metres of a road was taken from it, perhaps rounded. It lies on neither side."""
_ROUNDING = 0.5
"""Headings come in whole degrees, so a range of 0 still has this much to either side."""


class Approaches(NamedTuple):
    """For each point, or for none."""

    heading: Degrees
    heading_range: Degrees
    side: NDArray[np.int8]
    """1 if the point must lie to the traveller's right, -1 if to the left, and else 0."""


ANY_APPROACH = Approaches(np.empty(0), np.empty(0), np.empty(0, np.int8))


class Approach(NamedTuple):
    """What one point asks of a road, and the arrays of `Segments` that tell which roads are one-way."""

    has_heading: bool
    east: float
    north: float
    least_cosine: float
    side: int
    shape_first: NDArray[np.int64]
    cost: NDArray[np.int32]


@inlined
def approach_of(
    approaches: Approaches, point: int, shape_first: NDArray[np.int64], cost: NDArray[np.int32]
) -> Approach:
    has_heading, east, north, least_cosine, side = False, 0.0, 0.0, 0.0, 0
    if len(approaches.side):
        heading, widest = math.radians(approaches.heading[point]), approaches.heading_range[point] + _ROUNDING
        has_heading, east, north = not math.isnan(heading), math.sin(heading), math.cos(heading)
        least_cosine = math.cos(math.radians(widest)) if widest < 180 else -2.0
        side = approaches.side[point]
    return Approach(has_heading, east, north, least_cosine, side, shape_first, cost)


@inlined
def directions(approach: Approach, nodes: Nodes, frame: Frame, item: int) -> int:
    """Those in which the point may use a node pair. With none, it must look for another."""
    if not (approach.has_heading or approach.side):
        return EITHER
    a, b = seen_from(frame, nodes, item), seen_from(frame, nodes, item + 1)
    east, north, allowed = b.x - a.x, b.y - a.y, EITHER
    length = math.sqrt(east * east + north * north)
    if approach.has_heading:
        along, least = east * approach.east + north * approach.north, approach.least_cosine * length
        allowed = FORWARD * (along > least) + BACKWARD * (-along > least)
        if not allowed:
            return 0
    segment = segment_of(approach.shape_first, item)
    is_open = FORWARD * (approach.cost[2 * segment] != CLOSED) + BACKWARD * (
        approach.cost[2 * segment + 1] != CLOSED
    )
    to_the_right = east * a.y - north * a.x
    # A one-way street has a kerb on both sides.
    if approach.side and is_open == EITHER and abs(to_the_right) > length * (ON_THE_ROAD / EARTH_RADIUS):
        allowed &= FORWARD if to_the_right * approach.side > 0 else BACKWARD
    return allowed & is_open if approach.has_heading else allowed
