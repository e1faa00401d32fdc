"""`tightest` on a store with landmarks: the shorter of the routes through the bunches and through those."""

from __future__ import annotations

from typing import NamedTuple

from howfar.index.bunches.landmarks import through_landmarks
from howfar.index.bunches.layout import ABSENT
from howfar.index.bunches.tightest import MOST_PREFETCHED, Labels, bind_labels, prefetch_labels, tightest
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch_bytes
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.view import BUNCHES, LANDMARKS


class Landmarked(NamedTuple):
    labels: Labels
    landmarks: Column


@inlined
def closer(landmarks: Column, u: int, v: int, distance: float) -> float:
    """Improve on the answer of the bunches, which is finite just where u and v share a component."""
    if not distance < ABSENT:
        return distance
    return min(distance, through_landmarks(record_at(landmarks, u), record_at(landmarks, v)))


@inlined
def tightest_with_landmarks(index: Landmarked, u: int, v: int) -> Answer:
    distance, probes, steps = tightest(index.labels, u, v)
    return Answer(closer(index.landmarks, u, v, distance), probes, steps)


@inlined
def _prefetch(index: Landmarked, u: int, v: int, stage: int) -> None:
    prefetch_labels(index.labels, u, v, stage)
    for vertex in (u, v):
        if stage == OFFSETS:
            prefetch_offset(index.landmarks, vertex)
        elif stage == HEADS:
            record = record_at(index.landmarks, vertex)
            prefetch_bytes(record.address, min(record.size, 2 * MOST_PREFETCHED))


LANDMARK_TIGHTEST = Strategy(
    columns=(BUNCHES, LANDMARKS),
    bind=lambda view: Landmarked(bind_labels(view), view.column(LANDMARKS)),
    answer=tightest_with_landmarks,
    prefetch=_prefetch,
)
