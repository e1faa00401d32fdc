"""Separator labels beside the release's labels, routingkit-cch and OSRM's MLD.

The release runs some of these functions, so the imports at the top are only what it has too.
"""

from __future__ import annotations

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import howfar
from bench import peers, release
from bench.countries import write_copies, wrong_answers
from bench.harness import MILAN, NW, NY_TIME, PAIRS, Section, Setting, Target, querying, random_pairs
from bench.isolated import Built, costed_build, isolated, peak_bytes
from bench.timing import Round, in_turns, timed

BUILDS, SIDE, CHECKED_SOURCES = 2, 1000, 2
GRAPH_FILES = ("topology.arrays", "weights.arrays", "secondary.arrays")
NW_MEMORY = 1500 * 10**6
KINDS = {
    "separators, full": (isolated, {"live": True}),
    "separators, compact": (isolated, {"live": True, "compact": True}),
    "exact, full": (isolated, {"method": "exact"}),
    "exact, compact": (isolated, {"compact": True}),
    "the release, full": (release.isolated, {"method": "exact"}),
    "the release, compact": (release.isolated, {"compact": True}),
}


def _bytes_a_vertex(built: Built) -> float:
    """Without the graph."""
    info = built.info
    return (info.bytes - sum(info.parts.get(name, 0) for name in GRAPH_FILES)) / info.vertices


def _question(store: Path, name: str) -> Round:
    oracle = howfar.open(store)
    us, vs = random_pairs(oracle)
    return {
        "pair": querying(oracle, (us, vs)),
        "cell": timed(partial(oracle.matrix, us[:SIDE], vs[:SIDE], threads=1), SIDE**2),
        "path": timed(partial(oracle.paths, us[:SIDE], vs[:SIDE], threads=1), 1e3 * SIDE),
    }[name]


def _new_york(setting: Setting) -> Section:
    file, builds, rounds, questions = setting.graph(NY_TIME), {}, {}, ("pair", "cell", "path")
    for _, (kind, (where, options)) in itertools.product(range(BUILDS), KINDS.items()):
        built = costed_build(file, setting.work / kind, where, **options)
        builds[kind] = min(builds.get(kind, built), built, key=lambda each: each.seconds)
    with (
        setting.routingkit_cch() as peer,
        release.running(released=False) as here,
        release.running() as there,
    ):
        for kind, name in itertools.product(KINDS, questions):
            process = there if kind.startswith("the release") else here
            rounds[kind, name] = process.keep(_question, setting.work / kind, name)
        ns = in_turns(rounds | {"peer": peer.pairs}, turns=4)
    rows = [
        [kind, each.seconds, _bytes_a_vertex(each), *(ns[kind, name] for name in questions)]
        for kind, each in builds.items()
    ]
    full, compact = ns["separators, full", "pair"], ns["separators, compact", "pair"]
    first_build = builds["separators, full"].seconds / builds["the release, full"].seconds
    return Section(
        "Separator labels on New York",
        f"By travel time. A build is the better of {BUILDS} fresh processes on all cores, from the gzipped "
        "file, with imports; routingkit-cch orders and customizes a graph in memory. The bytes leave out "
        f"the graph. Queries use one thread: {PAIRS:,} random pairs, a matrix of {SIDE:,} × {SIDE:,}, and "
        f"{SIDE:,} paths.",
        ["labels", "build, s", "bytes a vertex", "ns a pair", "ns a matrix cell", "µs a path"],
        [*rows, ["routingkit-cch", peer.build_seconds, None, ns["peer"], None, None]],
        [
            Target("compact: bytes a vertex", _bytes_a_vertex(builds["separators, compact"]), at_most=170),
            Target(
                "compact: a pair, of the release's time",
                compact / ns["the release, compact", "pair"],
                at_most=1,
                unit="×",
            ),
            Target(
                "full: pairs a second, against the release",
                ns["the release, full", "pair"] / full,
                1.4,
                unit="×",
            ),
            Target("full: pairs a second, against routingkit-cch", ns["peer"] / full, 200, unit="×"),
            Target("the first build with `--live`, of the release's time", first_build, at_most=1, unit="×"),
        ],
    )


def _building(graph: Path, store: Path, options: dict) -> Round:
    return timed(lambda: howfar.build(graph, store, **options).close())


def _updating(store: Path, tables: list[Path], options: dict) -> Round:
    """The tables take turns, so that every weight is new each time."""
    turns = itertools.cycle(tables)
    return timed(lambda: howfar.update(store, next(turns), **options).close())


def _new_weights(edges: pd.DataFrame, folder: Path) -> list[Path]:
    """Two tables of the same edges, each up to twice as heavy."""
    files = [folder / f"{len(edges)}-edges-{seed}.parquet" for seed in range(2)]
    for seed, file in enumerate(files):
        slower = 1 + np.random.default_rng(seed).random(len(edges))
        edges.assign(weight=np.ceil(edges.weight * slower).astype(np.int32)).to_parquet(file)
    return files


def _updates(setting: Setting) -> Section:
    file, store = setting.graph(NY_TIME), setting.work / "separators, compact"
    _, us, vs, weights = peers.edges_of(file)
    tables = _new_weights(pd.DataFrame({"source": us + 1, "target": vs + 1, "weight": weights}), setting.work)
    with release.running(released=False) as here, release.running() as there:
        rounds = {
            "build": there.keep(_building, file, setting.work / "rebuilt", {"compact": True}),
            "update": here.keep(_updating, store, tables, {}),
        }
        build, update = in_turns(rounds, turns=2).values()
    file, store = write_copies(setting.graph(NW), setting.work / "nw.parquet"), setting.work / "nw"
    tables, limit = _new_weights(pd.read_parquet(file), setting.work), {"memory": NW_MEMORY}
    large = costed_build(file, store, live=True, compact=True, directed=True, **limit)
    with release.running(released=False) as here:
        large_update = in_turns({"update": here.keep(_updating, store, tables, limit)}, turns=2)["update"]
        peak = here.call(peak_bytes)
    wrong, asked = wrong_answers(tables[-1], store, CHECKED_SOURCES)
    return Section(
        "All weights new",
        "`howfar.update` of compact separator labels in a warm process, on all cores, from a Parquet "
        "table of every edge to a durable generation. New York stands beside the release's compact build, "
        "also in a warm process. The north-western USA has a seeded weight for each direction of each "
        f"edge, and stands beside its own first build. {asked:,} of its answers are compared with scipy's "
        "Dijkstra.",
        ["", "build, s", "update, s", "the build's peak MB", "the update's peak MB"],
        [
            ["New York", build, update, None, None],
            ["the north-west", large.seconds, large_update, large.peak_bytes / 1e6, peak / 1e6],
        ],
        [
            Target("New York: times the speed of the release's build", build / update, 8, unit="×"),
            Target("the north-west: times the speed of its build", large.seconds / large_update, 8, unit="×"),
            Target(
                "the north-west: peak memory",
                max(peak, large.peak_bytes) / 1e6,
                at_most=NW_MEMORY / 1e6,
                unit="MB",
            ),
            Target("answers that differ from Dijkstra's", wrong, at_most=0),
        ],
    )


def _table(setting: Setting) -> Section:
    from bench import osrm
    from bench.roads import MEASURES, points_on_roads, streets_of

    map = setting.graph(MILAN)
    points = points_on_roads(streets_of(map, "car"), SIDE)
    request = osrm.url("table", points, "flatbuffers", annotations="duration,distance")
    with (
        howfar.build(map, setting.work / "milan", live=True) as oracle,
        osrm.serving(osrm.kept(map, "car", for_traffic=True)) as peer,
    ):
        ours = timed(lambda: oracle.matrix(points, points, measure=MEASURES, threads=1))
        seconds = in_turns(
            {"ours": lambda: min(ours(), ours(), ours()), "theirs": timed(lambda: peer.get(request))}, 2, 1
        )
    return Section(
        "A table on a live map",
        f"{SIDE:,} × {SIDE:,} durations and lengths in Milan on one thread, snapping included. howfar runs "
        "in the process. OSRM, with the algorithm that takes traffic (MLD), answers on loopback in its "
        "binary format.",
        ["howfar, ms", "OSRM, ms"],
        [[1e3 * seconds["ours"], 1e3 * seconds["theirs"]]],
        [Target("the table, times OSRM's speed", seconds["theirs"] / seconds["ours"], 60, unit="×")],
    )


def run(setting: Setting) -> list[Section]:
    return [_new_york(setting), _updates(setting), _table(setting)]
