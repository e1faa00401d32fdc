"""A store: the generations of one oracle, and a pointer to the current one.

Readers never lock. Whoever changes a store holds the lock on its marker file, which the system frees when
the process dies. The marker's text is the record of the files that have been verified.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from howfar_model.errors import (
    DamagedStoreError,
    InvalidInputError,
    StoreBusyError,
    UnknownBuildError,
    UnknownOracleError,
)
from howfar_model.locations import as_folder
from howfar_storage.files import replace_text, seal, sync
from howfar_storage.generation import check, file_names
from howfar_storage.manifest import MANIFEST, FileEntry, Manifest
from howfar_storage.verified import VerifiedFiles

MARKER = "howfar.lock"
POINTER = "current.json"
MIRRORED = "mirror.txt"
"""In a mirror's copy: the URL that it came from. A mirror removes no other store."""
_CANCEL = "cancel"
_INCOMING = "incoming"
GENERATION = re.compile(r"\d{8}-\d{6}-[0-9a-f]{12}")
_LOCK_ATTEMPTS = 10  # `is_busy` holds the lock for an instant, which must not refuse a build


class Pointer(NamedTuple):
    current: str
    previous: str | None


class Draft(NamedTuple):
    """A generation that is being written. `scratch` is for what the build spills."""

    generation: str
    folder: Path
    scratch: Path
    verified: VerifiedFiles
    adopted: set[str]

    def adopt(self, file: Path, entry: FileEntry, name: str | None = None) -> FileEntry:
        """Share a file of a published generation, of any store, under its own name or another.

        `entry` is what that generation's manifest says of it, and is returned for the new manifest. The
        file is read only if it may have changed since it was verified, and copied only where links fail.
        """
        target = self.folder / (name or file.name)
        target.unlink(missing_ok=True)
        self.verified.load(file.parent.parent.parent / MARKER)
        try:
            try:
                os.link(file, target)
            except OSError:
                shutil.copyfile(file, target)
                sync(target)
            if target.stat().st_mode & 0o222:  # a copy, or the work of an older release
                seal(target)
            fault = None if self.verified.matches(target, entry.sha256) else "does not match its checksum"
        except FileNotFoundError:
            fault = "is missing"
        if fault:
            target.unlink(missing_ok=True)
            raise DamagedStoreError(
                f"generation {file.parent.name}: {file.name} {fault}. Roll back or rebuild.",
                reason="missing" if fault == "is missing" else "checksum",
            )
        self.adopted.add(target.name)
        return entry

    def adopt_if_there(self, file: Path, entry: FileEntry, name: str | None = None) -> FileEntry | None:
        """None if it has gone, as that of another store does when two later generations are published."""
        try:
            return self.adopt(file, entry, name)
        except DamagedStoreError as error:
            if error.reason != "missing":
                raise
            return None

    def cancel(self) -> None:
        (self.folder.parent / _CANCEL).touch()

    def cancelled(self) -> bool:
        """Whether anyone who can see the store has asked this build to stop."""
        return (self.folder.parent / _CANCEL).exists()


def store_names(root: str | os.PathLike[str]) -> list[str]:
    """The names of the stores in a folder."""
    folder = as_folder(root).absolute()
    try:
        return sorted(name for name in os.listdir(root) if Store(folder / name).exists())
    except OSError as error:
        raise InvalidInputError(f"cannot list the stores in {root}: {error.strerror}.") from error


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_folder(path)
        self._generations = self.path / "generations"
        self._drafts = self.path / "drafts"

    def exists(self) -> bool:
        """Whether a generation has been published here. A copy of a store may lack the marker."""
        return os.path.isfile(self.path / POINTER) and (
            os.path.isfile(self.path / MARKER) or any(self._generations.glob(f"*/{MANIFEST}"))
        )

    def pointer(self) -> Pointer:
        try:
            if not self.exists():
                raise FileNotFoundError
            pointer = Pointer(**json.loads((self.path / POINTER).read_bytes()))
            if not all(GENERATION.fullmatch(name) for name in (pointer.current, *filter(None, pointer))):
                raise ValueError("it names no generation")
        except FileNotFoundError:
            raise self._absent() from None
        except (OSError, TypeError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise DamagedStoreError(f"the store's {POINTER} cannot be read ({cause}). Rebuild.") from error
        return pointer

    def folder(self, generation: str | None = None) -> Path:
        """The folder of a generation, by default the current one."""
        if generation is None:
            return self._generations / self.pointer().current
        if not GENERATION.fullmatch(generation):
            raise InvalidInputError(f"{generation!r} is not the name of a generation.")
        return self._generations / generation

    def generation_names(self) -> list[str]:
        """The generations on disk, oldest first."""
        return sorted(each.name for each in self._generations.glob("*") if GENERATION.fullmatch(each.name))

    def is_busy(self) -> bool:
        try:
            with (self.path / MARKER).open("rb") as marker:
                fcntl.flock(marker, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    @contextlib.contextmanager
    def draft(self, copied: str | None = None) -> Iterator[Draft]:
        """Hold the store for a build. Without a `publish`, it is left as it was.

        A copy names its generation. If it breaks off, its scratch folder is kept for the next copy.
        """
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        if not created and not self._may_build_here():
            raise InvalidInputError(
                f"{self.path} is not a howfar store, and holds other things. Name a new or empty folder."
            )
        self.path.mkdir(parents=True, exist_ok=True)
        with self._locked():
            self._clear_drafts(resumable=bool(copied))  # a killed build's litter
            generation = copied or time.strftime("%Y%m%d-%H%M%S-", time.gmtime()) + secrets.token_hex(6)
            scratch = self._drafts / (_INCOMING if copied else f"{generation}.scratch")
            draft = Draft(generation, self._drafts / generation, scratch, VerifiedFiles(), set())
            resumable = bool(copied)
            draft.verified.load(self.path / MARKER)
            try:
                draft.folder.mkdir(parents=True)
                draft.scratch.mkdir(exist_ok=True)
                yield draft
                resumable = False
            finally:
                kept = self._clear_drafts(resumable=resumable)
                if not (kept or self.exists() or self.generation_names()):
                    self._remove(created)

    def publish(
        self, draft: Draft, manifest: Manifest, shards: Collection[int] | None = None, keep: str | None = None
    ) -> None:
        """Make a draft, whose files are adopted, or written, synced and checked, the current generation.

        With `shards`, the store holds only what a server with those shards needs. `keep` is the generation
        to keep beside the new one, if not the current one.
        """
        for name in set(file_names(manifest, shards)) - draft.adopted:
            seal(draft.folder / name)
            draft.verified.add(draft.folder / name, manifest.files[name].sha256)
        replace_text(draft.folder / MANIFEST, manifest.to_text())
        seal(draft.folder / MANIFEST)
        pointer = Pointer(draft.generation, self._best_fallback(draft, shards, keep))
        self._generations.mkdir(exist_ok=True)
        if (folder := self.folder(draft.generation)).exists():  # a copy that rolls back, or mends
            for file in list(draft.folder.iterdir()):
                file.replace(folder / file.name)
            sync(folder)
        else:
            draft.folder.rename(folder)
        sync(self._generations)
        self._point(pointer)
        for name in self.generation_names():
            if name not in pointer:
                shutil.rmtree(self.folder(name), ignore_errors=True)
        draft.verified.keep_only(self._generations)
        draft.verified.save(self.path / MARKER)

    def cancel(self, patience: float) -> None:
        """Ask the running build to stop, and wait until it has."""
        drafts = list(self._drafts.glob("*.scratch")) if self.is_busy() else []
        if not drafts:
            raise UnknownBuildError(f"no build of {self.path.name} is running.")
        with contextlib.suppress(FileNotFoundError):
            (self._drafts / _CANCEL).touch()
        deadline = time.monotonic() + patience
        while self.is_busy() and (self._drafts / _CANCEL).exists():
            if time.monotonic() > deadline:
                raise StoreBusyError(f"the build of {self.path.name} will stop after its current step.")
            time.sleep(0.05)
        if self.folder(drafts[0].stem).exists():
            raise UnknownBuildError(f"the build of {self.path.name} ended first. Roll back to undo it.")

    def rollback(self) -> Manifest:
        """Swap the current generation with the previous one, if that one is whole."""
        self.pointer()
        with self._locked():
            current, previous = self.pointer()
            if previous is None:
                raise InvalidInputError(f"{self.path.name} has no previous generation to roll back to.")
            manifest = check(self.folder(previous), checksums=True)
            self._point(Pointer(previous, current))
        return manifest

    def delete(self) -> None:
        """Remove what howfar wrote here, and the folder too unless it holds something else."""
        if not self.exists() and not os.path.isfile(self.path / MARKER):
            raise self._absent()
        with self._locked():
            self._remove([self.path])

    def _absent(self) -> UnknownOracleError:
        if os.path.isfile(self.path / MARKER):
            return UnknownOracleError(f"the store {self.path} has no finished build yet.")
        if self.path.exists():
            return UnknownOracleError(f"{self.path} is not a howfar store. Make one with `howfar build`.")
        return UnknownOracleError(f"there is no store at {self.path}. Make one with `howfar build`.")

    def _may_build_here(self) -> bool:
        if not self.path.is_dir():
            return False
        names = set(os.listdir(self.path)) - {"lost+found"}
        return not names or MARKER in names or self.exists()

    def _point(self, pointer: Pointer) -> None:
        replace_text(self.path / POINTER, json.dumps(pointer._asdict()) + "\n")

    def _best_fallback(self, draft: Draft, shards: Collection[int] | None, keep: str | None) -> str | None:
        """The generation to keep beside a new one. A damaged one never displaces the last good one."""
        try:
            candidates = [name for name in self.pointer() if name]
        except (DamagedStoreError, UnknownOracleError):
            candidates = self.generation_names()[::-1]
        candidates = [name for name in candidates if name != draft.generation]
        candidates.sort(key=lambda name: name != keep)
        if len(candidates) > 1:
            for name in candidates:
                with contextlib.suppress(DamagedStoreError):
                    return check(
                        self.folder(name), shards, checksums=True, verified=draft.verified
                    ).generation
        return candidates[0] if candidates else None

    def _clear_drafts(self, *, resumable: bool) -> bool:
        """Whether anything is kept for a copy to resume from."""
        incoming = self._drafts / _INCOMING
        kept = resumable and any(file.stat().st_size for file in incoming.glob("*"))
        for folder in set(self._drafts.iterdir()) - {incoming} if kept else [self._drafts]:
            shutil.rmtree(folder, ignore_errors=True)
        return kept

    def _remove(self, folders: list[Path]) -> None:
        """The pointer goes first and the marker last, so an interrupted removal can be repeated."""
        (self.path / POINTER).unlink(missing_ok=True)
        (self.path / POINTER).with_suffix(".partial").unlink(missing_ok=True)
        for name in self.generation_names():
            shutil.rmtree(self.folder(name))
        shutil.rmtree(self._drafts, ignore_errors=True)
        (self.path / MIRRORED).unlink(missing_ok=True)
        (self.path / MARKER).unlink(missing_ok=True)
        for folder in (self._generations, *folders):
            with contextlib.suppress(OSError):
                folder.rmdir()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        with (self.path / MARKER).open("ab") as marker:
            for _ in range(_LOCK_ATTEMPTS):
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    if os.fstat(marker.fileno()).st_nlink:  # else the store was deleted meanwhile
                        break
                time.sleep(0.02)
            else:
                raise StoreBusyError(f"{self.path.name} is being built or changed. Wait for that to end.")
            yield
