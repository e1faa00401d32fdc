"""Looking after stores, without opening their oracles."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from howfar.description import info_of
from howfar_model.results import Info, OnProgress
from howfar_storage.copying import copy_current, resolve, store_at
from howfar_storage.generation import check, file_names
from howfar_storage.manifest import read_manifest
from howfar_storage.origin import Origin as Origin
from howfar_storage.store import MARKER, Pointer, Store, store_names
from howfar_storage.verified import VerifiedFiles

__all__ = ["cancel", "copy", "delete", "describe", "list_stores", "rollback", "verify"]

StorePath = str | os.PathLike[str]


def list_stores(root: StorePath) -> list[str]:
    """The names of the stores in a folder."""
    return store_names(root)


def generations(store: StorePath) -> Pointer:
    """The names of the current generation and of the previous one. Cheap enough to poll."""
    return Store(store).pointer()


def describe(store: StorePath, generation: str | None = None) -> Info:
    """What the manifest says. The other files are not looked at."""
    return info_of(read_manifest(Store(store).folder(generation)))


def verify(store: StorePath, generation: str | None = None, *, shards: Collection[int] | None = None) -> Info:
    """Check every byte of a generation, or of its common part and some shards, against the checksums."""
    return info_of(check(Store(store).folder(generation), shards, checksums=True))


class Verifier:
    """Verifies one generation of a store after another, and reads only once the files that they share."""

    def __init__(self, store: StorePath, shards: Collection[int] | None) -> None:
        self._store, self._shards, self._verified = Store(store), shards, VerifiedFiles()

    def trust_writer(self) -> None:
        """Take the word of the store's last writer for the files that it has read back."""
        self._verified.load(self._store.path / MARKER)

    def verify(self, generation: str) -> Info:
        folder = self._store.folder(generation)
        self._verified.keep_only(folder.parent)
        return info_of(check(folder, self._shards, checksums=True, verified=self._verified))


def rollback(store: StorePath) -> Info:
    """Make the previous generation the current one. A second rollback undoes the first."""
    return info_of(Store(store).rollback())


def copy(source: StorePath, destination: StorePath, *, progress: OnProgress | None = None) -> Info:
    """Make the source's current generation the destination's. Each is a folder, or a URL such as s3://maps/ny.

    Only the files that the destination lacks are sent, each against its checksum, and the destination changes
    in one step. A copy that broke off resumes. `progress` counts bytes, and may raise to cancel.
    """
    return info_of(copy_current(store_at(resolve(source)), store_at(resolve(destination)), progress))


def generation_files(store: StorePath, generation: str, shards: Collection[int] | None = None) -> list[Path]:
    """The files that a server with these shards maps."""
    folder = Store(store).folder(generation)
    return [folder / name for name in file_names(read_manifest(folder), shards)]


def cancel(store: StorePath, *, patience: float = 60) -> None:
    """Stop the build that is running in a store, from any process, and wait that many seconds for it."""
    Store(store).cancel(patience)


def delete(store: StorePath) -> None:
    """Remove a store. Files in its folder that howfar did not write are left."""
    Store(store).delete()


def is_busy(store: StorePath) -> bool:
    """Whether a build, a rollback or a deletion holds the store."""
    return Store(store).is_busy()
