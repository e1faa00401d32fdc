"""A file of named flat arrays, which are read in place.

It starts with the length of a JSON header, as a uint64. The header gives each array's numpy type, its count
and its offset from the first cache line after the header. The same arrays always make the same bytes, so
generations can share the file.
"""

from __future__ import annotations

import hashlib
import json
import mmap
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import DamagedStoreError
from howfar_storage.files import settle
from howfar_storage.manifest import FileEntry

Arrays = Mapping[str, NDArray[Any]]
_LINE = 64
_LENGTH_BYTES = 8
_MAPPED = WeakValueDictionary[tuple[int, ...], mmap.mmap]()
"""Generations that share a file share its mapping too, so that its pages are not faulted in again."""


def _padded(size: int) -> int:
    """Up to a cache line, with at least 8 bytes to spare: a kernel may read a narrow number as a wide one."""
    return -(-(size + 8) // _LINE) * _LINE


def write_arrays(path: Path, arrays: Arrays, meanwhile: Callable[[], None] = lambda: None) -> FileEntry:
    """Write and sync a file. `meanwhile` is called now and then, and may raise to give it up."""
    table, offset = {}, 0
    for name, array in arrays.items():
        table[name] = {"type": array.dtype.str, "count": array.size, "offset": offset}
        offset += _padded(array.nbytes)
    header = json.dumps(table).encode()
    start = np.frombuffer(len(header).to_bytes(_LENGTH_BYTES, "little") + header, np.uint8)
    pieces = [
        piece
        for array in (start, *arrays.values())
        for piece in (np.ascontiguousarray(array).data, bytes(_padded(array.nbytes) - array.nbytes))
    ]
    with path.open("xb") as file:  # never through a link to a published file
        for piece in pieces:
            meanwhile()
            file.write(piece)
    digest = hashlib.sha256()
    with ThreadPoolExecutor(1) as beside:  # so that the checksum is made while the disk works
        settling = beside.submit(settle, path)
        for piece in pieces:
            meanwhile()
            digest.update(piece)
    settling.result()
    return FileEntry(path.stat().st_size, digest.hexdigest())


def map_arrays(path: Path) -> Arrays:
    """They are read-only, and each keeps the file mapped."""
    with path.open("rb") as file:
        try:
            status = os.fstat(file.fileno())
            if (mapped := _MAPPED.get(identity := (status.st_dev, status.st_ino, status.st_size))) is None:
                mapped = _MAPPED[identity] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            end = _LENGTH_BYTES + int.from_bytes(mapped[:_LENGTH_BYTES], "little")
            return {
                name: np.frombuffer(mapped, each["type"], each["count"], _padded(end) + each["offset"])
                for name, each in json.loads(mapped[_LENGTH_BYTES : min(end, 2**20)]).items()
            }
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamagedStoreError(
                f"{path.name} cannot be opened ({error}). Roll back or rebuild."
            ) from error
