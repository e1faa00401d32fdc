"""pandana's contraction hierarchy: what a Python user would pick for road distances."""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROUNDS = 25
"""Both sides get the best of this many rounds, of about a tenth of a second each."""
_PAIRS = 2_000


class PandanaFigures(NamedTuple):
    build_seconds: float
    """On all cores, from a table in memory."""
    pair_ns: float
    """On one thread."""
    path_ns: float
    """On one thread."""


def measure_pandana(file: Path, cores: int) -> PandanaFigures:
    import pandana
    import pandas as pd
    from threadpoolctl import threadpool_limits

    from howfar.graph.reading import read_graph
    from howfar_model.options import ReadOptions

    graph = read_graph(file, ReadOptions())
    tails = np.repeat(np.arange(graph.vertices), np.diff(graph.forward.first))
    once = tails < graph.forward.head
    edges = pd.DataFrame(
        {"u": tails[once], "v": graph.forward.head[once], "weight": graph.forward.weight[once]}
    )
    nowhere = pd.Series(np.zeros(graph.vertices))
    with threadpool_limits(cores, "openmp"):
        start = time.perf_counter()
        network = pandana.Network(nowhere, nowhere, edges.u, edges.v, edges[["weight"]], twoway=True)
        build_seconds = time.perf_counter() - start
    us, vs = np.random.default_rng(1).integers(graph.vertices, size=(2, ROUNDS, _PAIRS))

    def best_ns(query: object) -> float:
        times = []
        for pairs in zip(us, vs, strict=True):
            start = time.perf_counter()
            query(*pairs)
            times.append(time.perf_counter() - start)
        return min(times) / _PAIRS * 1e9

    with threadpool_limits(1, "openmp"):
        pair_ns = best_ns(network.shortest_path_lengths)
        return PandanaFigures(build_seconds, pair_ns, best_ns(network.shortest_paths))
