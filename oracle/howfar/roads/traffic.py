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
from howfar.graph.topology import Adjacency, Topology
from howfar.kernels.jit import inlined, kernel
from howfar.roads.layout import metres_between, spans
from howfar_model.directions import BACKWARD, FORWARD
from howfar_model.errors import InvalidInputError
from howfar_model.speeds import Speeds

PieceSpeeds = NDArray[np.float32]
"""Km/h on each piece: 0 where an update has closed it, and NaN where it is as it was built."""
Ids = NDArray[np.int64]
_NO_ROW = -1
_KMH = 3.6
"""A metre a second."""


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
    found, is_used = _last_equal(*(np.require(each, np.int64, "CW") for each in (*given, *sought)))
    is_matched, named = np.zeros(len(rows.ids), bool), found != _NO_ROW
    is_matched[origin[is_used]] = True
    kmh = rows.kmh[origin[found[named]]]
    within = np.finfo(np.float32)
    narrow = np.where(kmh > 0, np.clip(kmh, within.tiny, within.max), 0).astype(np.float32)
    return Matches(pieces[named], narrow, np.flatnonzero(~is_matched))


def with_speeds(graph: Graph, built: Graph, speeds: PieceSpeeds, changed: NDArray[np.intp]) -> Graph:
    """`graph` has all the `speeds` but those of the `changed` pieces. Closed arcs keep their numbers."""
    streets, before = graph.geometry, built.geometry
    assert isinstance(streets, Streets) and isinstance(before, Streets)
    is_changed = np.zeros(len(streets.shape_ids), bool)
    is_changed[changed >> 1] = True
    touched = np.flatnonzero(np.logical_or.reduceat(is_changed, streets.segments.shape_first[:-1]))
    cost = streets.segments.cost.copy()
    cost.reshape(-1, 2)[touched] = _costs(before, speeds, touched)
    if np.array_equal(cost, streets.segments.cost):
        return graph
    start = np.where(cost == CLOSED, np.int32(CLOSED), before.segments.start)
    streets = replace(streets, segments=streets.segments._replace(cost=cost, start=start))
    weights, secondary = _weights(built, before.segments, cost)
    topology = graph.topology
    if not topology.directed:  # A lone two-way street is the same from both its ends, until it has speeds.
        topology = Topology(topology.forward, Adjacency(*topology.forward))
    return replace(graph, topology=topology, weights=weights, secondary=secondary, geometry=streets)


def _costs(built: Streets, speeds: PieceSpeeds, segments: NDArray[np.intp]) -> NDArray[np.int32]:
    """With a row for each of these segments. A piece without a speed takes its share of the time as built."""
    first, cost = built.segments.shape_first, built.segments.cost.reshape(-1, 2)[segments]
    nodes = first[segments + 1] - first[segments]
    rows, starts = spans(first[segments], nodes), np.cumsum(nodes) - nodes
    metres = np.append(metres_between(built.segments.shape[rows]), 0)
    metres[starts + nodes - 1] = 0
    whole, units = np.add.reduceat(metres, starts), np.empty(cost.shape)
    for side in range(2):
        kmh = speeds[2 * rows + side].astype(np.float64)
        is_given = kmh > 0
        seconds = np.add.reduceat(np.where(is_given, metres * _KMH / np.where(is_given, kmh, 1), 0), starts)
        given = np.add.reduceat(metres * is_given, starts)
        left = 1 - np.divide(given, whole, out=np.zeros(len(whole)), where=whole > 0)
        open_units = np.maximum(np.rint(seconds * STREET_UNITS + left * cost[:, side]), 1)
        is_closed = np.logical_or.reduceat(kmh == 0, starts) | (cost[:, side] == CLOSED)
        units[:, side] = np.where(is_closed, CLOSED, open_units)
    if len(beyond := np.nonzero(units > np.iinfo(np.int32).max)[0]):
        raise InvalidInputError(
            f"at its new speed, way {built.way_ids[segments[beyond[0]]]} takes over 248 days between two "
            "junctions. Correct the speed, or close the road with 0."
        )
    return units.astype(np.int32)


def _weights(built: Graph, segments: Segments, cost: NDArray[np.int32]) -> tuple[Weights, Weights]:
    """An arc is a turn, which takes as long as ever, and then the segment of its head."""
    assert built.weights and built.secondary
    is_closed = cost == CLOSED
    delay, barrier = np.where(is_closed, 0.0, cost - segments.cost), np.where(is_closed, np.inf, 0)
    forward, backward = built.topology.forward, built.topology.backward

    def plus(weights: Weights, by_segment: NDArray[np.float64]) -> Weights:
        if not (by_head := by_segment[segments.directed_segment]).any() and built.directed:
            return weights
        into = np.repeat(by_head, np.diff(backward.first))
        return Weights(weights.forward + by_head[forward.head], weights.backward + into, True)

    if built.measures[0] == "length":
        return plus(built.weights, barrier), plus(built.secondary, delay)
    return plus(built.weights, delay + barrier), plus(built.secondary, np.zeros(len(cost)))


@inlined
def _slot(slots: NDArray[np.int32], firsts: Ids, seconds: Ids, first: int, second: int) -> int:
    """Where a pair stands in a hash table of rows, or else would stand."""
    mixed = (np.uint64(first) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(second)) * np.uint64(
        0xBF58476D1CE4E5B9
    )
    slot = np.int64(mixed >> np.uint64(32)) & (len(slots) - 1)
    while slots[slot] != _NO_ROW and (firsts[slots[slot]] != first or seconds[slots[slot]] != second):
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@kernel
def _last_equal(
    firsts: Ids, seconds: Ids, sought_firsts: Ids, sought_seconds: Ids
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The last row that equals each sought pair, or _NO_ROW; and whether each row equals any."""
    size = 16
    while size < 3 * len(firsts):
        size *= 2
    slots, is_hit = np.full(size, _NO_ROW, np.int32), np.zeros(size, np.bool_)
    home, found = np.empty(len(firsts), np.int64), np.empty(len(sought_firsts), np.int32)
    for row in range(len(firsts)):
        home[row] = _slot(slots, firsts, seconds, firsts[row], seconds[row])
        slots[home[row]] = row
    for i in range(len(found)):
        slot = _slot(slots, firsts, seconds, sought_firsts[i], sought_seconds[i])
        found[i], is_hit[slot] = slots[slot], True
    is_used = np.empty(len(firsts), np.bool_)
    for row in range(len(firsts)):
        is_used[row] = is_hit[home[row]]
    return found, is_used
