"""Merged labels, for the kernels of index/labels. A hub is an ancestor's position."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.searches import as_int
from howfar.graph.seeds import Seeds
from howfar.index.labels.merged import ENTRY, Entries, Merged
from howfar.index.separators.layout import Labelling, Room, best_with, expand, label_of, padded_size, room_at
from howfar.index.separators.rows import Row, sums_at
from howfar.index.separators.tree import depth_of, parent_at, position_of, shared_ancestors
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel


@inlined
def full_label(labels: Labelling, vertex: int, room: int) -> Row:
    """Where it is stored, or else expanded at this address."""
    label, depth = label_of(labels, vertex), depth_of(labels.tree, vertex)
    if not labels.compact:
        return label.own
    expand(labels.core, label, depth, Row(room, padded_size(depth, labels.cells)), labels.cells)
    return Row(room, padded_size(depth, labels.cells))


@inlined
def _in_preorder(labels: Labelling, seeds: Seeds, endpoint: int, out: NDArray[np.int64]) -> int:
    """List an endpoint's seeds in the graph, and return their count."""
    count = 0
    for seed in range(seeds.first[endpoint], seeds.first[endpoint + 1]):
        if seeds.vertex[seed] >= 0:
            place, position = count, position_of(labels.tree, seeds.vertex[seed])
            while place and position_of(labels.tree, seeds.vertex[out[place - 1]]) > position:
                out[place], place = out[place - 1], place - 1
            out[place], count = seed, count + 1
    return count


@inlined
def _add_outside(labels: Labelling, seeds: Seeds, endpoint: int, entries: Entries, start: int) -> int:
    """The seeds outside the graph, each once."""
    stop = start
    for seed in range(seeds.first[endpoint], seeds.first[endpoint + 1]):
        if seeds.vertex[seed] <= UNKNOWN and seeds.distance[seed] < math.inf:
            place = start
            while place < stop and entries[place].hub != seeds.vertex[seed]:
                place += 1
            entry, offset = entries[place], (seeds.distance[seed], seeds.secondary[seed])
            known = (entry.distance, entry.secondary) if place < stop else (math.inf, math.inf)
            entry.distance, entry.secondary = best_with(known, offset, (0.0, 0.0), labels.cells)
            entry.hub, stop = seeds.vertex[seed], max(stop, place + 1)
    return stop


@kernel
def merge(labels: Labelling, seeds: Seeds, room: Room) -> Merged:
    """With the seeds in preorder, an ancestor that the next seed does not share is finished.

    The entries do not say by which seed they are reached.
    """
    seeds, room = borrowed((seeds, room))
    tree, cells, count, most = labels.tree, labels.cells, len(seeds.first) - 1, 0
    listed = np.empty(seeds.first[-1] - seeds.first[0], np.int64)
    for endpoint in range(count):
        most, previous = most + seeds.first[endpoint + 1] - seeds.first[endpoint], UNKNOWN
        for vertex in seeds.vertex[seeds.first[endpoint] : seeds.first[endpoint + 1]]:
            if vertex >= 0:
                most += (
                    depth_of(tree, vertex)
                    + 1
                    - (shared_ancestors(tree, previous, vertex) if previous >= 0 else 0)
                )
                previous = vertex
    first, entries, stop = np.zeros(count + 1, np.int64), np.empty(most + 1, ENTRY), as_int(0)
    distances, secondaries = np.full(labels.depths, math.inf), np.full(labels.depths, math.inf)
    for endpoint in range(count):
        stop = _add_outside(labels, seeds, endpoint, entries, stop)
        in_graph = _in_preorder(labels, seeds, endpoint, listed)
        for place in range(in_graph):
            vertex, seed = seeds.vertex[listed[place]], listed[place]
            row, offset = (
                full_label(labels, vertex, room_at(room, as_int(0))),
                (seeds.distance[seed], seeds.secondary[seed]),
            )
            hub, depth = position_of(tree, vertex), depth_of(tree, vertex)
            shared = (
                shared_ancestors(tree, vertex, seeds.vertex[listed[place + 1]]) if place + 1 < in_graph else 0
            )
            for cell in range(np.uint64(depth + 1)):
                known, onward = (distances[cell], secondaries[cell]), sums_at(row, as_int(cell), cells)
                distances[cell], secondaries[cell] = best_with(known, offset, onward, cells)
            for finished in range(depth, shared - 1, -1):
                at, entry = np.uint64(finished), entries[np.uint64(stop)]
                entry.hub, entry.distance, entry.secondary = hub, distances[at], secondaries[at]
                stop += distances[at] < math.inf
                hub, distances[at], secondaries[at] = parent_at(tree, hub), math.inf, math.inf
        first[endpoint + 1] = stop
    return Merged(first, entries[:stop])
