"""Ways cut into segments between junctions. `Segments` says how their directions are numbered."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import DEGREE, EARTH_RADIUS
from howfar.roads.extract import NOWHERE, Ways

_SIGHT = 10.0
"""A road's heading at a junction is taken over this many metres, so that a kink in its shape is no turn."""


@dataclass(frozen=True, kw_only=True)
class RoadLayout:
    """Where the roads run and meet, whoever may use them and however fast."""

    shape_first: NDArray[np.int64]
    shape: NDArray[np.int32]
    shape_ids: NDArray[np.int64]
    way: NDArray[np.int32]
    """Of each segment."""
    rank: NDArray[np.int64]
    """Of each segment. It ascends along a way."""
    metres: NDArray[np.float64]
    """Of each segment."""
    junction_ids: NDArray[np.int64]
    junction: NDArray[np.int32]
    """Where each directed segment starts."""
    heading: NDArray[np.float64]
    """Of each directed segment at its start: degrees, clockwise from north."""

    @property
    def degree(self) -> NDArray[np.int64]:
        """How many roads meet at each junction."""
        return np.bincount(self.junction, minlength=len(self.junction_ids))

    def angle(self, before: Any, after: Any) -> Any:
        """Of the turns between these directed segments: 0 is straight on, 90 is right and -90 is left."""
        return (self.heading[after] - self.heading[before ^ 1]) % 360 - 180


def spans(starts: NDArray[Any], counts: NDArray[Any]) -> NDArray[np.int64]:
    """The ranges of these starts and lengths, one after another."""
    rows: NDArray[np.int64] = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return rows + np.arange(len(rows))


def cut_ways(ways: Ways, usable: NDArray[np.bool_], stops: NDArray[np.int64]) -> RoadLayout:
    """Cut the usable ways where they meet or end, where the map lacks a node, and at the nodes `stops`."""
    kept = usable[ways.way]
    kept[1:] &= (ways.node[1:] != ways.node[:-1]) | (ways.way[1:] != ways.way[:-1])
    way, node, position = ways.way[kept], ways.node[kept], ways.position[kept]
    starts, ends = _segments(way, node, position[:, 0] != NOWHERE, stops)

    order = np.argsort(_z_order(position[(starts + ends) // 2]), kind="stable")
    starts, ends = starts[order], ends[order]
    rows = spans(starts, ends - starts + 1)
    shape, first = position[rows], np.concatenate([[0], np.cumsum(ends - starts + 1)])
    junction_ids, junction = np.unique(node[np.column_stack([starts, ends]).ravel()], return_inverse=True)
    metres, heading = _measure(shape, first)
    return RoadLayout(
        shape_first=first,
        shape=shape,
        shape_ids=node[rows],
        way=way[starts],
        rank=starts,
        metres=metres,
        junction_ids=junction_ids,
        junction=junction.astype(np.int32),
        heading=heading,
    )


def _segments(
    way: NDArray[np.int32], node: NDArray[np.int64], located: NDArray[np.bool_], stops: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first and last row of each."""
    goes_on = np.zeros(len(way), bool)
    goes_on[:-1] = (way[1:] == way[:-1]) & located[1:] & located[:-1]
    came = np.roll(goes_on, 1)
    ids, number = np.unique(node, return_inverse=True)
    is_junction = (np.bincount(number[goes_on | came], minlength=len(ids)) > 1) | np.isin(ids, stops)
    cut = is_junction[number] | (goes_on != came)
    starts, ends = np.flatnonzero(cut & goes_on), np.flatnonzero(cut & came)
    # A directed segment may not follow itself, so a loop is cut in two.
    cut[((starts + ends) // 2)[node[starts] == node[ends]]] = True
    return np.flatnonzero(cut & goes_on), np.flatnonzero(cut & came)


def _z_order(positions: NDArray[np.int32]) -> NDArray[np.uint64]:
    """Keys that are mostly near for near positions: the bits of both coordinates, interleaved."""
    bits = (positions.astype(np.int64) + 2**31).astype(np.uint64)
    for shift in (16, 8, 4, 2, 1):
        bits = (bits | bits << np.uint64(shift)) & np.uint64((2**64 - 1) // (2**shift + 1))
    return bits[:, 0] << np.uint64(1) | bits[:, 1]


def metres_between(line: NDArray[np.int32]) -> NDArray[np.float64]:
    """From each position to the next, on a sphere."""
    lon, lat = np.radians(line.T / DEGREE)
    cosine = np.cos(lat)
    haversine = np.sin(np.diff(lat) / 2) ** 2 + cosine[1:] * cosine[:-1] * np.sin(np.diff(lon) / 2) ** 2
    metres: NDArray[np.float64] = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return metres


def _measure(
    shape: NDArray[np.int32], first: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The metres of each segment, and the heading of each directed segment."""
    lon, lat = np.radians(shape.T / DEGREE)
    cosine = np.cos(lat)
    steps = metres_between(shape)
    starts, ends = first[:-1], first[1:] - 1
    steps[ends[:-1]] = 0
    along = np.concatenate([[0], np.cumsum(steps)])

    ahead = np.minimum(np.searchsorted(along, along[starts] + _SIGHT), ends)
    behind = np.maximum(np.searchsorted(along, along[ends] - _SIGHT, "right") - 1, starts)
    here, there = np.column_stack([starts, ends]).ravel(), np.column_stack([ahead, behind]).ravel()
    east = ((lon[there] - lon[here] + np.pi) % (2 * np.pi) - np.pi) * cosine[here]
    return along[ends] - along[starts], np.degrees(np.arctan2(east, lat[there] - lat[here]))
