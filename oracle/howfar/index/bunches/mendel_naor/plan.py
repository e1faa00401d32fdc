"""From a graph to tree codes that are ready to pack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Graph
from howfar.index.bunches.mendel_naor.codes import ESTIMATES, TREES, code_size, encode
from howfar.index.bunches.mendel_naor.trees import ALPHA, grow_trees
from howfar.index.method import DEFAULT_K, Plan
from howfar.records.column import Packed, choose_block_bits
from howfar.tasks.context import BuildContext
from howfar_model.options import BuildOptions

_WHAT = "the coarse oracle"
_WORK_BYTES = 160  # a vertex, for the arrays of one scale
_LEAF_BYTES = 13
_STREAM = 2**32  # of random numbers, apart from those of the bunches


@dataclass(frozen=True)
class Forest:
    """The codes of all vertices."""

    records: Packed
    estimates: NDArray[np.float64]
    leaves: int
    note: str

    @property
    def estimated_bytes(self) -> int:
        return len(self.records.data) + 4 * len(self.records.offsets)

    def pack(self, vertices: range) -> dict[str, Packed]:
        offsets = self.records.offsets[vertices.start : vertices.stop + 1]
        return {TREES: Packed(offsets - offsets[0], self.records.data[offsets[0] : offsets[-1]])}


def stretch(options: BuildOptions) -> float:
    return ALPHA * (options.k or DEFAULT_K)


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    k = options.k or DEFAULT_K
    note = announce_forest(graph, context)
    forest = grow_forest(graph, k, options.seed, context)
    return Plan(
        method="mendel-naor",
        strategies={"coarse": stretch(options)},
        entries=forest.leaves,
        pack=forest.pack,
        block_bits=choose_block_bits(graph.vertices, forest.estimated_bytes),
        estimated_bytes=forest.estimated_bytes,
        k=k,
        common={ESTIMATES: forest.estimates},
        notes=(note, forest.note),
    )


def _memory(vertices: int, leaves: int) -> int:
    return vertices * _WORK_BYTES + leaves * (_LEAF_BYTES + code_size(vertices))


def announce_forest(graph: Graph, context: BuildContext) -> str:
    """Say, before any work, that the trees cannot stream. Returns the note for the summary."""
    return context.hold_in_memory(_WHAT, graph, _memory(graph.vertices, graph.vertices)).capitalize()


def grow_forest(graph: Graph, k: int, seed: int, context: BuildContext) -> Forest:
    """Trees of stretch ALPHA * k. How many it takes shows only as they grow, so each is admitted anew."""
    trees, leaves, at_home = [], 0, 0
    context.progress("growing trees", 0, graph.vertices)
    for tree in grow_trees(graph, k, np.random.default_rng([seed, _STREAM])):
        trees.append(tree)
        leaves, at_home = leaves + len(tree.leaves), at_home + int(tree.padded.sum())
        context.admit(_WHAT, graph, memory=_memory(graph.vertices, leaves + graph.vertices - at_home))
        context.progress("growing trees", at_home, graph.vertices)
    note = f"Trees in {_WHAT}: {len(trees):,}. A vertex is in {leaves / graph.vertices:.2f} on average."
    return Forest(*encode(trees), leaves, note)
