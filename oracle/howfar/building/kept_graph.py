"""Keeping the graph in its store, with the options of its build, and getting both back."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from howfar.description import info_of
from howfar.graph.graph import Graph
from howfar.places.packing import unpack_places
from howfar.records.graph import (
    SECONDARY_WEIGHTS,
    TOPOLOGY,
    WEIGHTS,
    pack_graph,
    packed_bytes,
    unpack_topology,
    unpack_weights,
)
from howfar.records.ids import ID_OFFSETS, ID_TEXT, IDS
from howfar.tasks.context import BuildContext
from howfar_model.columns import ROLES
from howfar_model.errors import InvalidInputError
from howfar_model.options import BuildOptions, ReadOptions
from howfar_storage.arrays import write_arrays
from howfar_storage.generation import Generation
from howfar_storage.manifest import Manifest

_FRAMING_BYTES = 4096
"""The most that the graph's files and their lines in the manifest take beside the arrays."""


class Recipe(NamedTuple):
    """What a build was asked for, as far as its updates must do the same."""

    options: BuildOptions
    """Without the number of shards, which every rebuild keeps."""
    columns: dict[str, str]
    """Those that were given by name, by their roles."""
    directed: bool
    """Whether --directed was given. The graph is undirected even so, if every arc has an equal reverse."""
    unweighted: bool

    @classmethod
    def of(cls, reading: ReadOptions, options: BuildOptions) -> Recipe:
        given = {role: getattr(reading, role) for role in ROLES}
        named = {role: name for role, name in given.items() if isinstance(name, str) and not name.isdigit()}
        return cls(replace(options, shards=None), named, bool(reading.directed), reading.unweighted)

    @classmethod
    def kept_in(cls, manifest: Manifest) -> Recipe:
        if (kept := manifest.oracle.get("recipe")) is None:
            raise _no_graph()
        return cls(**{**kept, "options": BuildOptions(**kept["options"])})

    def to_dict(self) -> dict[str, Any]:
        """Without the options that are at their defaults."""
        usual = asdict(BuildOptions())
        given = {name: value for name, value in asdict(self.options).items() if value != usual[name]}
        return {**self._asdict(), "options": given}


def least_bytes(manifest: Manifest, graph: Graph) -> int:
    """Of a draft's generation once it is finished, if it keeps only what it must."""
    return manifest.total_bytes + (packed_bytes(graph) + _FRAMING_BYTES if manifest.needs_graph else 0)


def with_graph(manifest: Manifest, graph: Graph, recipe: Recipe, context: BuildContext) -> Manifest:
    """Add the graph's files to a finished draft, unless they would take it over --max-size.

    So the oracle is chosen as if there were no graph to keep.
    """
    folder, limit = context.draft.folder, np.inf if manifest.needs_graph else context.max_size or np.inf
    if manifest.total_bytes + packed_bytes(graph) > limit:
        return manifest
    files = {
        name: write_arrays(folder / name, arrays, lambda: context.progress("keeping the graph"))
        for name, arrays in pack_graph(graph).items()
    }
    larger = replace(manifest, files=manifest.files | files, oracle=manifest.oracle | about(graph, recipe))
    if larger.total_bytes <= limit:
        return larger
    for name in files:
        (folder / name).unlink()
    return manifest


def about(graph: Graph, recipe: Recipe) -> dict[str, Any]:
    """What the manifest says of a graph that is kept."""
    direction = {"one_way_arcs": graph.one_way_arcs, "uneven_arcs": graph.uneven_arcs}
    return {"graph": direction, "recipe": recipe.to_dict()}


def load_graph(generation: Generation) -> Graph:
    """A copy of the graph that a generation keeps."""
    files, manifest = generation.array_files, generation.manifest
    if TOPOLOGY not in files:
        raise _no_graph()
    topology, info = unpack_topology(files[TOPOLOGY]), info_of(manifest)
    weights, secondary = (
        unpack_weights(files[name]) if name in files else None for name in (WEIGHTS, SECONDARY_WEIGHTS)
    )
    vertices = manifest.oracle["vertices"]
    if manifest.oracle.get("places", {}).get("streets"):
        ids = np.arange(vertices, dtype=np.int64)  # the stored ones are those of the junctions
    elif info.id_type == "int":
        ids = generation.array(IDS).copy()
    else:
        import pyarrow as pa  # slow to import, and integer ids do without

        buffers = (pa.py_buffer(generation.array(name).copy()) for name in (ID_OFFSETS, ID_TEXT))
        ids = pa.LargeStringArray.from_buffers(vertices, *buffers)
    return Graph(
        ids=ids,
        topology=topology,
        weights=weights,
        secondary=secondary,
        reading=info.reading,
        measures=info.measures,
        geometry=unpack_places(generation),
        zones=manifest.oracle.get("zones", 0),
        **manifest.oracle["graph"],
    )


def _no_graph() -> InvalidInputError:
    return InvalidInputError(
        "this store does not keep its graph. Rebuild it without --no-paths, and with room for the graph "
        "in any --max-size."
    )
