"""Durable writes and checksums."""

from __future__ import annotations

import contextlib
import hashlib
import mmap
import os
import sys
from collections.abc import Callable
from pathlib import Path

_WINDOW, _HUGE_PAGE = 16 * 2**20, 2 * 2**20
_COARSEST_TICK_NS = 2 * 10**9
_MADV_POPULATE_READ = 22  # Linux 5.14; unlike a page fault, it cannot raise SIGBUS


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str) -> None:
    """Replace a file so that a reader, or a crash, sees the old text or the new."""
    partial = path.with_suffix(".partial")
    partial.write_text(text, encoding="utf-8")
    sync(partial)
    partial.replace(path)
    sync(path.parent)


def seal(path: Path) -> None:
    """Make a finished file read-only, where the file system and the file's owner allow it.

    It is also dated back, so that a write within the same tick of the clock still changes its time.
    """
    status = path.stat()
    with contextlib.suppress(OSError):
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns - _COARSEST_TICK_NS))
        path.chmod(status.st_mode & 0o555)


def checksum(path: Path, *, from_disk: bool = False, meanwhile: Callable[[], None] = lambda: None) -> str:
    """The SHA-256 of a file. `from_disk` first drops a synced file from the page cache."""
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        if from_disk and sys.platform == "linux":
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        size = os.fstat(file.fileno()).st_size
        buffer = memoryview(bytearray(min(size, 2**20)))
        for start in range(0, size, _WINDOW):
            meanwhile()
            _cache_in_huge_pages(file.fileno(), start, min(_WINDOW, size - start))
            while file.tell() < start + _WINDOW and (count := file.readinto(buffer)):
                digest.update(buffer[:count])
    return digest.hexdigest()


def settle(path: Path) -> None:
    """Sync a new file, and bring it back into the page cache as `checksum` does `from_disk`."""
    sync(path)
    if sys.platform == "linux" and (size := path.stat().st_size) >= _HUGE_PAGE:
        with path.open("rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for start in range(0, size, _WINDOW):
                _cache_in_huge_pages(file.fileno(), start, min(_WINDOW, size - start))


def _cache_in_huge_pages(descriptor: int, start: int, length: int) -> None:
    """Queries miss the TLB far less if the first read of a file brings it in as huge pages."""
    if sys.platform == "linux":
        with (
            contextlib.suppress(OSError, ValueError),
            mmap.mmap(descriptor, length, prot=mmap.PROT_READ, offset=start) as window,
        ):
            window.madvise(mmap.MADV_HUGEPAGE)
            window.madvise(_MADV_POPULATE_READ)
