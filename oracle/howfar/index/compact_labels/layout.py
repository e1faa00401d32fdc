"""Reading a compact label in place.

    header     uint32: 16 times the count of access vertices, plus the width of a distance
    hubs       uint32: the access vertices by their number in the core, nearest first; then the keys of the
               local hubs, ascending
    distances  one for each hub

Only the vertices of the *core* have full labels, which are bunches that every server holds. A shortest path
that touches the core can leave through an access vertex of its source and arrive through one of its target.
Any other passes a local hub of both. No local hub has the key of one in the core.

The record of secondary sums is a byte for their width, and then one for each hub.

A store of full labels reads the same way: each vertex is in the core, and is its own access vertex.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from howfar.index.bunches.layout import Bunches, bunches_of
from howfar.index.bunches.secondary import Secondaries, Sums
from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_u8, load_u32
from howfar.records.column import Column, record_at
from howfar.records.distances import load_distance
from howfar.records.view import BUNCHES, COMPACT, SECONDARY, View, in_core

HEADER = 4
WIDTH_BITS = 4


class Labelling(NamedTuple):
    """The labels of all sources, or of all targets, in a store of either kind."""

    compact: bool
    column: Column
    secondaries: Column
    core: Bunches
    """Their width has room for the distance to an access vertex too."""
    core_secondaries: Secondaries


class Label(NamedTuple):
    """Entries below `access` are access vertices, and the others up to `entries` are local hubs."""

    vertex: int
    access: int
    entries: int
    hubs: int
    width: int
    """0 for a full label's one entry, which is not stored."""


def label_columns(view: View, targets: bool, secondary: bool) -> tuple[str, ...]:
    """What has to be at hand of a vertex to read its label, with or without its secondary sums."""
    names = (COMPACT if view.compact else BUNCHES, *[SECONDARY] * (secondary and view.has_secondary))
    return tuple(map(view.for_target, names)) if targets else names


def labelling_of(view: View, targets: bool, secondary: bool = True) -> Labelling:
    """Without `secondary` it reads no such sums, as if the store had none."""
    own, width = label_columns(view, targets, secondary), view.parameters.get("second_width", 0) * secondary
    full = (view.for_target(name) if targets else name for name in (BUNCHES, SECONDARY))
    core, core_sums = map(in_core, full) if view.compact else full
    sums = Secondaries(view.column(core_sums if width else core), width)
    return Labelling(view.compact, view.column(own[0]), view.column(own[-1]), bunches_of(view, core), sums)


@inlined
def compact_label(column: Column, vertex: int) -> Label:
    address, size = record_at(column, vertex)
    header = load_u32(address)
    width = header & ((1 << WIDTH_BITS) - 1)
    entries = int(np.int64(np.uint32(size - HEADER) // np.uint32(4 + width)))
    return Label(vertex, header >> WIDTH_BITS, entries, address + HEADER, width)


@inlined
def label_of(labelling: Labelling, vertex: int) -> Label:
    vertex = int(np.int64(vertex))
    return compact_label(labelling.column, vertex) if labelling.compact else Label(vertex, 1, 1, 0, 0)


@inlined
def hub_at(label: Label, entry: int) -> int:
    """An access vertex's number in the core, or a local hub's key."""
    return load_u32(label.hubs + 4 * entry) if label.width else label.vertex


@inlined
def distance_at(label: Label, entry: int) -> float:
    address = label.hubs + 4 * label.entries + label.width * entry
    return load_distance(address, label.width) if label.width else 0.0


@inlined
def label_sums(labelling: Labelling, vertex: int) -> Sums:
    """The secondary sums of a label's entries, for `secondary_at`."""
    if not (labelling.compact and labelling.core_secondaries.width):
        return Sums(0, 0)
    address = record_at(labelling.secondaries, vertex).address
    return Sums(address + 1, load_u8(address))
