"""The rest of each label, beside its row: lists that lie end to end, and grow a batch of hubs at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined, kernel

MEMBER = np.dtype([("rank", np.int32), ("hop", np.int32), ("distance", np.float64)])


class Tables(NamedTuple):
    """The table of v is `members[first[v]:first[v + 1]]`."""

    first: NDArray[np.int64]
    members: NDArray[Any]
    secondaries: NDArray[np.float64]
    """Of each member, or empty."""


class Run(NamedTuple):
    """Entries whose hubs are ranks, and their secondary sums if there are any."""

    entries: NDArray[Any]
    secondaries: NDArray[np.float64]


def empty_tables(vertices: int, room: int, secondary: bool) -> Tables:
    """Room that is never used costs no memory."""
    return Tables(
        np.zeros(vertices + 1, np.int64), np.empty(room + 1, MEMBER), np.empty((room + 1) * secondary)
    )


def add_entries(tables: Tables, runs: Sequence[Run]) -> None:
    """Append entries in place. No view of the tables may be alive."""
    free = np.zeros(len(tables.first), np.int64)
    for run in runs:
        _count(run.entries, free)
    added = sum(len(run.entries) for run in runs)
    for array in tables[1:]:
        if 0 < len(array) < tables.first[-1] + added:
            array.resize(tables.first[-1] + added, refcheck=False)
    _make_room(tables, added, free)
    for run in runs:
        _place(run, free, tables)


def trimmed(tables: Tables) -> Tables:
    return Tables(tables.first, *(array[: tables.first[-1]] for array in tables[1:]))


@inlined
def member_secondary(tables: Tables, place: int) -> float:
    return float(tables.secondaries[place]) if len(tables.secondaries) else 0.0


@kernel
def _count(run: Any, counts: NDArray[np.int64]) -> None:
    for entry in run:
        counts[entry.vertex] += 1


@kernel
def _make_room(tables: Tables, shift: int, free: NDArray[np.int64]) -> None:
    """Move the tables apart, the last one first. `free` goes in as counts and comes out as places."""
    first, members, secondaries = tables
    for vertex in range(len(first) - 2, -1, -1):
        start, end = first[vertex], first[vertex + 1]
        first[vertex + 1] += shift
        shift -= free[vertex]
        free[vertex] = end + shift
        for place in range(end - 1, start - 1, -1):
            members[np.uint64(place + shift)] = members[np.uint64(place)]
        if len(secondaries):
            for place in range(end - 1, start - 1, -1):
                secondaries[np.uint64(place + shift)] = secondaries[np.uint64(place)]


@kernel
def _place(run: Run, free: NDArray[np.int64], tables: Tables) -> None:
    for number, entry in enumerate(run.entries):
        member = tables.members[free[entry.vertex]]
        member.rank, member.hop, member.distance = entry.hub, entry.hop, entry.distance
        if len(run.secondaries):
            tables.secondaries[free[entry.vertex]] = run.secondaries[number]
        free[entry.vertex] += 1
