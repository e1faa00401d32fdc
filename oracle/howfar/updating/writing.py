"""Writing a changed graph into a draft: the quick way where its index allows, and else afresh."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from howfar.building.common import COSTS_FILE, GEOMETRY_FILE, IDS_FILE, SPATIAL_INDEX_FILE
from howfar.building.pipeline import write_index
from howfar.building.writing import write_generation
from howfar.graph.editing import without_closed_arcs
from howfar.graph.geometry import CLOSED, Streets
from howfar.graph.graph import Graph
from howfar.index import method_named
from howfar.places.packing import has_every_turn
from howfar.tasks.context import BuildContext, OverBudget
from howfar.updating.keeping import GraphFiles, repeated, share_equal_files
from howfar.updating.versions import Source, Version
from howfar_model.errors import LimitError
from howfar_model.options import BuildOptions
from howfar_model.sizes import format_size
from howfar_storage.manifest import Manifest


def write_version(source: Source, version: Version, context: BuildContext) -> tuple[Manifest, bool]:
    """The draft's manifest, and whether the index was built afresh."""
    if version is source.current and (same := repeated(source, context.draft)):
        return same, False
    options, graph = replace(source.recipe.options, shards=source.manifest.shards), version.graph
    context = replace(context, max_size=options.max_size).fitted_to(graph)
    files = GraphFiles(source, version, context.draft)
    with ThreadPoolExecutor(1) as beside:
        writing = beside.submit(files.write)
        quick = _reweighed(source, graph, options, context)
        manifest = quick or write_index(_described(without_closed_arcs(graph)), options, context)
    writing.result()
    manifest = files.add_to(manifest)
    share_equal_files(source, manifest, context.draft)
    return manifest, quick is None


def _reweighed(source: Source, graph: Graph, options: BuildOptions, context: BuildContext) -> Manifest | None:
    """None if the index cannot take the change."""
    if (reweigh := method_named(source.manifest.oracle["method"]).reweigh) is None:
        return None
    graph = _described(graph)
    try:
        if (plan := reweigh(source.generation, graph, options, context)) is None:
            return None
        files, mapped = source.manifest.files, source.generation.array_files
        kept = [name for name in _unchanged_parts(source, graph) if name in files]
        plan = replace(
            plan,
            array_files={**plan.array_files, **{name: mapped[name] for name in kept}},
            adopted={**plan.adopted, **{name: (source.folder / name, files[name]) for name in kept}},
        )
        return write_generation(plan, graph, options, context)
    except OverBudget as over:
        raise _too_large(over.needed, options) from None


def _unchanged_parts(source: Source, graph: Graph) -> list[str]:
    """Of the common arrays. What an update leaves alone is still the same object."""
    before = source.current.graph
    if isinstance(graph.geometry, Streets) and isinstance(before.geometry, Streets):
        old, new = before.geometry.segments.cost, graph.geometry.segments.cost
        same = {
            GEOMETRY_FILE: has_every_turn(source.generation, graph),
            SPATIAL_INDEX_FILE: np.array_equal(old == CLOSED, new == CLOSED),
            COSTS_FILE: graph.geometry.segments.takes_as_long_as(before.geometry.segments),
        }
    else:
        stays = graph.geometry is before.geometry
        same = {GEOMETRY_FILE: stays, SPATIAL_INDEX_FILE: stays and graph.topology is before.topology}
    return [name for name, is_same in {IDS_FILE: graph.ids is before.ids, **same}.items() if is_same]


def check_size(size: int, options: BuildOptions) -> None:
    """An update does not drop the graph to make room, as a build does: it would be the last."""
    if options.max_size and size > options.max_size:
        raise _too_large(size, options)


def _too_large(size: int, options: BuildOptions) -> LimitError:
    return LimitError(
        f"with its graph as it is and as it was built, the store would take {format_size(size)}, "
        f"over its --max-size {format_size(options.max_size or 0)}. Rebuild it with more room."
    )


def _described(graph: Graph) -> Graph:
    """With what its summary says of the graph, rather than of the input, brought up to date."""
    unweighted = graph.weights is None and graph.reading.weights == "none"
    weights = "none" if unweighted else "integer" if graph.integral else "float"
    reading = replace(graph.reading, weights=weights, components=int(graph.component.max()) + 1)
    is_map = isinstance(graph.geometry, Streets)
    if graph.directed != reading.direction.startswith("directed") and not (graph.zones or is_map):
        words = "directed, as --directed asks" if graph.directed else "undirected, as it was built"
        reading = replace(reading, direction=words)
    return replace(graph, reading=reading, known_component=graph.component)
