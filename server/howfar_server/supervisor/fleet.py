"""The worker processes: kept alive, and kept in step."""

from __future__ import annotations

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

from howfar_model.errors import HowfarError, UnavailableError
from howfar_server import logs
from howfar_server.assignments import Assignment, Owners, WorkerConfig
from howfar_server.counters import Snapshot
from howfar_server.credentials import Credentials
from howfar_server.link import Link, LinkClosedError, spawn

_OBEY_SECONDS = 30  # a worker that takes longer over an order is stuck, and is replaced
_SNAPSHOT_SECONDS = 1
_EXIT_SECONDS = 5
_LONGEST_PAUSE = 10.0
# By default glibc hands a batch's buffers back to the system, and the next batch faults them in again.
MALLOC = {
    "MALLOC_MMAP_THRESHOLD_": str(31 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_ARENA_MAX": "1",
}


class _Worker(NamedTuple):
    process: subprocess.Popen[bytes]
    link: Link


class Fleet:
    """An order returns once every worker has carried it out. A new worker catches up before it listens."""

    def __init__(self, config: WorkerConfig) -> None:
        self._config = config
        self.credentials = config.credentials
        self._ordering = threading.Lock()
        self._prepared: dict[str, list[str]] = {}
        self._assignments: dict[str, Assignment] = {}
        self._owners: Owners = {}
        self._spawning = threading.Lock()
        self._alive: set[_Worker] = set()
        self._listening: set[_Worker] = set()
        self._owed_snapshots: dict[_Worker, tuple[Future[Snapshot], int]] = {}
        self._may_listen = threading.Event()
        self._stopping = threading.Event()
        self._keepers: list[threading.Thread] = []
        self.failure: HowfarError | None = None
        """Why the latest worker that failed to start did so."""
        self.restarts = 0

    @property
    def listening(self) -> int:
        return len(self._listening)

    def start(self, count: int, control_api: object, on_exit: Callable[[int], None]) -> None:
        """Start the workers, which may call `control_api`. They warm up, and then wait for `let_listen`."""
        for _ in range(count):
            self._keepers.append(
                threading.Thread(target=self._keep, args=(control_api, on_exit), daemon=True)
            )
            self._keepers[-1].start()

    def let_listen(self) -> None:
        self._may_listen.set()

    def prepare(self, name: str, generations: list[str]) -> dict[str, str]:
        """Have every worker open these generations. Returns why, for each that some worker cannot open.

        All answer for a generation before any serves it, so a call that is pinned to it may go to any.
        """
        with self._ordering:
            self._prepared[name] = generations
            replies = self._order(self._listening, "prepare", name, generations)
        return {generation: why for failures in replies for generation, why in failures.items()}

    def serve(self, name: str, assignment: Assignment | None) -> None:
        with self._ordering:
            self._prepared.pop(name, None)
            if assignment is None:
                self._assignments.pop(name, None)
            else:
                self._assignments[name] = assignment
            self._order(self._listening, "serve", name, assignment)

    def in_use(self, name: str) -> set[str]:
        """The generations of an oracle that calls are on, or have named since this was last asked."""
        with self._ordering:
            return set[str]().union(*self._order(self._listening, "in_use", name))

    def set_owners(self, owners: Owners) -> None:
        with self._ordering:
            self._owners = owners
            self._order(self._listening, "set_owners", owners)

    def use(self, credentials: Credentials) -> None:
        with self._ordering:
            self.credentials = credentials
            self._order(self._listening, "use", credentials)

    def snapshots(self) -> list[Snapshot]:
        """What the workers have counted. A late one comes with a later call. For one thread at a time."""
        owed = {
            worker: self._owed_snapshots.get(worker) or (worker.link.submit("take_snapshot"), 0)
            for worker in self._listening.copy()
        }
        done, _ = wait([snapshot for snapshot, _ in owed.values()], _SNAPSHOT_SECONDS)
        self._owed_snapshots = {
            worker: (snapshot, waited + _SNAPSHOT_SECONDS)
            for worker, (snapshot, waited) in owed.items()
            if snapshot not in done
        }
        for worker, (_, waited) in self._owed_snapshots.items():
            if waited >= _OBEY_SECONDS:
                _give_up_on(worker)
        return [snapshot.result() for snapshot in done if not snapshot.exception()]

    def drain(self) -> None:
        """Tell the workers to finish their calls and exit."""
        with self._spawning:
            self._stopping.set()
        self._may_listen.set()
        for worker in self._alive.copy():
            worker.process.terminate() if worker in self._listening else worker.process.kill()

    def join(self, hurry: Callable[[], bool]) -> None:
        """Wait for the workers to exit. They are killed if they are late, or once `hurry` says so."""
        deadline = time.monotonic() + self._config.settings.drain_seconds + _EXIT_SECONDS
        for keeper in self._keepers:
            while keeper.is_alive() and time.monotonic() < deadline and not hurry():
                keeper.join(0.1)
        for worker in self._alive.copy():
            worker.process.kill()
            worker.process.wait()

    def _keep(self, control_api: object, on_exit: Callable[[int], None]) -> None:
        """Keep one place filled. Workers that cannot even start are tried at growing intervals."""
        pause = 0.0
        while not self._stopping.wait(pause):
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE)
            if (worker := self._spawn(control_api)) is None:
                continue
            if self._enlist(worker):
                pause = 0.0
            status = worker.process.wait()
            self._listening.discard(worker)
            self._alive.discard(worker)
            on_exit(worker.process.pid)
            if not self._stopping.is_set():
                self.restarts += 1
                logs.error("worker_died", worker=worker.process.pid, cause=describe_exit(status))

    def _spawn(self, control_api: object) -> _Worker | None:
        with self._spawning:
            if self._stopping.is_set():
                return None
            try:
                worker = _Worker(*spawn("howfar_server.worker", environment=MALLOC | dict(os.environ)))
            except OSError as error:
                self._failed(error)
                return None
            self._alive.add(worker)
        worker.link.open(control_api)
        return worker

    def _enlist(self, worker: _Worker) -> bool:
        try:
            worker.link.other.warm_up(self._config)
            self._may_listen.wait()
            with self._ordering:
                catch_up = worker.link.submit(
                    "listen", self.credentials, self._assignments, self._prepared, self._owners
                )
                catch_up.result(_OBEY_SECONDS * (1 + len(self._assignments)))
                self._listening.add(worker)
        except (HowfarError, TimeoutError) as error:
            worker.process.kill()
            ended = isinstance(error, LinkClosedError)
            self._failed(describe_exit(worker.process.wait()) if ended else error)
            return False
        logs.info("worker_started", worker=worker.process.pid)
        return True

    def _failed(self, cause: object) -> None:
        if not self._stopping.is_set():
            self.failure = UnavailableError(f"a worker could not start: {str(cause) or 'it is stuck'}")
            logs.error("worker_failed", message=str(self.failure))

    def _order(self, workers: Iterable[_Worker], method: str, *arguments: object) -> list[Any]:
        """The replies of those that obey. The others end, rather than serve something else."""
        orders = {worker: worker.link.submit(method, *arguments) for worker in list(workers)}
        wait(orders.values(), _OBEY_SECONDS)
        replies = []
        for worker, order in orders.items():
            if order.done() and not order.exception():
                replies.append(order.result())
            elif order.done():
                worker.process.kill()
            else:
                _give_up_on(worker)
        return replies


def _give_up_on(worker: _Worker) -> None:
    logs.error("worker_stuck", worker=worker.process.pid)
    worker.process.kill()


def describe_exit(status: int) -> str:
    """How a process ended, in words."""
    with suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"exit status {status}"
