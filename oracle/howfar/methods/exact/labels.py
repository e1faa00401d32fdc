"""Growing the labels, a batch of hubs at a time.

The searches of a batch read only what earlier batches wrote, and the batches depend only on the ranks. So
the labels are the same on any number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.searches import directions, has_equal_weights, seconds_of, ties_of
from howfar.methods.exact.forecast import Forecast
from howfar.methods.exact.pruning import Scratch, Search, new_scratch, search_hubs
from howfar.methods.exact.rows import Top, row_table, search_top
from howfar.methods.exact.sides import Side
from howfar.methods.exact.tables import Run, Tables, add_entries, empty_tables, trimmed
from howfar.records.distances import width_for
from howfar.records.packing import ENTRY, NO_CELL
from howfar.workshop.workshop import Threads, Workshop

_BATCH_GROWTH = 1.5
"""Larger batches prune later, and smaller ones move the tables more often."""
_TASKS_A_THREAD = 8
_RUN_ENTRIES = 2**18


class Labels(NamedTuple):
    """In each direction: from the vertices to their hubs, and on a directed graph also back."""

    tops: list[Top]
    tables: list[Tables]
    ranked: NDArray[np.int32]
    """The vertex of each rank."""


def grow_labels(forecast: Forecast, workshop: Workshop, check: Callable[[int], None]) -> Labels:
    """`check` gets the count of keys as it grows, and may raise."""
    graph, order, rows = forecast.graph, forecast.order, forecast.rows
    outwards = directions(graph)[::-1]  # a search from a hub runs against the way to it
    seconds, ties, has_second = seconds_of(graph)[::-1], ties_of(graph), graph.second is not None
    tops = [
        search_top(outward, second if has_second else None, ties, rows, workshop)
        for outward, second in zip(outwards, seconds, strict=False)
    ]
    width = width_for(max(top.farthest for top in tops), graph.integral)
    room = int(2 * forecast.keys)
    sides = [Side(row_table(top, width), empty_tables(graph.vertices, room, has_second)) for top in tops]
    in_order = has_equal_weights(graph.forward) and not has_second
    searches = [
        Search(outward, second, np.diff(inward.first) > 1, in_order, ties, opposite, side)
        for outward, second, inward, opposite, side in zip(
            outwards, seconds, outwards[::-1], sides[::-1], sides, strict=False
        )
    ]

    in_table = rows.cell[order.vertices] == NO_CELL
    order = order._replace(vertices=order.vertices[np.argsort(in_table, kind="stable")])
    batches = _batches(graph.vertices - int(in_table.sum()), graph.vertices)
    searcher, keys = _Searcher(order.ranks(), len(graph.forward.head)), 0
    for done, batch in enumerate(batches):
        # Neighbours tend to have close numbers, so this keeps a thread in one part of the graph.
        hubs = np.sort(order.vertices[batch.start : batch.stop])
        shares = np.array_split(hubs, min(_TASKS_A_THREAD * workshop.threads, len(hubs)))
        tasks = [(search, share, batch.start) for search in searches for share in shares]
        found = []
        with Threads(workshop.threads).results(searcher, tasks) as results:
            for runs in results:
                found.append(runs)
                keys += sum(len(run.entries) for run in runs)
                check(keys)
                workshop.progress("growing labels", done, len(batches))
        for side in sides:
            add_entries(side.tables, [run for runs in found[: len(shares)] for run in runs])
            del found[: len(shares)]
    return Labels(tops, [trimmed(side.tables) for side in sides], order.vertices)


def _batches(start: int, stop: int) -> list[range]:
    batches = []
    while start < stop:
        batches.append(range(start, min(int(start * _BATCH_GROWTH) + 1, stop)))
        start = batches[-1].stop
    return batches


class _Searcher:
    """Runs a share of a batch, in scratch memory that no other thread is using."""

    def __init__(self, rank: NDArray[np.int32], arcs: int) -> None:
        self._rank, self._arcs = rank, arcs
        self._idle: SimpleQueue[tuple[Scratch, Run]] = SimpleQueue()

    def __call__(self, task: tuple[Search, NDArray[np.int32], int]) -> list[Run]:
        search, hubs, batch_start = task
        try:
            scratch, run = self._idle.get_nowait()
        except Empty:
            scratch, room = new_scratch(self._rank, self._arcs), _RUN_ENTRIES + len(self._rank)
            run = Run(np.empty(room, ENTRY), np.zeros(room if search.of_hubs.rows.second.size else 0))
        runs = []
        while len(hubs):
            searched, count = search_hubs(search, hubs, batch_start, scratch, run)
            entries = run.entries[:count].view(np.uint8).copy().view(ENTRY)  # as bytes: many times as fast
            runs.append(Run(entries, run.seconds[:count].copy()))
            hubs = hubs[searched:]
        self._idle.put((scratch, run))
        return runs
