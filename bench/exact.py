"""Exact labels beside pandana on roads, and what `auto` chooses."""

from __future__ import annotations

from typing import NamedTuple

import howfar
from bench.harness import (
    GNUTELLA,
    NY,
    NY_TIME,
    PAIRS,
    Section,
    Setting,
    Target,
    querying,
    random_pairs,
)
from bench.isolated import timed_build
from bench.peers import Peer
from bench.timing import in_turns
from howfar_model.results import Info

HEADER = ["", "method", "build, s", "peak MB", "entries a vertex", "MB on disk", "ns a pair"]


class Figures(NamedTuple):
    info: Info
    seconds: float
    peak_bytes: int
    pair_ns: float
    peer_pair_ns: float | None

    def row(self, label: str) -> list[object]:
        info = self.info
        method = f"`{info.method}`" + ", compact" * info.compact + (f", k = {info.k}" if info.k else "")
        sizes = [self.peak_bytes / 1e6, info.entries / info.vertices, info.bytes / 1e6]
        return [label, method, self.seconds, *sizes, self.pair_ns]

    def chose(self, method: str, graph: str) -> Target:
        return Target(f"`auto` gives `{method}` on {graph} (1 is yes)", int(self.info.method == method), 1)


def _measure(setting: Setting, graph: str, peer: Peer | None = None, **options: object) -> Figures:
    store = setting.work / f"{graph}-{options.get('method', 'auto')}"
    build = timed_build(setting.graph(graph), store, **options)
    with howfar.open(store) as oracle:
        rounds = {"ours": querying(oracle, random_pairs(oracle))}
        best = in_turns(rounds | ({"theirs": peer.pairs} if peer else {}))
    return Figures(*build, best["ours"], best.get("theirs"))


def _peer_row(label: str, method: str, seconds: float, pair_ns: float) -> list[object]:
    return [label, method, seconds, "", "", "", pair_ns]


def _roads(setting: Setting) -> Section:
    rows, targets = [], []
    for graph, name in ((NY, "NY, distance"), (NY_TIME, "NY, travel time")):
        with setting.pandana(graph) as peer:
            ours = _measure(setting, graph, peer)
        speed = ours.peer_pair_ns / ours.pair_ns
        rows += [ours.row(name), _peer_row(name, "pandana", peer.build_seconds, ours.peer_pair_ns)]
        targets += [
            ours.chose("exact", name),
            Target(f"{name}: entries a vertex", ours.info.entries / ours.info.vertices, at_most=100),
            Target(f"{name}: building, against pandana", peer.build_seconds / ours.seconds, 1, unit="×"),
            Target(f"{name}: pairs a second, against pandana", speed, 200, unit="×"),
            Target(f"{name}: the same, against the higher aim", speed, 400, unit="×"),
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
    return [part(setting) for part in (_roads, _giving_up)]
