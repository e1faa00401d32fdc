"""Exact labels of unweighted small worlds, which multi-source breadth-first searches find."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar.building import auto
from howfar.graph import multi_bfs
from howfar.index.hub_labels import labels
from howfar.index.hub_labels.forecast import Forecast
from tests.cases import Case
from tests.index.hub_labels.checks import assert_exact, assert_shortest_path

VERTICES = 1000


def world(directed, tail):
    """Hubs, an expander, a tail, a second large component, and crumbs. A loop keeps each vertex."""
    rng = np.random.default_rng(tail)
    edges = [*nx.barabasi_albert_graph(300, 2, seed=1).edges, *pairwise([7, *range(800, 800 + tail)])]
    edges += [*rng.integers(200, 700, (2500, 2)).tolist(), *rng.integers(700, 800, (300, 2)).tolist()]
    edges += [*rng.integers(950, VERTICES, (25, 2)).tolist(), *((v, v) for v in range(VERTICES))]
    edges += [(v, u) for u, v in edges[::2]]
    name = rng.permutation(VERTICES).tolist()
    return Case([(name[u], name[v], 1) for u, v in edges], VERTICES, directed)


@pytest.mark.parametrize(
    ("directed", "tail", "key_cost"),
    [(False, 9, 10**6), (False, 150, 0), (True, 9, 0), (True, 150, 10**6)],
    ids=[
        "all by multi-source BFS",
        "wide, then pruned",
        "directed, then pruned",
        "directed and wide, all by multi-source BFS",
    ],
)
def test_distances_and_paths_are_those_of_dijkstra(tmp_path, monkeypatch, directed, tail, key_cost):
    monkeypatch.setattr(labels, "_KEY_COST", key_cost)
    case = world(directed, tail)
    oracle = case.build(tmp_path, method="exact")
    assert_exact(oracle, case)
    every = np.arange(VERTICES)
    np.testing.assert_array_equal(oracle.matrix(every, every), case.true)
    for u, v in np.random.default_rng(0).integers(VERTICES, size=(500, 2)).tolist():
        assert_shortest_path(oracle, case.lightest, u, v, case.true[u, v])


@pytest.mark.parametrize("directed", [False, True])
def test_multi_bfs_finds_no_more_than_pruned_searches_do(tmp_path, monkeypatch, directed):
    case, built = world(directed, 9), []
    for threads, key_cost in ((1, 10**6), (3, -(10**6))):
        monkeypatch.setattr(labels, "_KEY_COST", key_cost)
        built.append(case.build(tmp_path / str(threads), method="exact", paths=False, threads=threads).info)
    assert (built[0].entries, built[0].parts) == (built[1].entries, built[1].parts)


@pytest.fixture(scope="module")
def expander():
    return Case([(u, v, 1) for u, v in nx.random_regular_graph(5, 1500, seed=3).edges], 1500)


def test_the_forecast_is_near_the_labels_that_grow(expander, tmp_path, monkeypatch):
    foreseen, grow = [], labels.grow_labels

    def spy(forecast: Forecast, *arguments):
        grown = grow(forecast, *arguments)
        foreseen.extend((forecast.fewest_keys, forecast.keys, len(grown.tables[0].members)))
        return grown

    monkeypatch.setattr("howfar.index.hub_labels.searched.grow_labels", spy)
    expander.build(tmp_path, method="exact")
    fewest, expected, found = foreseen
    assert fewest <= found == pytest.approx(expected, rel=0.15)


def test_a_long_thin_graph_gets_no_multi_bfs(tmp_path, monkeypatch):
    monkeypatch.setattr(multi_bfs, "_advance", None)
    assert howfar.build(list(pairwise(range(600))), tmp_path, k=2).distance(0, 1) in (1, 3)


def test_auto_does_not_contract_a_graph_that_is_too_dense_to_fit(tmp_path, monkeypatch):
    edges, stages = list(nx.random_regular_graph(12, 3000, seed=1).edges), []
    info = howfar.build(edges, tmp_path, max_size="700kB", paths=False, progress=stages.append).info
    assert info.method == "thorup-zwick"
    assert "contracting the graph" not in {each.stage for each in stages}
    monkeypatch.setattr(auto, "_is_hopeless", lambda *_: False)
    assert howfar.build(edges, tmp_path, max_size="700kB", paths=False).info.k == info.k
