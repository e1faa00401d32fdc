"""Remembering which files have matched their checksums, so that one shared by generations is read once."""

from __future__ import annotations

import contextlib
import glob
import json
import time
from pathlib import Path

from howfar_storage.files import checksum

_TRUST_SECONDS = 3600  # a failing disk changes bytes without changing a file's times


def _identity(file: Path) -> str:
    """Without the ctime, which changes whenever a generation adopts the file or is pruned."""
    status = file.stat()
    return f"{status.st_dev}:{status.st_ino}:{status.st_size}:{status.st_mtime_ns}"


class VerifiedFiles:
    """The checksum of each file, under any of its names, and when it was read."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[str, float]] = {}

    def matches(self, file: Path, sha256: str) -> bool:
        """Read the file, unless it matched lately and has not been written to since."""
        identity, now = _identity(file), time.time()
        known, when = self._known.pop(identity, ("", 0.0))
        if known != sha256 or not 0 <= now - when < _TRUST_SECONDS:
            known, when = checksum(file), now
        if known == sha256:
            self._known[identity] = known, when
        return known == sha256

    def add(self, file: Path, sha256: str) -> None:
        """Take the word of whoever has just written the file."""
        self._known[_identity(file)] = sha256, time.time()

    def keep_only(self, generations: Path) -> None:
        """Forget all but the files in this folder's folders, which may be pruned meanwhile."""
        kept = set()
        for name in glob.glob("*/*", root_dir=generations):
            with contextlib.suppress(OSError):
                kept.add(_identity(generations / name))
        self._known = {identity: self._known[identity] for identity in kept & self._known.keys()}

    def load(self, record: Path) -> None:
        """A record that is lost or torn only costs the reading that it would have saved."""
        with contextlib.suppress(AttributeError, OSError, TypeError, ValueError):
            for identity, (sha256, when) in json.loads(record.read_bytes()).items():
                self._known.setdefault(identity, (sha256, float(when)))

    def save(self, record: Path) -> None:
        with contextlib.suppress(OSError):
            record.write_text(json.dumps(self._known) + "\n", encoding="utf-8")
