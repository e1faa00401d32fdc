"""Where a graph lies on the Earth: at its vertices, or along the streets that its vertices stand for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined

EARTH_RADIUS = 6_371_008.8
"""The mean, in metres."""
DEGREE = 10**7
"""Coordinates of streets are whole numbers of this part of a degree, as OpenStreetMap keeps them."""
STREET_UNITS = 100
"""On streets, weights are whole hundredths: of a second, and of a metre. So every sum is exact."""
CLOSED = -1


class Coordinates(NamedTuple):
    """Degrees of WGS 84 for each vertex, or NaN where they are not known."""

    lon: NDArray[np.float64]
    lat: NDArray[np.float64]


class Segments(NamedTuple):
    """Pieces of street between two junctions. Each has one speed, until an update gives it several.

    Segment s has two *directed segments*: 2s runs along its shape, and 2s + 1 against it. A vertex of the
    graph is a traveller at the end of a directed segment, before the turn. An arc is a turn and then the
    whole of the next directed segment. Several vertices may share a directed segment, if the turns that are
    allowed depend on how the traveller came.
    """

    shape_first: NDArray[np.int64]
    """The shape of s, with both its junctions, is `shape_first[s]:shape_first[s + 1]` of `shape`."""
    shape: Annotated[NDArray[np.int32], 2]
    """Rows of longitude and latitude."""
    length: NDArray[np.int32]
    """Of each segment."""
    junction: NDArray[np.int32]
    """The junction that each directed segment starts at. It ends at that of `directed ^ 1`."""
    cost: NDArray[np.int32]
    """The duration of each directed segment without any turn, or CLOSED."""
    start: NDArray[np.int32]
    """For each directed segment, the vertex of a trip that begins on it, or CLOSED."""
    directed_segment: NDArray[np.int32]
    """Of each vertex."""
    change_first: NDArray[np.uint32] = np.empty(0, np.uint32)
    """The speed along d changes at `change_first[d]:change_first[d + 1]` of `change`. Empty if none does."""
    change: NDArray[np.int64] = np.empty(0, np.int64)
    """`length << 32 | duration`, both from the start of the directed segment."""

    def takes_as_long_as(self, other: Segments) -> bool:
        """Everywhere along the same streets."""
        fields = "cost", "change_first", "change"
        return all(np.array_equal(getattr(self, field), getattr(other, field)) for field in fields)


@inlined
def cost_to(segments: Segments, directed: int, position: int) -> int:
    """From the start of a directed segment. It is whole, so that the parts add up to all of it."""
    start = early = 0
    stop, late = np.int64(segments.length[directed >> 1]), np.int64(segments.cost[directed])
    if len(segments.change):
        for place in range(segments.change_first[directed], segments.change_first[directed + 1]):
            length, duration = segments.change[place] >> 32, segments.change[place] & 0xFFFFFFFF
            if length > position:
                stop, late = length, duration
                break
            start, early = length, duration
    span = max(int(stop - start), 1)
    return int(early + ((late - early) * (position - start) + span // 2) // span)


@inlined
def segment_of(shape_first: NDArray[np.int64], row: int) -> int:
    """Whose shape a row is in."""
    low, high = 0, len(shape_first) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if shape_first[middle] <= row else (low, middle)
    return low


class SegmentFlag(IntFlag):
    """What kind of road a segment is. Stores hold these bits."""

    ROUNDABOUT = 1
    RAMP = 2
    MOTORWAY = 4
    """Its ramps too."""
    FERRY = 8
    TUNNEL = 16
    PRIVATE = 32


@dataclass(frozen=True, kw_only=True)
class Streets:
    segments: Segments
    junction_ids: NDArray[np.int64]
    """Ascending. These are the ids that users ask by."""
    shape_ids: NDArray[np.int64]
    """The map's id for each row of `shape`."""
    way_ids: NDArray[np.int64]
    """The map's id for the way of each segment. A shape runs in the order of its way."""
    flags: NDArray[np.uint8]
    """The SegmentFlags of each segment."""
    name: NDArray[np.int32]
    """Of each segment: a position in `names`."""
    names: list[str]
    about: Mapping[str, Any]
    """JSON values for the manifest: who travels, the side that `traffic` keeps to, and which map it is."""

    @property
    def stoppable(self) -> NDArray[np.bool_]:
        """Whether a point may be placed on each segment."""
        return np.asarray(self.flags & SegmentFlag.FERRY == 0)
