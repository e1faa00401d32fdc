"""One vertex against very many, on compact labels: each distance to the core is found only once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.bunches.layout import bunch_of, radius, region_bit
from howfar.index.compact_labels.layout import Label, Labelling, compact_label, distance_at, hub_at
from howfar.index.compact_labels.tightest import fill_bins, merge_rows, through_bins, through_local_hubs
from howfar.index.labels.inverted import least
from howfar.index.strategy import Answer, Distances
from howfar.kernels.envelopes import ENVELOPE_BYTES, new_envelope
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes, trailing_zeros
from howfar.kernels.vectors import WINDOW, lanes_among
from howfar.records.column import record_at
from howfar.records.distances import scan_rows

_AHEAD = 8
_BINS = 2**11
_RUN = 4
"""Access vertices that are taken at once. Most labels have no more, so the CPU foresees the loop's end."""


class Sides(NamedTuple):
    """Where the labels of the one vertex are, and those of the many."""

    one: Labelling
    many: Labelling
    directed: bool
    core_vertices: int


@inlined
def _through_core(sides: Sides, label: Label) -> Distances:
    """The label's rows and tables are merged once, and each vertex of the core is held against those."""
    distances, bins = np.full(sides.core_vertices, math.inf), np.full(_BINS, math.inf)
    if label.access == 0:
        return distances
    core, many, row = sides.one.core, sides.many.core, new_envelope()
    first, width = bunch_of(core, hub_at(label, 0)), core.shape.width
    fill_bins(core, label, as_int(-1), bins)
    for start in range(0, max(first.cells * width, 1), ENVELOPE_BYTES):
        size = min(first.cells * width - start, ENVELOPE_BYTES)
        merged, is_last = merge_rows(core, label, start, size, row), start + size == first.cells * width
        for vertex in range(len(distances)):
            coming = record_at(many.column, min(vertex + _AHEAD, len(distances) - 1))
            prefetch_bytes(coming.address, many.shape.row + width * many.shape.cells)
            bunch = bunch_of(many, vertex)
            if bunch.component != first.component:
                continue
            best, gap = scan_rows(row - size, bunch.row + start, size >> trailing_zeros(width), width)
            answer = Answer(min(best, distances[vertex]), 0, 0)
            if is_last and (sides.directed or (gap <= merged.radius + radius(bunch) and gap < best)):
                answer = through_bins(core, label, merged.regions, bins, bunch, 0.0, answer)
            distances[vertex] = answer.distance
    for access in range(label.access):
        distances[hub_at(label, access)] = min(distances[hub_at(label, access)], distance_at(label, access))
    return distances


@kernel
def spread(sides: Sides, one: int, many: Vertices, out: Distances) -> None:
    """A negative vertex among the many is unknown, and gives NaN."""
    own = compact_label(sides.one.column, one)
    through_core, own_regions = _through_core(sides, own), 0
    for entry in range(own.access, own.entries):
        own_regions |= region_bit(hub_at(own, entry))
    for i in range(len(many)):
        vertex = as_int(many[i])
        if vertex < 0 or vertex == one:
            out[i] = math.nan if vertex < 0 else 0.0
            continue
        label, best = compact_label(sides.many.column, vertex), math.inf
        for start in range(0, label.access, _RUN):
            for step in range(_RUN):
                entry = min(start + step, label.access - 1)
                best = least(through_core[np.uint64(hub_at(label, entry))] + distance_at(label, entry), best)
        local = label.entries - label.access
        if local > WINDOW or lanes_among(label.hubs + 4 * label.access, own_regions) & ((1 << local) - 1):
            best = least(through_local_hubs(own, label), best)
        out[i] = best
