"""One endpoint against many. Only its label is merged, and each distance to the core is found only once."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.graph.ties import Ties, better
from howfar.index.bunches.layout import bunch_of, key_at, region_bit, regions, slot_distance
from howfar.index.bunches.secondary import secondary_at, sums_of
from howfar.index.compact_labels.layout import (
    Labelling,
    compact_label,
    distance_at,
    hub_at,
    label_of,
    label_sums,
)
from howfar.index.compact_labels.tightest import SIFTED, slots_within
from howfar.index.hub_labels.merging import ITSELF, first_row_hub
from howfar.index.labels.inverted import least
from howfar.index.labels.merged import Entries, Merged, Table, fill_table, is_unknown, new_table, slot_of
from howfar.index.protocol import Cells, Distances
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes, trailing_zeros
from howfar.kernels.vectors import WINDOW, lanes_among
from howfar.records.column import prefetch_offset, record_at
from howfar.records.distances import load_cell

_AHEAD = 8
_BINS = 2**12
_RUN = 4
"""Access vertices that are taken at once. Most labels have no more, so the CPU foresees the loop's end."""
_MOST_PREFETCHED = 1024
_Sums = tuple[float, float]


class Sides(NamedTuple):
    """Where the labels of the rows are, and those of the columns."""

    one: Labelling
    many: Labelling
    ties: Ties
    core_vertices: int
    """0 for full labels, which share nothing."""


class _One(NamedTuple):
    """The merged label of the row at hand, in the forms that are quickest to hold others against."""

    table: Table
    entries: Entries
    start: int
    regions: int
    bins: Distances
    """By a hash of the keys, the least of their distances. That turns away nearly all other keys."""
    row: Annotated[Distances, 2]
    """Its sums to the hubs of a row, by measure."""
    row_hub: NDArray[np.int64]
    """The first of those hubs."""


@inlined
def _sums_to(one: _One, hub: int) -> _Sums:
    position = one.table[slot_of(one.table, one.entries, one.start, hub)]
    if position < one.start:
        return math.inf, math.inf
    return one.entries[position].distance, one.entries[position].secondary


@inlined
def _bin_of(key: int) -> int:
    return np.uint64(key * _BINS >> 31)  # type: ignore[return-value]


@inlined
def _through_bunch(one: _One, many: Labelling, vertex: int, ties: Ties) -> _Sums:
    bunch, sums = bunch_of(many.core, vertex), sums_of(many.core_secondaries, vertex)
    if one.row_hub[0] != first_row_hub(bunch):
        one.row_hub[0] = first_row_hub(bunch)
        for cell in range(bunch.cells):
            one.row[0, cell], one.row[1, cell] = _sums_to(one, first_row_hub(bunch) + cell)
    width, shortest, secondary = bunch.shape.width, math.inf, math.inf if sums.width else 0.0
    for cell in range(np.uint64(bunch.cells)):
        shortest = least(one.row[0, cell] + load_cell(bunch.row + width * as_int(cell), width), shortest)
    for cell in range(bunch.cells if sums.width and shortest < math.inf else 0):
        if one.row[0, cell] + load_cell(bunch.row + width * cell, width) <= shortest * ties.distance:
            secondary = least(one.row[1, cell] + secondary_at(sums, cell), secondary)
    best = shortest, secondary
    for start in range(0, bunch.slots if regions(bunch) & one.regions else 0, SIFTED):
        found = slots_within(bunch, start, one.regions)
        while found:
            slot, found = start + trailing_zeros(found), found & (found - 1)
            key, onward = key_at(bunch, slot), slot_distance(bunch, slot)
            if one.bins[_bin_of(key)] + onward <= best[0] * ties.distance:
                distance, secondary = _sums_to(one, key)
                best = better(
                    best, distance + onward, secondary + secondary_at(sums, bunch.cells + slot), ties
                )
    return best


@inlined
def _prefetch_bunch(many: Labelling, vertex: int) -> None:
    record = record_at(many.core.column, vertex)
    prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))


@inlined
def _access_vertices(sides: Sides, vertices: Vertices) -> NDArray[np.int64]:
    """Those that these vertices have. If they outnumber the core, nearly all of it is, so all of it."""
    is_access = np.full(sides.core_vertices, len(vertices) > sides.core_vertices)
    for vertex in vertices[: len(vertices) * (len(vertices) <= sides.core_vertices)]:
        if vertex >= 0:
            label = compact_label(sides.many.column, as_int(vertex))
            for entry in range(label.access):
                is_access[hub_at(label, entry)] = True
    return np.flatnonzero(is_access)


@inlined
def _through_label(
    one: _One, sides: Sides, vertex: int, core: Annotated[Distances, 2], local_regions: int
) -> _Sums:
    label, shortest, secondary = compact_label(sides.many.column, vertex), math.inf, 0.0
    for start in range(0, label.access, _RUN):
        for step in range(_RUN):
            entry = min(start + step, label.access - 1)
            shortest = least(core[0, np.uint64(hub_at(label, entry))] + distance_at(label, entry), shortest)
    if sides.many.core_secondaries.width:
        secondary, sums = math.inf, label_sums(sides.many, vertex)
        for entry in range(label.access):
            if core[0, hub_at(label, entry)] + distance_at(label, entry) <= shortest * sides.ties.distance:
                secondary = least(core[1, hub_at(label, entry)] + secondary_at(sums, entry), secondary)
    best, local = (shortest, secondary), label.entries - label.access
    if local > WINDOW or lanes_among(label.hubs + 4 * label.access, local_regions) & ((1 << local) - 1):
        sums = label_sums(sides.many, vertex)
        for entry in range(label.access, label.entries):
            distance, secondary = _sums_to(one, hub_at(label, entry))
            best = better(
                best, distance + distance_at(label, entry), secondary + secondary_at(sums, entry), sides.ties
            )
    return best


@inlined
def _prefetch_labels(many: Labelling, vertices: Vertices, place: int) -> None:
    if place + 4 * _AHEAD < len(vertices):
        far, near = (
            as_int(vertices[np.uint64(place + 4 * _AHEAD)]),
            as_int(vertices[np.uint64(place + 2 * _AHEAD)]),
        )
        if far - near != 2 * _AHEAD and min(far, near) >= 0:  # the CPU follows a run by itself
            prefetch_offset(many.column, far)
            record = record_at(many.column, near)
            prefetch_bytes(record.address, min(record.size, _MOST_PREFETCHED))


@kernel
def one_to_many(sides: Sides, rows: Seeds, labels: Merged, vertices: Vertices, out: Cells) -> None:
    """In the store's units. `labels` are those of the rows, and `vertices` are the columns."""
    rows, labels, vertices, out = borrowed((rows, labels, vertices, out))
    table, bins, core = new_table(labels), np.empty(_BINS), np.empty((2, sides.core_vertices))
    cells, row_hub = np.empty((2, sides.many.core.shape.cells)), np.zeros(1, np.int64)
    needed = _access_vertices(sides, vertices)
    for row in range(len(labels.first) - 1):
        fill_table(table, labels, row)
        bins[:], row_hub[0], in_regions, local_regions, lowest, highest = math.inf, 0, 0, 0, 2**31, -1
        for entry in labels.entries[labels.first[row] : labels.first[row + 1]]:
            if 0 <= entry.hub < ITSELF:
                bins[_bin_of(entry.hub)] = least(entry.distance, bins[_bin_of(entry.hub)])
                in_regions |= region_bit(entry.hub)
        for vertex in rows.vertex[rows.first[row] : rows.first[row + 1]]:
            if vertex >= 0:
                label, lowest, highest = (
                    label_of(sides.one, vertex),
                    min(lowest, vertex),
                    max(highest, vertex),
                )
                for local in range(label.access, label.entries):
                    local_regions |= region_bit(hub_at(label, local))
        one = borrowed(_One(table, labels.entries, labels.first[row], in_regions, bins, cells, row_hub))
        for place, access in enumerate(needed):
            _prefetch_bunch(sides.many, needed[min(place + _AHEAD, len(needed) - 1)])
            core[0, access], core[1, access] = _through_bunch(one, sides.many, access, sides.ties)
        distances, secondaries, is_known = out[0, row], out[-1, row], not is_unknown(labels, row)
        for column in range(len(vertices)):
            vertex, sums = as_int(vertices[column]), (math.nan, math.nan)
            _prefetch_labels(sides.many, vertices, column)
            if vertex >= 0 and is_known:
                if sides.many.compact:
                    sums = _through_label(one, sides, vertex, borrowed(core), local_regions)
                else:
                    sums = _through_bunch(one, sides.many, vertex, sides.ties)
                if lowest <= vertex <= highest:
                    distance, secondary = _sums_to(one, vertex + ITSELF)
                    sums = better(sums, distance, secondary, sides.ties)
            secondaries[column] = sums[1]
            distances[column] = sums[0]  # last, since with one measure these are the same array
