"""Small graphs whose true distances scipy knows."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

TOWNS = Path(__file__).parents[2] / "examples" / "towns.csv"

SIZE = 60
IDS = np.arange(SIZE) * 3 - 30
LONG_IDS = np.array([f"{number:02}" + "🙂" * 200 for number in range(SIZE)], object)


def _arcs():
    """A ring with chords and many ties, and apart from it one edge between the last two vertices."""
    rng = np.random.default_rng(1)
    ring = np.arange(SIZE - 2)
    tails = np.concatenate([ring, ring, [SIZE - 2]])
    heads = np.concatenate([np.roll(ring, -1), np.roll(ring, -7), [SIZE - 1]])
    return tails, heads, rng.integers(1, 4, len(tails))


def edges(ids=IDS, scale=1):
    tails, heads, weights = _arcs()
    return list(zip(ids[tails].tolist(), ids[heads].tolist(), (weights * scale).tolist(), strict=True))


def true_distances(directed=False):
    tails, heads, weights = _arcs()
    return dijkstra(csr_array((weights, (tails, heads)), shape=(SIZE, SIZE)), directed=directed)


TRUE = true_distances()


def random_vertices(*shape):
    return np.random.default_rng(2).integers(SIZE, size=shape)
