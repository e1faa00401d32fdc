"""Following the next hops of bunches from two ends to one hub, and joining the two legs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, prefetch_bytes
from howfar.records.bunch import IN_ROW, NO_SLOT, Bunches, bunch_at, find_slot
from howfar.records.column import Column, record_at, vertex_home
from howfar.records.hops import AT_HUB, next_hop
from howfar.records.remote import Vertices

ARRIVED, NOT_HELD, FULL, WALKING, LOST = range(5)
"""The states of a leg. Of two, the greater is that of the route."""
_FIRST_CAPACITY = 2048
_MOST_PREFETCHED = 12 * LINE


class Trail(NamedTuple):
    """What one leg of a route reads."""

    bunches: Bunches
    hops: Column


class Leg(NamedTuple):
    """The vertices from one end towards the hub, and the weight of the edge that leaves each."""

    vertices: Vertices
    weights: NDArray[np.float64]
    state: int


@inlined
def _prefetch_step(trail: Trail, vertex: int, hub: int) -> None:
    hops = record_at(trail.hops, vertex)
    prefetch_bytes(hops.address, min(hops.size, _MOST_PREFETCHED))
    if hub < IN_ROW:
        bunch = record_at(trail.bunches.column, vertex)
        prefetch_bytes(bunch.address, min(bunch.size, _MOST_PREFETCHED))


@inlined
def _step(trail: Trail, vertex: int, hub: int) -> tuple[int, int, float]:
    """The state at this vertex, and while WALKING the next one and the edge's weight."""
    hops = record_at(trail.hops, vertex)
    if hops.address == 0:
        return NOT_HELD, AT_HUB, 0.0
    position = hub - IN_ROW
    if hub < IN_ROW:  # a cell of the row has the same place everywhere, so only a key needs the bunch
        bunch = bunch_at(record_at(trail.bunches.column, vertex).address, trail.bunches.shape)
        slot = find_slot(bunch, hub)
        position = hops.size if slot == NO_SLOT else bunch.cells + slot
    if position >= hops.size:
        return LOST, AT_HUB, 0.0
    neighbour, weight = next_hop(hops.address, position)
    if neighbour == AT_HUB:
        return ARRIVED, AT_HUB, 0.0
    _prefetch_step(trail, neighbour, hub)
    return WALKING, neighbour, weight


@inlined
def walk(up: Trail, down: Trail, u: int, v: int, hub: int, longest: int) -> tuple[Leg, Leg]:
    """The legs take turns, so that each waits for memory while the other works."""
    capacity, trails = _FIRST_CAPACITY, (up, down)
    while True:
        vertices, weights = np.empty((2, capacity + 1), np.int32), np.empty((2, capacity + 1))
        vertices[0, 0], vertices[1, 0] = u, v
        states, lengths = np.full(2, WALKING), np.ones(2, np.int64)
        for turn in range(capacity):
            for side in range(2):
                if states[side] == WALKING:
                    states[side], vertices[side, turn + 1], weights[side, turn] = _step(
                        trails[side], vertices[side, turn], hub
                    )
                    lengths[side] += states[side] == WALKING
            if states[0] != WALKING and states[1] != WALKING:
                break
        if (states[0] != WALKING and states[1] != WALKING) or capacity > longest:
            return (
                Leg(vertices[0, : lengths[0]], weights[0, : lengths[0]], states[0]),
                Leg(vertices[1, : lengths[1]], weights[1, : lengths[1]], states[1]),
            )
        capacity *= 4


@inlined
def join(up: Leg, down: Leg) -> tuple[Vertices, float]:
    """Climb the first leg only until it meets the second, which leaves no loop, and descend that."""
    slots = 2
    while slots < 4 * len(down.vertices):
        slots *= 2
    places = np.zeros(slots, np.int32)  # a hash table of places in the second leg, from 1
    for place in range(len(down.vertices)):
        places[slot_of(places, down.vertices, down.vertices[place])] = place + 1
    climbed = descent = 0
    for climbed in range(len(up.vertices)):
        descent = places[slot_of(places, down.vertices, up.vertices[climbed])]
        if descent:
            break
    route, length = np.empty(climbed + descent, np.int32), 0.0
    for place in range(climbed):
        route[place] = up.vertices[place]
        length += up.weights[place]
    for place in range(descent - 1, -1, -1):
        route[len(route) - 1 - place] = down.vertices[place]
        length += down.weights[place - 1] if place else 0.0
    return route, length


@inlined
def slot_of(places: NDArray[np.int32], vertices: Vertices, vertex: int) -> int:
    slot = vertex_home(vertex, len(places) - 1)
    while places[slot] and vertices[places[slot] - 1] != vertex:
        slot = (slot + 1) & (len(places) - 1)
    return slot
