"""`tightest` on compact labels: the best local hub, or the best route through the core."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from howfar.graph.searches import as_int
from howfar.index.bunches.layout import (
    ABSENT,
    Bunch,
    Bunches,
    bunch_distance,
    bunch_of,
    home_slot,
    key_at,
    radius,
    regions,
    slot_distance,
)
from howfar.index.bunches.tightest import prefetch_table, tables_matter
from howfar.index.compact_labels.layout import Label, compact_label, distance_at, hub_at, labelling_of
from howfar.index.protocol import Distances
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.envelopes import ENVELOPE_BYTES, lower_envelope, new_envelope
from howfar.kernels.jit import inlined
from howfar.kernels.memory import prefetch_bytes, trailing_zeros
from howfar.kernels.vectors import WINDOW, lanes_among
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.distances import scan_rows
from howfar.records.view import COMPACT, View

_BINS_A_SLOT = 3
SIFTED = 3 * WINDOW  # slots whose bits fit a signed word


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
    sources, targets = (
        End(side.column, side.core) for side in (labelling_of(view, False), labelling_of(view, True))
    )
    shape = sources.core.shape
    return CompactLabels(sources, targets, shape.row + shape.width * shape.cells, view.directed)


@inlined
def through_local_hubs(source: Label, target: Label) -> float:
    best, i, j = ABSENT, source.access, target.access
    while (i < source.entries) & (j < target.entries):
        one, other = hub_at(source, i), hub_at(target, j)
        if one == other:
            best = min(best, distance_at(source, i) + distance_at(target, j))
        i, j = i + (one <= other), j + (other <= one)
    return best


class _Access(NamedTuple):
    """What the tables of a label's access vertices have, taken together."""

    regions: int
    radius: float
    """From the label's own vertex."""


@inlined
def merge_rows(core: Bunches, label: Label, start: int, size: int, envelope: int) -> _Access:
    """These bytes of the row that the vertex would have, if its label were a full one."""
    in_regions, farthest = 0, 0.0
    for entry in range(label.access):
        bunch, offset = bunch_of(core, hub_at(label, entry)), distance_at(label, entry)
        lower_envelope(envelope, bunch.row + start, size, core.shape.width, offset, entry == 0)
        in_regions, farthest = in_regions | regions(bunch), max(farthest, offset + radius(bunch))
    return _Access(in_regions, farthest)


@inlined
def _fetch_tables(core: Bunches, label: Label, shared: int) -> int:
    """Start loading the tables that have members in these regions, and count their slots."""
    slots = 0
    for entry in range(label.access):
        bunch = bunch_of(core, hub_at(label, entry))
        if regions(bunch) & shared:
            prefetch_table(bunch)
            slots += bunch.slots
    return slots


@inlined
def _distance_to(core: Bunches, label: Label, key: int) -> float:
    best = ABSENT
    for entry in range(label.access):
        best = min(
            best, distance_at(label, entry) + bunch_distance(bunch_of(core, hub_at(label, entry)), key)
        )
    return best


@inlined
def slots_within(bunch: Bunch, start: int, shared: int) -> int:
    """A bit for each of the SIFTED slots from `start` whose member lies in one of these regions."""
    count, found = min(bunch.slots - start, SIFTED), 0
    for window in range(0, SIFTED, WINDOW):
        found |= lanes_among(bunch.keys + 4 * (start + min(window, count - 1)), shared) << window
    return found & ((1 << count) - 1)


@inlined
def fill_bins(core: Bunches, label: Label, shared: int, bins: Distances) -> int:
    """Hash the label's members in the `shared` regions into bins, which keep only the least distance.

    That is a lower bound, and turns away nearly all of the other end's members without a look-up.
    """
    steps = 0
    for entry in range(label.access):
        bunch, offset = bunch_of(core, hub_at(label, entry)), distance_at(label, entry)
        for start in range(0, bunch.slots if regions(bunch) & shared else 0, SIFTED):
            found = slots_within(bunch, start, shared)
            while found:
                slot, found = start + trailing_zeros(found), found & (found - 1)
                place = np.uint64(home_slot(key_at(bunch, slot), len(bins)))
                distance, so_far = offset + slot_distance(bunch, slot), bins[place]
                bins[place], steps = distance if distance < so_far else so_far, steps + 1
    return steps


@inlined
def through_bins(
    core: Bunches, label: Label, shared: int, bins: Distances, bunch: Bunch, offset: float, so_far: Answer
) -> Answer:
    """From the label whose bins these are, through a member of the bunch, to `offset` beyond its vertex."""
    best, probes, steps = so_far
    for start in range(0, bunch.slots if regions(bunch) & shared else 0, SIFTED):
        found = slots_within(bunch, start, shared)
        while found:
            slot, found, steps = start + trailing_zeros(found), found & (found - 1), steps + 1
            key, distance = key_at(bunch, slot), offset + slot_distance(bunch, slot)
            if bins[np.uint64(home_slot(key, len(bins)))] + distance < best:
                best, probes = min(best, _distance_to(core, label, key) + distance), probes + label.access
    return Answer(best, probes, steps)


@inlined
def _through_tables(labels: CompactLabels, source: Label, target: Label, shared: int, best: float) -> Answer:
    leaving, arriving = labels.sources.core, labels.targets.core
    slots = _fetch_tables(leaving, source, shared)
    _fetch_tables(arriving, target, shared)
    bins = np.full(_BINS_A_SLOT * slots, ABSENT)
    answer = Answer(best, 0, fill_bins(leaving, source, shared, bins))
    for entry in range(target.access):
        bunch, offset = bunch_of(arriving, hub_at(target, entry)), distance_at(target, entry)
        answer = through_bins(leaving, source, shared, bins, bunch, offset, answer)
    return answer


@inlined
def compact_tightest(labels: CompactLabels, u: int, v: int) -> Answer:
    """Each end's labels are merged first, so a pair costs the sum of its access vertices, not the product."""
    source, target = compact_label(labels.sources.labels, u), compact_label(labels.targets.labels, v)
    best = through_local_hubs(source, target)
    if source.access == 0 or target.access == 0:
        return Answer(best, 0, 0)
    first = bunch_of(labels.sources.core, hub_at(source, 0))
    if first.component != bunch_of(labels.targets.core, hub_at(target, 0)).component:
        return Answer(ABSENT, 0, 0)
    out, back, width = new_envelope(), new_envelope(), first.shape.width
    gap, start = 0.0, as_int(0)
    while True:
        size = min(first.cells * width - start, ENVELOPE_BYTES)
        leaving = merge_rows(labels.sources.core, source, start, size, out)
        arriving = merge_rows(labels.targets.core, target, start, size, back)
        through_rows, apart = scan_rows(out - size, back - size, size >> trailing_zeros(width), width)
        best, gap, start = min(best, through_rows), max(gap, apart), start + size
        if start == first.cells * width:
            break
    shared = leaving.regions & arriving.regions
    if shared and tables_matter(leaving.radius + arriving.radius, best, gap, labels.directed):
        return _through_tables(labels, source, target, shared, best)
    return Answer(best, 0, 0)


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
