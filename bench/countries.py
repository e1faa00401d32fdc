"""Large directed graphs, made from the real roads of the north-western USA, and their true distances."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar

HEAVIEST = 1000
CROSSINGS_A_BORDER = 20
_SCHEMA = pa.schema(dict.fromkeys(("source", "target", "weight"), pa.int32()))


def write_copies(roads: Path, file: Path, rows: int = 1, columns: int = 1) -> Path:
    """Copies of an unweighted PACE graph in a grid, with neighbours joined at random vertices.

    Every arc has a weight of its own, so no two copies and no two directions are alike.
    """
    edges = pd.read_csv(roads, sep=" ", comment="c", usecols=[0, 1], dtype=str).to_numpy(np.int32).T - 1
    rng, vertices = np.random.default_rng(0), int(edges.max()) + 1
    first = vertices * np.arange(rows * columns).reshape(rows, columns)
    borders = np.hstack(
        [[first[:-1].ravel(), first[1:].ravel()], [first[:, :-1].ravel(), first[:, 1:].ravel()]]
    ).repeat(CROSSINGS_A_BORDER, axis=1)
    with parquet.ParquetWriter(file, _SCHEMA) as writer:

        def write(ends: NDArray) -> None:
            arcs = np.hstack([ends, ends[::-1]])
            weights = rng.integers(1, HEAVIEST + 1, arcs.shape[1])
            writer.write_table(pa.table([*arcs, weights], schema=_SCHEMA))

        for start in first.ravel():
            write(edges + start)
        write(borders + rng.integers(vertices, size=borders.shape))
    return file


def wrong_answers(file: Path, store: Path, sources: int, most_targets: int = 2**18) -> tuple[int, int]:
    """How many answers differ from scipy's Dijkstra, and of how many.

    Each source is asked for every vertex as a row of a matrix, and as pairs for the nearest and a sample.
    """
    tails, heads, weights = (column.to_numpy() for column in parquet.read_table(file).columns)
    vertices = int(tails.max()) + 1
    arcs = csr_array((weights.astype(float), (tails, heads)), shape=(vertices, vertices))
    assert arcs.nnz == len(tails), "scipy would add up parallel arcs"
    del tails, heads, weights
    rng, every, wrong, asked = np.random.default_rng(1), np.arange(vertices), 0, 0
    half = min(most_targets, vertices) // 2
    with howfar.open(store) as oracle:
        for source in rng.integers(vertices, size=sources):
            true = dijkstra(arcs, indices=source)
            targets = np.append(np.argpartition(true, half)[:half], rng.integers(vertices, size=half))
            wrong += np.count_nonzero(oracle.matrix([source], every)[0] != true)
            wrong += np.count_nonzero(
                oracle.distances(np.full_like(targets, source), targets) != true[targets]
            )
            asked += vertices + len(targets)
    return wrong, asked
