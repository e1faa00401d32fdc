"""Full and compact labels on NY beside pandana, and on 1.2 million vertices beside the release."""

from __future__ import annotations

import shutil
from contextlib import ExitStack
from functools import partial

import howfar
from bench import release
from bench.countries import HEAVIEST, write_copies, wrong_answers
from bench.harness import NW, NY, PAIRS, Section, Setting, Target, querying, random_pairs
from bench.isolated import Built, costed_build
from bench.timing import in_turns, timed

SIDE, BUILDS, CHECKED_SOURCES = 1000, 2, 3
KINDS = {
    "full, with paths": {},
    "full": {"paths": False},
    "compact, with paths": {"compact": True},
    "compact": {"compact": True, "paths": False},
}


def _bytes_a_vertex(built: Built) -> float:
    return built.info.bytes / built.info.vertices


def _new_york(setting: Setting) -> Section:
    with setting.pandana() as peer, ExitStack() as stack:
        builds, rounds = {}, {"pandana": peer.pairs}
        for kind, options in KINDS.items():
            once = partial(costed_build, setting.graph(NY), setting.work / kind, method="exact", **options)
            builds[kind] = min((once() for _ in range(BUILDS)), key=lambda each: each.seconds)
        for kind in ("full", "compact"):
            oracle = stack.enter_context(howfar.open(setting.work / kind))
            us, vs = random_pairs(oracle)
            rounds[kind] = querying(oracle, (us, vs))
            rounds[kind, "cell"] = timed(partial(oracle.matrix, us[:SIDE], vs[:SIDE], threads=1), SIDE**2)
        ns = in_turns(rounds, turns=6)
    rows = [
        [
            kind,
            each.seconds,
            each.peak_bytes / 1e6,
            _bytes_a_vertex(each),
            ns.get(kind),
            ns.get((kind, "cell")),
        ]
        for kind, each in builds.items()
    ]
    rows.append(["pandana", peer.build_seconds, None, None, ns["pandana"], None])
    building = {kind: peer.build_seconds / each.seconds for kind, each in builds.items()}
    cell = ns["compact", "cell"] / ns["full", "cell"]
    return Section(
        "Full and compact labels on New York",
        f"Builds use all cores. howfar's time is the better of {BUILDS} fresh processes, from the gzipped "
        "file to a published store, with imports; pandana starts from a table in memory. Queries use one "
        f"thread: {PAIRS:,} random pairs, and a matrix of {SIDE:,} × {SIDE:,} random vertices.",
        ["labels", "build, s", "peak MB", "bytes a vertex", "ns a pair", "ns a matrix cell"],
        rows,
        [
            Target("full, with paths: building, against pandana", building["full, with paths"], 4, unit="×"),
            Target("full: pairs a second, against pandana", ns["pandana"] / ns["full"], 442, unit="×"),
            Target("compact: bytes a vertex", _bytes_a_vertex(builds["compact"]), at_most=170),
            Target("compact: building, against pandana", building["compact"], 5, unit="×"),
            Target("compact: pairs a second, against pandana", ns["pandana"] / ns["compact"], 60, unit="×"),
            Target("compact: the same, against the higher aim", ns["pandana"] / ns["compact"], 100, unit="×"),
            Target("compact: a matrix cell, against full labels", cell, at_most=2, unit="×"),
        ],
    )


def _north_west(setting: Setting) -> Section:
    file, store = write_copies(setting.graph(NW), setting.work / "nw.parquet"), setting.work / "nw"
    options = {"method": "exact", "directed": True, "paths": False}
    released = partial(costed_build, where=release.isolated, compact=True, memory="1GB", **options)
    released(setting.graph(NY), setting.work / "compiled")
    builds, checked = {"the release": released(file, store)}, []
    for kind, memory in (("full", "1.2GB"), ("compact", "1GB")):
        shutil.rmtree(store)
        name = f"{kind}, `--memory {memory}`"
        ours = builds[name] = costed_build(file, store, compact=kind == "compact", memory=memory, **options)
        checked.append(wrong_answers(file, store, CHECKED_SOURCES))
    wrong, asked = map(sum, zip(*checked, strict=True))
    return Section(
        "Exact labels for 1.2 million vertices",
        f"The roads of the north-western USA, with a seeded weight from 1 to {HEAVIEST:,} for each direction "
        "of each edge, without paths. Each build is a fresh process on all cores, from a Parquet file. The "
        f"peak is the resident set. {asked:,} answers are compared with scipy's Dijkstra.",
        ["labels", "build, s", "CPU, s", "peak MB", "bytes a vertex"],
        [
            [kind, each.seconds, each.cpu_seconds, each.peak_bytes / 1e6, _bytes_a_vertex(each)]
            for kind, each in builds.items()
        ],
        [
            Target("compact: bytes a vertex", _bytes_a_vertex(ours), at_most=300),
            Target("compact: peak memory", ours.peak_bytes / 1e9, at_most=1, unit="GB"),
            Target(
                "compact: time, of the release's",
                ours.seconds / builds["the release"].seconds,
                at_most=release.NO_WORSE,
            ),
            Target("answers that differ from Dijkstra's", wrong, at_most=0),
        ],
    )


def run(setting: Setting) -> list[Section]:
    return [_new_york(setting), _north_west(setting)]
