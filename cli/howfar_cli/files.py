"""Writing a file so that it is either whole or as it was."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from howfar_model.errors import HowfarError, InvalidInputError


@contextmanager
def replacing(name: str) -> Iterator[Path]:
    """A new file to fill, with the same suffix. It takes the place of `name` if the block ends well."""
    target = Path(name)
    try:
        if target.is_dir() or name.endswith("/"):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if target.exists() and not target.is_file():
            # A pipe or a device has no content to protect, and must not be replaced.
            yield target
            return
        target = target.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        partial = target.with_name(f".howfar-{uuid.uuid4().hex[:12]}{Path(name).suffix}")
        partial.touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, partial)
            yield partial
            with partial.open("r+b") as file:  # Windows flushes only what is open for writing
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except (BrokenPipeError, HowfarError):
        raise
    except OSError as error:
        raise InvalidInputError(f"cannot write {name}: {error.strerror or error}.") from error
