"""thorup-zwick on NY beside pandana: building, querying, accuracy, and starting the command."""

from __future__ import annotations

import subprocess
import sys
from itertools import product
from pathlib import Path

import howfar
from bench import quality
from bench.floor import touching
from bench.harness import (
    EPINIONS,
    NY,
    PAIRS,
    Section,
    Setting,
    Target,
    querying,
    random_pairs,
)
from bench.isolated import timed_build
from bench.peers import Peer
from bench.timing import best_seconds, in_turns

GOALS = {(4, "binary"): 600, (4, "linear"): 300, (4, "tightest"): 200, (32, "binary"): 200}
BUILDS = 3
MORE_LINES = (2, 3, 6, 12)


def _building(setting: Setting, pandana: Peer) -> Section:
    builds = [timed_build(setting.graph(NY), setting.work / f"ny-{run}", k=4) for run in range(BUILDS)]
    seconds, peak = min(each.seconds for each in builds), max(each.peak_bytes for each in builds)
    peer = pandana.build_seconds
    with howfar.build(setting.graph(NY), setting.work / "lean", k=4, no_paths=True) as lean:
        info = lean.info
    return Section(
        "Building NY at k = 4",
        f"All cores each. howfar's time is the best of {BUILDS} fresh processes, from the gzipped file to a "
        "synced and published store, with imports and next hops. pandana starts from a table in memory.",
        ["", "seconds", "peak MB", "entries a vertex", "MB on disk", "without paths"],
        [
            [
                "howfar",
                seconds,
                peak / 1e6,
                info.entries / info.vertices,
                builds[0].result.bytes / 1e6,
                info.bytes / 1e6,
            ],
            ["pandana", peer, None, None, None, None],
        ],
        [
            Target("build speed against pandana", peer / seconds, at_least=3, unit="×"),
            Target("peak memory", peak / 1e9, at_most=1.5, unit="GB"),
            Target("bytes on disk an entry, without paths", info.bytes / info.entries, at_most=10),
        ],
    )


def _querying(setting: Setting, pandana: Peer) -> Section:
    oracles = {
        4: howfar.open(setting.work / "ny-0"),
        32: howfar.build(setting.graph(NY), setting.work / "32", k=32),
    }
    rounds = {"pandana": pandana.pairs, **{lines: touching(oracles[4], lines) for lines in MORE_LINES}}
    for k, oracle in oracles.items():
        pairs, rounds[k, "floor"] = random_pairs(oracle), touching(oracle, 1)
        for strategy, threads in product(oracle.info.strategies, (1, 2)):
            rounds[k, strategy, threads] = querying(oracle, pairs, strategy=strategy, threads=threads)
    best = in_turns(rounds)
    peer, rows, targets = best["pandana"], [], []
    for k, oracle in oracles.items():
        for strategy in oracle.info.strategies:
            one, two, floor = best[k, strategy, 1], best[k, strategy, 2], best[k, "floor"]
            rows.append([k, f"`{strategy}`", one, peer / one, floor, one / floor, one / two])
            if goal := GOALS.get((k, strategy)):
                targets.append(
                    Target(f"`{strategy}` at k = {k} against pandana", peer / one, at_least=goal, unit="×")
                )
            if k == 4:
                targets.append(
                    Target(f"`{strategy}`, two threads against one", one / two, at_least=1.6, unit="×")
                )
    floors = ", ".join(f"{best[lines]:.0f} ns for {lines}" for lines in MORE_LINES)
    return Section(
        "Querying NY",
        f"{PAIRS:,} random pairs through `distances` on a stored oracle, on one thread. pandana "
        f"takes {peer / 1000:.1f} µs a pair on one thread. The floor is what it takes only to read one "
        "cache line from each of two random records of the same map, with prefetching and the addresses "
        f"known: no strategy can do less. More lines a record take {floors}. At k = 4 `linear` and `binary` "
        "are the same search, and read about two lines a record; `tightest` reads three, and all of both "
        "records for a near pair.",
        ["k", "strategy", "ns a pair", "× pandana", "floor, ns", "× floor", "gain from two threads"],
        rows,
        targets,
    )


def _accuracy(setting: Setting) -> Section:
    social = howfar.build(setting.graph(EPINIONS), setting.work / "epinions", k=3)
    rows, targets = [], []
    for label, name, oracle, goal in (
        ("NY, k = 4", NY, howfar.open(setting.work / "ny-0"), 1.06),
        ("Epinions, k = 3", EPINIONS, social, 1.12),
    ):
        for strategy in ("tightest", "linear"):
            stretch = quality.truth_of(setting.graph(name)).stretch(oracle, strategy)
            rows.append([label, f"`{strategy}`", stretch.mean(), stretch.max(), oracle.info.stretch])
        targets.append(Target(f"mean stretch of `tightest` on {label}", rows[-2][2], at_most=goal))
    header = ["oracle", "strategy", "mean stretch", "worst seen", "guarantee"]
    return Section("Accuracy", f"On {quality.METHOD}.", header, rows, targets)


def _starting(setting: Setting) -> Section:
    command = Path(sys.executable).with_name("howfar")

    def seconds(*arguments: object) -> float:
        return best_seconds(lambda: subprocess.run([command, *arguments], check=True, capture_output=True))

    return Section(
        "Starting the command",
        "The whole process, with the kernels cached, best of 5.",
        targets=[
            Target(
                "`howfar query` on NY",
                seconds("query", setting.work / "ny-0", "1", "200000"),
                at_most=1,
                unit="s",
            ),
            Target("`howfar --help`", seconds("--help"), at_most=0.3, unit="s"),
        ],
    )


def run(setting: Setting) -> list[Section]:
    with setting.pandana() as pandana:
        sections = [_building(setting, pandana), _querying(setting, pandana)]
    return [*sections, _accuracy(setting), _starting(setting)]
