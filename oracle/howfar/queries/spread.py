"""One vertex against very many, on compact labels: each distance to the core is found only once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes
from howfar.kernels.sifting import lanes_among
from howfar.kernels.vectors import WINDOW
from howfar.queries.compact import through_local_hubs
from howfar.queries.inverted import least
from howfar.queries.strategy import Distances
from howfar.queries.tightest import meet
from howfar.records.bunch import bunch_of, region_bit
from howfar.records.column import record_at
from howfar.records.compact import Label, Labelling, compact_label, distance_at, hub_at
from howfar.records.remote import Vertices

_AHEAD = 8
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
    distances, shape = np.empty(sides.core_vertices), sides.many.core.shape
    for vertex in range(len(distances)):
        coming = record_at(sides.many.core.column, min(vertex + _AHEAD, len(distances) - 1))
        prefetch_bytes(coming.address, shape.row + shape.width * shape.cells)
        bunch, best = bunch_of(sides.many.core, vertex), math.inf
        for access in range(label.access):
            hub = hub_at(label, access)
            onward = (
                0.0 if hub == vertex else meet(bunch_of(sides.one.core, hub), bunch, sides.directed).distance
            )
            best = min(best, distance_at(label, access) + onward)
        distances[vertex] = best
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
