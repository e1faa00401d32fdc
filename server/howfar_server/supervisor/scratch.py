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
_LOCK = "server.lock"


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
    with temporary as name, Path(name, "new.lock").open("wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        os.rename(lock.name, Path(name, _LOCK))  # so that no other server ever sees it unlocked
        yield Path(name)


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError):
        if folder.lstat().st_uid == os.getuid():
            with (folder / _LOCK).open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
