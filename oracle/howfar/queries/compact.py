"""`tightest` on compact labels: the best local hub, or the best route through the core."""

from __future__ import annotations

from typing import NamedTuple

from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch_bytes
from howfar.queries.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.queries.tightest import meet
from howfar.records.bunch import ABSENT, Bunches, bunch_of
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.compact import Label, compact_label, distance_at, hub_at
from howfar.records.view import COMPACT, View


class End(NamedTuple):
    labels: Column
    core: Bunches


class CompactLabels(NamedTuple):
    sources: End
    targets: End
    head: int
    """The bytes from the start of a typical core record to the end of its row."""
    directed: bool


def bind_compact(view: View) -> CompactLabels:
    sources, targets = (End(side.column, side.core) for side in map(view.labelling, (False, True)))
    shape = sources.core.shape
    return CompactLabels(sources, targets, shape.row + shape.width * shape.cells, view.directed)


@inlined
def _through_local_hubs(source: Label, target: Label) -> float:
    best, i, j = ABSENT, source.access, target.access
    while (i < source.entries) & (j < target.entries):
        one, other = hub_at(source, i), hub_at(target, j)
        if one == other:
            best = min(best, distance_at(source, i) + distance_at(target, j))
        i, j = i + (one <= other), j + (other <= one)
    return best


@inlined
def compact_tightest(labels: CompactLabels, u: int, v: int) -> Answer:
    source, target = compact_label(labels.sources.labels, u), compact_label(labels.targets.labels, v)
    best, steps = _through_local_hubs(source, target), 0
    for i in range(source.access):
        leaving = bunch_of(labels.sources.core, hub_at(source, i))
        for j in range(target.access):
            meeting = meet(leaving, bunch_of(labels.targets.core, hub_at(target, j)), labels.directed)
            best = min(best, distance_at(source, i) + meeting.distance + distance_at(target, j))
            steps += meeting.steps
    return Answer(best, 0, steps)


@inlined
def _prefetch_end(end: End, vertex: int, head: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(end.labels, vertex)
    elif stage == HEADS:
        record = record_at(end.labels, vertex)
        prefetch_bytes(record.address, record.size)
    else:
        label = compact_label(end.labels, vertex)
        for entry in range(label.access):
            prefetch_bytes(record_at(end.core.column, hub_at(label, entry)).address, head)


@inlined
def prefetch_compact(labels: CompactLabels, u: int, v: int, stage: int) -> None:
    _prefetch_end(labels.sources, u, labels.head, stage)
    _prefetch_end(labels.targets, v, labels.head, stage)


COMPACT_TIGHTEST = Strategy(
    columns=(COMPACT,), bind=bind_compact, answer=compact_tightest, prefetch=prefetch_compact
)
