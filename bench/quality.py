"""Answers beside Dijkstra's, on random pairs."""

from __future__ import annotations

import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from howfar.reading.graphs import read_graph
from howfar_model.options import ReadOptions

SOURCES, TARGETS = 200, 5_000
METHOD = f"{SOURCES} random sources with {TARGETS:,} random targets each, against scipy's Dijkstra"


class Truth(NamedTuple):
    """Connected pairs of distinct vertices."""

    us: NDArray
    vs: NDArray
    distances: NDArray
    search_seconds: float
    """What one Dijkstra took."""

    def stretch(self, oracle: howfar.Oracle, strategy: str | None = None) -> NDArray:
        return oracle.distances(self.us, self.vs, strategy=strategy) / self.distances


@cache
def truth_of(file: Path, sources: int = SOURCES) -> Truth:
    graph, rng = read_graph(file, ReadOptions()), np.random.default_rng(2)
    first, head, weight = graph.forward
    matrix = csr_array((weight, head, first), shape=(graph.vertices,) * 2)
    us, vs = rng.integers(graph.vertices, size=sources), rng.integers(graph.vertices, size=(sources, TARGETS))
    start = time.perf_counter()
    true = np.array([dijkstra(matrix, indices=u)[targets] for u, targets in zip(us, vs, strict=True)])
    seconds = (time.perf_counter() - start) / sources
    kept = np.isfinite(true) & (true > 0)
    return Truth(
        graph.ids[np.broadcast_to(us[:, None], vs.shape)[kept]], graph.ids[vs[kept]], true[kept], seconds
    )
