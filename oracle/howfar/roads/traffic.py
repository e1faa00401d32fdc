"""From a table of speeds to the weights of a map's graph.

A *piece* is the road between two consecutive nodes of a segment's shape, in one direction. Piece 2r runs
from row r of the shapes to the next row, and piece 2r + 1 back.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED, STREET_UNITS, Segments, Streets
from howfar.graph.graph import Graph, Weights
from howfar.graph.searches import as_int
from howfar.graph.topology import Adjacency, Topology
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch
from howfar.roads.layout import metres_between
from howfar_model.directions import BACKWARD, FORWARD
from howfar_model.errors import InvalidInputError
from howfar_model.speeds import Speeds
from howfar_storage.arrays import Arrays

PieceSpeeds = NDArray[np.float32]
"""Km/h on each piece: 0 where an update has closed it, and NaN where it is as it was built."""
_NO_ROW, _AHEAD = -1, 8
_KMH = 3.6
"""A metre a second."""


class _Pairs(NamedTuple):
    first: NDArray[np.int64]
    second: NDArray[np.int64]


class Matches(NamedTuple):
    pieces: NDArray[np.intp]
    kmh: PieceSpeeds
    """For each of `pieces`, that of the last row that names it."""
    unmatched: NDArray[np.intp]
    """The rows that name no piece."""


def as_built(streets: Streets) -> PieceSpeeds:
    return np.full(2 * len(streets.shape_ids), np.nan, np.float32)


def match(built: Streets, rows: Speeds) -> Matches:
    """A piece that the profile closes matches nothing, so no speed can open it."""
    first, ids = built.segments.shape_first, built.shape_ids
    nodes, is_open = np.diff(first), (built.segments.cost != CLOSED).reshape(-1, 2)
    is_piece = np.repeat(is_open, nodes, axis=0)
    is_piece[first[1:] - 1] = False
    pieces = np.flatnonzero(is_piece)
    row, against = pieces >> 1, pieces & 1
    if rows.to_nodes is not None:
        origin, given = np.arange(len(rows.ids)), (rows.ids, rows.to_nodes)
        sought = ids[row + against], ids[row + 1 - against]
    else:
        assert rows.directions is not None
        origin, side = np.divmod(np.flatnonzero(rows.directions[:, None] & np.array([FORWARD, BACKWARD])), 2)
        given, sought = (rows.ids[origin], side), (np.repeat(built.way_ids, nodes)[row], against)
    found, is_used = _last_equal(
        *(_Pairs._make(np.require(ids, np.int64, ("C", "W")) for ids in each) for each in (given, sought))
    )
    is_matched, named = np.zeros(len(rows.ids), bool), found != _NO_ROW
    is_matched[origin[is_used]] = True
    kmh = rows.kmh[origin[found[named]]]
    within = np.finfo(np.float32)
    narrow = np.where(kmh > 0, np.clip(kmh, within.tiny, within.max), 0).astype(np.float32)
    return Matches(pieces[named], narrow, np.flatnonzero(~is_matched))


def built_segments(built: Graph) -> Arrays:
    """What every update of a map starts from. `metres` runs from each row of the shapes to the next."""
    assert isinstance(built.geometry, Streets)
    segments = built.geometry.segments
    metres = np.append(metres_between(segments.shape), 0).astype(np.float32)
    return {"cost": segments.cost, "start": segments.start, "metres": metres}


def with_speeds(graph: Graph, built: Graph, metres: NDArray[np.float32], speeds: PieceSpeeds) -> Graph:
    """The graph at these speeds, or the same object if no segment's time changes. Closed arcs stay in it."""
    streets, before = graph.geometry, built.geometry
    assert isinstance(streets, Streets) and isinstance(before, Streets)
    units = before.segments.cost.astype(np.float64)
    first, length = np.array(before.segments.shape_first), np.array(before.segments.length)
    change_first, change = _time_segments(first, length, np.array(metres), speeds, units)
    if units.max() > np.iinfo(np.int32).max:
        raise InvalidInputError(
            f"at its new speed, way {before.way_ids[units.argmax() >> 1]} takes over 248 days between two "
            "junctions. Correct the speed, or close the road with 0."
        )
    cost = units.astype(np.int32)
    start = np.where(cost == CLOSED, np.int32(CLOSED), before.segments.start)
    segments = streets.segments._replace(cost=cost, start=start, change_first=change_first, change=change)
    if segments.takes_as_long_as(streets.segments):
        return graph
    streets = replace(streets, segments=segments)
    weights, secondary = _weights(built, before.segments, cost)
    topology = graph.topology
    if not topology.directed:  # A lone two-way street is the same from both its ends, until it has speeds.
        topology = Topology(topology.forward, Adjacency(*topology.forward))
    return replace(graph, topology=topology, weights=weights, secondary=secondary, geometry=streets)


@kernel
def _time_segments(
    first: NDArray[np.int64],
    length: NDArray[np.int32],
    metres: NDArray[np.float32],
    speeds: PieceSpeeds,
    cost: NDArray[np.float64],
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    """`cost` goes in as it was built, and a piece without a speed takes its share of that.

    Returns where the speed changes along each directed segment, as `Segments` has it.
    """
    change_first, change, count = np.zeros(len(cost) + 1, np.uint32), np.empty(len(speeds), np.int64), 0
    for directed in range(len(cost)):
        low, high, against = first[directed >> 1], first[(directed >> 1) + 1] - 1, directed & 1
        whole = along = units = 0.0
        for row in range(low, high):
            whole += metres[row]
        is_closed, last = cost[directed] == CLOSED, -1.0
        for step in range(high - low):
            row = high - 1 - step if against else low + step
            kmh, position = (
                np.float64(speeds[2 * row + against]),
                int(length[directed >> 1] * along / max(whole, 1e-9) + 0.5),
            )
            pace = STREET_UNITS * _KMH / kmh if kmh > 0 else cost[directed] / max(whole, 1e-9)
            if pace != last and 0 < position < length[directed >> 1]:
                change[count], count = position << 32 | int(min(np.rint(units), 2**31)), count + 1
            is_closed, last, along, units = (
                is_closed | (kmh == 0),
                pace,
                along + metres[row],
                units + pace * metres[row],
            )
        cost[directed] = CLOSED if is_closed else max(np.rint(units if whole else cost[directed]), 1.0)
        count = as_int(change_first[directed]) if is_closed else count
        change_first[directed + 1] = count
    return change_first[: len(change_first) * (count > 0)], change[:count].copy()


def _weights(built: Graph, segments: Segments, cost: NDArray[np.int32]) -> tuple[Weights, Weights]:
    """An arc is a turn, which takes as long as ever, and then the segment of its head."""
    assert built.weights and built.secondary
    is_closed = cost == CLOSED
    delay, barrier = np.where(is_closed, 0.0, cost - segments.cost), np.where(is_closed, np.inf, 0)
    forward, backward = built.topology.forward, built.topology.backward

    def plus(weights: Weights, by_segment: NDArray[np.float64]) -> Weights:
        if not (by_head := by_segment[segments.directed_segment]).any():
            return weights
        into = np.repeat(by_head, np.diff(backward.first))
        return Weights(weights.forward + by_head[forward.head], weights.backward + into, True)

    if built.measures[0] == "length":
        return plus(built.weights, barrier), plus(built.secondary, delay)
    return plus(built.weights, delay + barrier), plus(built.secondary, np.zeros(len(cost)))


@inlined
def _home(first: int, second: int, mask: int) -> int:
    """Where the search for a pair starts, in a hash table."""
    mixed = np.uint64(first) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(second)
    return int(np.int64(mixed * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)) & mask)


@inlined
def _slot(slots: NDArray[np.int32], rows: _Pairs, sought: _Pairs, i: int) -> int:
    """Where a sought pair stands in a hash table of the rows, or else would stand."""
    mask, last = len(slots) - 1, len(sought.first) - 1
    far, near = min(i + 2 * _AHEAD, last), min(i + _AHEAD, last)
    prefetch(as_int(slots.ctypes.data) + 4 * _home(sought.first[far], sought.second[far], mask))
    coming = slots[_home(sought.first[near], sought.second[near], mask)]
    prefetch(as_int(rows.first.ctypes.data) + 8 * coming)
    prefetch(as_int(rows.second.ctypes.data) + 8 * coming)
    first, second = sought.first[i], sought.second[i]
    slot = _home(first, second, mask)
    while slots[slot] != _NO_ROW and (rows.first[slots[slot]] != first or rows.second[slots[slot]] != second):
        slot = (slot + 1) & mask
    return slot


@kernel
def _last_equal(rows: _Pairs, sought: _Pairs) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The last row that equals each sought pair, or _NO_ROW; and whether each row equals any."""
    count, size = len(rows.first), 16
    while size < 3 * count:
        size *= 2
    slots, is_hit = np.full(size, _NO_ROW, np.int32), np.zeros(size, np.bool_)
    places, found = np.empty(count, np.int64), np.empty(len(sought.first), np.int32)
    table, rows, sought = borrowed((slots, rows, sought))
    for row in range(count):
        places[row] = _slot(table, rows, rows, row)
        slots[places[row]] = row
    for i in range(len(found)):
        slot = _slot(table, rows, sought, i)
        found[i], is_hit[slot] = slots[slot], True
    is_used = np.empty(count, np.bool_)
    for row in range(count):
        is_used[row] = is_hit[places[row]]
    return found, is_used
