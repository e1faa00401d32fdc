"""What every benchmark shares: the graphs, timing, the peer, and the shape of a result."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.isolated import isolated
from bench.peers import ROUNDS, PandanaFigures, measure_pandana

NY = "USA-road-d.NY.gr.gz"
NY_TIME = "USA-road-t.NY.gr.gz"
EPINIONS = "soc-Epinions1.txt.gz"
GNUTELLA = "p2p-Gnutella31.txt"
PAIRS = 1_000_000

SOURCES = {
    NY: "https://www.diag.uniroma1.it/challenge9/download.shtml",
    NY_TIME: "https://www.diag.uniroma1.it/challenge9/download.shtml",
    EPINIONS: "https://snap.stanford.edu/data/soc-Epinions1.html",
    GNUTELLA: "https://snap.stanford.edu/data/p2p-Gnutella31.html (unpack it)",
}


class MissingGraph(Exception):
    pass


@dataclass(frozen=True)
class Target:
    """A figure with a goal. Give `at_least` or `at_most`."""

    what: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = ""

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.measured >= self.at_least
        return high_enough and (self.at_most is None or self.measured <= self.at_most)


@dataclass(frozen=True)
class Section:
    """One part of docs/performance.md."""

    title: str
    method: str
    """How it was measured, and how to read it, in Markdown."""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    """Numbers are printed to three digits."""
    targets: Sequence[Target] = ()
    plots: Sequence[Path] = field(default_factory=tuple)
    """Files in `Setting.plots`."""


@dataclass(frozen=True)
class Setting:
    data: Path
    work: Path
    """An empty folder for stores, removed afterwards."""
    plots: Path
    cores: int = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def graph(self, name: str) -> Path:
        if not (self.data / name).is_file():
            raise MissingGraph(f"{name} is not in {self.data}. Download it from {SOURCES[name]}.")
        return self.data / name

    def pandana(self, name: str = NY) -> PandanaFigures:
        """The peer's figures on a road graph, measured once a run."""
        return _pandana(self.graph(name), self.cores)


@cache
def _pandana(graph: Path, cores: int) -> PandanaFigures:
    return isolated(measure_pandana, graph, cores, quiet=True).result


def best_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The fastest of several calls, after one that warms the kernels and the pages."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def random_pairs(oracle: object, count: int = PAIRS, seed: int = 1) -> tuple[NDArray, NDArray]:
    """Uniform pairs of an oracle's ids."""
    ids = oracle.sample_ids(oracle.info.vertices)
    us, vs = np.random.default_rng(seed).choice(ids, (2, count))
    return us, vs


def nanoseconds_a_pair(
    oracle: object, pairs: tuple[NDArray, NDArray], *, threads: int = 1, **options: object
) -> float:
    """Through the public `distances` call."""
    seconds = best_seconds(lambda: oracle.distances(*pairs, threads=threads, **options), ROUNDS)
    return seconds / len(pairs[0]) * 1e9
