"""Routes: from both ends, follow the next hops to the hub that gives the `tightest` answer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.bunches.landmarks import landmark_between, through_landmarks
from howfar.index.bunches.layout import ABSENT, bunches_of
from howfar.index.bunches.walks import (
    ARRIVED,
    FULL,
    NOT_HELD,
    WALKING,
    Leg,
    Legs,
    Trail,
    join,
    leg_at,
    room_for_legs,
    start_leg,
    walk,
)
from howfar.index.compact_labels.layout import hub_at, label_columns, label_of
from howfar.index.compact_labels.shortcuts import climb, cross_core, without_loops
from howfar.index.hub_labels.best_route import BothLabels, Choice, best_route, bind_both
from howfar.index.protocol import Routes
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import address_of
from howfar.kernels.signatures import unchecked
from howfar.records.column import Column, record_at
from howfar.records.view import HOPS, LANDMARKS, NO_HUB, RUNS, Need, View, in_core
from howfar_model.errors import DamagedStoreError

_FIRST_ROOM = 2**9
"""Vertices a route."""
_LONGEST_ALONG = 2**12  # the asker comes again for the rest
_TOGETHER = 8
"""Routes whose legs take turns."""
_NONE = -1
_CHOICE = np.dtype([("distance", np.float64), ("source_entry", np.int64), ("target_entry", np.int64)])


class Router(NamedTuple):
    """What routes read, and the count of vertices, which no leg can exceed."""

    labels: BothLabels
    up: Trail
    down: Trail
    source_hops: Column
    target_hops: Column
    has_landmarks: bool
    landmarks: Column
    core_runs: Column
    core_vertices: int
    vertices: int
    shortest: bool


class _Found(NamedTuple):
    state: int
    stop: int
    length: float
    wanted: tuple[int, int, int]
    """The vertex of each leg whose records are not held, or _NONE, and the hub that they are bound for."""


def bind_router(view: View) -> Router:
    labels, hops = bind_both(view), (HOPS, view.for_target(HOPS))
    up, down = map(view.column, map(in_core, hops) if view.compact else hops)
    core = (view.column(in_core(RUNS)), address_of(view.common("core_vertices"))) if view.compact else (up, 0)
    trails = Trail(labels.sources.core, up), Trail(labels.targets.core, down)
    own = view.column(hops[0]), view.column(hops[1])
    landmarks = view.has_landmarks, view.column(LANDMARKS) if view.has_landmarks else up
    return Router(labels, *trails, *own, *landmarks, *core, view.vertices, view.shortest)


def find_routes(view: View, us: Vertices, vs: Vertices) -> Routes:
    """Where the view lacks some shards, it gets their records in rounds, as the routes meet them."""
    us, vs, count = np.ascontiguousarray(us, np.int32), np.ascontiguousarray(vs, np.int32), len(us)
    view = view.with_records(map(Need, view.bound(route_columns), (us, vs)))
    routes = Routes(
        np.zeros(count + 1, np.int64), np.empty(_FIRST_ROOM * (count + 8), np.int32), np.empty(count)
    )
    legs, wanted = room_for_legs(2 * min(_TOGETHER, count), _FIRST_ROOM), np.empty((count, 3), np.int64)
    while True:
        done, is_whole = 0, True
        while done < count:
            done, state, were_held = _fill_routes(view.bound(bind_router), us, vs, done, legs, routes, wanted)
            is_whole &= were_held
            if state == FULL:
                routes = routes._replace(vertices=np.resize(routes.vertices, 2 * len(routes.vertices)))
            elif state == WALKING and legs.vertices.shape[1] <= view.vertices:
                legs = room_for_legs(len(legs.hubs), 4 * legs.vertices.shape[1])
            elif state != ARRIVED:
                raise DamagedStoreError(
                    "the next hops do not lead to their hub. Run `howfar verify` on the store."
                )
        if is_whole:
            return Routes(routes.starts, routes.vertices[: routes.starts[-1]], routes.lengths)
        view = view.with_records(_needs(view, wanted))


def _needs(view: View, wanted: NDArray[np.int64]) -> Iterator[Need]:
    for side, columns in enumerate(route_columns(view)):
        legs = wanted[wanted[:, side] != _NONE]
        if view.compact:
            yield Need(columns, legs[:, side].astype(np.int32))
        else:
            yield from (Need(columns, np.array([leg[side]], np.int32), leg[2]) for leg in legs.tolist())


def route_columns(view: View) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What the leg from the source reads, and what the leg from the target does."""
    sources, targets = (label_columns(view, side, True) for side in (False, True))
    landmarks = [LANDMARKS] * view.has_landmarks
    return (*sources, *landmarks, HOPS), (*targets, *landmarks, view.for_target(HOPS))


def held_along(view: View, columns: tuple[str, ...], start: int, hub: int) -> Vertices:
    """The vertices from `start` towards a hub of its bunch, for as long as this view holds their records."""
    if view.compact:
        return np.array([start], np.int32)
    legs = room_for_legs(1, min(view.vertices, _LONGEST_ALONG))
    _walk_one(Trail(bunches_of(view, columns[0]), view.column(columns[-1])), start, hub, legs)
    return legs.vertices[0, : legs.lengths[0] - (legs.states[0] in (NOT_HELD, WALKING))]


@kernel
def _walk_one(trail: Trail, start: int, hub: int, legs: Legs) -> None:
    start_leg(legs, 0, start, hub)
    walk(trail, trail, legs, as_int(1))


@kernel
def fill_routes(
    router: Router,
    us: Vertices,
    vs: Vertices,
    done: int,
    legs: Legs,
    routes: Routes,
    wanted: Annotated[NDArray[np.int64], 2],
) -> tuple[int, int, bool]:
    """Go on from pair `done`. Returns how many are done, ARRIVED or what stopped the next, and whether all of
    their records were held. The others are `wanted`."""
    legs, routes = borrowed((legs, routes))
    choices, were_held = np.empty(_TOGETHER, _CHOICE), True
    for first in range(done, len(us), _TOGETHER):
        count = min(_TOGETHER, len(us) - first)
        for i in range(count):
            choice = _start(router, as_int(us[first + i]), as_int(vs[first + i]), legs, 2 * i)
            kept = choices[i]
            kept.distance, kept.source_entry, kept.target_entry = choice[0], choice[2], choice[3]
        walk(router.up, router.down, legs, 2 * count)
        for i in range(count):
            pair, kept = first + i, choices[i]
            choice = Choice(kept.distance, 0.0, kept.source_entry, kept.target_entry, legs.hubs[2 * i])
            ends, walked = (
                (as_int(us[pair]), as_int(vs[pair])),
                (leg_at(legs, 2 * i), leg_at(legs, 2 * i + 1)),
            )
            found = _route(router, ends, choice, walked, routes.vertices, routes.starts[pair])
            if found.state != ARRIVED and found.state != NOT_HELD:
                return pair, found.state, were_held
            were_held &= found.state == ARRIVED
            routes.starts[pair + 1], routes.lengths[pair] = found.stop, found.length
            wanted[pair, 0], wanted[pair, 1], wanted[pair, 2] = found.wanted
    return len(us), ARRIVED, were_held


_fill_routes = unchecked(fill_routes)


@inlined
def _start(router: Router, u: int, v: int, legs: Legs, leg: int) -> Choice:
    """Choose a pair's route, and set its two legs on their way to the hub."""
    labels = router.labels
    choice, first, last = Choice(math.nan if min(u, v) < 0 else 0.0, 0.0, 0, 0, NO_HUB), u, v
    if min(u, v) >= 0 and u != v:
        choice = best_route(labels, u, v)
    if router.has_landmarks and choice.hub != NO_HUB:
        of_u, of_v = record_at(router.landmarks, u), record_at(router.landmarks, v)
        distance = through_landmarks(of_u, of_v)
        if distance < choice.distance:
            choice = Choice(distance, 0.0, 0, 0, landmark_between(of_u, of_v, distance))
    if choice.hub != NO_HUB:
        first = hub_at(label_of(labels.sources, u), choice.source_entry)
        last = hub_at(label_of(labels.targets, v), choice.target_entry)
    start_leg(legs, leg, first, choice.hub)
    start_leg(legs, leg + 1, last, choice.hub)
    return choice


@inlined
def _route(
    router: Router, ends: tuple[int, int], choice: Choice, legs: tuple[Leg, Leg], buffer: Vertices, start: int
) -> _Found:
    (u, v), (up, down), nothing = ends, legs, (_NONE, _NONE, NO_HUB)
    if not choice.distance < ABSENT:
        return _Found(ARRIVED, start, choice.distance, nothing)
    if start + 2 > len(buffer):
        return _Found(FULL, start, ABSENT, nothing)
    if u == v:
        buffer[start] = u
        return _Found(ARRIVED, start + 1, 0.0, nothing)
    route, length = buffer[:0], choice.distance
    if choice.hub != NO_HUB:
        if up.state != ARRIVED or down.state != ARRIVED:
            reached = as_int(up.vertices[-1]), as_int(down.vertices[-1])
            return _stopped((up.state, down.state), reached, choice.hub, start)
        route, length = join(up, down, router.shortest)
    if router.labels.sources.compact:
        return _with_climbs(router, u, v, choice, route, buffer, start)
    if start + len(route) > len(buffer):
        return _Found(FULL, start, ABSENT, nothing)
    for place in range(len(route)):
        buffer[np.uint64(start + place)] = route[place]
    # Float sums in another order may differ in the last digit.
    return _Found(ARRIVED, start + len(route), min(length, choice.distance), nothing)


@inlined
def _stopped(states: tuple[int, int], ends: tuple[int, int], hub: int, start: int) -> _Found:
    source, target = ends[0] if states[0] == NOT_HELD else _NONE, ends[1] if states[1] == NOT_HELD else _NONE
    return _Found(max(states[0], states[1]), start, ABSENT, (source, target, hub))


@inlined
def _with_climbs(
    router: Router, u: int, v: int, choice: Choice, core: Vertices, buffer: Vertices, start: int
) -> _Found:
    """The leg from the target is written back from the end of the buffer, and then moved."""
    sources, targets, most = router.labels.sources.column, router.labels.targets.column, router.vertices
    up, at, up_end = climb(
        sources, router.source_hops, u, choice.source_entry, most, buffer, start, len(buffer) - 1
    )
    down, back, down_end = climb(
        targets, router.target_hops, v, choice.target_entry, most, buffer, len(buffer) - 1, at
    )
    if up == ARRIVED and down == ARRIVED:
        up, at = cross_core(router.core_runs, router.core_vertices, core, buffer, at, back)
    if up != ARRIVED or down != ARRIVED:
        return _stopped((up, down), (up_end, down_end), choice.hub, start)
    for place in range(back + 2, len(buffer)):
        buffer[np.uint64(at)], at = buffer[np.uint64(place)], at + 1
    return _Found(ARRIVED, start + without_loops(buffer[start:at]), choice.distance, (_NONE, _NONE, NO_HUB))
