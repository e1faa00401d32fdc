"""The files that keep an updated graph, as it is and as it was built. Most are shared, and not written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from howfar.building.kept_graph import about
from howfar.building.writing import now
from howfar.graph.geometry import Streets
from howfar.records.graph import TOPOLOGY, pack_topology, pack_weights
from howfar.updating.versions import BUILT_SEGMENTS, GRAPH_FILES, HISTORY, Source, Version, pack_history
from howfar_storage.arrays import Arrays, write_arrays
from howfar_storage.manifest import FileEntry, Manifest
from howfar_storage.store import Draft


class GraphFiles:
    """New ones wait in the scratch folder, since writing the index clears the draft's own."""

    def __init__(self, source: Source, version: Version, draft: Draft) -> None:
        self._source, self._graph, self._draft = source, version.graph, draft
        self._shared: dict[str, str] = {}
        self._new: dict[str, Callable[[], Arrays]] = {}
        self._written: dict[str, FileEntry] = {}
        for name, field in GRAPH_FILES.items():
            if (part := getattr(version.graph, field)) is None:
                continue
            if file := source.file_of(version.graph, name):
                self._shared[name] = file
            elif name == TOPOLOGY:
                self._new[name] = partial(pack_topology, part)
            else:
                self._new[name] = partial(pack_weights, part, version.graph.directed)
        self._as_built = {
            name: name if self._shared.get(name) == file else f"built-{name}"
            for name, file in source.built_files.items()
        }
        self._shared |= {self._as_built[name]: file for name, file in source.built_files.items()}
        if BUILT_SEGMENTS in source.manifest.files:
            self._shared[BUILT_SEGMENTS] = BUILT_SEGMENTS
        elif isinstance(version.graph.geometry, Streets):
            self._new[BUILT_SEGMENTS] = lambda: source.built_segments
        if version.speeds is not None or not np.all(version.is_built):
            self._new[HISTORY] = partial(pack_history, version)

    def write(self) -> None:
        """This may run beside the making of the index."""
        for name, pack in self._new.items():
            self._written[name] = write_arrays(self._draft.scratch / name, pack())

    def add_to(self, manifest: Manifest) -> Manifest:
        """Once both they and the index are written."""
        source, folder, files = self._source, self._draft.folder, dict(self._written)
        for name in files:
            (self._draft.scratch / name).replace(folder / name)
        for name, file in self._shared.items():
            entry = self._draft.adopt_if_there(source.folder / file, source.manifest.files[file], name)
            files[name] = entry or write_arrays(folder / name, source.generation.array_files[file])
        oracle = manifest.oracle | about(self._graph, source.recipe) | {"as_built": self._as_built}
        return replace(manifest, files=manifest.files | files, oracle=oracle)


def repeated(source: Source, draft: Draft) -> Manifest | None:
    """The same generation again, in a draft. None if its files have gone."""
    manifest = source.manifest
    if not all(draft.adopt_if_there(source.folder / name, entry) for name, entry in manifest.files.items()):
        draft.adopted.clear()
        return None
    return replace(manifest, generation=draft.generation, oracle=manifest.oracle | {"created": now()})


def share_equal_files(source: Source, manifest: Manifest, draft: Draft) -> None:
    """A file that came out the same is then kept once, and a server need not check it again."""
    if draft.folder.parent.parent == source.folder.parent.parent:  # another store's may go at any time
        for name, entry in manifest.files.items():
            if name not in draft.adopted and entry == source.manifest.files.get(name):
                draft.adopt(source.folder / name, entry)
