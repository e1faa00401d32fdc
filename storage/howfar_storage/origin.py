"""The stores under a URL, and their copies in a mirror's folder."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Collection
from pathlib import Path

from howfar_model.errors import DamagedStoreError, InvalidInputError, UnknownOracleError
from howfar_model.results import OnProgress
from howfar_storage.bucket_store import FILES
from howfar_storage.copying import copy_current, copy_generation, resolve, store_at
from howfar_storage.folder_store import FolderStore
from howfar_storage.generation import check
from howfar_storage.store import MIRRORED, POINTER, Store, store_names
from howfar_storage.transfer import Source


class Origin:
    """Each store may be fetched by a thread of its own. The caller vouches that names are plain."""

    def __init__(self, url: str, root: Path, shards: Collection[int] | None) -> None:
        self._place, self._root, self._shards = resolve(url), root, shards
        self._url = f"{url.rstrip('/')}\n".encode()
        self._sources: dict[str, Source] = {}
        if isinstance(self._place, str) and os.path.realpath(self._place) == os.path.realpath(root):
            raise InvalidInputError(f"{root} cannot be a mirror of itself.")

    def names(self) -> list[str]:
        """What may be a store: in a bucket, that is every folder."""
        if isinstance(self._place, str):
            names, is_store = store_names(self._place), Store(self._place).exists()
        else:
            names = self._place.folders()
            is_store = FILES in names and POINTER in self._place.objects("")
        if is_store:
            raise InvalidInputError(f"{store_at(self._place)} is one store. Mirror the folder that holds it.")
        return names

    def fetch(
        self, name: str, rejected: Collection[str], keep: Callable[[], str | None], progress: OnProgress
    ) -> str | None:
        """Bring the current generation and give its name, unless it is here and not among the `rejected`."""
        source = self._sources.setdefault(name, store_at(self._place, name))
        store, destination = Store(self._root / name), FolderStore(self._root / name, self._shards, keep)
        current, previous = source.pointer()
        if self.held(name) == current and current not in rejected:
            self._mark(name)
            return None
        try:
            fetched = copy_current(source, destination, progress)
        except DamagedStoreError:
            if previous and not store.exists() and source.pointer() == (current, previous):
                with contextlib.suppress(DamagedStoreError):
                    copy_generation(source, previous, destination, progress)
                    self._mark(name)
            raise
        self._mark(name)
        return fetched.generation

    def held(self, name: str) -> str | None:
        """The root's current generation, unless it lacks files, as after a change of the server's shards."""
        try:
            return check(Store(self._root / name).folder(), self._shards, checksums=False).generation
        except (DamagedStoreError, UnknownOracleError):
            return None

    def is_mirrored(self, name: str) -> bool:
        try:
            return (self._root / name / MIRRORED).read_bytes() == self._url
        except OSError:
            return False

    def _mark(self, name: str) -> None:
        if not self.is_mirrored(name):
            (self._root / name / MIRRORED).write_bytes(self._url)
