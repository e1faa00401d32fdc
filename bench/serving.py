"""A server under load while its generations change and a worker dies, and the memory that workers share."""

from __future__ import annotations

import itertools
import json
import os
import shutil
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from numpy.typing import NDArray

import howfar
from bench.harness import NY, NY_TIME, Section, Setting, Target, random_pairs
from bench.isolated import isolated
from bench.stalls import STALL, witnessed
from howfar import stores
from howfar_client import Client
from howfar_client.load import LoadResult, run_load
from howfar_client.transport import finish
from howfar_proto.arrays import get_array, put_ids
from howfar_proto.v1.query_pb2 import QueryRequest, QueryResponse
from howfar_server.child import ChildServer
from howfar_server.settings import OFF, Settings
from howfar_storage.files import replace_text
from howfar_storage.store import POINTER, Pointer, Store

METHODS = ("thorup-zwick", "wulff-nilsen")
VERSIONS = ((NY, 0), (NY_TIME, 0), (NY, 1))
"""Graphs and seeds. A server holds two generations, so the third is always one that it must check and map."""
BATCH, BATCHES = 1000, 256
SECONDS, CAPACITY_SECONDS = 60, 4
SWAPS, FIRST_SWAP, SWAP_EVERY = 20, 12.0, 2.0
KILL_AT = 53.0
SETTLING = 0.25
"""Seconds after its first answer for which a swap still counts: the workers unmap, and fault pages in."""
SHARING_WORKERS = 4
Spans = list[tuple[float, float]]


class Version(NamedTuple):
    """A generation in a store of its own, and what the library answers from it."""

    store: Path
    generation: str
    answers: NDArray[np.float64]


def _build(graph: Path, store: Path, method: str, seed: int) -> tuple[Version, NDArray]:
    with howfar.build(graph, store, method=method, k=4, seed=seed) as oracle:
        pairs = np.reshape(random_pairs(oracle, BATCH * BATCHES), (2, BATCHES, BATCH))
        answers = np.array([oracle.distances(us, vs) for us, vs in zip(*pairs, strict=True)])
        return Version(store, oracle.info.generation, answers), pairs


def _publish(version: Version, path: Path) -> None:
    """As a build ends, or a copy from another machine: the files, then the pointer, then the pruning."""
    store = Store(path)
    old = store.pointer() if store.exists() else Pointer(None, None)
    shutil.copytree(Store(version.store).folder(), store.folder(version.generation), copy_function=os.link)
    replace_text(path / POINTER, json.dumps(Pointer(version.generation, old.current)._asdict()))
    if old.previous:
        shutil.rmtree(store.folder(old.previous))


class _Replies(Client):
    """The client's connections and retries, but with the whole reply, which names its generation."""

    def query(self, request: QueryRequest) -> QueryResponse:
        return finish(self._caller.call("Query", request))


class _Subject:
    """One oracle on the server: its requests, its right answers, and its changes of generation."""

    def __init__(self, setting: Setting, method: str) -> None:
        self.method, self.store = method, setting.work / "root" / method
        built = [
            isolated(_build, setting.graph(graph), setting.work / f"{method}-{number}", method, seed).result
            for number, (graph, seed) in enumerate(VERSIONS)
        ]
        self.versions = [version for version, _ in built]
        for one, other in itertools.combinations(self.versions, 2):
            assert (one.answers != other.answers).any(axis=1).all(), "a mix-up would go unnoticed"
        self._answers = {version.generation: version.answers for version in self.versions}
        self._requests = [QueryRequest(oracle=method) for _ in range(BATCHES)]
        for request, us, vs in zip(self._requests, *built[0][1], strict=True):
            put_ids(request.sources, us)
            put_ids(request.targets, vs)
        self._turns = itertools.cycle(self.versions)
        self._newest, self._answered = "", threading.Event()
        self.wrong: list[int] = []
        self.publish_next()

    def publish_next(self) -> threading.Event:
        """The event is set by the new generation's first answer."""
        version = next(self._turns)
        self._newest, self._answered = version.generation, threading.Event()
        _publish(version, self.store)
        return self._answered

    def ask(self, client: _Replies, number: int) -> None:
        reply = client.query(self._requests[number % BATCHES])
        expected = self._answers[reply.generation][number % BATCHES]
        if wrong := np.count_nonzero(get_array(reply, "distances") != expected):
            self.wrong.append(wrong)
        if reply.generation == self._newest:
            self._answered.set()


@contextmanager
def _serving(setting: Setting, root: Path, workers: int) -> Iterator[ChildServer]:
    settings = Settings(root=root, listen="127.0.0.1:0", metrics=OFF, workers=workers, drain_seconds=0)
    with (setting.work / "server.log").open("ab") as log, ChildServer(settings, log=log) as server:
        yield server


def _disturb(subjects: list[_Subject], server: ChildServer) -> Spans:
    """Swap, and then kill a worker. Gives the time of each swap that took effect, and of its first answer."""
    start, swaps = time.perf_counter(), []

    def clock() -> float:
        return time.perf_counter() - start

    for number, subject in zip(range(SWAPS), itertools.cycle(subjects)):
        time.sleep(max(FIRST_SWAP + number * SWAP_EVERY - clock(), 0))
        began = clock()
        if subject.publish_next().wait(max(SECONDS - began, 0)):
            swaps.append((began, clock()))
    time.sleep(max(KILL_AT - clock(), 0))
    workers = psutil.Process(server.pid).children()
    max(workers, key=lambda worker: worker.cpu_times().user).send_signal(signal.SIGKILL)
    return swaps


def _phases(load: LoadResult, swaps: Spans, stalls: Spans) -> dict[str, NDArray[np.float64]]:
    """The latencies in milliseconds, by what was going on when each call was due."""
    swapping, stalled = np.zeros((2, len(load.due)), bool)
    for began, answered in swaps:
        swapping |= (began <= load.due) & (load.due < answered + SETTLING)
    for began, ended in stalls:  # at half of capacity, catching up takes as long again
        stalled |= (began <= load.due + load.latencies) & (load.due < ended + (ended - began))
    killed = load.due >= KILL_AT
    calm = ~swapping & ~killed  # at other times, the server may be what stalls the machine
    phases = {
        "quiet": calm & ~stalled,
        "quiet, but the machine stalled": calm & stalled,
        "during swaps": swapping,
        "after the kill": killed,
    }
    return {name: 1e3 * load.latencies[chosen] for name, chosen in phases.items() if chosen.any()}


def _under_load(setting: Setting, subjects: list[_Subject]) -> Section:
    workers = min(max(setting.cores, 2), 4)
    with (
        _serving(setting, setting.work / "root", workers) as server,
        _Replies(server.address) as client,
        ThreadPoolExecutor(1) as background,
        witnessed() as stalls,
    ):

        def call(number: int) -> None:
            subjects[number % len(subjects)].ask(client, number // len(subjects))

        run_load(call, seconds=2, callers=8)  # connects, and faults the pages in
        capacity = run_load(call, seconds=CAPACITY_SECONDS, callers=8).calls_per_second
        start = time.perf_counter()
        disturbing = background.submit(_disturb, subjects, server)
        load = run_load(call, seconds=SECONDS, rate=capacity / 2)
        swaps = disturbing.result()
    phases = _phases(load, swaps, [(began - start, ended - start) for began, ended in stalls])
    slowdown = np.percentile(phases["during swaps"], 99) / np.percentile(phases["quiet"], 99)
    sizes = " and ".join(f"{stores.describe(each.store).bytes / 1e6:,.0f} MB" for each in subjects)
    return Section(
        "Swaps and a killed worker",
        f"{workers} workers serve NY at k = 4 as a `{METHODS[0]}` and a `{METHODS[1]}` oracle ({sizes}). "
        f"Calls of {BATCH:,} pairs go to each in turn, from one process on the same cores. Flat out, that "
        f"gives {capacity:,.0f} calls a second. The run is {SECONDS} s of open loop at half of it, with each "
        "call timed from when it was due. Each swap publishes a generation with other answers, which the "
        f"server must checksum and map. It counts from then until {SETTLING} s after that generation's first "
        f"answer. At {KILL_AT:.0f} s the busiest worker gets SIGKILL. Every answer is compared with the "
        "library's, from the generation that the reply names. Quiet calls have a row of their own if they "
        f"met a stall of the machine: an idle process woke over {1e3 * STALL:.0f} ms late.",
        ["phase", "calls", "p50, ms", "p99, ms", "longest, ms"],
        [[name, len(each), *np.percentile(each, [50, 99, 100])] for name, each in phases.items()],
        [
            Target("swaps that took effect", len(swaps), at_least=SWAPS),
            Target("wrong answers", sum(sum(each.wrong) for each in subjects), at_most=0),
            Target("calls that failed after the client's retries", sum(load.errors.values()), at_most=0),
            Target("p99 during swaps against the quiet p99", slowdown, at_most=3, unit="×"),
            Target(
                "longest time from publishing to the first answer, checksums included",
                max(answered - began for began, answered in swaps),
                at_most=2,
                unit="s",
            ),
        ],
    )


def _memory(worker: psutil.Process, store: Path) -> tuple[int, int, int]:
    """The PSS of a process, and the PSS and RSS of its map of a store."""
    maps = worker.memory_maps()
    of_store = [each for each in maps if Path(each.path).is_relative_to(store.resolve())]
    return (
        sum(each.pss for each in maps),
        sum(each.pss for each in of_store),
        sum(each.rss for each in of_store),
    )


def _shared_memory(setting: Setting, version: Version) -> Section:
    store = setting.work / "sharing" / "ny"
    store.parent.mkdir()
    info = stores.describe(version.store)
    with _serving(setting, store.parent, SHARING_WORKERS) as server:
        workers = psutil.Process(server.pid).children()
        before = sum(_memory(worker, store)[0] for worker in workers)
        _publish(version, store)
        # Connections are dealt to the workers at random, and this many leave none out.
        with Client(server.address, connections=64) as client:
            deadline = time.monotonic() + SECONDS
            while not client.list() and time.monotonic() < deadline:
                time.sleep(0.1)
            oracle = client.oracle(store.name)
            ids = oracle.sample_ids(info.vertices)[::4]  # several records share a page
            for part in np.array_split(ids, 16) * 64:  # a lone caller stays on a connection for 16 calls
                oracle.distances(part, part[::-1])
        sizes = np.array([_memory(worker, store) for worker in workers])
    total, proportional, resident = sizes.sum(axis=0)
    return Section(
        "One copy for all workers",
        f"{SHARING_WORKERS} workers serve NY at k = 4, a store of {info.bytes / 1e6:,.0f} MB, and each "
        "answers queries all over the graph. The resident set size (RSS) counts a shared page in full for "
        "each process, and the proportional set size (PSS) divides it among them. Growth is from before the "
        "store was published, so it includes the buffers of calls, and would show a private copy.",
        ["worker", "whole PSS, MB", "store's PSS, MB", "store's RSS, MB"],
        [*([number, *row / 1e6] for number, row in enumerate(sizes, 1)), ["all", *sizes.sum(axis=0) / 1e6]],
        [
            Target("workers that share each resident page", resident / proportional, at_least=3.5),
            Target(
                "growth of the workers' PSS against the store's size",
                (total - before) / info.bytes,
                at_most=1.25,
                unit="×",
            ),
        ],
    )


def run(setting: Setting) -> list[Section]:
    subjects = [_Subject(setting, method) for method in METHODS]
    return [_under_load(setting, subjects), _shared_memory(setting, subjects[0].versions[0])]
