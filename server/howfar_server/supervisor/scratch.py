"""A server's private temporary folder, where uploads wait for their builds."""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from howfar_model.errors import InvalidInputError

_PREFIX = "howfar-serve-"
_MARKER = "in-use"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A new folder, removed at the end. Those that killed servers have left behind are removed first."""
    try:
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            _remove_if_abandoned(folder)
        temporary = tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)
    except OSError:
        raise InvalidInputError(
            "the server needs a temporary folder to write in. Set TMPDIR to one."
        ) from None
    with temporary as name, _locked(Path(name)):
        Path(name, _MARKER).touch()  # only now, so that no other server takes the folder for abandoned
        yield Path(name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """systemd-tmpfiles honours this lock too, and spares a server that has run for weeks."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError):
        if folder.lstat().st_uid == os.getuid() and (folder / _MARKER).exists():
            with _locked(folder):
                shutil.rmtree(folder)
