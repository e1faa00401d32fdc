"""From locations on a map to their seeds in its graph of turns.

A *location* is a junction's number, or else `along << 32 | segment`, where `along` is the length from the
start of the segment, and lies strictly inside it. The two bits below `along` may each bar a direction.

A trip that stays on one directed segment meets no vertex of the graph. So each location also has seeds
outside it: the positions on its segment that a Fenwick tree visits. Counting up from p and down from q meets
exactly when p ≤ q.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, Segments, cost_to, segment_of
from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.signatures import unchecked
from howfar.places.approaches import EITHER
from howfar.places.snapping import Snaps
from howfar.places.sphere import Nodes, dot, frame_at, node_at, seen_from

StreetLocations = NDArray[np.int64]
NO_SEGMENT = -1
ALONG, BARRED = 32, 30
_TYPICAL_SEEDS = 32


class Connections(NamedTuple):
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


class StreetSeeds(NamedTuple):
    seeds: Seeds
    directed_segment: NDArray[np.int32]
    """The directed segment that each seed runs on, or NO_SEGMENT if it has no length."""


@inlined
def is_junction(location: int) -> bool:
    return location >> BARRED == 0


@inlined
def location_on(segments: Segments, segment: int, along: int, directions: int) -> int:
    """A junction has no direction, so a location that has one keeps a centimetre off it."""
    inside = max(min(along, segments.length[segment] - 1), 1)
    if directions == EITHER and not 0 < along < segments.length[segment]:
        return as_int(segments.junction[2 * segment + (along > 0)])
    return inside << ALONG | (EITHER - directions) << BARRED | segment


@kernel
def locations_at(segments: Segments, nodes: Nodes, snaps: Snaps, locations: StreetLocations) -> None:
    """UNKNOWN for a point that was not placed."""
    segments, rows, shares = borrowed(segments), snaps["item"], snaps["share"]
    locations[:] = UNKNOWN
    for i in range(len(rows)):
        if rows[i] < 0:
            continue
        segment, before, total = segment_of(segments.shape_first, as_int(rows[i])), 0.0, 0.0
        for row in range(segments.shape_first[segment], segments.shape_first[segment + 1] - 1):
            lon, lat = node_at(nodes, row)
            step = seen_from(frame_at(lon, lat), nodes, row + 1)
            step_length = math.sqrt(dot(step, step))
            before, total = total + shares[i] * step_length if row == rows[i] else before, total + step_length
        along = int(segments.length[segment] * before / total + 0.5) if total else 0
        locations[i] = location_on(segments, segment, along, as_int(snaps[i].directions))


@inlined
def _position_vertex(directed: int, position: int) -> int:
    """Junction j is position j of NO_SEGMENT."""
    return UNKNOWN - 1 - (directed + 1 << ALONG | position)


@inlined
def _add(out: StreetSeeds, count: int, vertex: int, distance: int, secondary: int, directed: int) -> int:
    """With no room in `out`, it only counts."""
    if count < len(out.directed_segment):
        seeds = out.seeds
        seeds.vertex[count], seeds.distance[count], seeds.secondary[count] = vertex, distance, secondary
        out.directed_segment[count] = directed
    return count + 1


@inlined
def _leave(segments: Segments, directed: int, position: int, out: StreetSeeds, count: int) -> int:
    if segments.start[directed] == CLOSED:
        return count
    length, behind = as_int(segments.length[directed >> 1]), cost_to(segments, directed, position)
    ahead = segments.cost[directed] - behind
    count = _add(out, count, as_int(segments.start[directed]), ahead, length - position, directed)
    step = position
    while step < length:
        ahead = cost_to(segments, directed, step) - behind
        count = _add(out, count, _position_vertex(directed, step), ahead, step - position, directed)
        step = step + (step & -step) if step else length
    return count


@inlined
def _arrive(
    segments: Segments, connections: Connections, directed: int, position: int, out: StreetSeeds, count: int
) -> int:
    if segments.cost[directed] == CLOSED:
        return count
    cost = cost_to(segments, directed, position)
    for turn in range(connections.turn_first[directed], connections.turn_first[directed + 1]):
        count = _add(
            out,
            count,
            as_int(connections.turn_from[turn]),
            connections.turn_cost[turn] + cost,
            position,
            directed,
        )
    step = position
    while step >= 0:
        behind = cost - cost_to(segments, directed, step)
        count = _add(out, count, _position_vertex(directed, step), behind, position - step, directed)
        step = step & (step - 1) if step else -1
    return count


@kernel
def list_seeds(
    segments: Segments, connections: Connections, locations: StreetLocations, arriving: bool, out: StreetSeeds
) -> int:
    """Fill in the seeds of each location, as far as there is room. Returns how many there are.

    Their distances are durations, and their secondary weights lengths.
    """
    segments, connections, out = borrowed((segments, connections, out))
    count = zero = as_int(0)
    nowhere = as_int(NO_SEGMENT)
    for i, location in enumerate(locations):
        out.seeds.first[i] = count
        if location == UNKNOWN:
            count = _add(out, count, location, zero, zero, nowhere)
        elif is_junction(location):
            count = _add(out, count, _position_vertex(nowhere, location), zero, zero, nowhere)
            if arriving:
                for vertex in connections.arrived[
                    connections.arrived_first[location] : connections.arrived_first[location + 1]
                ]:
                    count = _add(out, count, as_int(vertex), zero, zero, nowhere)
            else:
                for directed in connections.leaving[
                    connections.leaving_first[location] : connections.leaving_first[location + 1]
                ]:
                    count = _leave(segments, as_int(directed), zero, out, count)
        else:
            segment, along = location & (2**BARRED - 1), location >> ALONG
            for directed in range(2 * segment, 2 * segment + 2):
                if location >> BARRED + (directed & 1) & 1:
                    continue
                position = segments.length[segment] - along if directed & 1 else along
                if arriving:
                    count = _arrive(segments, connections, directed, position, out, count)
                else:
                    count = _leave(segments, directed, position, out, count)
    out.seeds.first[len(locations)] = count
    return count


_list_seeds = unchecked(list_seeds)


def street_seeds(
    segments: Segments, connections: Connections, locations: StreetLocations, arriving: bool
) -> StreetSeeds:
    room = _TYPICAL_SEEDS * len(locations) + 1
    while True:
        seeds = Seeds(
            np.empty(len(locations) + 1, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room)
        )
        out = StreetSeeds(seeds, np.empty(room, np.int32))
        if (needed := _list_seeds(segments, connections, locations, arriving, out)) <= room:
            return out
        room = needed
