"""Spending spare bytes on landmarks: more vertices, known to all, for `tightest` to route through.

They are the next in the ranking after the top level. No pivot names one, so the bunches, their guarantee and
the answers of the paper's searches are what they are without.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.methods.method import Blueprint
from howfar.methods.thorup_zwick.clusters import RUN_ENTRIES
from howfar.methods.thorup_zwick.groups import GroupPacker, groups_of
from howfar.methods.thorup_zwick.plan import GrownBunches, blueprint_of
from howfar.records.column import Packed
from howfar.records.distances import width_for
from howfar.records.hops import EDGE
from howfar.records.indices import shape_for
from howfar.records.landmarks import GROUP, GROUP_BYTES
from howfar.records.packing import ENTRY, NO_CELL
from howfar.records.view import HOPS
from howfar.workshop.spill import Run, Spill, write_run
from howfar.workshop.workshop import Workshop

_SMALLEST_SHARE = 1 / 16
"""Of the largest component. Smaller ones have too few of the pairs to be worth the bytes."""


class Price(NamedTuple):
    """In bytes. Landmarks are bought in lots."""

    fixed: float
    of_a_lot: float
    lot: int
    most: int

    def landmarks(self, spare: float) -> int:
        lots = min((spare - self.fixed) / self.of_a_lot, math.ceil(self.most / self.lot))
        return max(int(lots), 0) * self.lot


class Landmarks(Protocol):
    def blueprint(self, count: int) -> Blueprint:
        """The bunches, with no more than the landmarks that were found."""


@dataclass(frozen=True)
class Shop:
    """Landmarks for these bunches: in two bits where the rows came from waves, and else as more cells."""

    graph: Graph
    bunches: GrownBunches

    @property
    def _sizes(self) -> NDArray[np.int64]:
        return np.bincount(self.graph.component)

    @property
    def _served(self) -> NDArray[np.bool_]:
        """By component."""
        return np.asarray(self._sizes >= _SMALLEST_SHARE * self._sizes.max())

    def price(self, with_hops: bool) -> Price:
        served, bunches = self._served[self.graph.component], self.bunches
        count, degree = int(served.sum()), np.diff(self.graph.forward.first)[served]
        spare_vertices = self._sizes - bunches.packer.rows.cells
        if not bunches.surveyed:
            # Lines that were padded fill up, and new next hops name a few more edges.
            fixed = count * (8 + with_hops * EDGE / 2)
            return Price(
                fixed,
                count * (bunches.packer.shape.width + with_hops),
                1,
                int(spare_vertices[self._served].min()),
            )
        fixed = 4 * self.graph.vertices + with_hops * (8 * count + 4 * int(degree.sum()))
        of_a_lot = GROUP_BYTES * count + with_hops * 8 * int(np.frexp(degree)[1].sum())
        return Price(fixed, of_a_lot, GROUP, int(spare_vertices.max()))

    def find(self, count: int, workshop: Workshop) -> Landmarks:
        graph, bunches = self.graph, self.bunches
        served, cells = self._served[graph.component], bunches.packer.rows.cells
        place = bunches.rank - cells[graph.component]
        place[~served | (place >= count)] = NO_CELL
        folder = workshop.new_folder()
        if bunches.surveyed:
            surveyor, keep = bunches.surveyed.surveyor, partial(groups_of, folder=folder)
            workshop.admit(
                "landmarks", graph, spill=int(count / GROUP * self.price(bool(bunches.packer.arcs)).of_a_lot)
            )
            found = surveyor.survey_all(
                "searching from the landmarks", place, keep, graph, workshop.holding(bunches.held)
            )
            return _Groups(bunches, GroupPacker(found, served, graph.forward, surveyor.choice_starts, 0))
        workshop.admit("landmarks", graph, spill=count * int(served.sum()) * ENTRY.itemsize)
        task = _CellTask(graph.forward, place, cells[graph.component], folder, bunches.block_bits)
        step = math.ceil(RUN_ENTRIES / graph.vertices)
        parts = [range(start, min(start + step, count)) for start in range(0, count, step)]
        spill = Spill(folder, workshop.map("searching from the landmarks", task, parts), bunches.block_bits)
        return _Cells(bunches, spill, self._served, graph.integral)


def _with_note(blueprint: Blueprint, count: int) -> Blueprint:
    note = f"What the bunches leave of the budget holds {count:,} landmarks, which bring `tightest` closer."
    return replace(blueprint, notes=(note,))


@dataclass(frozen=True)
class _Groups:
    bunches: GrownBunches
    packer: GroupPacker

    def blueprint(self, count: int) -> Blueprint:
        pack = replace(self, packer=replace(self.packer, groups=count // GROUP)).pack
        size = self.bunches.estimated_bytes + count // GROUP * GROUP_BYTES * len(self.packer.served)
        return _with_note(replace(blueprint_of(self.bunches), pack=pack, estimated_bytes=size), count)

    def pack(self, vertices: range) -> Mapping[str, Packed]:
        columns = self.bunches.pack(vertices)
        return columns | self.packer(vertices, columns.get(HOPS))


@dataclass(frozen=True)
class _CellTask:
    """Entries whose hub is the count of vertices plus the cell, so that it is no vertex's name."""

    arcs: Arcs
    place: NDArray[np.int32]
    first_cell: NDArray[np.int32]
    folder: Path
    block_bits: int

    def __call__(self, places: range) -> Run:
        vertices, equal_weights, found = len(self.place), has_equal_weights(self.arcs), []
        for place in places:
            roots = np.flatnonzero(self.place == place).astype(np.int32)
            settled, distance, parent = grow_tree(self.arcs, roots, equal_weights)
            found.append(entries := np.empty(len(settled), ENTRY))
            entries["vertex"], entries["hub"] = settled, vertices + self.first_cell[settled] + place
            entries["hop"], entries["distance"] = parent[settled], distance[settled]
        entries = np.concatenate([each.view(np.uint8) for each in found]).view(ENTRY)
        return write_run(self.folder / str(places.start), entries, vertices, self.block_bits)


@dataclass(frozen=True)
class _Cells:
    bunches: GrownBunches
    spill: Spill
    served: NDArray[np.bool_]
    integral: bool

    def blueprint(self, count: int) -> Blueprint:
        packer = self.bunches.packer
        cells = packer.rows.cells + np.int32(count) * self.served
        rows = packer.rows._replace(
            cells=cells, cell=np.concatenate((packer.rows.cell, np.arange(cells.max(), dtype=np.int32)))
        )
        width = max(packer.shape.width, width_for(self.spill.farthest, self.integral))
        shape = shape_for(width, packer.shape.levels, int(cells.max()))
        size = self.bunches.estimated_bytes + count * width * len(rows.component)
        wider = replace(self.bunches, packer=replace(packer, rows=rows, shape=shape), estimated_bytes=size)
        return _with_note(replace(blueprint_of(wider), pack=replace(self, bunches=wider).pack), count)

    def pack(self, vertices: range) -> Mapping[str, Packed]:
        rows, more = self.bunches.packer.rows, self.spill.read(vertices)
        kept = more["hub"] - len(rows.component) < rows.cells[rows.component[more["vertex"]]]
        more = more if kept.all() else more[kept]
        entries = np.concatenate((self.bunches.spill.read(vertices).view(np.uint8), more.view(np.uint8)))
        return self.bunches.pack_entries(vertices, entries.view(ENTRY))
