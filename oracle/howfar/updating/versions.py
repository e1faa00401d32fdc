"""The graph of a generation as it is and as it was built, and what tells the two apart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.building.kept_graph import Recipe, load_graph
from howfar.graph.geometry import Coordinates, Segments, Streets
from howfar.graph.graph import Graph
from howfar.records.graph import SECONDARY_WEIGHTS, TOPOLOGY, WEIGHTS, unpack_topology, unpack_weights
from howfar.updating.vertices import ids_at
from howfar_storage.arrays import Arrays
from howfar_storage.generation import Generation, check
from howfar_storage.manifest import array_file
from howfar_storage.store import MARKER, Draft, Store

SHOWN = 5
"""How many of the unmatched rows a report names."""
HISTORY = array_file("updates")
"""The vertices that updates have added, or the speeds that they have set."""
BUILT_SEGMENTS = array_file("built-segments")
"""What it takes to time a map's segments at new speeds."""
GRAPH_FILES = {TOPOLOGY: "topology", WEIGHTS: "weights", SECONDARY_WEIGHTS: "secondary"}
"""With the fields of a Graph that they hold."""


@dataclass(frozen=True)
class Version:
    """A graph, and what it takes to get back from it to the one that was built."""

    graph: Graph
    is_built: NDArray[np.bool_]
    """Whether the build had each vertex."""
    speeds: NDArray[np.float32] | None = None
    """On a map: those that updates have set, as `PieceSpeeds`."""


def pack_history(version: Version) -> Arrays:
    if version.speeds is None:
        return {"new_vertices": np.flatnonzero(~version.is_built)}
    has_speed = ~np.isnan(version.speeds)
    return {"has_speed": np.packbits(has_speed), "kmh": version.speeds[has_speed]}


class Source:
    """The generation that an update starts from. It is verified, so that no damage gets a new checksum."""

    def __init__(self, store: Store, draft: Draft) -> None:
        self.folder = store.folder()
        draft.verified.load(store.path / MARKER)
        self.manifest = check(self.folder, checksums=True, verified=draft.verified)
        self.recipe = Recipe.kept_in(self.manifest)
        self.generation = Generation(self.folder, manifest=self.manifest)
        self._files = self.generation.array_files
        as_it_is = {name: name for name in GRAPH_FILES if name in self._files}
        self._is_as_built = "as_built" not in self.manifest.oracle
        self.built_files: dict[str, str] = self.manifest.oracle.get("as_built", as_it_is)

    @cached_property
    def current(self) -> Version:
        graph = load_graph(self.generation)
        is_built = np.ones(graph.vertices, bool)
        history = self._files.get(HISTORY, {})
        is_built[history.get("new_vertices", [])] = False
        if not isinstance(graph.geometry, Streets) or "kmh" not in history:
            return Version(graph, is_built)
        speeds = np.full(2 * len(graph.geometry.shape_ids), np.nan, np.float32)
        speeds[np.unpackbits(history["has_speed"], count=len(speeds)).view(bool)] = history["kmh"]
        return Version(graph, is_built, speeds)

    @cached_property
    def as_built(self) -> Version:
        if self._is_as_built:
            return self.current
        graph, kept = self.current.graph, np.flatnonzero(self.current.is_built)
        if len(kept) < graph.vertices:
            geometry = graph.geometry
            if isinstance(geometry, Coordinates):
                geometry = Coordinates(*(degrees[kept] for degrees in geometry))
            graph = replace(graph, ids=ids_at(graph.ids, kept), geometry=geometry)
        if isinstance(streets := graph.geometry, Streets):
            built = self.built_segments
            segments = streets.segments._replace(
                cost=built["cost"], start=built["start"], **Segments._field_defaults
            )
            graph = replace(graph, geometry=replace(streets, segments=segments))
        parts: dict[str, Any] = {}
        for name, field in GRAPH_FILES.items():
            if (file := self.built_files.get(name)) != name:
                parts[field] = file and (unpack_topology if name == TOPOLOGY else unpack_weights)(
                    self._files[file]
                )
        return Version(replace(graph, **parts), np.ones(len(kept), bool))

    @cached_property
    def built_segments(self) -> Arrays:
        """Of a map. Its first update works them out, and later ones share their file."""
        if BUILT_SEGMENTS in self._files:
            return self._files[BUILT_SEGMENTS]
        from howfar.roads.traffic import built_segments  # Only a map needs the roads.

        return built_segments(self.current.graph)

    def file_of(self, graph: Graph, name: str) -> str | None:
        """The file that a graph's topology or measure was loaded from, if it is still the same object.

        That of an undirected graph has no backward arrays, and so does not serve a directed one.
        """
        field = GRAPH_FILES[name]
        for loaded, files in (("current", {name: name}), ("as_built", self.built_files)):
            old = vars(self)[loaded].graph if loaded in vars(self) else None
            if old and getattr(old, field) is getattr(graph, field) and old.directed == graph.directed:
                return files[name]
        return None
