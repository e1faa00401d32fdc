"""A worker from start to stop."""

from __future__ import annotations

import fcntl
import gc
import os
import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from howfar_server import counters, logs
from howfar_server.assignments import Assignment, Assignments, Owners, WorkerConfig
from howfar_server.credentials import Credentials
from howfar_server.link import Link, die, link_to_parent

if TYPE_CHECKING:
    from howfar_server.worker.server import Server

_TICK_SECONDS = 0.1
_GIL_SECONDS = 0.0002  # a small call takes the GIL several times, and by default waits up to 5 ms for each


class Worker:
    """The orders that the supervisor gives."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._server: Server
        self.listening: Server | None = None

    def warm_up(self, config: WorkerConfig) -> None:
        from howfar_server.worker.server import Server

        logs.configure(config.settings.log_format)
        _load_kernels(config.scratch / "compiled")
        os.chdir(config.scratch)
        self._server = Server(config, self._link.other)
        # Or else a full collection would stall some call while it walks the compiler's objects.
        gc.collect()
        gc.freeze()
        sys.setswitchinterval(_GIL_SECONDS)

    def listen(
        self,
        credentials: Credentials,
        assignments: Assignments,
        prepared: dict[str, list[str]],
        owners: Owners,
    ) -> None:
        self.use(credentials)
        self.set_owners(owners)
        for name, assignment in assignments.items():
            self.serve(name, assignment)
        for name, generations in prepared.items():
            self.prepare(name, generations)
        self._server.listen()
        self.listening = self._server

    def prepare(self, name: str, generations: list[str]) -> dict[str, str]:
        return self._server.catalogue.prepare(name, generations)

    def serve(self, name: str, assignment: Assignment | None) -> None:
        self._server.catalogue.serve(name, assignment)

    def in_use(self, name: str) -> set[str]:
        return self._server.catalogue.in_use(name)

    def set_owners(self, owners: Owners) -> None:
        self._server.fetcher.set_owners(owners)

    def use(self, credentials: Credentials) -> None:
        self._server.use(credentials)

    def take_snapshot(self) -> counters.Snapshot:
        return counters.take(self._server.in_flight)


def _load_kernels(marker: Path) -> None:
    """The first worker fills the cache on disk while the others wait, and then they all read it."""
    from howfar.warmup import compile_queries

    with marker.open("a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not marker.stat().st_size:
            compile_queries()
            file.write(b"done")
            return
    compile_queries()


def main() -> None:
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda caught, _: signals.append(caught))
    link = link_to_parent()
    worker = Worker(link)
    link.open(worker, on_close=die)
    while not signals:
        time.sleep(_TICK_SECONDS)
    if worker.listening:
        worker.listening.drain()
        worker.listening.recorder.close()
    os._exit(0)  # without waiting for the threads of calls that outlasted the drain


if __name__ == "__main__":
    main()
