"""Random edge lists with every awkwardness, and their distances by scipy, which never sees howfar's Graph."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from howfar.index import method_named
from howfar.partial import PartialOracle
from tests.index.bunches.graphs import WEIGHTS as SMALL_WEIGHTS

WEIGHTS = {
    **SMALL_WEIGHTS,
    "millions": lambda rng, count: rng.integers(1, 10**6, count).astype(float),
    "past 32 bits": lambda rng, count: rng.integers(1, 10**11, count).astype(float),
}


@dataclass
class Case:
    edges: list
    vertices: int
    directed: bool = False

    @cached_property
    def lightest(self):
        arcs = {}
        for u, v, weight in self.edges:
            for arc in [(u, v)] if self.directed else [(u, v), (v, u)]:
                arcs[arc] = min(weight, arcs.get(arc, np.inf))
        return arcs

    @cached_property
    def true(self):
        ends = tuple(np.array(list(self.lightest)).T)
        return dijkstra(csr_array((list(self.lightest.values()), ends), shape=(self.vertices,) * 2))

    @property
    def pairs(self):
        return np.divmod(np.arange(self.vertices**2), self.vertices)

    def build(self, store, **options):
        return howfar.build(self.edges, store, directed=self.directed, **options)


def random_case(weights, seed, vertices=120, directed=False):
    """A chain with shortcuts, a denser part and stray edges. A loop at each vertex keeps isolated ones."""
    rng = np.random.default_rng(seed)
    half, every = vertices // 2, np.arange(vertices)
    ends = np.concatenate(
        [
            [every[: half - 1], every[1:half]],
            rng.integers(half, size=(2, half // 4)),
            rng.integers(half, vertices - 8, size=(2, 2 * half)),
            [[vertices - 8, vertices - 7, vertices - 5], [vertices - 7, vertices - 6, vertices - 4]],
            [every, every],
        ],
        axis=1,
    )
    us, vs = rng.permutation(vertices)[ends].tolist()
    return Case(list(zip(us, vs, WEIGHTS[weights](rng, len(us)).tolist(), strict=True)), vertices, directed)


def town(side, seed=0):
    """A grid, on which queries climb many levels. Its weights are so varied that no two distances tie."""
    rng = np.random.default_rng(seed)
    cell = np.arange(side * side).reshape(side, side)
    us = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()]).tolist()
    vs = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()]).tolist()
    return Case(list(zip(us, vs, rng.integers(10**6, 10**7, len(us)).tolist(), strict=True)), side * side)


def one_shard_of(store, shard):
    """It gets every other record from an oracle that holds that record's shard alone."""
    owner = cache(lambda number: PartialOracle(store, shards=[number]))
    return PartialOracle(
        store,
        shards=[shard],
        fetch=lambda wanted: [owner(each.shard).export_records(each) for each in wanted],
    )


def bytes_needed(oracle):
    """What --max-size has to allow, to within the manifest's lines on the graph."""
    return oracle.info.bytes - sum(
        size for part, size in oracle.info.parts.items() if part.endswith(".arrays")
    )


def options_for(method):
    return {"method": method} | ({"k": 6} if "k" in method_named(method).options else {})
