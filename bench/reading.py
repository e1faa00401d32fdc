"""From a CSV file to a clean graph, against the release, and against pandas reading it into a data frame."""

from __future__ import annotations

import time
from collections import defaultdict
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from bench import release
from bench.harness import Section, Setting, Target
from bench.isolated import Outcome, isolated

SIZES = (1_000_000, 3_000_000, 10_000_000)
WARM_UP = 1000
EDGES_A_VERTEX = 5
REPEATS = 3


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    """Above what the process held before it read the file."""


def _write_edges(file: Path, edges: int) -> None:
    random = np.random.default_rng(1)
    sources, targets = random.integers(0, edges // EDGES_A_VERTEX, (2, edges))
    weights = random.integers(1, 1_000_000, edges) / 1000
    csv.write_csv(pa.table({"source": sources, "target": targets, "weight": weights}), file)


def _rows_by_howfar(file: Path) -> int:
    from howfar.reading.graphs import read_graph

    return _rows(read_graph, file)


def _rows_by_release(file: Path) -> int:
    from howfar.graph.reading import read_graph  # where the release has it

    return _rows(read_graph, file)


def _rows(read_graph, file: Path) -> int:
    from howfar_model.options import ReadOptions

    graph = read_graph(file, ReadOptions())
    return graph.edges + graph.reading.loops + graph.reading.parallel_edges


def _rows_by_pandas(file: Path) -> int:
    import pandas

    return len(pandas.read_csv(file))


def _timed(read, warm_up: Path, file: Path, edges: int) -> Cost:
    read(warm_up)
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    if read(file) != edges:
        raise AssertionError(f"{read.__name__} lost rows of {file}")
    return Cost(time.perf_counter() - start, before)


def _cost(runs: list[Outcome]) -> Cost:
    return Cost(
        min(run.result.seconds for run in runs), max(run.peak_bytes - run.result.peak_bytes for run in runs)
    )


def run(setting: Setting) -> list[Section]:
    files = {edges: setting.work / f"{edges}.csv" for edges in (WARM_UP, *SIZES)}
    for edges, file in files.items():
        _write_edges(file, edges)
    readers, runs = (_rows_by_howfar, _rows_by_release, _rows_by_pandas), defaultdict(list)
    for _, edges, read in product(range(REPEATS), SIZES, readers):
        apart = release.isolated if read is _rows_by_release else isolated
        runs[read, edges].append(apart(_timed, read, files[WARM_UP], files[edges], edges))
    ours, released, theirs = ({edges: _cost(runs[read, edges]) for edges in SIZES} for read in readers)
    small, large = SIZES[0], SIZES[-1]
    growth = Cost(
        *(big / little * small / large for big, little in zip(ours[large], ours[small], strict=True))
    )
    return [
        Section(
            title="Reading a graph",
            method=(
                f"A CSV file of random edges with decimal weights, {EDGES_A_VERTEX} a vertex, in no order. "
                "howfar checks every row, numbers the vertices, sorts the arcs, drops parallel ones "
                "and finds the components; `pandas.read_csv` only parses. Each may use two cores, in a "
                "fresh process, after a tiny file has loaded its code. Times are the best of "
                f"{REPEATS}, and memory is the peak above the idle process. Linear growth keeps the cost "
                "of an edge level, but for cache misses."
            ),
            header=(
                "edges",
                "howfar, s",
                "release, s",
                "pandas, s",
                "over pandas",
                "howfar, ns an edge",
                "howfar, bytes an edge",
            ),
            rows=[
                (
                    f"{edges:,}",
                    cost.seconds,
                    released[edges].seconds,
                    theirs[edges].seconds,
                    cost.seconds / theirs[edges].seconds,
                    cost.seconds / edges * 1e9,
                    cost.peak_bytes / edges,
                )
                for edges, cost in ours.items()
            ],
            targets=[
                Target(
                    "10 million edges, time over pandas's",
                    ours[large].seconds / theirs[large].seconds,
                    at_most=4,
                ),
                Target(
                    "10 million edges, time over the release's",
                    ours[large].seconds / released[large].seconds,
                    at_most=release.NO_WORSE,
                ),
                Target(
                    "10 million edges, memory over the release's",
                    ours[large].peak_bytes / released[large].peak_bytes,
                    at_most=release.NO_WORSE,
                ),
                Target("Time an edge, at 10 million over 1 million", growth.seconds, at_most=1.5),
                Target("Memory an edge, at 10 million over 1 million", growth.peak_bytes, at_most=1.5),
            ],
        )
    ]
