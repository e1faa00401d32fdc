"""Following the next hops of bunches from two ends to one hub, and joining the two legs."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.index.bunches.hops import AT_HUB, next_hop
from howfar.index.bunches.landmarks import LANDMARK, hop_to_landmark
from howfar.index.bunches.layout import IN_ROW, NO_SLOT, Bunches, bunch_at, find_slot, prefetch_probe
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, prefetch
from howfar.records.column import Column, prefetch_offset, record_at, vertex_home
from howfar.records.view import NO_HUB

ARRIVED, NOT_HELD, FULL, WALKING, LOST = range(5)
"""The states of a leg. Of two, the greater is that of the route."""


class Trail(NamedTuple):
    """What one leg of a route reads."""

    bunches: Bunches
    hops: Column


class Leg(NamedTuple):
    """The vertices from one end towards the hub, and the weight of the edge that leaves each."""

    vertices: Vertices
    weights: NDArray[np.float64]
    state: int


class Legs(NamedTuple):
    """Room for some legs, a row each, and for the hubs that they are bound for."""

    vertices: Annotated[NDArray[np.int32], 2]
    weights: Annotated[NDArray[np.float64], 2]
    hubs: NDArray[np.int64]
    lengths: NDArray[np.int64]
    states: NDArray[np.int64]


def room_for_legs(count: int, steps: int) -> Legs:
    shape = count, steps + LINE // 4 + 1  # rows a power of two apart would share the sets of the cache
    return Legs(np.empty(shape, np.int32), np.empty(shape), *np.empty((3, count), np.int64))


@inlined
def _prefetch_step(trail: Trail, vertex: int, hub: int, probe: bool) -> None:
    """In two stages, since where a key is probed depends on the head of the bunch."""
    if not probe:
        hops = record_at(trail.hops, vertex)
        prefetch(hops.address)
        prefetch(hops.address + LINE)
    if hub < IN_ROW:
        address = record_at(trail.bunches.column, vertex).address
        if not probe:
            prefetch(address)
        elif address:
            prefetch_probe(bunch_at(address, trail.bunches.shape), hub)
            hops = record_at(trail.hops, vertex)
            prefetch(hops.address + hops.size - 1)


@inlined
def _step(trail: Trail, vertex: int, hub: int) -> tuple[int, int, float]:
    """The state at this vertex, and while WALKING the next one and the edge's weight."""
    hops = record_at(trail.hops, vertex)
    if hops.address == 0:
        return NOT_HELD, AT_HUB, 0.0
    if hub >= LANDMARK:
        neighbour = hop_to_landmark(hops, hub)
        return ARRIVED if neighbour == AT_HUB else WALKING, neighbour, 1.0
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
    prefetch_offset(trail.hops, neighbour)
    return WALKING, neighbour, weight


@inlined
def start_leg(legs: Legs, leg: int, vertex: int, hub: int) -> None:
    """Without a hub there is nowhere to go."""
    legs.vertices[leg, 0], legs.hubs[leg], legs.lengths[leg] = vertex, hub, 1
    legs.states[leg] = ARRIVED if hub == NO_HUB else WALKING


@inlined
def walk(up: Trail, down: Trail, legs: Legs, count: int) -> None:
    """The legs take turns, so that each waits for memory while the others work. Even ones go `up`.

    One that has no more room is left WALKING.
    """
    for turn in range(legs.vertices.shape[1] - 1):
        for stage in range(3):
            walking = False
            for leg in range(np.uint64(count)):
                if legs.states[leg] != WALKING:
                    continue
                trail, vertex, walking = down if leg & np.uint64(1) else up, legs.vertices[leg, turn], True
                if stage < 2:
                    _prefetch_step(trail, vertex, legs.hubs[leg], stage == 1)
                    continue
                state, legs.vertices[leg, turn + 1], legs.weights[leg, turn] = _step(
                    trail, vertex, legs.hubs[leg]
                )
                legs.states[leg], legs.lengths[leg] = state, turn + 1 + (state == WALKING)
            if not walking:
                return


@inlined
def leg_at(legs: Legs, leg: int) -> Leg:
    length = legs.lengths[leg]
    return Leg(legs.vertices[leg, :length], legs.weights[leg, :length], legs.states[leg])


@inlined
def _first_meeting(up: Leg, down: Leg) -> tuple[int, int]:
    """The place in the first leg, from 0, and in the second, from 1."""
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
    return climbed, descent


@inlined
def join(up: Leg, down: Leg, shortest: bool) -> tuple[Vertices, float]:
    """Climb the first leg only until it meets the second, which leaves no loop, and descend that.

    A route that is sure to be `shortest` can only have a loop of no weight.
    """
    climbed, descent = len(up.vertices) - 1, len(down.vertices)
    if not (shortest and climbed and up.weights[climbed - 1] > 0):
        climbed, descent = _first_meeting(up, down)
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
