"""The matrix kernel for `tightest` that reads the rows of bunches in place, however narrow their cells.

The targets' tables are turned inside out once, into a bucket of targets for each hub. A source then visits
only the buckets of its own members, so no cell pays for a merge.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints
from howfar.index.bunches.layout import (
    ABSENT,
    Bunch,
    Bunches,
    bunch_at,
    bunch_of,
    bunches_of,
    home_slot,
    key_at,
    slot_distance,
)
from howfar.index.bunches.tightest_with_landmarks import closer
from howfar.index.protocol import Cells, Cost, Distances, FillRows, MatrixKernel
from howfar.kernels.jit import inlined, kernel
from howfar.records.column import Column, record_at
from howfar.records.distances import scan_rows
from howfar.records.view import BUNCHES, LANDMARKS, Need, View

Matrix = Annotated[Distances, 2]


class Buckets(NamedTuple):
    """Bucket b is `starts[b]:starts[b + 1]` of the other arrays. Hubs with the same home share one."""

    starts: NDArray[np.int64]
    key: NDArray[np.uint32]
    column: NDArray[np.uint32]
    distance: NDArray[np.float64]


def buckets_kernel(whole: View, row_bytes: int, slots: float) -> MatrixKernel:
    """The sizes are those of a typical record."""

    def side(endpoints: Endpoints, view: View) -> tuple[View, Bunches]:
        column = view.for_target(BUNCHES) if endpoints.arriving else BUNCHES
        view = view.with_records([Need((column, *[LANDMARKS] * view.has_landmarks), endpoints.locations)])
        return view, view.bound(bunches_of, column)

    def prepare(columns: Endpoints) -> FillRows:
        with_columns, labels = side(columns, whole)
        addresses, all_slots = _locate(labels, columns.locations)
        buckets = _invert(labels, addresses, all_slots)

        def fill(rows: Endpoints) -> Cells:
            (view, labels), out = side(rows, with_columns), np.empty((1, len(rows), len(columns)))
            _fill_rows(labels, columns.locations, addresses, buckets, rows.locations, out[0])
            if view.has_landmarks:
                _lower_cells(view.column(LANDMARKS), rows.locations, columns.locations, out[0])
            return out

        return fill

    landmarks = whole.sizes.get(LANDMARKS, 0) / whole.vertices
    cell = 3 + 0.03 * row_bytes + 0.04 * slots + 0.3 * landmarks
    cost = Cost(cell, 100 + 12 * slots, 300 + 10 * slots, 25_000, 20 * slots + 8)
    return MatrixKernel("buckets", cost, prepare, 2**12)


@kernel
def _locate(labels: Bunches, targets: Vertices) -> tuple[NDArray[np.int64], int]:
    """The address of each target's record, 0 for an unknown one, and their slots in all."""
    addresses, slots = np.zeros(len(targets), np.int64), 0
    for column in range(len(targets)):
        if targets[column] >= 0:
            addresses[column] = record_at(labels.column, targets[column]).address
            slots += bunch_at(addresses[column], labels.shape).slots
    return addresses, slots


@inlined
def _is_repeat(bunch: Bunch, slot: int) -> bool:
    return slot > 0 and key_at(bunch, slot) == key_at(bunch, slot - 1)


@kernel
def _invert(labels: Bunches, addresses: NDArray[np.int64], slots: int) -> Buckets:
    count = slots // 2 + 1
    starts = np.zeros(count + 2, np.int64)
    keys, columns, distances = np.empty(slots, np.uint32), np.empty(slots, np.uint32), np.empty(slots)
    for filling in range(2):  # a counting sort: count, then fill
        for column in range(len(addresses)):
            if addresses[column] == 0:
                continue
            target = bunch_at(addresses[column], labels.shape)
            for slot in range(target.slots):
                if _is_repeat(target, slot):
                    continue
                key = key_at(target, slot)
                tally = home_slot(key, count) + 2 - filling
                if filling:
                    place = starts[tally]
                    keys[place], columns[place], distances[place] = key, column, slot_distance(target, slot)
                starts[tally] += 1
        if not filling:
            for bucket in range(count):
                starts[bucket + 2] += starts[bucket + 1]
    return Buckets(starts[:-1], keys, columns, distances)


@inlined
def _through_rows(source: Bunch, target: Bunch) -> float:
    if source.component != target.component:
        return ABSENT
    return scan_rows(source.row, target.row, source.cells, source.shape.width)[0]


@kernel
def _fill_rows(
    labels: Bunches,
    targets: Vertices,
    addresses: NDArray[np.int64],
    buckets: Buckets,
    sources: Vertices,
    out: Matrix,
) -> None:
    for i in range(len(sources)):
        row = out[i]
        if sources[i] < 0:
            for column in range(len(row)):
                row[column] = math.nan
            continue
        source = bunch_of(labels, sources[i])
        for column in range(len(row)):
            if addresses[column] == 0:
                row[column] = math.nan
            elif targets[column] == sources[i]:
                row[column] = 0.0
            else:
                row[column] = _through_rows(source, bunch_at(addresses[column], labels.shape))
        for slot in range(source.slots):
            if _is_repeat(source, slot):
                continue
            key, to_hub = key_at(source, slot), slot_distance(source, slot)
            bucket = home_slot(key, len(buckets.starts) - 1)
            for place in range(np.uint64(buckets.starts[bucket]), np.uint64(buckets.starts[bucket + 1])):
                if buckets.key[place] == key:
                    cell = buckets.column[place]
                    row[cell] = min(row[cell], to_hub + buckets.distance[place])


@kernel
def _lower_cells(landmarks: Column, sources: Vertices, targets: Vertices, out: Matrix) -> None:
    """Column by column, so that a target's record is read from memory once."""
    for column in range(len(targets)):
        for row in range(len(sources)):
            out[row, column] = closer(landmarks, sources[row], targets[column], out[row, column])
