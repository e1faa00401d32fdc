"""Exact labels beside pandana on roads and NetworKit on a social graph, and what `auto` chooses."""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import howfar
from bench.harness import (
    EPINIONS,
    GNUTELLA,
    NY,
    NY_TIME,
    PAIRS,
    Section,
    Setting,
    Target,
    best_seconds,
    nanoseconds_a_pair,
    random_pairs,
)
from bench.isolated import isolated, timed_build
from bench.peers import ROUNDS
from howfar_model.results import Info

PEER_PAIRS = 50_000
HEADER = ["", "method", "build, s", "peak MB", "entries a vertex", "MB on disk", "ns a pair"]


class Figures(NamedTuple):
    info: Info
    seconds: float
    peak_bytes: int
    pair_ns: float

    def row(self, label: str) -> list[object]:
        info = self.info
        method = f"`{info.method}`" + (f", k = {info.k}" if info.k else "")
        sizes = [self.peak_bytes / 1e6, info.entries / info.vertices, info.bytes / 1e6]
        return [label, method, self.seconds, *sizes, self.pair_ns]

    def chose(self, method: str, graph: str) -> Target:
        return Target(f"`auto` gives `{method}` on {graph} (1 is yes)", int(self.info.method == method), 1)


def _measure(setting: Setting, graph: str, **options: object) -> Figures:
    store = setting.work / f"{graph}-{options.get('method', 'auto')}"
    build = timed_build(setting.graph(graph), store, **options)
    with howfar.open(store) as oracle:
        return Figures(*build, nanoseconds_a_pair(oracle, random_pairs(oracle)))


def _peer_row(label: str, method: str, seconds: float, pair_ns: float) -> list[object]:
    return [label, method, seconds, "", "", "", pair_ns]


def _roads(setting: Setting) -> Section:
    rows, targets = [], []
    for graph, name in ((NY, "NY, distance"), (NY_TIME, "NY, travel time")):
        ours, peer = _measure(setting, graph), setting.pandana(graph)
        rows += [ours.row(name), _peer_row(name, "pandana", peer.build_seconds, peer.pair_ns)]
        targets += [
            ours.chose("exact", name),
            Target(f"{name}: entries a vertex", ours.info.entries / ours.info.vertices, at_most=100),
            Target(f"{name}: building, against pandana", peer.build_seconds / ours.seconds, 1, unit="×"),
            Target(f"{name}: pairs a second, against pandana", peer.pair_ns / ours.pair_ns, 200, unit="×"),
            Target(f"{name}: the same, against the higher aim", peer.pair_ns / ours.pair_ns, 400, unit="×"),
        ]
    return Section(
        "Exact labels on roads",
        "Built with no options, on all cores each. howfar's time is a fresh process's, from the gzipped file "
        "to a published store, with imports and next hops; pandana starts from a table in memory. "
        f"Queries are {PAIRS:,} random pairs on one thread. Every cell of a row counts as an entry.",
        HEADER,
        rows,
        targets,
    )


def _measure_networkit(file: Path, cores: int) -> tuple[float, float]:
    """Seconds to build, and nanoseconds a pair."""
    import networkit

    from howfar.graph.reading import read_graph
    from howfar_model.options import ReadOptions

    graph = read_graph(file, ReadOptions())
    tails = np.repeat(np.arange(graph.vertices), np.diff(graph.forward.first))
    once = tails < graph.forward.head
    theirs = networkit.Graph(graph.vertices)
    theirs.addEdges((tails[once].astype(np.uint64), graph.forward.head[once].astype(np.uint64)))
    networkit.setNumberOfThreads(cores)
    start = time.perf_counter()
    labels = networkit.distance.PrunedLandmarkLabeling(theirs)
    labels.run()
    seconds = time.perf_counter() - start
    us, vs = np.random.default_rng(1).integers(graph.vertices, size=(2, PEER_PAIRS)).tolist()
    return seconds, best_seconds(lambda: list(map(labels.query, us, vs)), ROUNDS) / PEER_PAIRS * 1e9


def _social(setting: Setting) -> Section:
    ours = _measure(setting, EPINIONS)
    seconds, pair_ns = isolated(_measure_networkit, setting.graph(EPINIONS), setting.cores).result
    return Section(
        "Exact labels on a social graph",
        "As on roads, with Epinions read as undirected. NetworKit's pruned labels start from its graph in "
        "memory and use one core. It has no call for a batch, so each pair includes a call from Python.",
        HEADER,
        [ours.row("Epinions"), _peer_row("Epinions", "NetworKit", seconds, pair_ns)],
        [
            ours.chose("exact", "Epinions"),
            Target("Epinions: building, against NetworKit", seconds / ours.seconds, 5, unit="×"),
            Target("Epinions: pairs a second, against NetworKit", pair_ns / ours.pair_ns, 8, unit="×"),
        ],
    )


def _giving_up(setting: Setting) -> Section:
    auto, exact = _measure(setting, GNUTELLA), _measure(setting, GNUTELLA, method="exact")
    return Section(
        "Where exact labels do not fit",
        "Gnutella31, read as undirected, has no few vertices that most shortest paths pass through. `auto` "
        "learns that from a sample of labels, and builds bunches instead.",
        HEADER,
        [auto.row("no options"), exact.row("`--method exact`")],
        [
            auto.chose("thorup-zwick", "Gnutella31"),
            Target("Gnutella31: time of `auto` over `exact`", auto.seconds / exact.seconds, at_most=1 / 3),
        ],
    )


def run(setting: Setting) -> list[Section]:
    return [part(setting) for part in (_roads, _social, _giving_up)]
