"""Builds and queries beside the last release's, each on its own store. It imports only what that has too."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

import howfar
from bench import release
from bench.harness import EPINIONS, MILAN, NY, Section, Setting, Target
from bench.isolated import costed_build
from bench.timing import Round, in_turns, timed

STORES = {
    "NY, full": (NY, {"method": "exact"}),
    "NY, compact": (NY, {"compact": True}),
    "NY, k = 4": (NY, {"k": 4, "paths": False}),
    "Epinions": (EPINIONS, {"method": "exact", "directed": False, "paths": False}),
    "Milan": (MILAN, {}),
}
ONE_BY_ONE = "300 pairs, one a call"
_GOALS = {("Milan", ONE_BY_ONE): 1 / 8}


def _questions(store: Path) -> dict[str, Callable[[], object]]:
    oracle, rng = howfar.open(store), np.random.default_rng(1)
    ids, one_thread = oracle.ids(), {"threads": 1}
    us, vs = rng.choice(ids, (2, 10_000 if oracle.info.profile else 200_000))
    if oracle.info.profile:  # points some metres from the junctions
        us, vs = (howfar.Points(lon=lon + 1e-4, lat=lat + 1e-4) for lon, lat, _ in map(oracle.snap, (us, vs)))
    pairs = [(us[i], vs[i]) if oracle.info.profile else (int(us[i]), int(vs[i])) for i in range(300)]
    few_us, few_vs, sites, measure = us[:1000], vs[:1000], vs[:2000], list(oracle.info.measures) or None
    questions = {
        "a batch of pairs": lambda: oracle.distances(us, vs, **one_thread),
        ONE_BY_ONE: lambda: [oracle.distance(u, v) for u, v in pairs],
        "a matrix": lambda: oracle.matrix(few_us, few_vs, measure=measure, **one_thread),
        "one to all": lambda: oracle.distances(pairs[0][0], ids, **one_thread),
        "the nearest for each": lambda: oracle.nearest_each(ids[:30_000], sites, 5, **one_thread),
    }
    return (
        questions | {"1,000 paths": lambda: oracle.paths(few_us, few_vs, **one_thread)}
        if oracle.info.paths
        else questions
    )


def _names(store: Path) -> list[str]:
    return list(_questions(store))


def _round(store: Path, question: str) -> Round:
    return timed(_questions(store)[question])


def run(setting: Setting) -> list[Section]:
    rows = []
    for number, (name, (graph, options)) in enumerate(STORES.items()):
        file, ours, theirs = (
            setting.graph(graph),
            setting.work / f"{number}",
            setting.work / f"{number}-release",
        )
        builds = [
            (costed_build(file, ours, **options), costed_build(file, theirs, release.isolated, **options))
            for _ in range(2)  # the first may compile
        ]
        rows.append(
            [
                name,
                "the build",
                *(1e3 * min(each.seconds for each in side) for side in zip(*builds, strict=True)),
            ]
        )
        with release.running(released=False) as here, release.running() as there:
            for question in here.call(_names, ours):
                rounds = {
                    "ours": here.keep(_round, ours, question),
                    "theirs": there.keep(_round, theirs, question),
                }
                rows.append([name, question, *(1e3 * each for each in in_turns(rounds, 3).values())])
    targets = [
        Target(f"{name}: {what}", ours / theirs, at_most=_GOALS.get((name, what), release.NO_WORSE), unit="×")
        for name, what, ours, theirs in rows
    ]
    method = "Builds use all cores, and queries one thread. On Milan the endpoints are points."
    return [Section("Beside the last release", method, ["store", "", "ms", "the release's"], rows, targets)]
