"""One LMDB file of blocks: a named database for each column, and a value for each block.

`lmdb` touches every page of a value that it returns, so finding the blocks through it would read a whole
shard at open. The writer therefore leaves a directory of where each block lies, relative to an anchor value.
"""

from __future__ import annotations

import shutil
import threading
import uuid
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import lmdb
import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import DamagedStoreError, LimitError
from howfar_model.sizes import format_size
from howfar_storage.files import checksum, sync
from howfar_storage.manifest import FileEntry

PAGE = 4096
_PADDING = bytes(48)  # LMDB starts a large value at 16 mod 64; this moves its payload to a cache line
_MAX_VALUE = 2**32 - 2**16
_COMMIT_BYTES = 32 * 2**20  # a write transaction holds its values on the heap
_DIRECTORY, _ANCHOR = b".directory", b".anchor"
_SETTINGS = {"subdir": False, "lock": False, "max_dbs": 64, "lib_version": 0}

Block = tuple[int, Mapping[str, NDArray[Any]]]
"""A block's number, and its bytes in each column."""


class Directory(NamedTuple):
    """Where the blocks of one column lie in memory."""

    numbers: NDArray[np.int64]
    addresses: NDArray[np.int64]
    sizes: NDArray[np.int64]


def size_on_disk(payload: int) -> int:
    """The most that one block of one column adds to its file, whatever else the file holds."""
    return -(-(payload + len(_PADDING) + 16) // PAGE) * PAGE + 128


def _address(value: memoryview) -> int:
    return int(np.frombuffer(value, np.uint8).ctypes.data)


def _key(number: int) -> bytes:
    return number.to_bytes(4, "big")


def write_blocks(
    path: Path, blocks: Iterable[Block], scratch: Path, meanwhile: Callable[[], None] = lambda: None
) -> FileEntry:
    """Write and sync a file. It appears whole or not at all, so a task that writes it can run again.

    `meanwhile` is called while the file is read back, and may raise to give it up.
    """
    partial = scratch / uuid.uuid4().hex
    try:
        with lmdb.open(str(partial), sync=False, mode=0o644, map_size=2**26, **_SETTINGS) as environment:
            _write_directory(environment, _write_values(environment, blocks))
        sync(partial)
        entry = FileEntry(partial.stat().st_size, checksum(partial, from_disk=True, meanwhile=meanwhile))
        partial.replace(path)
    except lmdb.Error as error:
        free = format_size(shutil.disk_usage(path.parent).free)
        raise LimitError(f"cannot write {path.name} ({error}). The disk has {free} free.") from error
    finally:
        partial.unlink(missing_ok=True)
    return entry


def _write_values(environment: Any, blocks: Iterable[Block]) -> dict[str, list[int]]:
    written: dict[str, list[int]] = defaultdict(list)
    pending: list[tuple[str, int, bytes]] = []
    pending_bytes = 0
    for number, columns in blocks:
        for column, payload in columns.items():
            if payload.nbytes > _MAX_VALUE:
                raise LimitError(f"a block of {column} takes {format_size(payload.nbytes)}; LMDB holds 4GB.")
            pending.append((column, number, b"".join((_PADDING, np.ascontiguousarray(payload).data))))
            pending_bytes += payload.nbytes
            written[column].append(number)
        if pending_bytes >= _COMMIT_BYTES:
            _commit(environment, pending)
            pending, pending_bytes = [], 0
    _commit(environment, pending)
    return written


def _commit(environment: Any, values: list[tuple[str, int, bytes]]) -> None:
    used = (environment.info()["last_pgno"] + 1) * environment.stat()["psize"]
    environment.set_mapsize(used + 2 * sum(size_on_disk(len(value)) for *_, value in values) + 2**26)
    with environment.begin(write=True) as transaction:
        for column, number, value in values:
            transaction.put(_key(number), value, db=environment.open_db(column.encode(), txn=transaction))


def _write_directory(environment: Any, written: Mapping[str, list[int]]) -> None:
    """The anchor is large enough for pages of its own, which later transactions leave where they are."""
    databases = {column: environment.open_db(column.encode()) for column in written}
    directory = environment.open_db(_DIRECTORY)
    with environment.begin(write=True) as transaction:
        transaction.put(_ANCHOR, bytes(environment.stat()["psize"] * 3 // 4), db=directory)
    rows: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    for column, numbers in written.items():
        for number in numbers:
            with environment.begin(buffers=True) as transaction:
                anchor = _address(transaction.get(_ANCHOR, db=directory))
                value = transaction.get(_key(number), db=databases[column])[len(_PADDING) :]
                rows[column].append((number, _address(value) - anchor if value else 0, len(value)))
            # Mapping the file afresh keeps the pages just touched out of this process's resident set.
            environment.set_mapsize(environment.info()["map_size"])
    with environment.begin(write=True) as transaction:
        for column, table in rows.items():
            transaction.put(column.encode(), np.array(table, "<i8").tobytes(), db=directory)


class BlockFile:
    """A file mapped for reading. Its addresses hold for as long as this object lives."""

    # One process cannot open an environment twice, so handles are shared by count. A finalizer may run
    # wherever memory is allocated, hence the re-entrant lock.
    _lock = threading.RLock()
    _open: dict[tuple[int, int], tuple[Any, dict[str, Directory]]] = {}  # noqa: RUF012
    _users: Counter[tuple[int, int]] = Counter()  # noqa: RUF012

    def __init__(self, path: Path) -> None:
        status = path.stat()
        identity = (status.st_dev, status.st_ino)
        with self._lock:
            self._users[identity] += 1
            weakref.finalize(self, self._release, identity).atexit = False
            if identity not in self._open:
                self._open[identity] = _map(path, status.st_size)
            self.columns = self._open[identity][1]

    @classmethod
    def _release(cls, identity: tuple[int, int]) -> None:
        with cls._lock:
            cls._users[identity] -= 1
            if not cls._users[identity]:
                del cls._users[identity]
                if mapped := cls._open.pop(identity, None):
                    mapped[0].close()


def _map(path: Path, size: int) -> tuple[Any, dict[str, Directory]]:
    try:
        environment = lmdb.open(str(path), readonly=True, map_size=size, **_SETTINGS)
        directory = environment.open_db(_DIRECTORY, create=False)
        with environment.begin(db=directory, buffers=True) as transaction:
            anchor = _address(transaction.get(_ANCHOR))
            columns = {}
            for name, value in transaction.cursor():
                if name != _ANCHOR:
                    numbers, offsets, sizes = np.frombuffer(value, "<i8").reshape(-1, 3).T.copy()
                    if sizes.min() < 0 or np.ptp([0, *offsets, *(offsets + sizes)]) > size:
                        raise ValueError("a block lies outside the file")
                    columns[str(name, "utf-8")] = Directory(numbers, anchor + offsets, sizes)
    except (lmdb.Error, TypeError, ValueError) as error:
        raise DamagedStoreError(f"{path.name} cannot be opened ({error}). Roll back or rebuild.") from error
    return environment, columns
