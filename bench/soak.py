"""A billion answers, each checked against Dijkstra, while faults rain on the server."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from itertools import count, cycle
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from bench import release
from bench.harness import Section, Setting, Target
from howfar_client import Client, HowfarError
from howfar_storage.store import POINTER, Store
from tests.servers import RunningServer, eventually, running_server

ANSWERS, FAULTS, WORKERS = 10**9, 350, 2
SIDE, WEIGHTINGS = 45, 3
VERTICES = SIDE**2
KINDS = (
    ({"method": "exact"}, 1),
    ({"k": 2}, 3),
    ({"method": "exact", "compact": True}, 1),
    ({"k": 3}, 5),
    ({"live": True}, 1),
)
"""Options, and the stretch that they promise."""
MARK = VERTICES, VERTICES + 1
"""An edge apart from the grid, whose weight is the version. Every call asks for it, as its last pair."""
BATCH, MATRIX_SIDE, JSON_BATCH = 50_000, 1000, 200
RESEND_SECONDS, LONGEST_HOURS = 0.1, 2

_CELLS = np.arange(VERTICES).reshape(SIDE, SIDE)
_TAILS = np.concatenate((_CELLS[:-1].ravel(), _CELLS[:, :-1].ravel()))
_HEADS = np.concatenate((_CELLS[1:].ravel(), _CELLS[:, 1:].ravel()))


def _weights(version: int) -> NDArray[np.int64]:
    return np.random.default_rng(version % WEIGHTINGS).integers(1, 1000, len(_TAILS))


def graph_of(version: int) -> NDArray[np.int64]:
    return np.vstack((np.column_stack((_TAILS, _HEADS, _weights(version))), (*MARK, version)))


class Judge:
    """Knows which versions were published whole, and their true distances."""

    def __init__(self) -> None:
        grids = (csr_array((_weights(each), (_TAILS, _HEADS)), (VERTICES,) * 2) for each in range(WEIGHTINGS))
        self._true = [dijkstra(grid, directed=False) for grid in grids]
        self.published: dict[int, int] = {}
        """The stretch that each promises."""
        self.newest = 0
        self.counts: Counter[tuple[str, str]] = Counter()
        self._lock = threading.Lock()

    def tally(self, caller: str, **amounts: int) -> None:
        with self._lock:
            self.counts.update({(caller, what): amount for what, amount in amounts.items()})

    def total(self, what: str) -> int:
        with self._lock:
            return sum(amount for (_, each), amount in self.counts.items() if each == what)

    def check(
        self, caller: str, mark: float, pairs: tuple, upper: NDArray, lower: NDArray | float = 0
    ) -> None:
        wrong = upper.size
        if mark in self.published:
            true, stretch = self._true[int(mark) % WEIGHTINGS][pairs], self.published[int(mark)]
            wrong -= np.count_nonzero((lower <= true) & (true <= upper) & (upper <= stretch * true))
            self.newest = max(self.newest, int(mark))
        self.tally(caller, calls=1, answers=upper.size, wrong=wrong)

    def update(self, client: Client, version: int, stretch: int) -> None:
        """Once the call has returned, an answer from an older version is wrong."""
        self.published[version] = stretch
        try:
            mark = client.update("grid", graph_of(version)).distance(*MARK)
            self.tally("gRPC, updates", calls=1, answers=1, wrong=int(mark != version))
        except HowfarError as error:
            print(f"an update failed: {error!r}")
            self.tally("gRPC, updates", failed=1)


def marked(rng: np.random.Generator, size: int) -> NDArray[np.int64]:
    return np.column_stack((rng.integers(VERTICES, size=(2, size)), MARK))


def _call_by_grpc(server: RunningServer, judge: Judge, stop: threading.Event) -> None:
    rng = np.random.default_rng(1)
    with Client(server.address) as client:
        oracle = client.oracle("grid")
        while not stop.is_set():
            try:
                for size in (1, BATCH):
                    lower, upper = oracle.bounds(*(ends := marked(rng, size)))
                    judge.check("gRPC, pairs", upper[-1], tuple(ends[:, :-1]), upper[:-1], lower[:-1])
                matrix = oracle.matrix(*(ends := marked(rng, MATRIX_SIDE)))
                judge.check("gRPC, matrices", matrix[-1, -1], np.ix_(*ends[:, :-1]), matrix[:-1, :-1])
            except HowfarError as error:
                print(f"a call failed: {error!r}")
                judge.tally("gRPC, pairs", failed=1)


def call_by_http(server: RunningServer, judge: Judge, stop: threading.Event, pause: float = 0.01) -> None:
    """A call whose connection breaks is sent once more, as a proxy would."""
    rng = np.random.default_rng(2)
    with closing(HTTPConnection(server.http, timeout=60)) as connection:
        while not stop.wait(pause):
            us, vs = ends = marked(rng, JSON_BATCH)
            body = {"oracle": "grid", "sources": {"ints": us.tolist()}, "targets": {"ints": vs.tolist()}}
            for outcome in ("resent", "failed"):
                try:
                    headers = {"content-type": "application/json"}
                    connection.request("POST", "/howfar.v1.QueryService/Query", json.dumps(body), headers)
                    answers = np.array(json.load(connection.getresponse())["distances"], float)
                except (OSError, HTTPException, KeyError) as error:
                    print(f"an HTTP call is {outcome}: {error!r}")
                    connection.close()
                    stop.wait(RESEND_SECONDS)
                    judge.tally("HTTP, pairs", **{outcome: 1})
                else:
                    judge.check("HTTP, pairs", answers[-1], tuple(ends[:, :-1]), answers[:-1])
                    break


class Faults:
    """Each waits until it has taken effect, and says whether it struck."""

    def __init__(self, work: Path, judge: Judge) -> None:
        self.store, self._work, self._judge = Store(work / "root" / "grid"), work, judge
        self._versions, self._rng = count(1), np.random.default_rng(3)
        self._kinds = cycle(KINDS)
        self._options, self._stretch = KINDS[0]

    def _next_graph(self) -> tuple[int, Path, dict]:
        version, file = next(self._versions), self._work / "grid.txt"
        np.savetxt(file, graph_of(version), "%d")
        return version, file, self._options

    def publish(self) -> int:
        self._options, self._stretch = next(self._kinds)
        version, file, options = self._next_graph()
        self._judge.published[version] = self._stretch
        howfar.build(file, self.store.path, **options).close()
        return version

    def swap(self, _server: RunningServer) -> bool:
        version = self.publish()
        return eventually(lambda: self._judge.newest == version)

    def kill_a_worker(self, server: RunningServer) -> bool:
        started = len(server.events("worker_started"))
        os.kill(int(self._rng.choice(server.worker_pids())), signal.SIGKILL)
        return eventually(lambda: len(server.events("worker_started")) > started)

    def update(self, server: RunningServer) -> bool:
        with Client(server.address) as client:
            self._judge.update(client, next(self._versions), self._stretch)
        return True

    def kill_an_updater(self, server: RunningServer) -> bool:
        def kill() -> None:
            for pid in updaters:
                os.kill(pid, signal.SIGKILL)

        updaters = eventually(server.updater_pids)
        return self._in_an_update(server, kill)

    def kill_a_worker_in_an_update(self, server: RunningServer) -> bool:
        return self._in_an_update(server, lambda: self.kill_a_worker(server))

    def _in_an_update(self, server: RunningServer, strike: Callable[[], object]) -> bool:
        """As it takes the store, while it writes, or as it publishes. The update must still succeed."""
        sign = self._rng.choice(["drafts/*", "drafts/*/*", "generations/*"])
        litter = set(self.store.path.glob(sign))
        with ThreadPoolExecutor() as pool:
            update = pool.submit(self.update, server)
            with suppress(FileNotFoundError):
                while not update.done() and not {*self.store.path.glob(sign)} - litter:
                    time.sleep(0.001)
            if struck := not update.done():
                strike()
            return update.result() and struck

    def kill_a_build(self, _server: RunningServer) -> bool:
        version, file, options = self._next_graph()
        before, litter = self.store.pointer(), set(self.store.path.glob("drafts/*"))
        flags = [f"--{name}" + f"={value}" * (value is not True) for name, value in options.items()]
        self._judge.published[version] = self._stretch  # it may end first
        quietly = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*release.COMMAND, "build", file, self.store.path, *flags], **quietly) as build:
            # Half of them at once, and half while they write their files.
            sign = "drafts/*/*" if self._rng.integers(2) else "drafts/*"
            with suppress(FileNotFoundError):
                while build.poll() is None and not {*self.store.path.glob(sign)} - litter:
                    time.sleep(0.002)
            build.kill()
        if struck := self.store.pointer() == before:
            del self._judge.published[version]
        return struck

    def damage_a_generation(self, server: RunningServer) -> bool:
        """A copy from another machine, with a flipped bit or cut short. Its version is never published."""
        (_, file, options), other = self._next_graph(), Store(self._work / "elsewhere")
        howfar.build(file, other.path, **options).close()
        generation, victim = other.pointer().current, self._rng.choice(sorted(other.folder().glob("*.lmdb")))
        content = bytearray(victim.read_bytes())
        content[at := int(self._rng.integers(len(content)))] ^= 1 << int(self._rng.integers(8))
        victim.unlink()
        victim.write_bytes(content if self._rng.integers(2) else content[:at])
        shutil.copytree(other.folder(), self.store.folder(generation))
        pointer = {"current": generation, "previous": self.store.pointer().current}
        (other.path / POINTER).write_text(json.dumps(pointer))
        (other.path / POINTER).replace(self.store.path / POINTER)
        shutil.rmtree(other.path)
        return bool(eventually(lambda: server.events("generation_rejected", generation=generation)))


def run(setting: Setting) -> list[Section]:
    judge, stop, struck, start = Judge(), threading.Event(), Counter[str](), time.monotonic()
    faults = Faults(setting.work, judge)
    kinds: dict[str, Callable[[RunningServer], bool]] = {
        "swaps": faults.swap,
        "updates": faults.update,
        "updaters killed in an update": faults.kill_an_updater,
        "workers killed in an update": faults.kill_a_worker_in_an_update,
        "damaged generations": faults.damage_a_generation,
        "killed workers": faults.kill_a_worker,
        "killed builds": faults.kill_a_build,
    }
    faults.publish()
    with (
        running_server(
            faults.store.path.parent, workers=WORKERS, allow_build=True, http="127.0.0.1:0"
        ) as server,
        ThreadPoolExecutor() as pool,
    ):
        callers = [pool.submit(each, server, judge, stop) for each in (_call_by_grpc, call_by_http)]
        try:
            for _ in range(FAULTS // len(kinds)):
                for name, fault in kinds.items():
                    while not fault(server):
                        pass
                    struck[name] += 1
            eventually(lambda: judge.total("answers") >= ANSWERS or callers[0].done(), LONGEST_HOURS * 3600)
        finally:
            stop.set()
        for caller in callers:
            caller.result()
    columns = ("calls", "answers", "wrong", "failed", "resent")
    names = sorted({caller for caller, _ in judge.counts})
    minutes, suffered = (time.monotonic() - start) / 60, [f"{times} {name}" for name, times in struck.items()]
    method = (
        f"{WORKERS} workers serve a grid of {VERTICES:,} vertices for {minutes:.0f} minutes, through "
        f"{', '.join(suffered)}. Each swap and update changes the weights, and swaps are to full, compact "
        "or separator labels, or to bunches. An answer is wrong if it, or its lower bound, breaks the "
        "guarantee against scipy's Dijkstra, or if it comes from a damaged or unfinished generation. gRPC "
        "calls have the client's retries. An HTTP call whose connection breaks is resent once, after "
        f"{RESEND_SECONDS} s."
    )
    rows = [[name, *(judge.counts[name, what] for what in columns)] for name in names]
    targets = [
        Target("answers checked", judge.total("answers"), at_least=ANSWERS),
        Target("faults", struck.total(), at_least=FAULTS),
        Target("wrong answers", judge.total("wrong"), at_most=0),
        Target("failed calls", judge.total("failed"), at_most=0),
    ]
    return [Section("A soak with faults", method, ["", *columns], rows, targets)]
