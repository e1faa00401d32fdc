"""From a graph to labels that are ready to write: afresh, or in the order of an earlier generation."""

from __future__ import annotations

import hashlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.graph.ties import ties_for
from howfar.graph.topology import Adjacency
from howfar.index.method import Plan
from howfar.index.separators.customization import customize, table_bytes
from howfar.index.separators.hierarchy import SHORTCUTS, TREE, Hierarchy
from howfar.index.separators.labelling import label, narrowest_cells, record_starts
from howfar.index.separators.layout import LABELS
from howfar.index.separators.order import dissection_order, neighbours_of, ordering_bytes
from howfar.index.separators.pairs import CORE
from howfar.index.separators.rows import Cells
from howfar.index.separators.shortcuts import CORE_SUBTREE, are_all_shortcuts
from howfar.index.separators.tree import MAX_DEPTH, Forest, elimination_forest
from howfar.records.column import choose_block_bits
from howfar.records.distances import FLOAT_WIDTH
from howfar.records.view import on_side
from howfar.tasks.context import BuildContext
from howfar.tasks.overflow import check_overflow
from howfar_model.errors import LimitError
from howfar_model.options import BuildOptions
from howfar_storage.generation import Generation

NAME = "separators"
_WHAT = "a store with separator labels"
_WRITER_BYTES = 80 * 2**20
_COMPACT_BLOCK_BITS = 14


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    return plan_in_order(graph, *dissect(graph, options.seed, context), options, context)


def dissect(graph: Graph, seed: int, context: BuildContext) -> tuple[Adjacency, Forest]:
    context.admit(_WHAT, graph, memory=ordering_bytes(graph.topology))
    context.progress("ordering the vertices")
    neighbours = neighbours_of(graph.topology)
    return neighbours, elimination_forest(neighbours, dissection_order(neighbours, seed))


def plan_in_order(
    graph: Graph, neighbours: Adjacency, forest: Forest, options: BuildOptions, context: BuildContext
) -> Plan:
    if (depth := int(forest.depth.max())) > MAX_DEPTH:
        raise LimitError(
            f"this graph has no small separators, so a label would have up to {depth + 1:,} cells. "
            "Use --method search, or leave the choice to --live."
        )
    context.admit(_WHAT, graph, memory=table_bytes(depth + 1, graph))
    context.progress("adding shortcuts")
    hierarchy = Hierarchy.of(neighbours, forest)
    core_lines = (forest.depth[forest.size >= CORE_SUBTREE] // 16 + 1).sum(dtype=np.int64)
    if (
        max(core_lines, *(len(each) for arrays in hierarchy.files.values() for each in arrays.values()))
        >= 2**32
    ):
        raise LimitError(
            "this graph is too large for separator labels, whose offsets have 32 bits. "
            "Use --method exact --compact."
        )
    return _weighed(hierarchy, _digest(graph), graph, options, context)


def reweigh(previous: Generation, graph: Graph, options: BuildOptions, context: BuildContext) -> Plan | None:
    if graph.vertices != previous.manifest.oracle["vertices"]:
        return None
    hierarchy, digest = (
        Hierarchy({name: previous.array_files[name] for name in (TREE, SHORTCUTS)}),
        _digest(graph),
    )
    is_checked = digest == previous.manifest.oracle["parameters"]["arcs_sha256"]
    if not (is_checked or are_all_shortcuts(graph.topology.forward, hierarchy.tree, hierarchy.shortcuts)):
        return None
    plan = _weighed(hierarchy, digest, graph, replace(options, compact=CORE in previous.array_files), context)
    adopted = {name: (previous.folder / name, previous.manifest.files[name]) for name in hierarchy.files}
    return replace(plan, adopted=adopted, notes=tuple(previous.manifest.oracle["notes"]))


def full_bytes(graph: Graph, depth: NDArray[np.integer]) -> int:
    """What full labels take, in their narrowest cells."""
    return _cell_bytes(graph, _narrowest(graph)) * 16 * int((depth // 16 + 1).sum(dtype=np.int64))


def _narrowest(graph: Graph) -> Cells:
    return narrowest_cells(graph, ties_for(graph.integral, not graph.secondary or graph.secondary.integral))


def _cell_bytes(graph: Graph, cells: Cells) -> int:
    return (1 + graph.directed) * cells.planes * cells.width


def _digest(graph: Graph) -> str:
    """By which an update knows arcs that it need not look for among the shortcuts."""
    digest = hashlib.sha256()
    for array in graph.topology.forward:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _weighed(
    hierarchy: Hierarchy, digest: str, graph: Graph, options: BuildOptions, context: BuildContext
) -> Plan:
    narrowest, first, depths = _narrowest(graph), record_starts(hierarchy), int(hierarchy.depth.max()) + 1
    ancestors = int(hierarchy.depth.sum(dtype=np.int64)) + graph.vertices
    compact_cells, weights, labels = int(first[-1]) + hierarchy.core_cells, None, None
    shortcut_bytes = _cell_bytes(graph, narrowest._replace(width=8)) * int(hierarchy.first_shortcut[-1])
    for cells in (narrowest, narrowest._replace(width=FLOAT_WIDTH)):
        held = _cell_bytes(graph, cells) * compact_cells
        size = (
            held if options.compact else full_bytes(graph, hierarchy.depth) * cells.width // narrowest.width
        )
        context.admit(_WHAT, graph, store=size, memory=held + shortcut_bytes + table_bytes(depths, graph))
        if cells.width == FLOAT_WIDTH:
            check_overflow(graph)
        if weights is None:
            fitted = context.holding(shortcut_bytes).fitted_to(graph, table_bytes(depths, graph))
            weights = customize(hierarchy, graph, cells.ties, fitted)
        if labels := label(hierarchy, first, weights, cells, graph, context):
            break
    assert labels
    files = dict(hierarchy.files)
    if options.compact:
        files[CORE] = {on_side(LABELS, side): rows for side, rows in enumerate(labels.core)}
    sharded = size - options.compact * _cell_bytes(graph, cells) * hierarchy.core_cells
    return Plan(
        method=NAME,
        strategies={"tightest": 1},
        entries=(compact_cells if options.compact else ancestors) * (1 + graph.directed),
        pack=labels.pack_compact if options.compact else labels.pack_full,
        block_bits=choose_block_bits(graph.vertices, sharded, _COMPACT_BLOCK_BITS),
        estimated_bytes=size,
        parameters={
            "width": cells.width,
            "planes": cells.planes,
            "second_integral": cells.ties.secondary == 1,
            "depths": depths,
            "mean_ancestors": round(ancestors / graph.vertices, 1),
            "core_vertices": hierarchy.core_vertices,
            "arcs_sha256": digest,
        },
        thread_bytes=_WRITER_BYTES,
        held_bytes=labels.nbytes,
        array_files=files,
        needs_graph=True,
        described={"compact": options.compact, "paths": options.paths},
    )
