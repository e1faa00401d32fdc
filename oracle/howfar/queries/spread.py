"""One vertex against very many, on compact labels: each distance to the core is found only once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import prefetch_bytes
from howfar.queries.strategy import Distances
from howfar.queries.tightest import meet
from howfar.records.bunch import bunch_of
from howfar.records.column import record_at
from howfar.records.compact import Label, Labelling, compact_label, distance_at, hub_at
from howfar.records.remote import Vertices

_AHEAD = 8
_SIEVE = 2**12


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
    through_core, sieve = _through_core(sides, own), np.zeros(_SIEVE, np.uint8)
    for entry in range(own.access, own.entries):
        sieve[hub_at(own, entry) & (_SIEVE - 1)] = 1
    for i in range(len(many)):
        vertex = as_int(many[i])
        if vertex < 0 or vertex == one:
            out[i] = math.nan if vertex < 0 else 0.0
            continue
        label, best, may_share = compact_label(sides.many.column, vertex), math.inf, 0
        for entry in range(label.access):
            distance = through_core[np.uint64(hub_at(label, entry))] + distance_at(label, entry)
            best = distance if distance < best else best
        for entry in range(label.access, label.entries):
            may_share |= sieve[np.uint64(hub_at(label, entry) & (_SIEVE - 1))]
        if may_share:
            for entry in range(label.access, label.entries):
                for other in range(own.access, own.entries):
                    if hub_at(label, entry) == hub_at(own, other):
                        best = min(best, distance_at(label, entry) + distance_at(own, other))
        out[i] = best
