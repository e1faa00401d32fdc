"""An update each second for ten minutes, under load. Every answer is checked, and nothing may grow."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import howfar
from bench.harness import Section, Setting, Target
from bench.soak import VERTICES, Judge, call_by_http, graph_of, marked
from howfar_client import Client, HowfarError, RemoteOracle
from tests.servers import RunningServer, eventually, running_server

SECONDS, WORKERS, SAMPLE_SECONDS = 600, 2, 5
BATCH, MAX_BATCH, PAUSE = 5000, 1000, 0.1
SLOW_SIDE, SLOW_BLOCKS, SLOW_SECONDS = 200, 10, 30
MOST_GROWTH = 1.05


def _split_pairs(oracle: RemoteOracle, judge: Judge, rng: np.random.Generator) -> None:
    answers = oracle.distances(*(ends := marked(rng, BATCH)))
    judge.check("gRPC, split pairs", answers[-1], tuple(ends[:, :-1]), answers[:-1])


def _slow_matrix(oracle: RemoteOracle, judge: Judge, rng: np.random.Generator) -> None:
    """Its reader takes so long that dozens of generations pass, and it cannot start again."""
    blocks = []
    for block in oracle.matrix_blocks(*(ends := marked(rng, SLOW_SIDE - 1))):
        blocks.append(block)
        time.sleep(SLOW_SECONDS * len(block) / SLOW_SIDE)
    matrix = np.concatenate(blocks)
    judge.check("gRPC, slow matrices", matrix[-1, -1], np.ix_(*ends[:, :-1]), matrix[:-1, :-1])


def _repeat(call: Callable[..., None], oracle: RemoteOracle, judge: Judge, stop: threading.Event) -> None:
    rng = np.random.default_rng(1)
    while not stop.wait(PAUSE):
        try:
            call(oracle, judge, rng)
        except HowfarError as error:
            print(f"a call failed: {error!r}")
            judge.tally("gRPC, split pairs", failed=1)


def _usage(server: RunningServer, series: set[str]) -> dict[str, float]:
    supervisor = psutil.Process(server.pid)
    processes, sizes = [supervisor, *supervisor.children()], {}
    opened = [file for each in processes for file in Path(f"/proc/{each.pid}/fd").iterdir()]
    with suppress(FileNotFoundError):  # a folder that is pruned meanwhile
        opened += server.root.rglob("*")
    for file in opened:
        with suppress(OSError):
            if file.resolve().is_relative_to(server.root):
                status = file.stat()
                sizes[status.st_ino] = status.st_size
    series |= {line.rpartition(" ")[0] for line in server.scrape().splitlines() if line[0] != "#"}
    return {
        "memory, MB": sum(each.memory_info().rss for each in processes) / 1e6,
        "disk, MB": sum(sizes.values()) / 1e6,
        "open files": sum(each.num_fds() for each in processes),
        "metric series": len(series),
    }


def run(setting: Setting) -> list[Section]:
    judge, stop, series, samples, seconds = Judge(), threading.Event(), set[str](), [], []
    judge.published[0] = 1
    howfar.build(graph_of(0), setting.work / "root" / "grid", live=True).close()
    limits = {"max_batch": MAX_BATCH, "max_matrix": SLOW_SIDE**2 // SLOW_BLOCKS}
    options = {"workers": WORKERS, "allow_build": True, "http": "127.0.0.1:0", **limits}
    with (
        running_server(setting.work / "root", **options) as server,
        Client(server.address) as client,
        ThreadPoolExecutor() as pool,
    ):
        eventually(lambda: server.events("updater_ready"), seconds=600, pause=0.5)
        oracle, start = client.oracle("grid"), time.monotonic()
        callers = [pool.submit(_repeat, each, oracle, judge, stop) for each in (_split_pairs, _slow_matrix)]
        callers.append(pool.submit(call_by_http, server, judge, stop, PAUSE))
        try:
            for version in range(1, SECONDS + 1):
                time.sleep(max(start + version - time.monotonic(), 0))
                began = time.perf_counter()
                judge.update(client, version, stretch=1)
                seconds.append(time.perf_counter() - began)
                if version % SAMPLE_SECONDS == 0:
                    samples.append(_usage(server, series))
            rate = SECONDS / (time.monotonic() - start)
        finally:
            stop.set()
        for caller in callers:
            caller.result()
        updaters = len(server.events("updater_started"))
    tenth = len(samples) // 10
    early, late = (
        {name: float(np.median([each[name] for each in some])) for name in some[0]}
        for some in (samples[2 * tenth : 3 * tenth], samples[-tenth:])
    )
    method = (
        f"{WORKERS} workers serve a live grid of {VERTICES:,} vertices, which gets new weights {SECONDS} "
        f"times, once a second. An update took {1e3 * np.median(seconds):.0f} ms at the median, and "
        f"{1e3 * max(seconds):.0f} ms at most. Meanwhile {judge.total('calls'):,} calls, over HTTP, split "
        f"into several requests, or read for {SLOW_SECONDS} s, got {judge.total('answers'):,} answers. An "
        "answer is wrong unless it equals scipy's Dijkstra on the generation that the rest of its call "
        "came from. Memory is that of all processes, the disk includes deleted files that are open, and "
        "the series are all that were ever scraped. Figures are medians."
    )
    targets = [
        Target("updates a second", rate, at_least=0.99),
        Target("updaters started", updaters, at_most=1),
        Target("wrong answers", judge.total("wrong"), at_most=0),
        Target("failed calls", judge.total("failed") + judge.total("resent"), at_most=0),
        *(
            Target(f"growth of {name}", late[name] / early[name], at_most=MOST_GROWTH, unit="×")
            for name in late
        ),
    ]
    rows = [[name, early[name], late[name]] for name in late]
    return [Section("An update each second", method, ["", "third minute", "last minute"], rows, targets)]
