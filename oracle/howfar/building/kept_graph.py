"""Keeping the graph in its store, and getting it back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from howfar.description import info_of
from howfar.graph.adjacency import components
from howfar.graph.geometry import Coordinates
from howfar.graph.graph import Graph
from howfar.places.spatial_index import COORDINATES
from howfar.records.graph import (
    SECONDARY_WEIGHTS,
    TOPOLOGY,
    WEIGHTS,
    pack_graph,
    unpack_topology,
    unpack_weights,
)
from howfar.records.ids import ID_OFFSETS, ID_TEXT, IDS
from howfar.tasks.context import BuildContext
from howfar_model.errors import InvalidInputError
from howfar_storage.arrays import write_arrays
from howfar_storage.generation import Generation
from howfar_storage.manifest import Manifest


def with_graph(manifest: Manifest, graph: Graph, context: BuildContext) -> Manifest:
    """Add the graph's files to a finished draft, unless they would take it over --max-size.

    So the oracle is chosen as if there were no graph to keep.
    """
    folder, packed, limit = context.draft.folder, pack_graph(graph), context.max_size or np.inf
    at_least = sum(each.nbytes for arrays in packed.values() for each in arrays.values())
    if manifest.total_bytes + at_least > limit:
        return manifest
    files = {
        name: write_arrays(folder / name, arrays, lambda: context.progress("keeping the graph"))
        for name, arrays in packed.items()
    }
    about = {"one_way_arcs": graph.one_way_arcs, "uneven_arcs": graph.uneven_arcs}
    larger = replace(manifest, files=manifest.files | files, oracle=manifest.oracle | {"graph": about})
    if larger.total_bytes <= limit:
        return larger
    for name in files:
        (folder / name).unlink()
    return manifest


def load_graph(generation: Generation) -> Graph:
    """A copy of the graph that a generation keeps, with all but a map's streets."""
    files, manifest = generation.array_files, generation.manifest
    if TOPOLOGY not in files:
        raise InvalidInputError(
            "this store does not keep its graph. Rebuild it without --no-paths, and with room for the graph "
            "in any --max-size."
        )
    topology, info = unpack_topology(files[TOPOLOGY]), info_of(manifest)
    weights, secondary = (
        unpack_weights(files[name]) if name in files else None for name in (WEIGHTS, SECONDARY_WEIGHTS)
    )
    vertices, geometry = len(topology.forward.first) - 1, None
    if manifest.oracle.get("places", {}).get("streets"):
        ids = np.arange(vertices, dtype=np.int64)  # the stored ones are those of the junctions
    elif info.id_type == "int":
        ids = generation.array(IDS).copy()
    else:
        import pyarrow as pa  # slow to import, and integer ids do without

        buffers = (pa.py_buffer(generation.array(name).copy()) for name in (ID_OFFSETS, ID_TEXT))
        ids = pa.LargeStringArray.from_buffers(vertices, *buffers)
    if COORDINATES in manifest.arrays:
        geometry = Coordinates(*generation.array(COORDINATES).reshape(-1, 2).T.copy())
    return Graph(
        ids=ids,
        topology=topology,
        weights=weights,
        secondary=secondary,
        component=components(topology.forward),
        reading=info.reading,
        measures=info.measures,
        geometry=geometry,
        zones=manifest.oracle.get("zones", 0),
        **manifest.oracle["graph"],
    )
