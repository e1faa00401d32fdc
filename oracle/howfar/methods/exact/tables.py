"""The rest of each label, beside its row: lists that lie end to end, and grow a batch of hubs at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import kernel
from howfar.records.packing import Entries

MEMBER = np.dtype([("rank", np.int32), ("hop", np.int32), ("distance", np.float64)])


class Tables(NamedTuple):
    """The table of v is `members[first[v]:first[v + 1]]`."""

    first: NDArray[np.int64]
    members: NDArray[Any]


def empty_tables(vertices: int, room: int) -> Tables:
    """Room that is never used costs no memory."""
    return Tables(np.zeros(vertices + 1, np.int64), np.empty(room, MEMBER))


def add_entries(tables: Tables, runs: Sequence[Entries]) -> None:
    """Append entries, whose hubs are ranks, in place. No view of `tables.members` may be alive."""
    free = np.zeros(len(tables.first), np.int64)
    for run in runs:
        _count(run, free)
    added = sum(map(len, runs))
    if tables.first[-1] + added > len(tables.members):
        tables.members.resize(tables.first[-1] + added, refcheck=False)
    _make_room(tables, added, free)
    for run in runs:
        _place(run, free, tables.members)


def trimmed(tables: Tables) -> Tables:
    return Tables(tables.first, tables.members[: tables.first[-1]])


@kernel
def _count(run: Any, counts: NDArray[np.int64]) -> None:
    for entry in run:
        counts[entry.vertex] += 1


@kernel
def _make_room(tables: Tables, shift: int, free: NDArray[np.int64]) -> None:
    """Move the tables apart, the last one first. `free` goes in as counts and comes out as places."""
    first, members = tables
    for vertex in range(len(first) - 2, -1, -1):
        start, end = first[vertex], first[vertex + 1]
        first[vertex + 1] += shift
        shift -= free[vertex]
        free[vertex] = end + shift
        for place in range(end - 1, start - 1, -1):
            members[np.uint64(place + shift)] = members[np.uint64(place)]


@kernel
def _place(run: Any, free: NDArray[np.int64], members: Any) -> None:
    for entry in run:
        member = members[free[entry.vertex]]
        member.rank, member.hop, member.distance = entry.hub, entry.hop, entry.distance
        free[entry.vertex] += 1
