"""The graph of a generation as it is and as it was built, and the files that keep both."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from howfar.building.kept_graph import Recipe, about, load_arcs, load_graph
from howfar.building.writing import now
from howfar.graph.geometry import Coordinates, Streets
from howfar.graph.graph import Graph
from howfar.records.graph import SECONDARY_WEIGHTS, TOPOLOGY, WEIGHTS, pack_topology, pack_weights
from howfar.tasks.context import BuildContext
from howfar.updating.vertices import ids_at
from howfar_model.errors import DamagedStoreError
from howfar_storage.arrays import Arrays, write_arrays
from howfar_storage.generation import Generation, check
from howfar_storage.manifest import FileEntry, Manifest, array_file
from howfar_storage.store import MARKER, Draft, Store

SHOWN = 5
"""How many of the unmatched rows a report names."""
HISTORY = array_file("updates")
"""The vertices that updates have added, or the speeds that they have set."""
BUILT_SEGMENTS = array_file("built-segments")
"""The fields of a map's Segments that speeds change, as they were built."""
_GRAPH_FILES = {TOPOLOGY: "topology", WEIGHTS: "weights", SECONDARY_WEIGHTS: "secondary"}
"""With the fields of a Graph that they hold."""


@dataclass(frozen=True)
class Version:
    """A graph, and what it takes to get back from it to the one that was built."""

    graph: Graph
    is_built: NDArray[np.bool_]
    """Whether the build had each vertex."""
    speeds: NDArray[np.float32] | None = None
    """On a map: those that updates have set, as `PieceSpeeds`."""


class Source:
    """The generation that an update starts from. It is verified, so that no damage gets a new checksum."""

    def __init__(self, store: Store, draft: Draft) -> None:
        self.folder = store.folder()
        draft.verified.load(store.path / MARKER)
        self.manifest = check(self.folder, checksums=True, verified=draft.verified)
        self.recipe = Recipe.kept_in(self.manifest)
        self.generation = Generation(self.folder, manifest=self.manifest)
        self._files = self.generation.array_files
        as_it_is = {name: name for name in _GRAPH_FILES if name in self._files}
        self._is_as_built = "as_built" not in self.manifest.oracle
        self._built_files: dict[str, str] = self.manifest.oracle.get("as_built", as_it_is)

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
            segments = streets.segments._replace(**self._files[BUILT_SEGMENTS])
            graph = replace(graph, geometry=replace(streets, segments=segments))
        arcs = load_arcs({name: self._files[file] for name, file in self._built_files.items()})
        if self._built_files[TOPOLOGY] == TOPOLOGY:
            arcs["topology"] = graph.topology
        return Version(replace(graph, **arcs), np.ones(len(kept), bool))

    def holds(self, version: Version) -> bool:
        return version is self.current

    def repeated(self, draft: Draft) -> Manifest | None:
        """The same generation again, in a draft. None if its files have gone."""
        if not all(self.shared(file, file, draft) for file in self.manifest.files):
            return None
        return replace(
            self.manifest, generation=draft.generation, oracle=self.manifest.oracle | {"created": now()}
        )

    def keep(self, version: Version, manifest: Manifest, context: BuildContext) -> Manifest:
        """Add the files of a version to a finished draft. Those that this generation has are shared."""
        graph, files = version.graph, dict[str, FileEntry]()

        def write(name: str, arrays: Arrays) -> FileEntry:
            return write_arrays(
                context.draft.folder / name, arrays, lambda: context.progress("keeping the graph")
            )

        def share(file: str, name: str) -> FileEntry:
            return self.shared(file, name, context.draft) or write(name, self._files[file])

        for name, field in _GRAPH_FILES.items():
            if (part := getattr(graph, field)) is None:
                continue
            if file := self._file_of(part, name):
                files[name] = share(file, name)
            elif name == TOPOLOGY:
                files[name] = write(name, pack_topology(part))
            else:
                files[name] = write(name, pack_weights(part, graph.directed))
        as_built = {}
        for name, file in self._built_files.items():
            as_built[name] = name if files.get(name) == self.manifest.files[file] else f"built-{name}"
            if as_built[name] != name:
                files[as_built[name]] = share(file, as_built[name])
        if BUILT_SEGMENTS in self._files:
            files[BUILT_SEGMENTS] = share(BUILT_SEGMENTS, BUILT_SEGMENTS)
        elif isinstance(streets := self.current.graph.geometry, Streets):
            files[BUILT_SEGMENTS] = write(
                BUILT_SEGMENTS, {"cost": streets.segments.cost, "start": streets.segments.start}
            )
        if version.speeds is not None:
            has_speed = ~np.isnan(version.speeds)
            files[HISTORY] = write(
                HISTORY, {"has_speed": np.packbits(has_speed), "kmh": version.speeds[has_speed]}
            )
        elif not version.is_built.all():
            files[HISTORY] = write(HISTORY, {"new_vertices": np.flatnonzero(~version.is_built)})
        oracle = manifest.oracle | about(graph, self.recipe) | {"as_built": as_built}
        return replace(manifest, files=manifest.files | files, oracle=oracle)

    def share_equal_files(self, manifest: Manifest, draft: Draft) -> None:
        """A file that came out the same is then kept once, and a server need not check it again."""
        if draft.folder.parent.parent == self.folder.parent.parent:  # else this one may go at any time
            for name, entry in manifest.files.items():
                if name not in draft.adopted and entry == self.manifest.files.get(name):
                    draft.adopt(self.folder / name, entry)

    def shared(self, file: str, name: str, draft: Draft) -> FileEntry | None:
        """Put one of its files into a draft, unless later generations of its store have pushed it out."""
        try:
            return draft.adopt(Path(self.folder, file), self.manifest.files[file], name)
        except DamagedStoreError as error:
            if error.reason != "missing":
                raise
            return None

    def _file_of(self, part: object, name: str) -> str | None:
        """The file that a topology or a measure was loaded from, if it is still the same object."""
        for loaded, files in (("current", {name: name}), ("as_built", self._built_files)):
            if loaded in vars(self) and getattr(vars(self)[loaded].graph, _GRAPH_FILES[name]) is part:
                return files[name]
        return None
