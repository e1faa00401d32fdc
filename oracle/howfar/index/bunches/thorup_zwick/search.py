"""The paper's two searches of the levels: dist_k, and bdist_k."""

from __future__ import annotations

from howfar.index.bunches.indices import ROOT, middle_even, steepest_at, worth_halving
from howfar.index.bunches.layout import (
    ABSENT,
    IN_ROW,
    Bunch,
    Bunches,
    bunch_distance,
    bunch_of,
    bunches_of,
    pivot_at,
    prefetch_probe,
)
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch_bytes
from howfar.records.column import prefetch_offset, record_at
from howfar.records.view import BUNCHES

_FEW_LEVELS = 6  # with more, a search may probe anywhere, and the bunches are small enough to prefetch whole
_MOST_PREFETCHED = 1536


@inlined
def through_pivot(u: Bunch, v: Bunch, level: int) -> float:
    """d(u, p) + d(p, v) for p = p_level(u), or ABSENT if p is not in v's bunch."""
    pivot, to_pivot = pivot_at(u, level)
    return to_pivot + bunch_distance(v, pivot)


@inlined
def climb(u: Bunch, v: Bunch, level: int, probes: int, steps: int) -> Answer:
    """dist_k: climb the levels, changing sides, until a pivot of one lies in the other's bunch."""
    while True:
        distance = through_pivot(u, v, level)
        probes, steps = probes + 1, steps + 1
        if distance != ABSENT:
            return Answer(distance, probes, steps)
        u, v, level = v, u, level + 1


@inlined
def bisect(u: Bunch, v: Bunch) -> Answer:
    """bdist_k: halve a feasible sequence of levels until it is short enough to climb."""
    levels = u.shape.levels
    low, high, node, probes, steps = 0, levels - 1, ROOT, 0, 0
    while worth_halving(low, high, levels):
        j = steepest_at(u, node)
        probes, steps = probes + 2, steps + 1
        if (through_pivot(u, v, j) == ABSENT) & (through_pivot(v, u, j + 1) == ABSENT):
            low, node = middle_even(low, high), 2 * node + 1
        else:
            high, node = j, 2 * node
    return climb(u, v, low, probes, steps)


@inlined
def linear(bunches: Bunches, u: int, v: int) -> Answer:
    source, target = bunch_of(bunches, u), bunch_of(bunches, v)
    return climb(source, target, 0, 0, 0) if source.component == target.component else Answer(ABSENT, 0, 0)


@inlined
def binary(bunches: Bunches, u: int, v: int) -> Answer:
    source, target = bunch_of(bunches, u), bunch_of(bunches, v)
    return bisect(source, target) if source.component == target.component else Answer(ABSENT, 0, 0)


@inlined
def _prefetch_head(bunches: Bunches, vertex: int) -> None:
    record, shape = record_at(bunches.column, vertex), bunches.shape
    prefetch_bytes(
        record.address, shape.row if shape.levels <= _FEW_LEVELS else min(record.size, _MOST_PREFETCHED)
    )


@inlined
def prefetch_climb(bunches: Bunches, u: int, v: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(bunches.column, u)
        prefetch_offset(bunches.column, v)
    elif stage == HEADS:
        _prefetch_head(bunches, u)
        _prefetch_head(bunches, v)
    elif bunches.shape.levels <= _FEW_LEVELS:
        source, target = bunch_of(bunches, u), bunch_of(bunches, v)
        for level in range(bunches.shape.levels):
            pivot = pivot_at(source, level)[0]
            prefetch_probe(target, pivot)
            if pivot >= IN_ROW:
                break
            source, target = target, source


LINEAR = Strategy(columns=(BUNCHES,), bind=bunches_of, answer=linear, prefetch=prefetch_climb)
BINARY = Strategy(columns=(BUNCHES,), bind=bunches_of, answer=binary, prefetch=prefetch_climb)
