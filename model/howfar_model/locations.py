"""Telling a folder's path from a URL."""

from __future__ import annotations

import os
import re
from pathlib import Path

from howfar_model.errors import InvalidInputError

BUCKET_SCHEMES = ("s3", "s3a", "gs", "az", "azure", "abfs", "abfss")
_SCHEME = r"([A-Za-z][A-Za-z0-9+.-]+):/"


def scheme_of(location: str | os.PathLike[str]) -> str | None:
    """The scheme of a URL, also of one that `Path` has left a single slash."""
    match = re.match(_SCHEME + "/" * isinstance(location, str), os.fspath(location))
    return match[1].lower() if match else None


def as_folder(location: str | os.PathLike[str]) -> Path:
    """A URL is refused, since it would become a folder with a name such as `s3:`."""
    if scheme_of(location):
        raise InvalidInputError(
            f"{location} is a URL, and a folder is needed here. Work on a store in a folder, and take it to "
            "or from a bucket with `howfar copy` (in Python, `howfar.stores.copy`)."
        )
    return Path(location)
