"""A lull for gRPC to stop in.

When a gRPC server stops, it ends with CANCELLED the calls in its queue, and those that were sent before their
callers heard of the stop. So a worker first takes calls from the queue without starting them. Their callers
wait and send no more, and the calls are answered once gRPC has told everybody to reconnect.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from howfar_server.worker.pools import DONE, Pool

_LULL_SECONDS = 0.2
_LOOK_SECONDS = 0.001


class Pause:
    def __init__(self) -> None:
        self._is_on = False
        self._held: list[tuple[Pool, Callable[[], object]]] = []
        self._last_arrival = 0.0
        self._lock = threading.Lock()

    def begin(self) -> None:
        self._last_arrival, self._is_on = time.monotonic(), True

    def hold(self, pool: Pool, start: Callable[..., object], *arguments: Any) -> None:
        """Start a call at once, or when the pause has ended."""
        if self._is_on:
            with self._lock:
                if self._is_on:
                    self._held.append((pool, partial(start, *arguments)))
                    self._last_arrival = time.monotonic()
                    return
        start(*arguments)

    def is_quiet(self) -> bool:
        return time.monotonic() > self._last_arrival + _LULL_SECONDS

    def end(self, deadline: float) -> None:
        """Each call that was held starts as soon as its pool has room."""
        with self._lock:
            self._is_on = False
        for pool, start in self._held:
            while pool.is_full() and time.monotonic() < deadline:
                time.sleep(_LOOK_SECONDS)
            start()
        self._held.clear()


class Pausing(ThreadPoolExecutor):
    """A pool whose tasks heed a pause."""

    def __init__(self, pool: Pool, pause: Pause) -> None:
        super().__init__()
        self._pool, self._pause = pool, pause

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        self._pause.hold(self._pool, self._pool.submit, task, *arguments)
        return DONE
