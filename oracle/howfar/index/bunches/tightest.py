"""`tightest`: the best route through any member that two bunches, or two hub labels, have in common."""

from __future__ import annotations

from typing import NamedTuple

from howfar.index.bunches.layout import (
    ABSENT,
    NO_SLOT,
    Bunch,
    Bunches,
    bunch_of,
    bunches_of,
    find_slot,
    key_at,
    radius,
    regions,
    slot_address,
    slot_distance,
)
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch_bytes, trailing_zeros
from howfar.kernels.vectors import ROUNDING, WINDOW, lanes_shared
from howfar.records.column import prefetch_offset, record_at
from howfar.records.distances import FLOAT_WIDTH, scan_rows
from howfar.records.view import BUNCHES, NO_HUB, View

MOST_PREFETCHED = 1024  # bytes of one part of a record; the CPU follows a longer run by itself
_GATHERED = 3 * WINDOW  # slots whose bits fit a signed word


class Labels(NamedTuple):
    """The bunches of sources and of targets, which differ only on a directed graph."""

    sources: Bunches
    targets: Bunches
    head: int
    """The bytes from the start of a typical record to the end of its row."""
    directed: bool


class Meeting(NamedTuple):
    distance: float
    gap: float
    """The greatest |d(u, w) - d(v, w)|: on an undirected graph, a lower bound on d(u, v)."""
    hub: int
    """The member of the tables that gives `distance`, or NO_HUB if one of the rows does."""
    steps: int


def bind_labels(view: View, column: str = BUNCHES) -> Labels:
    sources = bunches_of(view, column)
    head = sources.shape.row + sources.shape.width * sources.shape.cells
    return Labels(
        sources, bunches_of(view, view.for_target(column)), min(head, MOST_PREFETCHED), view.directed
    )


@inlined
def tables_matter(radii: float, distance: float, gap: float, directed: bool) -> bool:
    """The rows may prove two ends too far apart to share a member of their tables, or themselves exact."""
    return directed or (gap <= radii and gap < distance)


@inlined
def _merge_tables(u: Bunch, v: Bunch, distance: float, gap: float) -> Meeting:
    """Both tables ascend, so compare them a window at a time, and move on in the one that ends lower.

    The shared keys of several windows are looked up together: a branch for each window would go either way.
    """
    margin = ROUNDING if u.shape.width == FLOAT_WIDTH else 0.0
    hub, i, j, steps = NO_HUB, 0, 0, 0
    while (i < u.slots) & (j < v.slots):
        start, stop, shared = i, min(i + _GATHERED, u.slots), 0
        while (i < stop) & (j < v.slots):
            shared |= lanes_shared(u.keys + 4 * i, v.keys + 4 * j) << (i - start)
            u_last, v_last = key_at(u, min(i + WINDOW, stop) - 1), key_at(v, min(j + WINDOW, v.slots) - 1)
            i += WINDOW * (u_last <= v_last)
            j += WINDOW * (v_last <= u_last)
            steps += 1
        shared &= (1 << (stop - start)) - 1
        while shared:
            slot = start + trailing_zeros(shared)
            shared &= shared - 1
            key = key_at(u, slot)
            other = find_slot(v, key)
            if other != NO_SLOT:
                to_u, to_v = slot_distance(u, slot), slot_distance(v, other)
                hub = key if to_u + to_v < distance else hub
                distance = min(distance, to_u + to_v)
                gap = max(gap, abs(to_u - to_v) - margin * (to_u + to_v))
    return Meeting(distance, gap, hub, steps)


@inlined
def meet(u: Bunch, v: Bunch, directed: bool) -> Meeting:
    if u.component != v.component:
        return Meeting(ABSENT, ABSENT, NO_HUB, 0)
    distance, gap = scan_rows(u.row, v.row, u.cells, u.shape.width)
    if regions(u) & regions(v) and tables_matter(radius(u) + radius(v), distance, gap, directed):
        return _merge_tables(u, v, distance, gap)
    return Meeting(distance, gap, NO_HUB, 0)


@inlined
def tightest(labels: Labels, u: int, v: int) -> Answer:
    meeting = meet(bunch_of(labels.sources, u), bunch_of(labels.targets, v), labels.directed)
    return Answer(meeting.distance, 0, meeting.steps)


@inlined
def widest_gap(labels: Labels, u: int, v: int) -> Answer:
    meeting = meet(bunch_of(labels.sources, u), bunch_of(labels.targets, v), labels.directed)
    return Answer(meeting.gap, 0, meeting.steps)


@inlined
def prefetch_table(bunch: Bunch) -> None:
    prefetch_bytes(bunch.keys, min(slot_address(bunch, bunch.slots) - bunch.keys, MOST_PREFETCHED))


@inlined
def _may_meet(u: Bunch, v: Bunch, directed: bool) -> bool:
    """Distances of one byte mean a small world, where the rows too seldom say no to be worth a scan."""
    if u.component != v.component:
        return False
    if u.shape.width == 1:
        return True
    distance, gap = scan_rows(u.row, v.row, u.cells, u.shape.width)
    return tables_matter(radius(u) + radius(v), distance, gap, directed)


@inlined
def prefetch_labels(labels: Labels, u: int, v: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(labels.sources.column, u)
        prefetch_offset(labels.targets.column, v)
    elif stage == HEADS:
        prefetch_bytes(record_at(labels.sources.column, u).address, labels.head)
        prefetch_bytes(record_at(labels.targets.column, v).address, labels.head)
    else:
        source, target = bunch_of(labels.sources, u), bunch_of(labels.targets, v)
        if regions(source) & regions(target) and _may_meet(source, target, labels.directed):
            prefetch_table(source)
            prefetch_table(target)


TIGHTEST = Strategy(columns=(BUNCHES,), bind=bind_labels, answer=tightest, prefetch=prefetch_labels)
WIDEST_GAP = Strategy(columns=(BUNCHES,), bind=bind_labels, answer=widest_gap, prefetch=prefetch_labels)
"""Not an answer but a lower bound, where the bunches hold true, undirected distances."""
