"""thorup-zwick against Dijkstra, the definition of a bunch, and the paper's figures."""

import math
from collections import Counter

import numpy as np
import pytest

import howfar
from howfar.index.bunches.layout import IN_ROW, bunch_distance, bunch_of, bunches_of
from howfar.index.bunches.packing import NO_CELL
from howfar.index.bunches.thorup_zwick.plan import forecasts
from howfar.kernels.jit import kernel
from howfar.reading.graphs import read_graph
from howfar_model.options import ReadOptions
from tests.cases import WEIGHTS, Case, random_case, town
from tests.index.bunches.graphs import assert_within, true_distances
from tests.index.bunches.transcription import Paper

STRATEGIES = ["tightest", "linear", "binary"]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("k", [1, 2, 3, 4, 7, 16, 64])
def test_every_strategy_is_symmetric_and_within_its_stretch(tmp_path, weights, k):
    case = random_case(weights, seed=k)
    oracle = case.build(tmp_path, k=k, seed=k)
    assert oracle.info.strategies == dict.fromkeys(STRATEGIES, 2 * k - 1)
    answers = {
        name: oracle.distances(*case.pairs, strategy=name).reshape(case.true.shape) for name in STRATEGIES
    }
    for answer in answers.values():
        assert_within(answer, case.true, 2 * k - 1)
        assert np.array_equal(answer, answer.T)
        assert (answers["tightest"] <= answer).all()


def levels_of(case, k):
    graph = read_graph(case.edges, ReadOptions())
    return next(forecasts(graph.forward, graph.component, graph.integral, k, 0)).hierarchy


@kernel
def probe_all(bunches, vertex, hubs, out):
    for i in range(len(hubs)):
        out[i] = bunch_distance(bunch_of(bunches, vertex), hubs[i])


@pytest.mark.parametrize(
    ("case", "k"), [(random_case("ties", 1), 3), (random_case("zeros", 2), 4), (town(36), 2), (town(20), 5)]
)
def test_bunches_are_those_of_the_definition(tmp_path, case, k):
    oracle, hierarchy = case.build(tmp_path, k=k), levels_of(case, k)
    paper, rows = Paper(case.true, hierarchy.level.astype(int), k), hierarchy.rows
    hubs = np.where(rows.cell == NO_CELL, rows.key, IN_ROW + rows.cell.astype(np.int64))
    bunches = bunches_of(oracle._open_engine().view)
    for u in range(case.vertices):
        connected = np.isfinite(case.true[u])
        stored = np.empty(connected.sum())
        probe_all(bunches, u, hubs[connected], stored)
        assert np.array_equal(stored, np.where(paper.in_bunch[u], case.true[u], np.inf)[connected])
    assert oracle.info.entries == paper.in_bunch.sum()
    members = np.where(paper.in_bunch, case.true, np.inf)
    for u in range(0, case.vertices, 37):
        best = (members[u] + members).min(axis=1)
        best[u] = 0
        assert np.array_equal(oracle.distances([u] * case.vertices, range(case.vertices)), best)


def dist_k(paper, u, v, i):
    while not paper.in_bunch[v, paper.pivot[i, u]]:
        u, v, i = v, u, i + 1
    return paper.true[u, paper.pivot[i, u]] + paper.true[v, paper.pivot[i, u]]


def bdist_k(paper, u, v, i1, i2, branches):
    if i2 - i1 <= math.log2(paper.k):
        return dist_k(paper, u, v, i1)
    i = min(range(i1, i2 + 1, 2), key=lambda even: (abs(even - (i1 + i2) / 2), -even))
    j = max(range(i1, i - 1, 2), key=lambda j: paper.to_pivot[j + 2, u] - paper.to_pivot[j, u])
    if not paper.in_bunch[v, paper.pivot[j, u]] and not paper.in_bunch[u, paper.pivot[j + 1, v]]:
        branches["upper"] += 1
        return bdist_k(paper, u, v, i, i2, branches)
    branches["lower"] += 1
    return bdist_k(paper, u, v, i1, j, branches)


@pytest.mark.parametrize("k", [16, 64])
def test_linear_and_binary_are_the_papers_figures(tmp_path, k):
    case = town(24)
    oracle, paper = case.build(tmp_path, k=k), Paper(case.true, levels_of(case, k).level.astype(int), k)
    rng = np.random.default_rng(k)
    us = rng.integers(case.vertices - 1, size=4000)
    vs = np.minimum(us + rng.choice([1, 2, 24, 49, 100, 300], len(us)), case.vertices - 1)
    pairs, branches = list(zip(us, vs, strict=True)), Counter()
    binary = [bdist_k(paper, u, v, 0, k - 1, branches) for u, v in pairs]
    linear = [dist_k(paper, u, v, 0) for u, v in pairs]
    assert oracle.distances(us, vs, strategy="binary").tolist() == binary
    assert oracle.distances(us, vs, strategy="linear").tolist() == linear
    assert min(branches["upper"], branches["lower"]) > 500
    assert binary != linear


def test_tiny_components_swell_no_other_bunch(tmp_path):
    city = town(20)
    islands = [(1000 + 2 * i, 1001 + 2 * i, 1) for i in range(1000)]
    oracle = howfar.build(city.edges + islands, tmp_path, k=3)
    assert oracle.info.entries <= 2 * 3 * 400 ** (4 / 3) + 2 * 2000
    assert oracle.distances([1000, 1000, 0], [1001, 1002, 1000]).tolist() == [1, math.inf, math.inf]


def test_levels_that_would_pass_the_size_bound_are_drawn_again(tmp_path):
    """Degrees draw the top level into a far clique, which would give a long road bunches of all of itself."""
    clique = [(u, v, 1) for u in range(120) for v in range(u)]
    case = Case([*clique, (0, 120, 10**6), *((v, v + 1, 1) for v in range(120, 599))], 600)
    oracle = case.build(tmp_path, k=2)
    assert oracle.info.entries <= 2 * 2 * 600**1.5 < 480**2
    assert_within(oracle.matrix(range(600), range(600)), case.true, 3)


def test_paths_over_a_towns_only_bridge_are_exact(tmp_path):
    west = town(20)
    east = [(u + 400, v + 400, weight) for u, v, weight in west.edges]
    case = Case([*west.edges, *east, (399, 400, 1)], 800)
    oracle = case.build(tmp_path, k=3)
    assert np.array_equal(oracle.matrix(range(400), range(400, 800)), case.true[:400, 400:])


def test_a_vertex_of_high_degree_has_paths_to_all_its_neighbours(tmp_path):
    oracle = howfar.build([(0, leaf, leaf) for leaf in range(1, 300)], tmp_path, k=1)
    assert [oracle.path(1, leaf).vertices for leaf in range(2, 300)] == [
        [1, 0, leaf] for leaf in range(2, 300)
    ]


def test_answers_follow_the_seed_and_nothing_else(tmp_path):
    case = town(20)

    def answers(name, **options):
        return case.build(tmp_path / name, k=4, **options).distances(*case.pairs, strategy="linear")

    first = answers("first", threads=1, shards=1)
    assert np.array_equal(first, answers("spread", threads=3, shards=7))
    assert not np.array_equal(first, answers("reseeded", seed=1))


@pytest.mark.parametrize(
    ("name", "k", "mean"),
    [("USA-road-d.NY.gr.gz", 4, 1.06), ("soc-Epinions1.txt.gz", 3, 1.12), ("email-Enron.txt.gz", 3, 1.2)],
)
def test_real_graphs_are_answered_closely(tmp_path, real_graph, name, k, mean):
    graph = read_graph(real_graph(name), ReadOptions())
    oracle = howfar.build(graph, tmp_path, k=k, no_paths=True)
    rng = np.random.default_rng(0)
    sources, targets = rng.choice(graph.vertices, 40), rng.choice(graph.vertices, 5000)
    true = true_distances(graph, sources)[:, targets]
    for strategy in STRATEGIES:
        assert_within(
            oracle.matrix(graph.ids[sources], graph.ids[targets], strategy=strategy), true, 2 * k - 1
        )
    apart = np.isfinite(true) & (true > 0)
    assert (oracle.matrix(graph.ids[sources], graph.ids[targets])[apart] / true[apart]).mean() <= mean
