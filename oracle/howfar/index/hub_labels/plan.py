"""From a graph to labels that are ready to pack.

Pruned searches label a small graph, or a small world, whole. Any other is first contracted to a core, and
only that is searched. The labels of the other vertices follow from the core's as each block is written.

A compact store keeps full labels for its core alone, which is labelled like any other graph.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph, Weights
from howfar.graph.searches import directions
from howfar.graph.ties import FINEST_STEP
from howfar.index.bunches.indices import shape_for
from howfar.index.bunches.keys import vertex_keys
from howfar.index.bunches.layout import Shape
from howfar.index.bunches.packing import NO_CELL, Packer, Rows
from howfar.index.compact_labels.packing import CompactPacker, CorePacker
from howfar.index.hub_labels.coverage import Side
from howfar.index.hub_labels.expansion import ExpandingPacker
from howfar.index.hub_labels.forecast import least_compact_bytes
from howfar.index.hub_labels.hierarchy.rounds import Contraction, Reach, contract
from howfar.index.hub_labels.hierarchy.search_spaces import search_spaces
from howfar.index.hub_labels.order import BY_CONTRACTION, is_small_world
from howfar.index.hub_labels.packing import Hubs, LabelPacker, SidePacker
from howfar.index.hub_labels.rows import Top, row_table
from howfar.index.hub_labels.searched import WHAT, Searched, search_labels
from howfar.index.hub_labels.size_limit import Bytes, SizeLimit, sampled_bytes, sampled_runs
from howfar.index.hub_labels.sizes import THREAD_BYTES, contraction_memory, usual_memory
from howfar.index.method import Columns, Plan
from howfar.records.column import Packed, choose_block_bits
from howfar.records.view import BUNCHES, in_core, on_side
from howfar.tasks.context import BuildContext, OverBudget
from howfar.tasks.overflow import distance_width, secondary_width
from howfar_model.options import BuildOptions

_CORE_SHARE = 0.09
_SEARCHED_CORE = 48
"""Times the square root of the vertices: the most whose labels are searched, and so held in memory."""
_GROWTH = 2.0
"""No vertex is contracted that would add more than this many times its shortcuts."""
SEARCHED_WHOLE = 4096
"""A graph with no more vertices is not worth contracting for full labels."""
_COMPACT_BLOCK_BITS = 14
"""The larger a block, the less of the hierarchy above it is labelled again for the next."""
_BYTES_WHILE_PACKED = 3
"""For each byte of a full label."""


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    return Planner(graph, options, context).make_plan(options.compact)


class _Full(NamedTuple):
    pack: Callable[[range], Mapping[str, Packed]]
    shape: Shape
    secondary_width: int
    size: Bytes
    held_bytes: int
    notes: tuple[str, ...]


class Planner:
    """It plans labels of either kind, and contracts the graph once if both take the same core."""

    def __init__(self, graph: Graph, options: BuildOptions, context: BuildContext) -> None:
        self._graph, self._context = graph, context
        weighed = _with_tie_break(graph) if options.paths else graph
        self._labeller = _Labeller(weighed, options, context, graph.secondary is not None, core_size=0)

    def make_plan(self, compact: bool, distance_budget: float = math.inf) -> Plan:
        """`distance_budget` limits the bytes of the labels without their next hops."""
        size_limit = SizeLimit(Bytes(distance_budget, self._context.max_size or math.inf))
        graph, core_size = self._labeller.graph, _core_size(self._graph.vertices, compact)
        context = self._context
        searched = _core_size(core_size, compact=False) if compact else core_size
        if compact or not is_small_world(graph):
            context.admit(
                WHAT, graph, memory=contraction_memory(graph, 1), later=usual_memory(graph, searched)
            )
        context.progress("examining the graph")
        key = vertex_keys(graph.forward)
        earlier = self._labeller.made if core_size == self._labeller.core_size else []
        self._labeller = replace(self._labeller, core_size=core_size, made=earlier)
        plan = self._compact(size_limit, key) if compact else self._full(size_limit, key)
        context.admit(WHAT, graph, store=plan.estimated_bytes)
        return plan

    def check_compact(self) -> None:
        """Refuse, from a sample, the compact labels of a small world that are sure to pass --max-size."""
        graph, context = self._graph, self._context
        if context.max_size and graph.vertices > SEARCHED_WHOLE and is_small_world(graph):
            core_size, paths = _core_size(graph.vertices, compact=True), self._labeller.options.paths
            if least_compact_bytes(graph, core_size, paths, context) > context.max_size:
                raise OverBudget

    def forget(self) -> None:
        """Give up the memory that the contraction holds."""
        self._labeller.made.clear()

    def _full(self, size_limit: SizeLimit, key: NDArray[np.int32]) -> Plan:
        labels = self._labeller.full(size_limit, key, Reach(), is_core=False)
        return Plan(
            method="exact",
            strategies={"tightest": 1},
            entries=0,
            pack=labels.pack,
            block_bits=choose_block_bits(self._graph.vertices, _BYTES_WHILE_PACKED * labels.size.distances),
            estimated_bytes=int(labels.size.total),
            parameters=self._parameters(labels, str),
            notes=labels.notes,
            thread_bytes=THREAD_BYTES,
            held_bytes=labels.held_bytes,
            packing_is_bulk=isinstance(labels.pack, ExpandingPacker),
        )

    def _compact(self, size_limit: SizeLimit, key: NDArray[np.int32]) -> Plan:
        outer, vertices = self._labeller, self._graph.vertices
        hierarchy, core = outer.contraction.hierarchy, outer.contraction.core
        pack = CompactPacker(hierarchy, key, outer.keeps_secondary, outer.options.paths)
        spaces = sampled_bytes(pack, vertices)
        inner = _Labeller(
            core,
            outer.options,
            outer.context_for_core(),
            outer.keeps_secondary,
            _core_size(core.vertices, compact=False),
            "contracting the core",
        )
        labels = inner.full(
            replace(size_limit, beside=spaces), key[core.ids], outer.contraction.reach(), is_core=True
        )
        pack_core = CorePacker(labels.pack, hierarchy if outer.options.paths else None)
        core_bits = choose_block_bits(core.vertices, _BYTES_WHILE_PACKED * labels.size.distances)
        return Plan(
            method="exact",
            strategies={"tightest": 1},
            entries=0,
            pack=pack,
            block_bits=choose_block_bits(vertices, spaces.total, _COMPACT_BLOCK_BITS),
            estimated_bytes=int(spaces.total + labels.size.total),
            parameters=self._parameters(labels, in_core)
            | {"core_vertices": core.vertices, "core_block_bits": core_bits},
            common={"core_vertices": hierarchy.vertex[hierarchy.contracted :]} if outer.options.paths else {},
            core=Columns(core.vertices, core_bits, pack_core),
            notes=(f"The labels are compact: only a core of {core.vertices:,} vertices has full ones.",),
            thread_bytes=THREAD_BYTES,
            held_bytes=hierarchy.bytes + core.nbytes + labels.held_bytes,
            packing_is_bulk=True,
        )

    def _parameters(self, labels: _Full, named: Callable[[str], str]) -> dict[str, Any]:
        graph = self._graph
        shapes = {named(on_side(BUNCHES, side)): labels.shape._asdict() for side in range(1 + graph.directed)}
        if graph.secondary is None:
            return shapes
        return shapes | {"second_width": labels.secondary_width, "second_integral": graph.secondary.integral}


@dataclass(frozen=True)
class _Labeller:
    graph: Graph
    options: BuildOptions
    context: BuildContext
    keeps_secondary: bool
    """If not, the graph's secondary weights only break ties."""
    core_size: int
    stage: str = "contracting the graph"
    made: list[Contraction] = field(default_factory=list)
    """The contraction, once it has been needed."""

    @property
    def contraction(self) -> Contraction:
        if not self.made:
            graph = self.graph
            self.context.admit(WHAT, graph, memory=contraction_memory(graph, 1))
            context = self.context.holding(contraction_memory(graph, 0)).fitted_to(graph, THREAD_BYTES)
            self.made.append(
                contract(
                    graph, self.core_size, context, stage=self.stage, growth=_GROWTH, paths=self.options.paths
                )
            )
        return self.made[0]

    def context_for_core(self) -> BuildContext:
        held = self.graph.nbytes + self.contraction.hierarchy.bytes
        return self.context.holding(held).fitted_to(self.contraction.core)

    def full(self, size_limit: SizeLimit, key: NDArray[np.int32], reach: Reach, *, is_core: bool) -> _Full:
        """The labels' widths leave room for `reach` more."""
        graph = self.graph
        has_hierarchy = graph.vertices > SEARCHED_WHOLE and not is_small_world(graph)
        if has_hierarchy and 2 * self.contraction.core.vertices < graph.vertices:
            labels = self._expanded(size_limit, key, reach)
            if labels:
                size_limit.check_sample(labels.size)
                return labels
        searched = search_labels(graph, self.options, self.context, size_limit, is_core=is_core)
        rows = searched.rows._replace(key=key)
        packers = self._packers(searched, rows, reach)
        pack = LabelPacker(searched.labels, Hubs.of(rows, searched.labels.ranked), packers)
        return self._sampled(pack, packers, _bytes_of(*searched.labels), searched.notes)

    def _expanded(self, size_limit: SizeLimit, key: NDArray[np.int32], reach: Reach) -> _Full | None:
        """None where next hops might go round in circles, which those of a search never do."""
        graph, hierarchy, core = self.graph, self.contraction.hierarchy, self.contraction.core
        spans = [search_spaces(hierarchy, run).spans[: len(run)] for run in sampled_runs(graph.vertices)]
        with_access = np.mean(np.concatenate(spans)["access"][:, : 1 + graph.directed] > 0)
        size_limit = replace(size_limit, scale=max(float(with_access) * graph.vertices / core.vertices, 1))
        searched = search_labels(core, self.options, self.context_for_core(), size_limit, is_core=True)
        reach = reach.plus(self.contraction.reach())
        if self.options.paths and not _always_advances(graph, reach.plus(Reach(*searched[2:4]))):
            return None

        cell, cells = (
            np.full(graph.vertices, NO_CELL, np.int32),
            np.zeros(graph.component.max() + 1, np.int32),
        )
        cell[core.ids], cells[: len(searched.rows.cells)] = searched.rows.cell, searched.rows.cells
        rows = Rows(graph.component, cell, cells, key)
        packers, (_, tables, ranked) = self._packers(searched, rows, reach), searched.labels
        tops = cast(list[Top], searched.labels.tops)  # those of a core never come from a multi-source BFS
        width = packers[0].packer.shape.width
        sides = [Side(row_table(top, width), each) for top, each in zip(tops, tables, strict=True)]
        pack = ExpandingPacker(hierarchy, sides, [top.hop for top in tops], Hubs.of(rows, ranked), packers)
        held = hierarchy.bytes + _bytes_of(sides, pack.row_hops, rows)
        return self._sampled(pack, packers, held, (f"Hubs are ranked by {BY_CONTRACTION}.",))

    def _packers(self, searched: Searched, rows: Rows, reach: Reach) -> list[SidePacker]:
        graph = self.graph
        shape = shape_for(distance_width(graph, searched.farthest + reach.distance), 0, int(rows.cells.max()))
        width = (
            secondary_width(graph, searched.largest_secondary + reach.secondary)
            if self.keeps_secondary
            else 0
        )
        return [
            SidePacker(side, Packer(shape, rows, arcs=arcs if self.options.paths else None), width)
            for side, arcs in enumerate(directions(graph))
        ]

    def _sampled(
        self,
        pack: Callable[[range], Mapping[str, Packed]],
        packers: list[SidePacker],
        held_bytes: int,
        notes: tuple[str, ...],
    ) -> _Full:
        size = sampled_bytes(pack, self.graph.vertices)
        return _Full(pack, packers[0].packer.shape, packers[0].secondary_width, size, held_bytes, notes)


def _core_size(vertices: int, compact: bool) -> int:
    share = _CORE_SHARE * vertices
    return math.ceil(share if compact else min(share, _SEARCHED_CORE * math.sqrt(vertices)))


def _bytes_of(*parts: object) -> int:
    """Of the arrays in them, however deep in lists and tuples."""
    nested = sum(_bytes_of(*part) for part in parts if isinstance(part, list | tuple))
    return nested + sum(part.nbytes for part in parts if isinstance(part, np.ndarray))


def _with_tie_break(graph: Graph) -> Graph:
    """Of equally short paths, take that with the fewest arcs of no weight. Then no path has a loop."""
    if graph.secondary or graph.forward.weight.all():
        return graph
    weightless = [(arcs.weight == 0).astype(np.float64) for arcs in directions(graph)]
    return replace(graph, secondary=Weights(weightless[0], weightless[-1], integral=True))


def _always_advances(graph: Graph, longest: Reach) -> bool:
    """Whether every arc makes a route worse by more than a tie."""
    weight, secondary = graph.forward.weight, graph.secondary
    idle = weight <= (0 if graph.integral else FINEST_STEP * longest.distance)
    if secondary is None or weight[idle].any():
        return not idle.any()
    return bool(
        np.all(secondary.forward[idle] > (0 if secondary.integral else FINEST_STEP * longest.secondary))
    )
