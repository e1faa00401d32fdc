"""The nearest candidates of many origins, in memory that does not grow with origins × candidates.

A kernel makes a shortlist, which may hold too many. One rule then picks from it, for every kernel.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Endpoints, EveryId
from howfar.index.protocol import Distances, Shortlist, Shortlister, Wanted
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.sorting import sort_by_distance
from howfar.kernels.vectors import ROUNDING
from howfar.query import planner
from howfar.query.context import QueryContext
from howfar.query.distances import distances_between
from howfar.query.endpoints import endpoints_at, locate
from howfar.query.matrix import blocks_between
from howfar.query.nearby import GaveUp
from howfar_model.points import Points
from howfar_model.queries import IdArray, PlaceArray, check_nearest

Nearest = tuple[NDArray[np.int64], IdArray, Distances]
"""Positions among the origins, the candidates, and their distances."""
_CELLS = 2**18


def nearest(
    context: QueryContext,
    origins: PlaceArray,
    candidates: PlaceArray | None,
    count: int | None,
    within: float | None,
    reverse: bool,
) -> Iterator[Nearest]:
    """At least one part, by origin, nearest first, and ties to the lower. Points are named by position."""
    check_nearest(count, within)
    engine, starts = context.engine, endpoints_at(context, locate(context, origins), bool(reverse))
    endpoints = partial(endpoints_at, context, arriving=not reverse)
    found = None if candidates is None else locate(context, candidates)
    if found is not None and isinstance(candidates, np.ndarray):
        found = np.sort(found)
        found = found[np.diff(found, prepend=UNKNOWN) > 0]
    others = (
        EveryId(engine.zones, engine.info.vertices, endpoints, not reverse)
        if found is None
        else endpoints(found)
    )
    # Float sums depend on their order, so a shortlist leaves room. It is measured again if pairs are quick.
    wanted = Wanted(
        len(others) if count is None else min(int(count), len(others)),
        math.inf if within is None else float(within),
        1.0 if engine.view.ties == (1, 1) else 1 + ROUNDING,
    )

    def named(positions: NDArray[np.int64]) -> IdArray:
        if isinstance(candidates, Points):
            return positions.copy()
        return engine.ids.ids_of(
            (engine.zones + positions).astype(np.int32) if found is None else found[positions]
        )

    def parts() -> Iterator[Nearest]:
        kept = None
        for origin, candidate, distance in _shortlists(context, starts, others, wanted):
            if wanted.slack > 1 and engine.index.is_bounded:
                (distance,) = distances_between(context, starts[origin], others[candidate])
            kept = _pick(Shortlist(origin, candidate, distance), wanted, context.tie)
            yield origin[:kept].copy(), named(candidate[:kept]), distance[:kept].copy()
        if kept is None:
            yield np.empty(0, np.int64), named(np.empty(0, np.int64)), np.empty(0)

    return parts()


def _shortlists(
    context: QueryContext, origins: Endpoints, others: Endpoints, wanted: Wanted, may_search: bool = True
) -> Iterator[Shortlist]:
    """The planner's kernel takes as many candidates as its memory holds, and a matrix has the rest."""
    if not (wanted.nearest and len(origins)):
        return
    rows = max(_CELLS // len(others), 1)
    chosen = context.engine.planner.nearest(context.query, len(origins), others, rows, wanted, may_search)
    if chosen:
        context.engine.index.expect(context.query, origins, others)
    lister = chosen and chosen.prepare(others, wanted, planner.MEMORY)
    taken = lister.candidates if lister else 0
    if lister and taken == len(others):
        try:
            yield from lister.shortlists(origins)
        except GaveUp as gave_up:
            for listed in _shortlists(context, origins[gave_up.done :], others, wanted, may_search=False):
                yield listed._replace(origin=gave_up.done + listed.origin)
        return
    for number, (block,) in enumerate(blocks_between(context, origins, others[taken:], rows)):
        origin, candidate, distance = _select(block, wanted)
        listed = Shortlist(origin, taken + candidate, distance)
        if lister:
            listed = _joined(listed, lister, origins[number * rows : (number + 1) * rows])
        yield listed._replace(origin=number * rows + listed.origin)


def _select(block: Distances, wanted: Wanted) -> Shortlist:
    reach = np.full((len(block), 1), wanted.within)
    if wanted.nearest < block.shape[1]:
        reach = np.fmin(reach, np.partition(block, wanted.nearest - 1)[:, wanted.nearest - 1, None])
    (cells,) = np.nonzero((block <= np.minimum(reach * wanted.slack, np.finfo(float).max)).ravel())
    return Shortlist(*np.divmod(cells, block.shape[1]), block.ravel()[cells])


def _joined(listed: Shortlist, lister: Shortlister, origins: Endpoints) -> Shortlist:
    both = Shortlist._make(map(np.concatenate, zip(listed, *lister.shortlists(origins), strict=True)))
    order = np.argsort(both.origin, kind="stable")
    return Shortlist._make(each[order] for each in both)


@inlined
def _level_ties(candidates: NDArray[np.int64], distances: Distances, within: float, tie: float) -> None:
    """Sorted distances that only rounding sets apart become equal, and so go by their candidates."""
    for place in range(len(distances)):
        if place and distances[place] <= distances[place - 1] * tie:
            distances[place] = distances[place - 1]
        elif within < distances[place] <= within * tie:
            distances[place] = within
    sort_by_distance(candidates, distances)


@kernel
def _pick(listed: Shortlist, wanted: Wanted, tie: float) -> int:
    """Move each origin's answer to the front, and return the length of all."""
    kept = start = 0
    while start < len(listed.origin):
        origin, stop = listed.origin[start], start + 1
        while stop < len(listed.origin) and listed.origin[stop] == origin:
            stop += 1
        sort_by_distance(listed.candidate[start:stop], listed.distance[start:stop])
        if tie > 1:
            _level_ties(listed.candidate[start:stop], listed.distance[start:stop], wanted.within, tie)
        for place in range(start, min(stop, start + wanted.nearest)):
            if listed.distance[place] <= wanted.within:
                listed.origin[kept], listed.candidate[kept] = origin, listed.candidate[place]
                listed.distance[kept], kept = listed.distance[place], kept + 1
        start = stop
    return kept
