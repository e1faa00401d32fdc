"""The search method on 20 million vertices and 300 million arcs. It takes 8 GB of memory, and 7 of disk."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from pyarrow import parquet

import howfar
from bench.harness import Section, Setting, Target, querying, random_pairs
from bench.isolated import costed_build, isolated
from bench.plain_search import hops_from, place_arcs
from bench.timing import in_turns
from bench.worlds import write_power_law

VERTICES, ARCS, SOURCES, MEMORY = 20_000_000, 300_000_000, 5, "10GB"
_TARGETS = 20_000


def _wrong_answers(file: Path, store: Path, vertices: int) -> tuple[int, int]:
    """The truth comes from the file by a route of its own. Both a matrix and its pairs are asked for."""

    def batches():
        return (
            [each.to_numpy() for each in batch] for batch in parquet.ParquetFile(file).iter_batches(2**24)
        )

    first = np.append(0, np.cumsum(sum(np.bincount(tails, minlength=vertices) for tails, _ in batches())))
    head, free = np.empty(first[-1], np.int32), first.copy()
    for tails, heads in batches():
        place_arcs(tails, heads, free, head)
    rng = np.random.default_rng(2)
    sources, targets = rng.integers(vertices, size=SOURCES), rng.integers(vertices, size=_TARGETS)
    true = np.array([hops_from(first, head, source)[targets] for source in sources])
    with howfar.open(store) as oracle:
        pairs = oracle.distances(sources.repeat(_TARGETS), np.tile(targets, SOURCES)).reshape(true.shape)
        return int(((pairs != true) | (oracle.matrix(sources, targets) != true)).sum()), true.size


def run(setting: Setting, vertices: int = VERTICES, arcs: int = ARCS) -> list[Section]:
    file, store = write_power_law(setting.work / "follows.parquet", vertices, arcs), setting.work / "store"
    info, cpu_seconds, seconds, peak = costed_build(
        file, store, directed=True, method="search", memory=MEMORY
    )
    with howfar.open(store) as oracle:
        (pair_ns,) = in_turns({"pairs": querying(oracle, random_pairs(oracle, 50_000))}, turns=2).values()
    wrong, asked = isolated(_wrong_answers, file, store, vertices).result
    return [
        Section(
            "Search on 300 million arcs",
            "A directed graph of Chung and Lu's model with the exponent 2.5, from Parquet. The build is a "
            f"fresh process on all cores, with `--memory {MEMORY}`. Random pairs are asked in a batch, on "
            f"one thread. {asked:,} answers from {SOURCES} sources are compared with a plain search.",
            ["vertices", "arcs", "build, s", "CPU, s", "peak GB", "store, GB", "µs a pair"],
            [[info.vertices, info.edges, seconds, cpu_seconds, peak / 1e9, info.bytes / 1e9, pair_ns / 1e3]],
            [
                Target("peak memory", peak / 1e9, at_most=10, unit="GB"),
                Target("bytes an arc", info.bytes / info.edges, at_most=14),
                Target("answers that differ from a plain search", wrong, at_most=0),
            ],
        )
    ]
