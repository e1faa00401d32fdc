"""What a Python user would pick: pandana or routingkit-cch on roads, and NetworKit on social graphs."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.timing import Round, timed

_PANDANA_PAIRS, _CCH_PAIRS, _NETWORKIT_PAIRS = 2_000, 3_000, 50_000  # about a tenth of a second each


class Peer(NamedTuple):
    build_seconds: float
    """On all cores, from a graph in memory."""
    pairs: Round
    """Nanoseconds a pair, on one thread."""
    paths: Round | None = None


def edges_of(file: Path) -> tuple[int, NDArray, NDArray, NDArray]:
    """The count of vertices, and the two ends and the weight of each edge."""
    from howfar.reading.graphs import read_graph
    from howfar_model.options import ReadOptions

    graph = read_graph(file, ReadOptions())
    tails = np.repeat(np.arange(graph.vertices), np.diff(graph.forward.first))
    once = tails < graph.forward.head
    return graph.vertices, tails[once], graph.forward.head[once], graph.forward.weight[once]


def pandana_network(file: Path, cores: int) -> tuple[Any, float]:
    """A contraction hierarchy, and the seconds that it took. It then answers on one thread.

    Vertex v lies at (v, 0), so that a site given by coordinates finds it.
    """
    import pandas as pd
    from pandana import Network
    from threadpoolctl import threadpool_limits

    vertices, us, vs, weights = edges_of(file)
    edges, x = (
        pd.DataFrame({"u": us, "v": vs, "weight": weights}),
        pd.Series(np.arange(vertices, dtype=float)),
    )
    threadpool_limits(cores, "openmp")
    start = time.perf_counter()
    network = Network(x, 0 * x, edges.u, edges.v, edges[["weight"]], twoway=True)
    seconds = time.perf_counter() - start
    threadpool_limits(1, "openmp")
    return network, seconds


def pandana(file: Path, cores: int) -> Peer:
    network, seconds = pandana_network(file, cores)
    pairs = np.random.default_rng(1).integers(len(network.node_ids), size=(2, _PANDANA_PAIRS))
    return Peer(
        seconds,
        timed(lambda: network.shortest_path_lengths(*pairs), _PANDANA_PAIRS),
        timed(lambda: network.shortest_paths(*pairs), _PANDANA_PAIRS),
    )


def routingkit_cch(places: Path, file: Path, _cores: int) -> Peer:
    """A customizable contraction hierarchy, ordered by the vertices' coordinates, on one thread."""
    import routingkit_cch as cch

    vertices, us, vs, weights = edges_of(file)
    tails, heads, weights = (
        np.append(*each).astype(int).tolist() for each in ((us, vs), (vs, us), (weights, weights))
    )
    lon, lat = (np.loadtxt(places, comments=("c", "p"), usecols=(2, 3)).T / 1e6).tolist()
    start = time.perf_counter()
    order = cch.compute_order_inertial(vertices, tails, heads, lat, lon)
    query = cch.CCHQuery(cch.CCHMetric(cch.CCH(order, tails, heads, False), weights))
    seconds = time.perf_counter() - start
    pairs = np.random.default_rng(1).integers(vertices, size=(_CCH_PAIRS, 2)).tolist()
    return Peer(seconds, timed(lambda: [query.run(u, v).distance for u, v in pairs], _CCH_PAIRS))


def networkit(file: Path, cores: int) -> Peer:
    """Pruned landmark labels."""
    import networkit

    vertices, us, vs, _ = edges_of(file)
    graph = networkit.Graph(vertices)
    graph.addEdges((us.astype(np.uint64), vs.astype(np.uint64)))
    networkit.setNumberOfThreads(cores)
    start = time.perf_counter()
    labels = networkit.distance.PrunedLandmarkLabeling(graph)
    labels.run()
    seconds = time.perf_counter() - start
    pairs = np.random.default_rng(1).integers(vertices, size=(2, _NETWORKIT_PAIRS)).tolist()
    return Peer(seconds, timed(lambda: list(map(labels.query, *pairs)), _NETWORKIT_PAIRS))


_resident: list[Peer] = []


def silence() -> None:
    """For a process of a peer's own: pandana reports its progress."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _settle(build: Callable[[Path, int], Peer], file: Path, cores: int) -> float:
    silence()
    _resident.append(build(file, cores))
    return _resident[0].build_seconds


def _run(name: str) -> float:
    return getattr(_resident[0], name)()


@contextmanager
def running(build: Callable[[Path, int], Peer], file: Path, cores: int) -> Iterator[Peer]:
    """A peer that is built now, and waits in a process of its own for its turns. It times itself there."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        yield Peer(
            process.submit(_settle, build, file, cores).result(),
            lambda: process.submit(_run, "pairs").result(),
            lambda: process.submit(_run, "paths").result(),
        )
