"""Moving files of one generation: several at a time, each against its checksum."""

from __future__ import annotations

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol, TypeVar

from howfar_model.errors import BuildCancelledError, DamagedStoreError
from howfar_model.results import OnProgress, Progress
from howfar_storage.manifest import Manifest
from howfar_storage.store import Pointer

CHUNK = 4 * 2**20
_FILES_AT_ONCE = 4
_REPORT_SECONDS = 0.1
_STOP_SECONDS = 2
_T = TypeVar("_T")

Chunks = Iterator[bytes | memoryview]
Read = Callable[[str, int], Chunks]
"""The bytes of a file, by its name, from an offset on."""


class Source(Protocol):
    """A store that can be copied from. Its text is its path or URL."""

    def pointer(self) -> Pointer: ...

    def manifest(self, generation: str) -> Manifest:
        """Of a generation that the last `pointer` named."""

    def reading(self, manifest: Manifest, names: Iterable[str]) -> AbstractContextManager[Read]:
        """Keep these files from being pruned, as far as the store allows."""


def _in_background(function: Callable[[], _T]) -> Future[_T]:
    """Not an executor, whose threads would hold up the exit for as long as a bucket is silent."""
    future = Future[_T]()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _read_ahead(chunks: Chunks) -> Chunks:
    coming = _in_background(lambda: next(chunks, None))
    while (chunk := coming.result()) is not None:
        coming = _in_background(lambda: next(chunks, None))
        yield chunk


class Transfer:
    """Brings the files that a destination lacks. `progress` runs on the caller's thread, and may raise."""

    def __init__(self, source: Source, manifest: Manifest, progress: OnProgress | None) -> None:
        self.manifest = manifest
        self._source = source
        self._progress = progress or (lambda _: None)
        self._stopped = threading.Event()

    def run(self, lacking: Mapping[str, Path | None], write: Callable[[str, Chunks], None]) -> None:
        """Hand `write` the bytes of each file. In place of their end, damaged ones raise an error.

        A file's path in `lacking` holds its beginning, from a broken copy. Only the rest is brought.
        """
        files = self.manifest.files
        done = {name: begun.stat().st_size if begun else 0 for name, begun in lacking.items()}
        before, waiting = sum(done.values()), deque(sorted(lacking, key=lambda name: files[name].size))
        total = sum(files[name].size for name in lacking) - before

        def work(read: Read) -> None:
            while not self._stopped.is_set():
                try:
                    name = waiting.pop()
                except IndexError:
                    return
                write(name, _read_ahead(self._checked(name, lacking[name], read, done)))

        self._stopped.clear()
        self._progress(Progress("copying", 0, total))
        with self._source.reading(self.manifest, lacking) as read:
            running = {_in_background(lambda: work(read)) for _ in range(min(_FILES_AT_ONCE, len(lacking)))}
            try:
                while running:
                    ended, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                    self._progress(Progress("copying", sum(done.values()) - before, total))
                    for worker in ended:
                        worker.result()
            finally:
                self._stopped.set()
                wait(running, _STOP_SECONDS)

    def _checked(self, name: str, begun: Path | None, read: Read, done: dict[str, int]) -> Chunks:
        expected, digest = self.manifest.files[name], hashlib.sha256()
        if begun:
            with begun.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        try:
            for chunk in read(name, done[name]) if done[name] < expected.size else ():
                if self._stopped.is_set():
                    raise BuildCancelledError("the copy was stopped.")
                if done[name] + len(chunk) > expected.size:
                    raise self._damage(name, "size", f"has more than {expected.size:,} bytes")
                digest.update(chunk)
                done[name] += len(chunk)
                yield chunk
        except FileNotFoundError:
            raise self._damage(name, "missing", "is missing") from None
        if digest.hexdigest() != expected.sha256:
            raise self._damage(name, "checksum", "does not match its checksum")

    def _damage(self, name: str, reason: str, fault: str) -> DamagedStoreError:
        return DamagedStoreError(
            f"{self._source}, generation {self.manifest.generation}: {name} {fault}. "
            "Copy a sound store over it, or rebuild.",
            reason=reason,
        )
