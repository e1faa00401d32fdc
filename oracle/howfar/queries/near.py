"""`tightest` for the long tables of a small world, without merging them.

A member of both tables beats the rows only if it lies less than halfway from one end. Few do, so those are
picked out by their distances, which are bytes here, and looked up in the other table.
"""

from __future__ import annotations

from howfar.kernels.bitsets import bytes_at_most, count_ones
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, load_u8, trailing_zeros
from howfar.kernels.vectors import scan_u8
from howfar.queries.buckets import share_targets
from howfar.queries.strategy import Answer, Strategy
from howfar.queries.tightest import Labels, _merge_tables, bind_labels, prefetch_labels
from howfar.records.bunch import ABSENT, NO_SLOT, Bunch, bunch_of, find_slot, key_at, regions
from howfar.records.view import BUNCHES, View

_LONG_TABLE = 160  # bytes, on average
_PROBE_COST = 4  # in slots that are merged


def has_long_tables(view: View) -> bool:
    shape = view.bunches().shape
    return shape.width == 1 and view.bytes_of(BUNCHES) > view.vertices * (
        shape.row + shape.cells + _LONG_TABLE
    )


@inlined
def _distances(bunch: Bunch) -> int:
    return bunch.keys + 4 * bunch.slots


@inlined
def _near(bunch: Bunch, start: int, within: int) -> int:
    """A bit for each of 64 slots whose member is no farther."""
    return bytes_at_most(_distances(bunch) + start, within) & ~(-2 << min(bunch.slots - start - 1, LINE - 1))


@inlined
def _count_near(bunch: Bunch, within: int) -> int:
    count = 0
    for start in range(0, bunch.slots, LINE):
        count += count_ones(_near(bunch, start, within))
    return count


@inlined
def _through_near(bunch: Bunch, other: Bunch, within: int, best: int) -> int:
    for start in range(0, bunch.slots, LINE):
        near = _near(bunch, start, within)
        while near:
            slot = start + trailing_zeros(near)
            near &= near - 1
            shared = find_slot(other, key_at(bunch, slot))
            if shared != NO_SLOT:
                best = min(best, load_u8(_distances(bunch) + slot) + load_u8(_distances(other) + shared))
    return best


@inlined
def tightest_by_near(labels: Labels, u: int, v: int) -> Answer:
    source, target = bunch_of(labels.sources, u), bunch_of(labels.targets, v)
    if source.component != target.component:
        return Answer(ABSENT, 0, 0)
    distance = scan_u8(source.row, target.row, source.cells)[0]
    if not regions(source) & regions(target):
        return Answer(distance, 0, 0)
    if 2 <= distance < ABSENT:
        # A sum below the distance has one part within `most`, or the other within `least`.
        best = int(distance)
        most, least = (best - 1) >> 1, (best - 2) >> 1
        if source.slots > target.slots:
            source, target = target, source
        probes = _count_near(source, most) + _count_near(target, least)
        if _PROBE_COST * probes < source.slots + target.slots:
            best = _through_near(target, source, least, _through_near(source, target, most, best))
            return Answer(float(best), 0, probes)
    meeting = _merge_tables(source, target, distance, 0.0)
    return Answer(meeting.distance, 0, meeting.steps)


NEAR_TIGHTEST = Strategy(
    columns=(BUNCHES,),
    bind=bind_labels,
    answer=tightest_by_near,
    prefetch=prefetch_labels,
    share_targets=share_targets,
)
