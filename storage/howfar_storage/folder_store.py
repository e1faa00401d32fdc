"""A store in a folder, as the source or the destination of a copy."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from howfar_model.errors import DamagedStoreError, InvalidInputError, LimitError
from howfar_model.sizes import format_size
from howfar_storage.files import sync
from howfar_storage.generation import file_names
from howfar_storage.manifest import Manifest, read_manifest
from howfar_storage.store import Draft, Pointer, Store
from howfar_storage.transfer import CHUNK, Chunks, Read, Transfer

_MOST_OPEN = 256


class FolderStore:
    """With `shards`, it receives only the files that a server with those shards needs.

    `keep` names the generation that must not be pruned. It is asked at the end of a download.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        shards: Collection[int] | None = None,
        keep: Callable[[], str | None] = lambda: None,
    ) -> None:
        self._store, self._shards, self._keep = Store(path), shards, keep

    def __str__(self) -> str:
        return str(self._store.path)

    def pointer(self) -> Pointer:
        return self._store.pointer()

    def manifest(self, generation: str) -> Manifest:
        return read_manifest(self._store.folder(generation))

    @contextlib.contextmanager
    def reading(self, manifest: Manifest, names: Iterable[str]) -> Iterator[Read]:
        """Files that are open outlive their pruning."""
        folder = self._store.folder(manifest.generation)
        held: dict[str, BinaryIO] = {}

        def read(name: str, offset: int) -> Chunks:
            with held.get(name) or (folder / name).open("rb") as file:
                file.seek(offset)
                while chunk := file.read(CHUNK):
                    yield chunk

        with contextlib.ExitStack() as stack:
            for name in itertools.islice(names, _MOST_OPEN):
                with contextlib.suppress(FileNotFoundError):  # which `read` reports
                    held[name] = stack.enter_context((folder / name).open("rb"))
            yield read

    def receive(self, transfer: Transfer) -> None:
        """Adopt the files that a generation here has, bring the others, and publish."""
        manifest = transfer.manifest
        names = file_names(manifest, self._shards)
        try:
            with self._store.draft(manifest.generation) as draft:
                self._adopt(draft, manifest, names)
                _bring(draft, transfer, [name for name in names if name not in draft.adopted])
                self._store.publish(draft, manifest, self._shards, self._keep())
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                size = format_size(sum(manifest.files[name].size for name in names))
                raise LimitError(f"{self} has no room for a generation of {size}.") from error
            raise InvalidInputError(f"cannot copy to {self}: {error}.") from error

    def _adopt(self, draft: Draft, manifest: Manifest, names: list[str]) -> None:
        held: dict[str, list[Path]] = {}
        for folder in map(self._store.folder, self._store.generation_names()):
            with contextlib.suppress(DamagedStoreError):
                for name, entry in read_manifest(folder).files.items():
                    held.setdefault(entry.sha256, []).append(folder / name)
        for name in names:
            files = held.get(manifest.files[name].sha256, [])
            # A generation that is here already keeps its own files, so that servers need not map it again.
            for file in sorted(files, key=lambda file: file.parent.name != manifest.generation):
                with contextlib.suppress(DamagedStoreError):
                    draft.adopt(file, manifest.files[name], name)
                    break


def _bring(draft: Draft, transfer: Transfer, names: list[str]) -> None:
    """Files grow in the scratch folder under their checksums, where a later copy finds them."""
    parts = {name: draft.scratch / f"{transfer.manifest.files[name].sha256}.{name}" for name in names}
    for stale in set(draft.scratch.iterdir()) - set(parts.values()):
        stale.unlink()
    for part in parts.values():
        part.touch()
    resumed = any(part.stat().st_size for part in parts.values())

    def write(name: str, chunks: Chunks) -> None:
        try:
            for chunk in chunks:  # a whole file has none to come, and may be read-only already
                with parts[name].open("ab") as file:
                    file.write(chunk)
            sync(parts[name])
        except DamagedStoreError as error:
            if error.reason != "missing":
                parts[name].unlink()
            raise

    try:
        transfer.run(parts, write)
    except DamagedStoreError as error:
        if not resumed or error.reason == "missing":
            raise
        # The fault may lie in what a crash left here.
        for part in parts.values():
            part.unlink(missing_ok=True)
            part.touch()
        transfer.run(parts, write)
    for name, part in parts.items():
        try:
            os.link(part, draft.folder / name)  # so that a break before the end of publishing loses nothing
        except OSError:
            part.rename(draft.folder / name)
