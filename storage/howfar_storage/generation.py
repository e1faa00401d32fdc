"""Checking and mapping one finished generation."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import DamagedStoreError, InvalidInputError
from howfar_storage.arrays import map_arrays
from howfar_storage.blocks import BlockFile
from howfar_storage.manifest import COMMON, Manifest, read_manifest, shard_file
from howfar_storage.verified import VerifiedFiles


def first_block(shard: int, shards: int, blocks: int) -> int:
    """A shard holds a run of blocks, so that neighbouring vertices tend to share it."""
    return -(-shard * blocks // shards)


def check(
    folder: Path,
    shards: Collection[int] | None = None,
    *,
    checksums: bool,
    verified: VerifiedFiles | None = None,
) -> Manifest:
    """The manifest, once the files for these shards (by default all) agree with it."""
    manifest = read_manifest(folder)
    for name in file_names(manifest, shards):
        expected, reason, fault = manifest.files[name], "", None
        try:
            if (size := (folder / name).stat().st_size) != expected.size:
                reason, fault = "size", f"has a size of {size:,} bytes, not {expected.size:,}"
            elif checksums and not (verified or VerifiedFiles()).matches(folder / name, expected.sha256):
                reason, fault = "checksum", "does not match its checksum"
        except FileNotFoundError:
            reason, fault = "missing", "is missing"
        except OSError as error:
            reason, fault = "unreadable", f"cannot be read ({error.strerror})"
        if fault:
            message = f"generation {folder.name}: {name} {fault}. Roll back or rebuild."
            raise DamagedStoreError(message, reason=reason)
    return manifest


def file_names(manifest: Manifest, shards: Collection[int] | None) -> list[str]:
    """The common file, these shards, and the files of arrays if those are all the shards, or it needs them.

    A server's shards are named once for all its stores, so numbers past this one's last are fine.
    """
    if shards is not None and min(shards, default=0) < 0:
        raise InvalidInputError(f"shards are numbered from 0, so there is no shard {min(shards)}.")
    held = [shard_file(shard) for shard in range(manifest.shards) if shards is None or shard in shards]
    return [COMMON, *held, *manifest.array_files * (len(held) == manifest.shards or manifest.needs_graph)]


class Generation:
    """A generation mapped into memory. Whoever holds one of its addresses must hold this object too."""

    def __init__(
        self, folder: Path, shards: Collection[int] | None = None, manifest: Manifest | None = None
    ) -> None:
        """A draft has no manifest on disk yet, so its builder gives one."""
        self.folder = folder
        self.manifest = manifest or check(folder, shards, checksums=False)
        names, further = file_names(self.manifest, shards), self.manifest.array_files
        try:
            self._common, *self._shards = (BlockFile(folder / name) for name in names if name not in further)
            self.array_files = {name: map_arrays(folder / name) for name in names if name in further}
        except FileNotFoundError as error:
            raise DamagedStoreError(f"generation {folder.name} was removed while it was opened.") from error

    def block_addresses(self, column: str) -> NDArray[np.int64]:
        """The address of each block of a column; 0 for one in a shard that is not held."""
        addresses = np.zeros(self.manifest.blocks, np.int64)
        for shard in self._shards:
            if directory := shard.columns.get(column):
                addresses[directory.numbers] = directory.addresses
        return addresses

    def common_columns(self) -> dict[str, NDArray[np.int64]]:
        """The address of each block of the columns that lie, whole, in the common file."""
        columns = self._common.columns
        return {name: columns[name].addresses for name in columns.keys() - self.manifest.arrays.keys()}

    def array(self, name: str) -> NDArray[Any]:
        """A common array, read in place. It keeps its file mapped."""
        if name not in self.manifest.arrays:
            parts = (self.array_files[file] for file in self.manifest.common_files)
            return {key: array for arrays in parts for key, array in arrays.items()}[name]
        directory = self._common.columns[name]
        mapped = _Mapped(self._common, int(directory.addresses[0]), int(directory.sizes[0]))
        return np.asarray(mapped).view(self.manifest.arrays[name])


class _Mapped:
    """Bytes that numpy can view, tied to their file: a view that outlived its map would be a segfault."""

    def __init__(self, file: BlockFile, address: int, size: int) -> None:
        self._file = file
        self.__array_interface__ = {"version": 3, "typestr": "|u1", "shape": (size,), "data": (address, True)}
