"""Updates in a warm process, from the table to a durable generation, and what a copy then has to send."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyarrow import parquet

import howfar
from bench import osrm
from bench.harness import MILAN, Section, Setting, Target
from bench.roads import streets_of
from bench.timing import in_turns, timed
from bench.worlds import write_power_law
from howfar import Progress, stores
from howfar.graph.geometry import CLOSED, Streets
from howfar_storage.manifest import read_manifest
from howfar_storage.store import Store

VERTICES, ARCS, EDITS = 1_000_000, 10_000_000, 1000


def open_pieces(streets: Streets) -> NDArray[np.int64]:
    """Rows of the ids of two consecutive nodes, in each direction that may be travelled."""
    first, ids = streets.segments.shape_first, streets.shape_ids
    is_open = np.repeat((streets.segments.cost != CLOSED).reshape(-1, 2), np.diff(first), axis=0)
    is_open[first[1:] - 1] = False
    row, against = np.nonzero(is_open)
    return np.column_stack([ids[row + against], ids[row + 1 - against]])


def write_feed(file: Path, pieces: NDArray[np.int64], seed: int) -> Path:
    """OSRM's file, in no order, with a speed from 10 to 60 km/h for each piece."""
    rng = np.random.default_rng(seed)
    rows = np.column_stack([pieces, rng.integers(10, 61, len(pieces))])
    np.savetxt(file, rng.permutation(rows), "%d", ",")
    return file


def speeds(map: Path, feeds: list[Path], work: Path) -> Section:
    base, rounds = osrm.for_traffic(map, work / "osrm"), {}
    stock = {"`--live`": {}, "`--method separators`": {"method": "separators"}}
    for number, (name, options) in enumerate(stock.items()):
        howfar.build(map, store := work / f"live-{number}", live=True, **options).close()
        rounds[name] = timed(
            lambda store=store, feeds=itertools.cycle(feeds): howfar.update(store, next(feeds), reset=True)  # noqa: B008
        )
    peers_feeds = itertools.cycle(feeds)
    rounds["osrm-customize"] = timed(lambda: osrm.customize(base, next(peers_feeds)))
    seconds = in_turns(rounds, turns=4)
    return Section(
        "A speed for every segment",
        "Milan, for a car, on all cores. Two files take turns, so that every weight is new each time. "
        "On a map, `--live` has compact labels, and `--method separators` full ones. "
        "`osrm-customize` runs as a process.",
        ["", "ms"],
        [[name, 1e3 * each] for name, each in seconds.items()],
        [
            Target(
                "`--live`: times OSRM's speed",
                seconds["osrm-customize"] / seconds["`--live`"],
                at_least=1,
                unit="×",
            )
        ],
    )


def bytes_sent(map: Path, feeds: list[Path], work: Path) -> Section:
    store, copy, reports, rows, targets = work / "sent", work / "copy", list[Progress](), [], []
    whole = howfar.build(map, store, live=True).info.bytes
    stores.copy(store, copy)
    for name, feed in zip(("the first update", "the next"), feeds, strict=True):
        held = set(read_manifest(Store(store).folder()).files.values())
        howfar.update(store, feed, reset=True).close()
        changed = sum(each.size for each in set(read_manifest(Store(store).folder()).files.values()) - held)
        stores.copy(store, copy, progress=reports.append)
        rows.append([name, whole / 1e6, changed / 1e6, reports[-1].done / 1e6])
        targets.append(
            Target(f"{name}: sent, over what changed", reports[-1].done / changed, at_most=1, unit="×")
        )
    return Section(
        "What a copy sends after an update",
        "`howfar copy` of Milan, built with `--live`, after a new speed for every segment.",
        ["", "the store, MB", "files that changed, MB", "sent, MB"],
        rows,
        targets,
    )


def edges(work: Path) -> Section:
    graph, store = write_power_law(work / "graph.parquet", VERTICES, ARCS), work / "graph"
    listed, rng = np.column_stack(parquet.read_table(graph).columns), np.random.default_rng(1)

    def update() -> None:
        added, removed = rng.integers(VERTICES, size=(EDITS, 2)), listed[rng.integers(ARCS, size=EDITS)]
        howfar.update(store, added, remove=removed).close()

    rounds = {
        "build": timed(lambda: howfar.build(graph, store, directed=True, live=True).close()),
        "update": timed(update),
    }
    seconds = in_turns(rounds, turns=2)
    return Section(
        "New edges in a social graph",
        f"A directed graph of Chung and Lu's model, with {VERTICES:,} vertices and {ARCS:,} arcs, built from "
        f"Parquet with `--live`. An update adds {EDITS:,} arcs and removes as many. On all cores.",
        ["", "s"],
        list(seconds.items()),
        [
            Target(
                "the update, times the build's speed",
                seconds["build"] / seconds["update"],
                at_least=5,
                unit="×",
            )
        ],
    )


def run(setting: Setting) -> list[Section]:
    map, work = setting.graph(MILAN), setting.work
    pieces = open_pieces(streets_of(map, "car"))
    feeds = [write_feed(work / f"speeds-{seed}.csv", pieces, seed) for seed in range(2)]
    return [speeds(map, feeds, work), bytes_sent(map, feeds, work), edges(work)]
