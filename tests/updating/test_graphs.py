"""Updates of graphs, against scipy's Dijkstra on edges that are kept apart in a dictionary."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from tests.cases import town

INF = float("inf")


class Model:
    """A graph as each update should leave it."""

    def __init__(self, edges, directed):
        self.directed, self.arcs, self.ids = directed, {}, set()
        self.apply(edges)
        self.built = dict(self.arcs), set(self.ids)

    def reset(self):
        self.arcs, self.ids = dict(self.built[0]), set(self.built[1])

    def apply(self, rows):
        for u, v, weight in rows:
            for arc in [(u, v)] if self.directed else [(u, v), (v, u)]:
                if weight == INF:
                    self.arcs.pop(arc, None)
                else:
                    self.arcs[arc] = weight
                    self.ids |= {u, v}

    def check(self, oracle, rng):
        ids = sorted(self.ids)
        assert oracle.ids().tolist() == ids
        assert oracle.info.edges == len(self.arcs) // (1 if oracle.info.directed else 2)
        number = {each: at for at, each in enumerate(ids)}
        ends = tuple(np.array([[number[u], number[v]] for u, v in self.arcs]).T)
        true = dijkstra(csr_array((list(self.arcs.values()), ends), shape=(len(ids),) * 2))
        answers = oracle.matrix(ids, ids)
        assert (true * (1 - 1e-12) <= answers).all()
        assert (answers <= true * oracle.info.stretch * (1 + 1e-12)).all()
        for u, v in rng.integers(len(ids), size=(5, 2)):
            path = oracle.path(ids[u], ids[v])
            assert (path is None) == (true[u, v] == INF)
            if path:
                steps = zip(path.vertices, path.vertices[1:], strict=False)
                assert sum(self.arcs[step] for step in steps) == pytest.approx(path.length)


def steps(model, name, rng):
    """The rows of each update, and whether it resets."""

    def some(count, weigh):
        arcs = [arc for arc in model.arcs if model.directed or arc[0] < arc[1]]
        return [
            (*arcs[at], weigh(model.arcs[arcs[at]])) for at in rng.choice(len(arcs), count, replace=False)
        ]

    yield some(6, lambda weight: weight * 3), False
    yield some(6, lambda weight: weight // 4), False
    yield some(4, lambda _: 0), False
    closed = some(8, lambda weight: weight)
    yield [(u, v, INF) for u, v, _ in closed], False
    yield closed[:5], False
    yield some(3, lambda _: 2**40), False
    yield some(5, lambda weight: weight / 7), False
    left = {name(vertex) for vertex in range(18)}
    yield [(u, v, INF) for u, v in model.arcs if (u in left) != (v in left)], False
    yield [(name(-3), name(0), 4), (name(35), name(99), 5), (name(99), name(-3), 6)], False
    yield [(name(1), name(34), 9), (name(7), name(50), 1)], True
    yield None, True


@pytest.mark.parametrize(
    ("options", "directed", "name"),
    [
        ({}, False, lambda vertex: 3 * vertex),
        ({"method": "exact", "compact": True, "shards": 2}, True, lambda vertex: f"é{vertex}"),
        ({"method": "thorup-zwick", "k": 2}, False, str),
    ],
)
def test_a_sequence_of_updates_answers_as_dijkstra_does(tmp_path, options, directed, name):
    rng = np.random.default_rng(1)
    edges = [(name(u), name(v), weight % 200 + 1) for u, v, weight in town(6).edges]
    edges += [(v, u, weight + 1) for u, v, weight in edges[::2] if directed]
    model, first = Model(edges, directed), howfar.build(edges, tmp_path, directed=directed, **options).info
    for rows, reset in steps(model, name, rng):
        oracle = howfar.update(tmp_path, rows, reset=reset)
        if reset:
            model.reset()
        model.apply(rows or ())
        model.check(oracle, rng)
        assert (oracle.info.method, oracle.info.k, oracle.info.shards) == (
            first.method,
            first.k,
            first.shards,
        )
