"""The candidates near each origin, by a plain search: its time follows the answer, and not the candidates.

Every store that has its graph offers this to the planner, beside what its index does. How far a search has to
go is known only once it is there. So it is costed as if the candidates were spread evenly, and gives up when
it has used a share of what the next best way would take.

An approximate store keeps to its own answers. None is below the true distance, so a search lists all that is
truly within the radius, and the index measures those again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import Segments
from howfar.graph.graph import NO_VERTEX, UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Endpoints, EveryId, Seeds, in_order
from howfar.index.protocol import Cost, NearestKernel, PairKernel, Query, Shortlist, Wanted
from howfar.index.search.chains import NO_SEED, SeedChains, chained, first_seed, next_seed
from howfar.index.search.dijkstra import (
    SEARCHES,
    Rules,
    Search,
    arc_nanoseconds,
    beyond,
    radius,
    rules_for,
    scan,
    settle,
    start,
    wipe,
)
from howfar.index.search.scratch import ScratchPool
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.meter import WORK, spend, start_meter
from howfar.kernels.signatures import unchecked
from howfar.places.junctions import junction_with_seed
from howfar.places.spatial_index import StreetIndex
from howfar.records.graph import StoredGraph
from howfar.records.view import View

SHARE_TO_RISK = 0.5
_LISTED_AT_ONCE, _ORIGINS_AT_ONCE = 2**16, 2**10
_VERTEX_WORK = 4  # to settle and list one takes as long as so many arcs
_SEEDS_ON_A_MAP = 32
_NOTHING, _NO_NUMBERS = np.empty(0, np.int64), np.empty(0, np.int32)
_NO_SEEDS = Seeds(_NOTHING, _NOTHING, np.empty(0), np.empty(0))
_NO_STREETS = Segments(_NOTHING, np.empty((0, 2), np.int32), *(_NO_NUMBERS,) * 5)


class GaveUp(Exception):
    """The search has cost too much. The origins before `done` have had their shortlists."""

    def __init__(self, done: int) -> None:
        self.done = done


class _Ids(NamedTuple):
    """What tells which id a vertex stands for."""

    segments: Segments
    by_length: bool
    zones: int
    arriving: bool


class _Found(NamedTuple):
    listed: Shortlist
    place_of: NDArray[np.int64]
    """By candidate. It is never cleared, and holds only if the list agrees."""


class _Progress(NamedTuple):
    """An origin's list is `begin:end`, and no candidate at the cutoff or beyond can be wanted."""

    begin: int
    end: int
    cutoff: float


def _new_found(candidates: int) -> _Found:
    room = candidates + _LISTED_AT_ONCE
    listed = Shortlist(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    return _Found(listed, np.empty(candidates, np.int64))


_FOUND = ScratchPool(_new_found, lambda _: None)
_ALL_IDS = SeedChains(_NOTHING, _NOTHING, _NOTHING, _NO_SEEDS)
"""In place of the candidates' seeds, where every id is one."""


class Nearby:
    def __init__(
        self, view: View, graph: StoredGraph, streets: StreetIndex | None, zones: int, is_exact: bool
    ) -> None:
        self.graph, self.unit, self._is_exact = graph, view.unit, is_exact
        segments, by_length = (streets.segments, streets.by_length) if streets else (_NO_STREETS, False)
        self.ids = [_Ids(segments, by_length, zones, arriving) for arriving in (False, True)]
        self.rules = [rules_for(graph, view.ties, arriving=not arriving) for arriving in (False, True)]
        """Both are by whether the candidates are arriving."""

    def kernel(
        self, query: Query, others: Endpoints, wanted: Wanted, pairs: PairKernel, rival: float
    ) -> NearestKernel | None:
        """`rival` is the nanoseconds of the next best way. An approximate store needs a radius."""
        if not self._is_exact and wanted.within == math.inf:
            return None
        graph, each_arc, count = self.graph, arc_nanoseconds(self.rules[0]), len(others)
        listed = wanted.nearest if wanted.within == math.inf else 1  # a radius is chosen to hold something
        row = 300 + each_arc * (graph.arcs + _VERTEX_WORK * graph.vertices) * listed / count
        seeds = 0 if isinstance(others, EveryId) else _SEEDS_ON_A_MAP if query.seeded else 1
        cost = Cost(0, row, column=12 * seeds, call=15_000, column_bytes=80 * seeds)
        again = None if self._is_exact else pairs
        if again:  # each vertex that is settled may cost a pair too
            each_arc += again.cost.cell / (_VERTEX_WORK + graph.arcs / graph.vertices)
        work = int(min(SHARE_TO_RISK * rival / each_arc, 2**62))
        return NearestKernel(
            "search", cost, lambda others, wanted, _room: _Lister(self, others, wanted, work, again)
        )


class _Lister:
    def __init__(
        self, nearby: Nearby, others: Endpoints, wanted: Wanted, work: int, again: PairKernel | None
    ) -> None:
        """`again` measures what is listed, if the answers are not the true distances."""
        self.candidates, self._nearby, self._work = len(others), nearby, work
        self._others, self._again = others, again
        self._wanted = wanted._replace(
            nearest=len(others) if again else wanted.nearest, within=wanted.within * nearby.unit
        )
        self._rules, self._ids = nearby.rules[others.arriving], nearby.ids[others.arriving]
        self._listed = _ALL_IDS if isinstance(others, EveryId) else chained(others.seeds())

    def shortlists(self, origins: Endpoints) -> Iterator[Shortlist]:
        for first in range(0, len(origins), _ORIGINS_AT_ONCE):
            seeds, done = origins[first : first + _ORIGINS_AT_ONCE].seeds(), 0
            while done < len(seeds.first) - 1:
                if self._work < 0:
                    raise GaveUp(first + done)
                done, listed = _FOUND.lend(self.candidates, self._list_some, seeds, first, done)
                if self._again and len(listed.origin):
                    ends = in_order(origins[listed.origin], self._others[listed.candidate])
                    listed = listed._replace(distance=self._again.answer(*ends)[0])
                yield listed

    def _list_some(self, found: _Found, seeds: Seeds, first: int, done: int) -> tuple[int, Shortlist]:
        given = self._rules, self._listed, self._ids, self._wanted, seeds, done, self._work, found
        done, size, work = SEARCHES[False].lend(self._nearby.graph.vertices, _list_nearby, *given)
        self._work -= work
        origin, candidate, distance = found.listed
        return done, Shortlist(
            origin[:size] + first, candidate[:size].copy(), distance[:size] / self._nearby.unit
        )


@inlined
def _id_with_seed(ids: _Ids, vertex: int) -> tuple[int, float]:
    """Its position among the ids, or UNKNOWN, and the seed's offset. records/zones.py explains the zones."""
    if len(ids.segments.length):
        return junction_with_seed(ids.segments, vertex, ids.arriving, ids.by_length)
    if vertex < 2 * ids.zones and (vertex < ids.zones) != ids.arriving:
        return as_int(UNKNOWN), 0.0
    return ids.zones - 1 - vertex if vertex < ids.zones else vertex - ids.zones, 0.0


@inlined
def _offer(found: _Found, wanted: Wanted, candidate: int, distance: float, so_far: _Progress) -> _Progress:
    (_, candidates, distances), (begin, end, cutoff) = found.listed, so_far
    if candidate == UNKNOWN or distance >= cutoff:
        return so_far
    known = found.place_of[candidate]
    if begin <= known < end and candidates[known] == candidate:
        distances[known] = min(distances[known], distance)
        return so_far
    candidates[end], distances[end], found.place_of[candidate] = candidate, distance, end
    if end + 1 - begin == wanted.nearest:
        cutoff = min(cutoff, beyond(distances[begin : end + 1].max() * wanted.slack))
    return _Progress(begin, end + 1, cutoff)


@inlined
def _visit(
    listed: SeedChains,
    ids: _Ids,
    found: _Found,
    wanted: Wanted,
    vertex: int,
    distance: float,
    so_far: _Progress,
) -> _Progress:
    """Offer the candidates that have a seed at this vertex."""
    if not len(listed.table):
        candidate, offset = _id_with_seed(ids, vertex)
        return _offer(found, wanted, candidate, distance + offset, so_far)
    seed = first_seed(listed, vertex)
    while seed != NO_SEED:
        so_far = _offer(found, wanted, listed.endpoint[seed], distance + listed.seeds.distance[seed], so_far)
        seed = next_seed(listed, seed)
    return so_far


@kernel
def list_nearby(
    search: Search,
    rules: Rules,
    listed: SeedChains,
    ids: _Ids,
    wanted: Wanted,
    origins: Seeds,
    done: int,
    work: int,
    found: _Found,
) -> tuple[int, int, int]:
    """From origin `done`, until the list is long or the work is used up.

    Returns the next origin, the length of the list, and the work that it took.
    """
    search, listed, ids, origins, found = borrowed((search, listed, ids, origins, found))
    start_meter(search.meter)
    size = as_int(0)
    while done < len(origins.first) - 1 and size < _LISTED_AT_ONCE:
        so_far = _Progress(size, size, beyond(wanted.within))
        for seed in range(origins.first[done], origins.first[done + 1]):
            if origins.vertex[seed] < UNKNOWN:
                so_far = _visit(
                    listed, ids, found, wanted, origins.vertex[seed], origins.distance[seed], so_far
                )
        start(search, rules, origins, done, so_far.cutoff)
        while radius(search, rules) < so_far.cutoff and search.meter[WORK] <= work:
            vertex = settle(search, rules)
            if vertex != NO_VERTEX:
                so_far = _visit(listed, ids, found, wanted, vertex, search.distance[vertex], so_far)
                spend(search.meter, as_int(_VERTEX_WORK))
                scan(search, rules, vertex, so_far.cutoff)
        if radius(search, rules) < so_far.cutoff:
            break
        found.listed.origin[size : so_far.end] = done
        size, done = so_far.end, done + 1
    wipe(search)
    return done, size, search.meter[WORK]


_list_nearby = unchecked(list_nearby)
