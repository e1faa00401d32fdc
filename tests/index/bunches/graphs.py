"""Small awkward graphs, and their true distances."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from howfar.reading.assemble import graph_from_arrays

WEIGHTS = {
    "unit": lambda rng, count: np.ones(count),
    "ties": lambda rng, count: rng.integers(1, 4, count).astype(float),
    "zeros": lambda rng, count: rng.integers(0, 3, count) * rng.integers(1, 1000, count).astype(float),
    "floats": lambda rng, count: rng.random(count),
    "1e-9 to 1e12": lambda rng, count: 10 ** rng.uniform(-9, 12, count),
}


def awkward_graph(weights, seed, vertices=90):
    """A long thin part, a denser part, a lone edge and isolated vertices, with loops and parallel edges."""
    rng = np.random.default_rng(seed)
    half = vertices // 2
    chain = np.arange(half - 1)
    tails, heads = np.concatenate(
        [
            [chain, chain + 1],
            rng.integers(half, size=(2, 3)),
            rng.integers(half, vertices - 4, size=(2, rng.integers(half, 5 * half))),
            [[vertices - 4], [vertices - 3]],
        ],
        axis=1,
    )
    names = rng.permutation(vertices)
    return graph_from_arrays(names[tails], names[heads], WEIGHTS[weights](rng, len(tails)), vertices=vertices)


def grid(side, seed=0):
    """Like a town: the graph on which queries climb many levels."""
    cell = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    heads = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    weights = np.random.default_rng(seed).integers(1, 100, len(tails)).astype(float)
    return graph_from_arrays(tails, heads, weights, vertices=side * side)


def dense_graph(weights, seed, vertices=120):
    rng = np.random.default_rng(seed)
    tails, heads = np.triu_indices(vertices, 1)
    return graph_from_arrays(tails, heads, WEIGHTS[weights](rng, len(tails)), vertices=vertices)


def true_distances(graph, sources=None):
    first, head, weight = graph.forward
    return dijkstra(csr_array((weight, head, first), shape=(graph.vertices,) * 2), indices=sources)


def all_pairs(graph):
    return np.divmod(np.arange(graph.vertices**2), graph.vertices)


def assert_within(answer, true, stretch):
    assert (answer >= true * (1 - 1e-9)).all()
    assert (answer <= stretch * true * (1 + 1e-9)).all()
