"""Sums over what is within reach, by searching from neighbouring origins together.

Neighbours reach much the same vertices in much the same order. So a *group* of them shares one queue, and a
vertex has a row with its distance from each (kernels/lanes.py). A vertex is queued by the least of them, and
again whenever another improves. On roads that scans it about 1.2 times, for the whole group. Elsewhere such
haste can spread one correction after another. So a vertex that has been scanned a few times waits for the
turn of the distance that improved, as it would in Dijkstra's search, and so does any without weights.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import NO_VERTEX, UNKNOWN
from howfar.graph.heap import Heap, pop, push
from howfar.graph.searches import as_int
from howfar.graph.seeds import Endpoints, Seeds
from howfar.index.search.chains import NO_SEED, SeedChains, chained, first_seed, next_seed
from howfar.index.search.dijkstra import (
    SEARCHES,
    SETTLED_COUNT,
    Rules,
    Search,
    advance,
    arc_nanoseconds,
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
from howfar.kernels.lanes import LANES, ROW_BYTES, add_row, clear_row, relax_row
from howfar.kernels.memory import LINE, trailing_zeros
from howfar.kernels.meter import WORK, Meter, new_meter, spend, start_meter
from howfar.kernels.signatures import unchecked
from howfar.kernels.threads import in_slices
from howfar.query import planner
from howfar.query.decay import Curve, to_shares
from howfar.records.graph import StoredArcs, StoredGraph, arcs_of, head_of, weight_of
from howfar.records.view import View

Table = Annotated[NDArray[np.float64], 2]
Positions = NDArray[np.int64]
_ARC_NANOSECONDS, _SEED_NANOSECONDS, _CALL_NANOSECONDS, _PART_NANOSECONDS = 20, 40, 2e5, 2e7
_SEEDS_ON_A_MAP, _PROBES, _SHARE_FOR_PROBES = 32, 5, 0.05
_GROUP_SHARE = 4
"""A group is gathered from so small a part of what its first origin reaches."""
_MOST_GROUPS, _HASTY_SCANS = 2**9, 8


class _Rows(NamedTuple):
    """A *node* is a vertex, or a site that lies between them. Those in reach have a slot each, from 1 on."""

    slot: NDArray[np.int32]
    """By node, and the next five by slot."""
    node: NDArray[np.int32]
    least: NDArray[np.float64]
    queued_at: NDArray[np.float64]
    scans: NDArray[np.int32]
    cells: Table
    queue: Heap
    used: NDArray[np.int64]
    meter: Meter


class _Sites(NamedTuple):
    chains: SeedChains
    values: Table
    first_node: int
    """That of site 0, or 0 if the sites are vertices."""


class Neighbours:
    """Some distinct origins and sites, all of them known."""

    def __init__(
        self, view: View, graph: StoredGraph, origins: Endpoints, sites: Endpoints, curve: Curve
    ) -> None:
        self._graph, self._origins, self._sites = graph, origins, sites
        self._curve = curve.in_whole_parts(view.unit)
        self._rules = rules_for(graph, view.ties, arriving=origins.arriving)
        self._anchors = chained(Seeds.at(_anchors(origins)))
        self._work = graph.arcs + graph.vertices
        """Of one origin's search, as far as it is known."""

    def cost(self, rival: float) -> float:
        """Nanoseconds, from trial searches that take a small share of those of the next best way."""
        count, seeds = len(self._origins), _SEEDS_ON_A_MAP if self._origins.list_seeds else 1
        tried = np.linspace(0, count, min(count, _PROBES), endpoint=False).astype(np.int64)
        allowed = int(min(_SHARE_FOR_PROBES * rival / len(tried) / arc_nanoseconds(self._rules), 2**62))
        given = self._rules, self._anchors, tried, math.nextafter(self._curve.limit, math.inf), allowed
        work, met = SEARCHES[False].lend(self._graph.vertices, _probe, *given)
        self._work, origins = (work // len(tried), met / len(tried)) if met else (self._work, count)
        if self._work * self._graph.vertices / (self._graph.arcs + self._graph.vertices) > _most_slots():
            return math.inf
        members = min(max(origins / _GROUP_SHARE, 1), LANES)
        scans = min(
            1 + LANES / 2 * math.sqrt(members / origins), members
        )  # more, the wider a group is spread
        preparing = _CALL_NANOSECONDS + _SEED_NANOSECONDS * seeds * (count + len(self._sites))
        return preparing + count / members * scans * self._work * _ARC_NANOSECONDS

    def add_sums(self, values: Table, sums: Table, threads: int) -> Generator[None, None, Positions]:
        """It pauses now and then. Returns the origins that it has left, since memory held too few rows."""
        vertices, between = self._graph.vertices, bool(self._sites.list_seeds)
        sites = _Sites(chained(self._sites.seeds()), values, vertices * between)
        nodes, pool = vertices + len(values) * between, ScratchPool(_new_rows, lambda _: None)
        size = min(math.ceil(_PART_NANOSECONDS / _ARC_NANOSECONDS / (self._work + 1)), _MOST_GROUPS)
        is_taken, is_done = np.zeros((2, len(sums)), np.bool_)

        def answer(members: Positions, first: Positions, part: slice) -> None:
            edges = first[part.start : part.stop + 1]
            some = members[edges[0] : edges[-1]]
            seeds, out = self._origins[some].seeds(), np.empty((len(some), sums.shape[1]))
            given = self._rules.arcs, seeds, edges - edges[0], sites, self._curve
            if pool.lend(nodes, _sum_groups, *given, np.empty((sums.shape[1], LANES)), out):
                sums[some] += out
                is_done[some] = True

        # Searches that each cover much of the graph overlap, even if one origin cannot reach another.
        begin, is_wide = 0, _GROUP_SHARE * self._work > self._graph.arcs
        while begin < len(sums):
            members, first = (
                np.empty(LANES * size * threads, np.int64),
                np.zeros(size * threads + 1, np.int64),
            )
            given = (
                self._rules,
                self._anchors,
                is_taken,
                begin,
                self._work // _GROUP_SHARE,
                is_wide,
                members,
                first,
            )
            begin, groups = SEARCHES[False].lend(vertices, _gather_groups, *given)
            in_slices(partial(answer, members, first[: groups + 1]), groups, size, threads)
            yield
            if not is_done[members[: first[groups]]].all():
                break
        return np.flatnonzero(~is_done)


def _anchors(origins: Endpoints) -> NDArray[np.int32]:
    """A vertex at or near each."""
    if not origins.list_seeds:
        return origins.locations
    parts = []
    for top in range(0, len(origins), LANES * _MOST_GROUPS):
        first, vertex, *_ = origins[top : top + LANES * _MOST_GROUPS].seeds()
        parts.append(np.maximum.reduceat(np.append(vertex[: first[-1]], 0), first[:-1]))
    anchors: NDArray[np.int32] = np.maximum(np.concatenate(parts), 0).astype(np.int32)
    return anchors


def _most_slots() -> int:
    return planner.MEMORY // ROW_BYTES


def _new_rows(nodes: int) -> _Rows:
    slots = min(nodes, _most_slots()) + 2
    spare = np.empty(slots * LANES + LINE)
    cells = spare[-spare.ctypes.data % LINE // 8 :][: slots * LANES].reshape(slots, LANES)
    queue = Heap(np.empty(8 * slots + 8), np.empty(8 * slots + 8, np.int32))
    by_slot = np.empty(slots, np.int32), np.empty(slots), np.empty(slots), np.empty(slots, np.int32), cells
    return _Rows(np.zeros(nodes, np.int32), *by_slot, queue, np.zeros(1, np.int64), new_meter())


@kernel
def probe(
    search: Search, rules: Rules, anchors: SeedChains, tried: Positions, cutoff: float, allowed: int
) -> tuple[int, int]:
    """The work of these origins' searches, and the origins that they reach: none, if one did not end."""
    search, anchors, tried = borrowed((search, anchors, tried))
    start_meter(search.meter)
    met = 0
    for origin in tried:
        start(search, rules, anchors.seeds, origin, cutoff)
        advance(search, rules, cutoff, search.meter[WORK] + allowed)
        if radius(search, rules) < cutoff:
            met = 0
            break
        for vertex in search.order[: search.counts[SETTLED_COUNT]]:
            other = first_seed(anchors, as_int(vertex))
            while other != NO_SEED:
                met, other = met + 1, next_seed(anchors, other)
    wipe(search)
    return search.meter[WORK], met


@kernel
def gather_groups(
    search: Search,
    rules: Rules,
    anchors: SeedChains,
    is_taken: NDArray[np.bool_],
    begin: int,
    allowed: int,
    fills: bool,
    members: Positions,
    first: Positions,
) -> tuple[int, int]:
    """Each origin that is not taken, from `begin` on, takes the nearest others, within so much work.

    If it `fills` its group, it takes any others besides.
    Group g is `members[first[g]:first[g + 1]]`. Returns the origin to go on from, and the number of groups.
    """
    search, anchors, is_taken, members, first = borrowed((search, anchors, is_taken, members, first))
    start_meter(search.meter)
    groups = count = 0
    while begin < len(is_taken) and groups < len(first) - 1:
        if not is_taken[begin]:
            members[count], is_taken[begin] = begin, True
            count, full, stop = count + 1, count + LANES, search.meter[WORK] + allowed
            start(search, rules, anchors.seeds, begin, math.inf)
            while count < full and search.meter[WORK] <= stop and radius(search, rules) < math.inf:
                vertex = settle(search, rules)
                if vertex == NO_VERTEX:
                    continue
                other = first_seed(anchors, vertex)
                while other != NO_SEED and count < full:
                    if not is_taken[other]:
                        members[count], is_taken[other], count = other, True, count + 1
                    other = next_seed(anchors, other)
                scan(search, rules, vertex, math.inf)
            other = begin
            while fills and count < full and other < len(is_taken):
                if not is_taken[other]:
                    members[count], is_taken[other], count = other, True, count + 1
                other += 1
            groups += 1
            first[groups] = count
        begin += 1
    wipe(search)
    return begin, groups


@inlined
def _row(rows: _Rows, slot: int) -> int:
    return as_int(rows.cells.ctypes.data) + ROW_BYTES * slot


@inlined
def _slot_of(rows: _Rows, node: int) -> int:
    """It gets one if it has none. With none left that is slot 0, and the group has failed."""
    slot = as_int(rows.slot[np.uint32(node)])
    if slot == 0 and rows.used[0] + 1 < len(rows.node):
        slot = rows.used[0] = rows.used[0] + 1
        rows.slot[np.uint32(node)], rows.node[slot] = slot, node
        rows.least[slot], rows.queued_at[slot], rows.scans[slot] = math.inf, math.inf, 0
        clear_row(_row(rows, slot))
    return slot


@inlined
def _queue(rows: _Rows, size: int, slot: int, key: float) -> int:
    """Returns the size of the queue, which stays at its last place once that is reached."""
    if (key >= rows.queued_at[np.uint32(slot)]) | _is_full(rows, size):
        return size
    rows.queued_at[np.uint32(slot)] = key
    return push(rows.queue, size, key, slot)


@inlined
def _least_of(rows: _Rows, slot: int, lanes: int) -> float:
    least = math.inf
    while lanes:
        least, lanes = min(least, rows.cells[slot, trailing_zeros(lanes)]), lanes & (lanes - 1)
    return least


@inlined
def _is_full(rows: _Rows, size: int) -> bool:
    return bool((size + 5 >= len(rows.queue.keys)) | (rows.used[0] + 1 >= len(rows.node)))


@inlined
def _set_out(rows: _Rows, seeds: Seeds, origin: int, lane: int, sites: _Sites, size: int) -> int:
    """A seed outside the graph leads straight to the sites that share it."""
    chains = sites.chains
    for seed in range(seeds.first[origin], seeds.first[origin + 1]):
        vertex, distance = seeds.vertex[seed], seeds.distance[seed]
        if vertex > UNKNOWN:
            slot = _slot_of(rows, vertex)
            rows.cells[slot, lane] = min(rows.cells[slot, lane], distance)
            rows.least[slot] = min(rows.least[slot], distance)
            size = _queue(rows, size, slot, distance)
            continue
        shared = first_seed(chains, vertex)
        while shared != NO_SEED:
            slot = _slot_of(rows, sites.first_node + chains.endpoint[shared])
            rows.cells[slot, lane] = min(rows.cells[slot, lane], distance + chains.seeds.distance[shared])
            shared = next_seed(chains, shared)
    return size


@inlined
def _search(rows: _Rows, arcs: StoredArcs, limit: float, size: int) -> bool:
    """Returns whether there was room."""
    hasty_scans = _HASTY_SCANS if arcs.weight_width else 0
    while size and not _is_full(rows, size):
        key, slot, size = pop(rows.queue, size)
        tail = np.uint32(slot)
        if key != rows.queued_at[tail]:
            continue
        rows.queued_at[tail], rows.scans[tail] = math.inf, rows.scans[tail] + 1
        leaving = arcs_of(arcs, as_int(rows.node[tail]))
        spend(rows.meter, 1 + len(leaving))
        for arc in leaving:
            weight = weight_of(arcs, arc)
            if rows.least[tail] + weight > limit:
                continue
            head = _slot_of(rows, head_of(arcs, arc))
            lanes, at = relax_row(_row(rows, as_int(slot)), _row(rows, head), weight, limit), np.uint32(head)
            if lanes:
                rows.least[at] = min(rows.least[at], rows.least[tail] + weight)
                is_hasty = rows.scans[at] < hasty_scans
                size = _queue(rows, size, head, rows.least[at] if is_hasty else _least_of(rows, head, lanes))
    return not _is_full(rows, size)


@inlined
def _reach_sites(rows: _Rows, sites: _Sites) -> None:
    """Those between the vertices, from their seeds."""
    chains = sites.chains
    for slot in range(1, rows.used[0] + 1):
        seed = first_seed(chains, as_int(rows.node[slot]))
        while seed != NO_SEED:
            site = _slot_of(rows, sites.first_node + chains.endpoint[seed])
            relax_row(_row(rows, slot), _row(rows, site), chains.seeds.distance[seed], math.inf)
            seed = next_seed(chains, seed)


@inlined
def _add_up(rows: _Rows, sites: _Sites, curve: Curve, totals: Table) -> None:
    """By column and lane."""
    totals[:] = 0
    for slot in range(1, rows.used[0] + 1):
        node = as_int(rows.node[slot])
        site = node - sites.first_node if sites.first_node else first_seed(sites.chains, node)
        if site >= 0:
            to_shares(curve, rows.cells[slot], as_int(LANES))
            for column in range(len(totals)):
                total = as_int(totals.ctypes.data) + ROW_BYTES * column
                add_row(total, _row(rows, slot), sites.values[site, column])


@kernel
def sum_groups(
    rows: _Rows,
    arcs: StoredArcs,
    seeds: Seeds,
    first: Positions,
    sites: _Sites,
    curve: Curve,
    totals: Table,
    out: Table,
) -> bool:
    """Group g is the origins `first[g]:first[g + 1]`. Returns whether all had room."""
    rows, seeds, first, sites, totals, out = borrowed((rows, seeds, first, sites, totals, out))
    start_meter(rows.meter)
    for group in range(len(first) - 1):
        for slot in range(1, rows.used[0] + 1):
            rows.slot[rows.node[slot]] = 0
        size = rows.used[0] = as_int(0)
        for origin in range(first[group], first[group + 1]):
            size = _set_out(rows, seeds, origin, origin - first[group], sites, size)
        if not _search(rows, arcs, curve.limit, size):
            return False
        if sites.first_node:
            _reach_sites(rows, sites)
        if _is_full(rows, as_int(0)):
            return False
        _add_up(rows, sites, curve, totals)
        for origin in range(first[group], first[group + 1]):
            for column in range(len(totals)):
                out[origin, column] = totals[column, origin - first[group]]
    return True


_probe, _gather_groups, _sum_groups = unchecked(probe), unchecked(gather_groups), unchecked(sum_groups)
