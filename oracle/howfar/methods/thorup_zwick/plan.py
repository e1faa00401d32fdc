"""From a graph to bunches that are ready to pack."""

from __future__ import annotations

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.methods.method import DEFAULT_K, Blueprint
from howfar.methods.thorup_zwick.clusters import ClusterTask, shares
from howfar.methods.thorup_zwick.levels import (
    Hierarchy,
    component_sizes,
    draw,
    expected_entries,
    nearest_sources,
    predict_keys,
)
from howfar.records.column import Packed, choose_block_bits
from howfar.records.distances import width_for
from howfar.records.indices import shape_for
from howfar.records.packing import ENTRY, Packer, estimate_bytes, estimate_hop_bytes
from howfar.records.view import BUNCHES, HOPS
from howfar.workshop.ranges import distance_width
from howfar.workshop.spill import Spill
from howfar.workshop.workshop import Workshop, bytes_per_thread
from howfar_model.options import BuildOptions

_BIASED_DRAWS = 2
_MOST_OVER_EXPECTED = 2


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

    def pack(self, vertices: range) -> dict[str, Packed]:
        bunches, hops = self.packer.pack(vertices, self.spill.read(vertices))
        return {BUNCHES: bunches} if hops is None else {BUNCHES: bunches, HOPS: hops}


def plan(graph: Graph, options: BuildOptions, workshop: Workshop) -> Blueprint:
    k = options.k or DEFAULT_K
    bunches = grow_bunches(graph, k, options, workshop)
    return Blueprint(
        method="thorup-zwick",
        strategies=dict.fromkeys(("tightest", "linear", "binary"), 2 * k - 1),
        entries=bunches.spill.entries,
        pack=bunches.pack,
        block_bits=bunches.block_bits,
        estimated_bytes=bunches.estimated_bytes,
        k=k,
        levels=k,
        parameters={BUNCHES: bunches.packer.shape._asdict()},
    )


def forecasts(
    arcs: Arcs, component: NDArray[np.int32], integral: bool, levels: int, seed: int
) -> Iterator[Forecast]:
    """Draws whose predicted size is within the bound. At least half of the uniform ones are."""
    sizes = component_sizes(component)
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, attempt])
        hierarchy = draw(arcs, component, levels, rng, uniform=attempt >= _BIASED_DRAWS)
        cells, keys = float(sizes @ hierarchy.rows.cells), predict_keys(arcs, hierarchy, rng)
        if cells + keys <= _MOST_OVER_EXPECTED * expected_entries(sizes, levels):
            farthest = _eccentricity(arcs, hierarchy)
            shape = shape_for(width_for(farthest, integral), levels, 0)
            bunch_bytes = estimate_bytes(shape, int(sizes.sum()), cells, keys)
            hop_bytes = estimate_hop_bytes(len(component), cells + keys, len(arcs.head))
            yield Forecast(hierarchy, cells + keys, bunch_bytes, hop_bytes)


def _eccentricity(arcs: Arcs, hierarchy: Hierarchy) -> float:
    """How far the first top-level vertex of each component reaches: close to the longest stored distance."""
    _, distance = nearest_sources(arcs, np.flatnonzero(hierarchy.rows.cell == 0))
    return float(distance.max(where=distance < np.inf, initial=0))


def grow_bunches(
    graph: Graph,
    levels: int,
    options: BuildOptions,
    workshop: Workshop,
    *,
    arcs: Arcs | None = None,
    component: NDArray[np.int32] | None = None,
    block_bits: int | None = None,
) -> GrownBunches:
    """Bunches of at most twice the expected size.

    With `arcs` and their `component`s, the distances are those of that subgraph, and vertices with a
    negative component are only passed through.
    """
    arcs = graph.forward if arcs is None else arcs
    component = graph.component if component is None else component
    what, vertices = f"an oracle with k = {levels}", graph.vertices
    per_thread = bytes_per_thread(vertices)
    workshop.admit(what, graph, memory=(12 * levels + 32) * vertices + workshop.threads * per_thread)
    workshop.progress("choosing levels")
    bound = _MOST_OVER_EXPECTED * expected_entries(component_sizes(component), levels)
    for forecast in forecasts(arcs, component, graph.integral, levels, options.seed):
        hierarchy, spill_bytes = forecast.hierarchy, int(forecast.entries * ENTRY.itemsize)
        store_bytes = forecast.bunch_bytes + forecast.hop_bytes * options.paths
        workshop.admit(what, graph, store=store_bytes, spill=spill_bytes)
        bits = choose_block_bits(vertices, spill_bytes) if block_bits is None else block_bits
        folder = Path(tempfile.mkdtemp(dir=workshop.scratch))
        shutil.copymode(workshop.scratch, folder)  # workers may run as other users of the group
        task = ClusterTask(arcs, hierarchy, folder, bits)
        runs = workshop.map("growing clusters", task, shares(hierarchy, forecast.entries))
        spill = Spill(folder, list(itertools.chain(*runs)), bits)
        if spill.entries <= bound:
            break
        shutil.rmtree(folder)
    shape = shape_for(distance_width(graph, spill.farthest), levels, int(hierarchy.rows.cells.max()))
    packer = Packer(shape, hierarchy.rows, hierarchy.pivots, arcs if options.paths else None)
    return GrownBunches(packer, spill, bits, store_bytes)
