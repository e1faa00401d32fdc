"""Compiled kernels on disk.

numba's own cache goes stale when a callee in another file changes, can mix up two processes' writes, and
fails the import when no folder is writable. This one keys each file by all the source that a kernel can
reach, writes atomically, and does without a folder that it cannot write to.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGES = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (howfar(?:\.\w+)+) import (\w+)?", re.MULTILINE)


def cache_folder() -> Path:
    """HOWFAR_KERNEL_CACHE, or howfar/kernels in the user's cache folder."""
    if chosen := os.environ.get("HOWFAR_KERNEL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "howfar", "kernels")


@cache
def _digest_and_imports(file: Path) -> tuple[bytes, list[Path]]:
    source = file.read_bytes()
    modules = [name for module, first in _IMPORT.findall(source) for name in (module, module + b"." + first)]
    files = [_PACKAGES / (module.decode().replace(".", "/") + ".py") for module in modules]
    return hashlib.sha256(source).digest(), [each for each in files if each.is_file()]


def _source_digests(file: Path) -> list[bytes]:
    """Of the file, and of all that it imports from this package, directly or not."""
    digests: dict[Path, bytes] = {}
    pending = [file]
    while pending:
        if (file := pending.pop()) not in digests:
            digests[file], imports = _digest_and_imports(file)
            pending += imports
    return sorted(digests.values())


class KernelCache(NullCache):  # type: ignore[misc]
    """One file for each signature of one kernel. `origins` are the functions whose files it is made from."""

    def __init__(self, name: str, origins: list[Callable[..., Any]]) -> None:
        self._name = name
        # Read now: the source may be upgraded while this process still runs the old one.
        self._sources = [_source_digests(Path(origin.__code__.co_filename)) for origin in origins]

    def _file(self, signature: Any, codegen: Any) -> Path:
        types = [str(each) for each in getattr(signature, "args", signature)]
        key = (self._sources, types, codegen.magic_tuple(), numba.__version__, sys.version_info[:2])
        return cache_folder() / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Not `context.refresh()`, which imports all of numba and scipy.linalg. Loading needs the runtime.
        rtsys.initialize(context)
        try:
            compiled = pickle.loads(self._file(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return CompileResult._rebuild(context, *compiled)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._name} holds an address of this process, so it cannot be cached.")
        file = self._file(signature, compiled.codegen)
        partial = file.with_name(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(dumps(compiled._reduce()))
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
