"""Small worlds: exact labels beside NetworKit and the release, and what a budget buys."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench import release
from bench.harness import ENRON, EPINIONS, GNUTELLA, PAIRS, Section, Setting, Target, querying, random_pairs
from bench.isolated import isolated, timed_build
from bench.timing import Round, in_turns

WEB, WEIGHTED = "web-like", "weighted"
_BUDGETS = {  # bytes a vertex, and the mean stretch that is asked
    "Epinions": (240, 1.03),
    "Enron": (240, 1.02),
    "Gnutella31": (350, 1.17),
    WEB: (240, None),
    WEIGHTED: (200, None),
}
_PAIRS = PAIRS // 4
_WHO = {False: "howfar", True: "the release"}


class Made(NamedTuple):
    """Of an Info, which would not unpickle from the release."""

    kind: str
    vertices: int
    bytes: int


class Built(NamedTuple):
    store: Path
    released: bool
    made: Made
    seconds: float
    peak_bytes: int


def _build(graph: Path, store: Path, options: dict) -> Made:
    import howfar  # on the clock

    with howfar.build(graph, store, **options) as oracle:
        info = oracle.info
    kind = f"k = {info.k}" if info.k else "compact labels" if getattr(info, "compact", False) else "exact"
    return Made(kind, info.vertices, info.bytes)


def _build_bunches(graph: Path, store: Path, options: dict) -> Made:
    """As `auto` would if no exact labels fitted."""
    from howfar.building import auto

    every = auto._candidates
    auto._candidates = lambda *given: (each for each in every(*given) if each.k)
    return _build(graph, store, options)


def _querying(store: Path) -> Round:
    import howfar

    oracle = howfar.open(store)
    return querying(oracle, random_pairs(oracle, _PAIRS))


class _Worlds:
    def __init__(self, setting: Setting) -> None:
        from bench.worlds import write_power_law, write_web

        self.setting, self._stores = setting, 0
        self.files = {
            "Epinions": setting.graph(EPINIONS),
            "Enron": setting.graph(ENRON),
            "Gnutella31": setting.graph(GNUTELLA),
            WEB: write_web(setting.work / "web.parquet", 100_000),
            WEIGHTED: write_power_law(setting.work / "weighted.parquet", 30_000, 200_000, weighted=True),
        }

    def new_store(self) -> Path:
        self._stores += 1
        return self.setting.work / f"store-{self._stores}"

    def build(
        self, name: str, released: bool = False, how: Callable[..., Made] = _build, **options: object
    ) -> Built:
        store, process = self.new_store(), release.isolated if released else isolated
        return Built(store, released, *process(how, self.files[name], store, {"paths": False} | options))

    def stretch(self, name: str, built: Built) -> np.ndarray:
        """The checkout answers from a store of the release as that does."""
        import howfar
        from bench.quality import truth_of

        with howfar.open(built.store) as oracle:
            return truth_of(self.files[name]).stretch(oracle)


def _pair_times(builds: list[Built], *others: Round) -> list[float]:
    """Each store is asked by the code that built it."""
    with ExitStack() as stack:
        processes = [stack.enter_context(release.running(released=each.released)) for each in builds]
        rounds = [
            process.keep(_querying, each.store) for process, each in zip(processes, builds, strict=True)
        ]
        return list(in_turns(dict(enumerate([*rounds, *others])), turns=4).values())


_EXACT_HEADER = ["graph", "", "build, s", "peak MB", "bytes a vertex", "ns a pair"]


def _exact_row(name: str, who: str, built: Built, pair_ns: float) -> list[object]:
    return [name, who, built.seconds, built.peak_bytes / 1e6, built.made.bytes / built.made.vertices, pair_ns]


def beside_networkit(worlds: _Worlds) -> Section:
    def fresh(paths: bool) -> Built:
        """Unlike `_build`, this has even numpy still to import."""
        store = worlds.new_store()
        info, *costs = timed_build(worlds.files["Epinions"], store, method="exact", paths=paths)
        return Built(store, False, Made(info.method, info.vertices, info.bytes), *costs)

    with worlds.setting.networkit(EPINIONS) as peer:
        builds = [
            min(
                (fresh(paths) for _ in range(3)),
                key=lambda each: each.seconds,
            )
            for paths in (False, True)
        ]
        pair_ns, _, peer_ns = times = _pair_times(builds, peer.pairs)
    rows = list(map(_exact_row, ["Epinions"] * 2, ["without paths", "with paths"], builds, times))
    return Section(
        "Exact labels beside NetworKit",
        "Epinions, read as undirected. howfar's time is the best of three fresh processes on all cores, "
        "from the gzipped file to a published store, with imports. NetworKit's pruned labels start from "
        f"its graph in memory and use one core. Queries are {_PAIRS:,} random pairs on one thread. "
        "NetworKit has no call for a batch, so each of its pairs includes a call from Python.",
        _EXACT_HEADER,
        [*rows, ["Epinions", "NetworKit", peer.build_seconds, "", "", peer_ns]],
        [
            Target("building, against NetworKit", peer.build_seconds / builds[0].seconds, 16, unit="×"),
            Target("the same with paths", peer.build_seconds / builds[1].seconds, 8, unit="×"),
            Target("pairs a second, against NetworKit", peer_ns / pair_ns, 10, unit="×"),
        ],
    )


def beside_the_release(worlds: _Worlds) -> Section:
    rows, targets = [], []
    most = release.NO_WORSE
    for name, options in (("Gnutella31", {}), (WEB, {}), (WEB, {"directed": True}), (WEIGHTED, {})):
        ours, theirs = builds = [worlds.build(name, released, method="exact", **options) for released in _WHO]
        label, times = name + ", directed" * bool(options), _pair_times(builds)
        rows += map(_exact_row, [label] * 2, _WHO.values(), builds, times)
        targets += [
            Target(
                f"{label}: build time over the release's",
                ours.seconds / theirs.seconds,
                at_most=most,
                unit="×",
            ),
            Target(f"{label}: time a pair over the release's", times[0] / times[1], at_most=most, unit="×"),
        ]
    return Section(
        "Exact labels beside the release",
        "Without paths. The web-like graph has 100,000 pages in sites of very different sizes. The "
        "weighted one has 30,000 vertices whose degrees follow a power law, and random weights. Both are "
        "generated.",
        _EXACT_HEADER,
        rows,
        targets,
    )


def within_a_budget(worlds: _Worlds) -> Section:
    from bench.quality import METHOD

    rows, targets = [], []
    for name, (budget, asked) in _BUDGETS.items():
        builds = {"`--k 3`": worlds.build(name, k=3), "the release, `--k 3`": worlds.build(name, True, k=3)}
        size = budget * builds["`--k 3`"].made.vertices
        builds["the release, `auto`"] = worlds.build(name, True, max_size=size)
        builds["`auto`"] = builds["`auto`, bunches"] = worlds.build(name, max_size=size)
        if "k =" not in builds["`auto`"].made.kind:
            builds["`auto`, bunches"] = worlds.build(name, how=_build_bunches, max_size=size)
        else:
            del builds["`auto`, bunches"]
        means = {}
        for (who, built), pair_ns in zip(builds.items(), _pair_times(list(builds.values())), strict=True):
            stretch, made = worlds.stretch(name, built), built.made
            means[who] = stretch.mean()
            figures = [
                made.bytes / made.vertices,
                built.seconds,
                means[who],
                np.quantile(stretch, 0.99),
                pair_ns,
            ]
            rows.append([f"{name}, {budget}", who, made.kind, *figures])
        for who in ("`auto`", "`auto`, bunches")[: len(builds) - 3]:
            goal = asked or means["the release, `auto`"]
            targets.append(Target(f"{name}: mean stretch of {who}", means[who], at_most=goal))
    return Section(
        "What a budget buys",
        "`auto` gets `--max-size` at the bytes a vertex beside the graph's name, without paths. Where "
        "exact labels fit that, a further row shows the bunches and landmarks that it would otherwise "
        f"build. {METHOD}.",
        ["graph", "", "oracle", "bytes a vertex", "build, s", "mean stretch", "p99", "ns a pair"],
        rows,
        targets,
    )


def run(setting: Setting) -> list[Section]:
    worlds = _Worlds(setting)
    return [part(worlds) for part in (beside_networkit, beside_the_release, within_a_budget)]
