"""From a graph to bunches that are ready to pack."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.multi_bfs import suits_multi_bfs
from howfar.graph.searches import grow_tree, has_equal_weights
from howfar.index.bunches.hub_distances import BfsRows, HubSearch
from howfar.index.bunches.indices import shape_for
from howfar.index.bunches.packing import ENTRY, NO_ROWS, Entries, Packer, estimate_bytes, estimate_hop_bytes
from howfar.index.bunches.spill import Spill
from howfar.index.bunches.thorup_zwick.clusters import grow_clusters, shares
from howfar.index.bunches.thorup_zwick.levels import (
    BIASED,
    BY_DEGREE,
    UNIFORM,
    Hierarchy,
    component_sizes,
    draw,
    expected_entries,
    has_long_tail,
    predict_keys,
)
from howfar.index.method import DEFAULT_K, Plan
from howfar.records.column import Packed, choose_block_bits
from howfar.records.distances import width_for
from howfar.records.view import BUNCHES, HOPS
from howfar.tasks.context import BuildContext, bytes_per_thread
from howfar.tasks.overflow import distance_width
from howfar_model.options import BuildOptions

_BIASED_DRAWS = 2
_MOST_OVER_EXPECTED = 2
_BFS_BYTES = 2  # of a cell and its next hop, on the high side


class Forecast(NamedTuple):
    """Levels that have been drawn, and what their bunches will come to."""

    hierarchy: Hierarchy
    entries: float
    bunch_bytes: int
    hop_bytes: int


@dataclass(frozen=True)
class GrownBunches:
    """All the bunches, spilled to disk."""

    packer: Packer
    spill: Spill
    block_bits: int
    estimated_bytes: int
    entries: int
    rank: NDArray[np.int32]
    bfs_rows: BfsRows | None
    """The rows, unless they are among the spilled entries."""

    @property
    def held(self) -> int:
        return _held_bytes(len(self.rank), self.packer.shape.levels)

    def pack(self, vertices: range) -> dict[str, Packed]:
        return self.pack_entries(vertices, self.spill.read(vertices))

    def pack_entries(self, vertices: range, entries: Entries) -> dict[str, Packed]:
        whole = self.bfs_rows.block(vertices, self.packer.shape.width) if self.bfs_rows else NO_ROWS
        bunches, hops, _ = self.packer.pack(vertices, entries, whole)
        return {BUNCHES: bunches} if hops is None else {BUNCHES: bunches, HOPS: hops}


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    return plan_of(grow_bunches(graph, options.k or DEFAULT_K, options, context))


def plan_of(bunches: GrownBunches) -> Plan:
    k = bunches.packer.shape.levels
    return Plan(
        method="thorup-zwick",
        strategies=dict.fromkeys(("tightest", "linear", "binary"), 2 * k - 1),
        entries=bunches.entries,
        pack=bunches.pack,
        block_bits=bunches.block_bits,
        estimated_bytes=bunches.estimated_bytes,
        held_bytes=bunches.held,
        k=k,
        levels=k,
        parameters={BUNCHES: bunches.packer.shape._asdict()},
    )


def forecasts(
    arcs: Arcs, component: NDArray[np.int32], integral: bool, levels: int, seed: int
) -> Iterator[Forecast]:
    """Draws whose predicted size is within the bound. At least half of the uniform ones are."""
    sizes = component_sizes(component)
    biases = itertools.chain([BIASED] * _BIASED_DRAWS, itertools.repeat(UNIFORM))
    for attempt, bias in itertools.chain([(0, BY_DEGREE)] * has_long_tail(arcs), enumerate(biases)):
        rng = np.random.default_rng([seed, attempt])
        hierarchy = draw(arcs, component, levels, rng, bias)
        cells, keys = float(sizes @ hierarchy.rows.cells), predict_keys(arcs, hierarchy, rng)
        # The highest degrees may all lie in one corner. The size shows that, and then a draw does better.
        if cells + keys <= (1 if bias == BY_DEGREE else _MOST_OVER_EXPECTED) * expected_entries(
            sizes, levels
        ):
            farthest = _eccentricity(arcs, hierarchy)
            shape = shape_for(width_for(farthest, integral), levels, 0)
            bunch_bytes = estimate_bytes(shape, int(sizes.sum()), cells, keys)
            hop_bytes = estimate_hop_bytes(len(component), cells + keys, len(arcs.head))
            yield Forecast(hierarchy, cells + keys, bunch_bytes, hop_bytes)


def _held_bytes(vertices: int, levels: int) -> int:
    """Those of a hierarchy, in memory."""
    return (12 * levels + 36) * vertices


def _eccentricity(arcs: Arcs, hierarchy: Hierarchy) -> float:
    """How far the first top-level vertex of each component reaches: close to the longest stored distance."""
    roots = np.flatnonzero(hierarchy.rows.cell == 0).astype(np.int32)
    distance = grow_tree(arcs, roots, has_equal_weights(arcs)).distance
    return float(distance.max(where=distance < np.inf, initial=0))


def grow_bunches(
    graph: Graph,
    levels: int,
    options: BuildOptions,
    context: BuildContext,
    *,
    arcs: Arcs | None = None,
    component: NDArray[np.int32] | None = None,
    block_bits: int | None = None,
) -> GrownBunches:
    """Bunches of at most twice the expected size.

    With `arcs` and their `component`s, the distances are those of that subgraph, and vertices with a
    negative component are only passed through.
    """
    by_multi_bfs = arcs is None and component is None and suits_multi_bfs(graph)
    arcs = graph.forward if arcs is None else arcs
    component = graph.component if component is None else component
    what, vertices = f"an oracle with k = {levels}", graph.vertices
    per_thread = bytes_per_thread(vertices)
    held = _held_bytes(vertices, levels)
    context.admit(what, graph, memory=held + context.threads * per_thread)
    hub_search = HubSearch.of(arcs, arcs, options.paths) if by_multi_bfs else None
    if hub_search and held + hub_search.thread_bytes > context.spare_memory(graph):
        hub_search = None  # one search at a time finds the same distances
    context.progress("choosing levels")
    bound = _MOST_OVER_EXPECTED * expected_entries(component_sizes(component), levels)
    for forecast in forecasts(arcs, component, graph.integral, levels, options.seed):
        hierarchy, entry_bytes = forecast.hierarchy, int(forecast.entries * ENTRY.itemsize)
        cells = int(hierarchy.rows.cells[component].sum()) if hub_search else 0
        spill_bytes = entry_bytes - cells * (ENTRY.itemsize - _BFS_BYTES)
        store_bytes = forecast.bunch_bytes + forecast.hop_bytes * options.paths
        context.admit(what, graph, store=store_bytes, spill=spill_bytes)
        bits = choose_block_bits(vertices, entry_bytes) if block_bits is None else block_bits
        folder = context.new_folder()
        task = partial(grow_clusters, arcs, hierarchy, folder, bits)
        runs = context.map(
            "growing clusters", task, shares(hierarchy, forecast.entries, levels - bool(hub_search))
        )
        spill = Spill(folder, list(itertools.chain(*runs)), bits)
        if cells + spill.entries <= bound:
            break
        shutil.rmtree(folder)
    bfs_rows = (
        hub_search.rows(hierarchy.rows.cell, graph, context.holding(held), folder) if hub_search else None
    )
    farthest = max(spill.farthest, bfs_rows.farthest if bfs_rows else 0)
    shape = shape_for(distance_width(graph, farthest), levels, int(hierarchy.rows.cells.max()))
    packer = Packer(shape, hierarchy.rows, hierarchy.pivots, arcs if options.paths else None)
    return GrownBunches(packer, spill, bits, store_bytes, cells + spill.entries, hierarchy.rank, bfs_rows)
