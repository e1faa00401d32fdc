"""Whether the machines of a cluster run the very code that this one does."""

from __future__ import annotations

import hashlib
from pathlib import Path

import howfar_model
import howfar_storage
from howfar_model.errors import InvalidInputError


def _fingerprint() -> str:
    """Of the source, since two checkouts between releases have one version number."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parent, Path(howfar_model.__file__), Path(howfar_storage.__file__)):
        for file in sorted(package.parent.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


FINGERPRINT = _fingerprint()
PROBE = f"__import__('importlib').import_module('{__name__}').FINGERPRINT"
"""An expression, because a machine without howfar could not even unpickle a function."""


def check_version(machine: str, answer: object) -> None:
    """`answer` is what PROBE gave there, or the error that it raised."""
    if isinstance(answer, Exception) and __name__ not in str(answer):
        raise InvalidInputError(
            f"{machine} cannot import howfar ({answer}). Install it on the scheduler and on every worker."
        )
    if answer != FINGERPRINT:
        raise InvalidInputError(
            f"{machine} has another version of howfar than this machine. "
            "Install the same on the scheduler and on every worker, and restart them."
        )
