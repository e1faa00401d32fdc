"""Routes: from both ends, follow the next hops to the hub that gives the `tightest` answer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, prefetch_bytes
from howfar.queries.tightest import Labels, bind_labels, meet
from howfar.records.bunch import ABSENT, IN_ROW, NO_SLOT, Bunches, bunch_at, bunch_of, find_slot
from howfar.records.column import Column, record_at, vertex_home
from howfar.records.distances import scan_rows
from howfar.records.hops import AT_HUB, next_hop
from howfar.records.remote import NO_HUB, Gathering, Need, Vertices
from howfar.records.view import BUNCHES, HOPS, View
from howfar_model.errors import DamagedStoreError

ARRIVED, WALKING, NOT_HELD, LOST = range(4)
_FIRST_CAPACITY = 2048
_MOST_PREFETCHED = 12 * LINE


class Trail(NamedTuple):
    """What one leg of a route reads."""

    bunches: Bunches
    hops: Column


class Routes(NamedTuple):
    labels: Labels
    up: Trail
    down: Trail


class Leg(NamedTuple):
    """The vertices from one end towards the hub, and the weight of the edge that leaves each."""

    vertices: Vertices
    weights: NDArray[np.float64]
    state: int


def bind_routes(view: View) -> Routes:
    labels = bind_labels(view)
    down = Trail(labels.targets, view.column(view.for_target(HOPS)))
    return Routes(labels, Trail(labels.sources, view.column(HOPS)), down)


def find_route(
    routes: Routes, u: int, v: int, vertices: int, gathering: Gathering | None = None
) -> tuple[Vertices, float] | None:
    """The vertices of a route between two distinct ones, and its length.

    Without all the shards, `gathering` holds the records of u and v, and fetches the others as they are met.
    """
    while True:
        route, length, hub, ends, states = _route(routes, u, v, vertices)
        if not gathering or NOT_HELD not in states:
            break
        legs = zip(route_columns(gathering.view), ends, states, strict=True)
        gathering.gather(
            Need(columns, np.array([end], np.int32), hub) for columns, end, state in legs if state == NOT_HELD
        )
        routes = bind_routes(gathering.view)
    if states != (ARRIVED, ARRIVED):
        raise DamagedStoreError("the next hops do not lead to their hub. Run `howfar verify` on the store.")
    return None if length == ABSENT else (route, length)


def route_columns(view: View) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What the leg from the source reads, and what the leg from the target does."""
    return (BUNCHES, HOPS), (view.for_target(BUNCHES), view.for_target(HOPS))


def held_along(view: View, columns: tuple[str, ...], start: int, hub: int, vertices: int) -> Vertices:
    """The vertices from `start` towards a hub, for as long as this view holds their records."""
    trail = Trail(view.bunches(columns[0]), view.column(columns[1]))
    return _held_along(trail, start, hub, vertices)


@kernel
def _held_along(trail: Trail, start: int, hub: int, longest: int) -> Vertices:
    leg, _ = _walk(trail, trail, start, start, hub, longest)
    return leg.vertices[:-1] if leg.state == NOT_HELD else leg.vertices


@kernel
def _route(
    routes: Routes, u: int, v: int, longest: int
) -> tuple[Vertices, float, int, tuple[int, int], tuple[int, int]]:
    """The route and its length, if both legs arrive. Also the hub, and where and how each leg ended."""
    distance, hub = _best_hub(routes.labels, u, v)
    if distance == ABSENT:
        return np.empty(0, np.int32), ABSENT, hub, (u, v), (ARRIVED, ARRIVED)
    up, down = _walk(routes.up, routes.down, u, v, hub, longest)
    route, length = _join(up, down)
    ends = up.vertices[-1], down.vertices[-1]
    # Float sums in another order may differ in the last digit.
    return route, min(length, distance), hub, ends, (up.state, down.state)


@inlined
def _best_hub(labels: Labels, u: int, v: int) -> tuple[float, int]:
    source, target = bunch_of(labels.sources, u), bunch_of(labels.targets, v)
    meeting = meet(source, target, labels.directed)
    if meeting.hub != NO_HUB or meeting.distance == ABSENT:
        return meeting.distance, meeting.hub
    width, cell = source.shape.width, 0
    while scan_rows(source.row + cell * width, target.row + cell * width, 1, width)[0] != meeting.distance:
        cell += 1
    return meeting.distance, IN_ROW + cell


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
def _walk(up: Trail, down: Trail, u: int, v: int, hub: int, longest: int) -> tuple[Leg, Leg]:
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
def _join(up: Leg, down: Leg) -> tuple[Vertices, float]:
    """Climb the first leg only until it meets the second, which leaves no loop, and descend that."""
    slots = 2
    while slots < 4 * len(down.vertices):
        slots *= 2
    places = np.zeros(slots, np.int32)  # a hash table of places in the second leg, from 1
    for place in range(len(down.vertices)):
        places[_slot_of(places, down.vertices, down.vertices[place])] = place + 1
    climbed = descent = 0
    for climbed in range(len(up.vertices)):
        descent = places[_slot_of(places, down.vertices, up.vertices[climbed])]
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
def _slot_of(places: NDArray[np.int32], vertices: Vertices, vertex: int) -> int:
    slot = vertex_home(vertex, len(places) - 1)
    while places[slot] and vertices[places[slot] - 1] != vertex:
        slot = (slot + 1) & (len(places) - 1)
    return slot
