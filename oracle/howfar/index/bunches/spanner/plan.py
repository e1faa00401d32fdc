"""From a dense graph to two sets of bunches, each grown in a sparse subgraph."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import reversed_arcs, two_way_arcs
from howfar.graph.components import components
from howfar.graph.graph import Arcs, Graph
from howfar.index.bunches.spanner.baswana_sen import spanner_arcs
from howfar.index.bunches.spanner.design import LEAST_K, cheapest_design
from howfar.index.bunches.spanner.detour import ANCHOR, ANCHORS, SAMPLE_BUNCHES, STRATEGIES
from howfar.index.bunches.thorup_zwick.levels import OUTSIDE, nearest_sources
from howfar.index.bunches.thorup_zwick.plan import GrownBunches, grow_bunches
from howfar.index.method import DEFAULT_K, Plan
from howfar.kernels.jit import kernel
from howfar.records.column import Packed
from howfar.records.view import BUNCHES
from howfar.tasks.context import BuildContext
from howfar.tasks.overflow import distance_width
from howfar_model.errors import InvalidInputError
from howfar_model.options import BuildOptions

_STREAM = 2**33  # of random numbers, apart from those of the bunches
_SUBGRAPH_BYTES = 60  # for each chosen arc, while it is turned round and merged


class _Sample(NamedTuple):
    members: NDArray[np.int64]
    anchors: NDArray[np.void]
    is_light: NDArray[np.bool_]
    """Of each arc: whether it is lighter than its tail's distance to the members."""


def _pack(
    near: GrownBunches, anchors: NDArray[np.void], sample: GrownBunches, vertices: range
) -> dict[str, Packed]:
    own = anchors[vertices.start : vertices.stop].view(np.uint8)
    return {
        BUNCHES: near.pack(vertices)[BUNCHES],
        ANCHORS: Packed(np.arange(len(vertices) + 1) * ANCHOR.itemsize, own),
        SAMPLE_BUNCHES: sample.pack(vertices)[BUNCHES],
    }


def stretch(options: BuildOptions) -> float:
    k = options.k or DEFAULT_K
    if k < LEAST_K:
        raise InvalidInputError(
            f"the spanner method needs --k of {LEAST_K} or more, not {k}. "
            "Raise it, or use --method thorup-zwick."
        )
    return 2 * k - 1


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    k, options = options.k or DEFAULT_K, replace(options, paths=False)
    rng = np.random.default_rng([options.seed, _STREAM])

    context.progress("sampling")
    lots = rng.random(graph.vertices)
    members, anchors, is_light = _sample(graph, lots, 1)
    design = cheapest_design(k, graph.vertices, len(is_light), int(np.count_nonzero(is_light)))
    if design.sample_size > 1:
        members, anchors, is_light = _sample(graph, lots, design.sample_size)
    light = _subgraph(graph, is_light, context)
    near = grow_bunches(graph, k, options, context, arcs=light, component=components(light.adjacency))

    context.progress("building the spanner")
    spanner, far_graph = graph.forward, "the whole graph"
    if design.spanner_k > 1:
        spanner = _subgraph(graph, spanner_arcs(spanner, design.spanner_k, rng, context.threads), context)
        far_graph = f"a {2 * design.spanner_k - 1}-spanner of {len(spanner.head) // 2:,} edges"
    component = np.full(graph.vertices, OUTSIDE, np.int32)
    component[members] = graph.component[members]
    sample = grow_bunches(
        graph,
        design.sample_levels,
        options,
        context,
        arcs=spanner,
        component=component,
        block_bits=near.block_bits,
    )
    distance_width(graph, anchors["distance"].max() + sample.spill.farthest)  # refuses inexact detours

    return Plan(
        method="spanner",
        strategies=dict.fromkeys(STRATEGIES, stretch(options)),
        entries=near.entries + sample.entries,
        pack=partial(_pack, near, anchors, sample),
        block_bits=near.block_bits,
        estimated_bytes=near.estimated_bytes + anchors.nbytes + sample.estimated_bytes,
        k=k,
        levels=k,
        parameters={BUNCHES: near.packer.shape._asdict(), SAMPLE_BUNCHES: sample.packer.shape._asdict()},
        notes=(
            f"Near pairs use the light edges ({len(light.head) // 2:,}). Far pairs go through a sample of "
            f"the vertices ({len(members):,}), with k = {design.sample_levels} on {far_graph}.",
        ),
    )


def _sample(graph: Graph, lots: NDArray[np.float64], size: int) -> _Sample:
    """About `size` vertices: of each component its share, and at least one, with the lowest lots."""
    order, sizes = np.lexsort((lots, graph.component)), np.bincount(graph.component)
    ends = np.cumsum(sizes) - sizes + np.maximum(np.round(sizes * (size / graph.vertices)), 1)
    members = order[np.arange(graph.vertices) < np.repeat(ends, sizes)]
    nearest, distance = nearest_sources(graph.forward, members)
    anchors = np.empty(graph.vertices, ANCHOR)
    anchors["vertex"], anchors["distance"] = nearest, distance
    return _Sample(members, anchors, _lighter_than(graph.forward, distance))


@kernel
def _lighter_than(arcs: Arcs, limit: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The arcs that are lighter than the limit of their tail."""
    chosen = np.empty(len(arcs.head), np.bool_)
    for tail in range(len(limit)):
        for arc in range(np.uint64(arcs.first[tail]), np.uint64(arcs.first[tail + 1])):
            chosen[arc] = arcs.weight[arc] < limit[tail]
    return chosen


def _subgraph(graph: Graph, chosen: NDArray[np.bool_], context: BuildContext) -> Arcs:
    """The edges that are chosen from either end."""
    context.admit(
        "the spanner method", graph, memory=len(chosen) + _SUBGRAPH_BYTES * int(np.count_nonzero(chosen))
    )
    first, head, weight = graph.forward
    kept = np.flatnonzero(chosen)
    one_way = Arcs(np.searchsorted(kept, first), head[kept], weight[kept])
    return two_way_arcs(one_way, reversed_arcs(one_way))
