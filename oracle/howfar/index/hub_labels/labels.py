"""Growing the labels, a batch of hubs at a time.

The searches of a batch read only what earlier batches wrote, and the batches depend only on the ranks. So
the labels are the same on any number of threads. In an unweighted small world the first batches go by multi-
source BFS.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.graph.searches import NO_SECONDARY, directions, has_equal_weights, secondaries_of, ties_of
from howfar.index.bunches.hub_distances import BfsRows, HubSearch
from howfar.index.bunches.packing import ENTRY, NO_CELL
from howfar.index.hub_labels.bfs_labels import HUBS, bfs_entries
from howfar.index.hub_labels.coverage import Side
from howfar.index.hub_labels.forecast import Forecast
from howfar.index.hub_labels.order import Order
from howfar.index.hub_labels.pruning import Scratch, Search, new_scratch, search_hubs
from howfar.index.hub_labels.rows import RowTable, Top, bfs_table, row_table, search_top
from howfar.index.hub_labels.tables import Run, Tables, add_entries, empty_tables, trimmed
from howfar.records.distances import width_for
from howfar.tasks.context import BuildContext, Threads

_BATCH_GROWTH = 1.5
"""Larger batches prune later, and smaller ones move the tables more often."""
_TASKS_A_THREAD = 8
_RUN_ENTRIES = 2**18
_VERTEX_COST, _KEY_COST = 8, 300
"""In arcs of a BFS: what a vertex adds to a step, and what a key costs a pruned search beside the label."""


class Labels(NamedTuple):
    """In each direction: from the vertices to their hubs, and on a directed graph also back."""

    tops: Sequence[Top | BfsRows]
    tables: list[Tables]
    ranked: NDArray[np.int32]
    """The vertex of each rank."""


def grow_labels(
    forecast: Forecast, paths: bool, context: BuildContext, check: Callable[[int], None]
) -> Labels:
    """`check` gets the count of keys as it grows, and may raise."""
    graph, order, rows = forecast.graph, forecast.order, forecast.rows
    outwards = directions(graph)[::-1]  # a search from a hub runs against the way to it
    secondaries, ties, has_secondary = (
        secondaries_of(graph)[::-1],
        ties_of(graph),
        graph.secondary is not None,
    )
    tops, row_tables = _find_rows(forecast, paths, context)
    room = int(2 * forecast.keys)
    sides = [Side(each, empty_tables(graph.vertices, room, has_secondary)) for each in row_tables]
    in_order = has_equal_weights(graph.forward) and not has_secondary
    searches = [
        Search(outward, secondary, np.diff(inward.first) > 1, in_order, ties, opposite, side)
        for outward, secondary, inward, opposite, side in zip(
            outwards, secondaries, outwards[::-1], sides[::-1], sides, strict=False
        )
    ]

    in_table = rows.cell[order.vertices] == NO_CELL
    order = order._replace(vertices=order.vertices[np.argsort(in_table, kind="stable")])
    batches = _batches(
        graph.vertices - int(in_table.sum()), graph.vertices, HUBS if forecast.by_multi_bfs else 1
    )
    by_multi_bfs, keys = forecast.by_multi_bfs, 0
    bfs_searcher, searcher = _BfsSearcher(graph, order, paths), _Searcher(order, searches, context.threads)
    for done, batch in enumerate(batches):
        grower = bfs_searcher if by_multi_bfs else searcher
        found, keys_before = [], keys
        with Threads(context.threads).results(grower, grower.tasks(batch)) as results:
            for runs in results:
                found.append(runs)
                keys += sum(len(run.entries) for run in runs)
                check(keys)
                context.progress("growing labels", done, len(batches))
        by_multi_bfs = by_multi_bfs and bfs_searcher.still_pays(found, keys - keys_before, keys)
        tasks_a_side = len(found) // len(sides)
        for side in sides:
            add_entries(side.tables, [run for runs in found[:tasks_a_side] for run in runs])
            del found[:tasks_a_side]
    return Labels(tops, [trimmed(side.tables) for side in sides], order.vertices)


def _find_rows(
    forecast: Forecast, paths: bool, context: BuildContext
) -> tuple[Sequence[Top | BfsRows], list[RowTable]]:
    graph, rows, inwards = forecast.graph, forecast.rows, directions(forecast.graph)
    if forecast.by_multi_bfs:
        bfs_rows = [
            HubSearch.of(inward, outward, paths).rows(rows.cell, graph, context.local)
            for inward, outward in zip(inwards, inwards[::-1], strict=True)
        ]
        width = width_for(max(each.farthest for each in bfs_rows), graph.integral)
        return bfs_rows, [bfs_table(each, graph.vertices, width) for each in bfs_rows]
    tops = [
        search_top(outward, secondary if graph.secondary else None, ties_of(graph), rows, context)
        for outward, secondary in zip(inwards[::-1], secondaries_of(graph)[::-1], strict=False)
    ]
    width = width_for(max(top.farthest for top in tops), graph.integral)
    return tops, [row_table(top, width) for top in tops]


def _batches(start: int, stop: int, unit: int) -> list[range]:
    batches = []
    while start < stop:
        size = int(start * _BATCH_GROWTH) + 1 - start
        batches.append(range(start, min(start + -(-size // unit) * unit, stop)))
        start = batches[-1].stop
    return batches


class _BfsSearcher:
    """A multi-source BFS from some hubs of a batch. It gives a run of entries for each step."""

    def __init__(self, graph: Graph, order: Order, paths: bool) -> None:
        self._arcs, self._paths = directions(graph), paths
        self._ranked, self._rank = order.vertices, order.ranks()

    def tasks(self, batch: range) -> list[tuple[int, range]]:
        shares = [batch[start : start + HUBS] for start in range(0, len(batch), HUBS)]
        return [(side, share) for side in range(len(self._arcs)) for share in shares]

    def __call__(self, task: tuple[int, range]) -> list[Run]:
        side, ranks = task
        hubs = self._ranked[ranks.start : ranks.stop]
        runs = bfs_entries(
            self._arcs[side], self._arcs[-1 - side], hubs, self._rank, ranks.start, self._paths
        )
        return [Run(entries, NO_SECONDARY) for entries in runs]

    def still_pays(self, found: list[list[Run]], new_keys: int, keys: int) -> bool:
        """Whether pruned searches, which read a label for each key, would have taken longer."""
        vertices, sides = len(self._rank), len(self._arcs)
        step = len(self._arcs[0].head) + _VERTEX_COST * vertices
        return sum(map(len, found)) * step < new_keys * (_KEY_COST + keys / (sides * vertices))


class _Searcher:
    """Runs a share of a batch, in scratch memory that no other thread is using."""

    def __init__(self, order: Order, searches: list[Search], threads: int) -> None:
        self._ranked, self._rank, self._arcs = order.vertices, order.ranks(), len(searches[0].outward.head)
        self._searches, self._threads = searches, threads
        self._idle: SimpleQueue[tuple[Scratch, Run]] = SimpleQueue()

    def tasks(self, batch: range) -> list[tuple[Search, NDArray[np.int32], int]]:
        # Neighbours tend to have close numbers, so this keeps a thread in one part of the graph.
        hubs = np.sort(self._ranked[batch.start : batch.stop])
        shares = np.array_split(hubs, min(_TASKS_A_THREAD * self._threads, len(hubs)))
        return [(search, share, batch.start) for search in self._searches for share in shares]

    def __call__(self, task: tuple[Search, NDArray[np.int32], int]) -> list[Run]:
        search, hubs, batch_start = task
        try:
            scratch, run = self._idle.get_nowait()
        except Empty:
            scratch, room = new_scratch(self._rank, self._arcs), _RUN_ENTRIES + len(self._rank)
            run = Run(np.empty(room, ENTRY), np.zeros(room if search.of_hubs.rows.secondary.size else 0))
        runs = []
        while len(hubs):
            searched, count = search_hubs(search, hubs, batch_start, scratch, run)
            entries = run.entries[:count].view(np.uint8).copy().view(ENTRY)  # as bytes: many times as fast
            runs.append(Run(entries, run.secondaries[:count].copy()))
            hubs = hubs[searched:]
        self._idle.put((scratch, run))
        return runs
