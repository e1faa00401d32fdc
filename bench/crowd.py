"""A social graph of 5 million vertices and 50 million edges, within a budget. It needs 10 GB of disk."""

from __future__ import annotations

import shutil
import time
from pathlib import Path

import howfar
from bench.harness import PAIRS, Section, Setting, Target, nanoseconds_a_pair, random_pairs
from bench.isolated import isolated
from bench.quality import truth_of
from bench.worlds import write_power_law

VERTICES, EDGES, MAX_SIZE, MEMORY = 5_000_000, 50_000_000, 4 * 10**9, 6 * 10**9
_SOURCES = 10


def _build(graph: Path, store: Path, max_size: int) -> tuple[howfar.Info, float]:
    with howfar.build(graph, store, max_size=max_size, memory=MEMORY, paths=False) as oracle:
        return oracle.info, time.process_time()


def run(setting: Setting) -> list[Section]:
    rows, an_edge = [], []
    for share in (10, 1):
        graph = write_power_law(setting.work / f"{share}.parquet", VERTICES // share, EDGES // share)
        store = setting.work / "store"
        (info, cpu_seconds), seconds, peak = isolated(_build, graph, store, MAX_SIZE // share)
        with howfar.open(store) as oracle:
            stretch = isolated(truth_of, graph, _SOURCES).result.stretch(oracle)
            pair_ns = nanoseconds_a_pair(oracle, random_pairs(oracle))
        shutil.rmtree(store)
        an_edge.append(seconds / info.edges)
        built = [info.vertices, info.edges, info.k, info.bytes / 1e9, seconds, cpu_seconds, peak / 1e9]
        rows.append([*built, info.measured_mean_stretch, stretch.mean(), stretch.max(), pair_ns])
    return [
        Section(
            "A power-law graph within a budget",
            "Chung and Lu's model with the exponent 2.5, from Parquet, by `auto` with `--max-size 4GB "
            "--memory 6GB --no-paths` on all cores. The smaller graph gets a tenth of the size. The first "
            "stretch is the build's own sample, and the others are against scipy's Dijkstra from "
            f"{_SOURCES} sources. Queries are {PAIRS:,} random pairs on one thread.",
            [
                *("vertices", "edges", "k", "store, GB", "build, s", "CPU, s", "peak, GB"),
                *("mean stretch in `info`", "mean stretch", "worst", "ns a pair"),
            ],
            rows,
            [
                Target("size", info.bytes / 1e9, at_most=MAX_SIZE / 1e9, unit="GB"),
                Target("peak memory", peak / 1e9, at_most=MEMORY / 1e9, unit="GB"),
                Target(
                    "build time an edge, against a tenth the graph",
                    an_edge[1] / an_edge[0],
                    at_most=3,
                    unit="×",
                ),
            ],
        )
    ]
