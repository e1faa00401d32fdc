"""Sharing a worker's time among calls of all sizes. Work is counted in pairs of plain ids."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from howfar.kernels.threads import thread_count
from howfar_server.settings import Settings
from howfar_server.worker.calls import Call, take_time

T = TypeVar("T")

PLACE_WORK = 16
"""Of a point, of an id on a map, and of an id whose second measure is asked for."""
ROUTE_WORK = 256
_MOST_WORK_IN_PLACE = 1024  # about as long as it takes to hand a call to a thread
_LARGE_CALL = 4096


class Throttle:
    """If all large calls ran at once, each would be late, and the worker too starved to turn any away."""

    def __init__(self, settings: Settings) -> None:
        at_once = max(2, thread_count(None) // (settings.workers or 1)) * (2 if settings.peers else 1)
        self._free = threading.Semaphore(at_once)

    @contextmanager
    def one(self, work: int, call: Call) -> Iterator[None]:
        """Small calls are answered in place, larger ones on a thread, and the largest in turns."""
        if work > _MOST_WORK_IN_PLACE:
            take_time(call)
        if work < _LARGE_CALL:
            yield
            return
        with self._free:
            take_time(call)
            yield

    def each(self, work: int, call: Call, parts: Iterator[T]) -> Iterator[T]:
        """Each part is made in a turn of its own, so that a slow reader keeps nobody waiting."""
        while True:
            with self.one(work, call):
                part = next(parts, None)
            if part is None:
                return
            yield part
