"""The guarantees of the paper's methods, through the public interface."""

import itertools

import numpy as np
import pytest

import howfar
from howfar.reading.assemble import graph_from_arrays
from tests.cases import one_shard_of
from tests.index.bunches.graphs import (
    WEIGHTS,
    all_pairs,
    assert_within,
    awkward_graph,
    dense_graph,
    true_distances,
)

BUILDS = [
    ({"method": "mendel-naor", "k": 1}, {"coarse": 128}),
    ({"method": "mendel-naor", "k": 5}, {"coarse": 640}),
    ({"epsilon": 1, "k": 2}, {"constant": 6, "linear": 3, "coarse": 256}),
    ({"epsilon": 0.5}, {"constant": 10, "tightest": 7, "coarse": 512}),
    ({"epsilon": 0.01, "k": 5}, {"constant": 10.05, "binary": 9}),
    ({"epsilon": 1, "k": 16, "coarse_factor": 3}, {"constant": 48, "binary": 31, "coarse": 6144}),
    ({"epsilon": 1, "k": 5, "compact": True}, {"constant": 15, "linear": 11, "coarse": 768}),
    ({"epsilon": 1, "k": 64, "compact": True}, {"constant": 192, "binary": 151}),
    ({"method": "spanner", "k": 3}, {"tightest": 5, "linear": 5, "binary": 5}),
    ({"method": "spanner", "k": 16}, {"tightest": 31, "linear": 31, "binary": 31}),
]
METHODS = ["mendel-naor", "wulff-nilsen", "spanner"]


def assert_every_bound(oracle, graph):
    us, vs = all_pairs(graph)
    true = true_distances(graph)
    for strategy, stretch in oracle.info.strategies.items():
        lower, answer = oracle.bounds(us, vs, strategy=strategy)
        assert_within(answer, true.ravel(), stretch)
        assert (lower <= true.ravel()).all()
        table = oracle.matrix(graph.ids, graph.ids, strategy=strategy)
        assert np.array_equal(table.T, answer.reshape(true.shape))


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(("options", "promised"), BUILDS, ids=[str(options) for options, _ in BUILDS])
def test_every_strategy_keeps_its_bounds(tmp_path, weights, options, promised):
    for seed in range(2):
        graph = awkward_graph(weights, seed + len(str(options)))
        oracle = howfar.build(graph, tmp_path / "store", seed=seed, **options)
        assert {name: oracle.info.strategies[name] for name in promised} == pytest.approx(promised)
        assert oracle.info.strategy == next(iter(promised))
        assert_every_bound(oracle, graph)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "edges",
    [
        [(0, 0, 1)],
        [(0, 0, 1), (1, 1, 1), (2, 2, 1)],
        [(0, 1, 0), (1, 2, 0)],
        [(0, 1, 1)],
        [(0, 1, 1e-280), (1, 2, 0.5), (2, 3, 1e290), (3, 4, 1e-100)],
    ],
)
def test_degenerate_graphs_keep_their_bounds(tmp_path, method, edges):
    tails, heads, weights = zip(*edges, strict=True)
    graph = graph_from_arrays(tails, heads, weights, vertices=max(heads) + 1)
    assert_every_bound(howfar.build(graph, tmp_path / "store", method=method), graph)


@pytest.mark.parametrize("method", METHODS)
def test_answers_depend_on_neither_threads_nor_shards(tmp_path, method):
    graph = dense_graph("floats", 0, vertices=300)
    one = howfar.build(graph, tmp_path / "one", method=method, k=16, threads=1, shards=1)
    many = howfar.build(graph, tmp_path / "many", method=method, k=16, threads=3, shards=5)
    for strategy in one.info.strategies:
        answers = [each.distances(*all_pairs(graph), strategy=strategy) for each in (one, many)]
        assert np.array_equal(*answers)


@pytest.mark.parametrize("method", METHODS)
def test_one_shard_and_fetches_answer_as_the_whole_store(tmp_path, method):
    graph = awkward_graph("zeros", 3) if method != "spanner" else dense_graph("floats", 3, vertices=300)
    whole = howfar.build(graph, tmp_path / "store", method=method, k=8, shards=4)
    part = one_shard_of(tmp_path / "store", 1)
    us, vs = np.random.default_rng(0).integers(graph.vertices, size=(2, 20, 3))
    for strategy in whole.info.strategies:
        for pairs in zip(us, vs, strict=True):
            assert np.array_equal(
                part.bounds(*pairs, strategy=strategy), whole.bounds(*pairs, strategy=strategy)
            )


def test_the_constant_time_oracle_gives_paths(tmp_path):
    graph = awkward_graph("zeros", 0)
    first, head, weight = graph.forward
    edges = dict(zip(zip(np.repeat(graph.ids, np.diff(first)), head, strict=True), weight, strict=True))
    oracle, true = howfar.build(graph, tmp_path / "store", epsilon=0.5), true_distances(graph)
    for u, v in np.argwhere(np.isfinite(true))[::17]:
        path = oracle.path(u, v)
        assert (path.vertices[0], path.vertices[-1]) == (u, v)
        assert sum(edges[edge] for edge in itertools.pairwise(path.vertices)) == path.length
        assert path.length <= oracle.distance(u, v)


def test_below_four_levels_info_says_that_constant_is_linear(tmp_path):
    graph = awkward_graph("ties", 0)
    few = howfar.build(graph, tmp_path / "few", epsilon=0.5, k=3)
    assert np.array_equal(
        few.distances(*all_pairs(graph)), few.distances(*all_pairs(graph), strategy="linear")
    )
    assert "falls back" in few.info.notes[0]
    assert "falls back" not in str(howfar.build(graph, tmp_path / "four", epsilon=0.5, k=4).info.notes)


@pytest.mark.parametrize(("k", "epsilon", "levels"), [(4, 0.5, 4), (9, 0.5, 10), (41, 0.1, 42), (64, 1, 76)])
def test_compact_rounds_its_levels_down(tmp_path, k, epsilon, levels):
    info = howfar.build([(0, 1)], tmp_path / "store", k=k, epsilon=epsilon, compact=True).info
    assert (info.k, info.epsilon, info.levels) == (k, epsilon, levels)


@pytest.mark.parametrize("method", ["mendel-naor", "wulff-nilsen"])
def test_a_build_says_first_that_it_holds_its_trees_in_memory(tmp_path, method):
    seen = []
    howfar.build([(0, 1)], tmp_path / "store", method=method, progress=seen.append)
    stages = [progress.stage for progress in seen if "reading" not in progress.stage]
    assert "in memory" in stages[0]


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([(0, 1)], {"epsilon": 0}, "from 0.01 to 1"),
        ([(0, 1)], {"epsilon": 1.5}, "from 0.01 to 1"),
        ([(0, 1)], {"method": "spanner", "k": 2}, "3 or more"),
        ([(0, 1)], {"method": "mendel-naor", "compact": True}, "would ignore --compact"),
        ([(0, 1)], {"method": "spanner", "epsilon": 0.5}, "wulff-nilsen"),
        ([(0, 1, 1e-300)], {"epsilon": 0.5}, "Scale the weights up"),
        ([(i, i + 1, 100.0 ** (i - 140)) for i in range(280)], {"method": "mendel-naor"}, "Narrow the range"),
        *(([(i, i + 1, 2**52) for i in range(4)], {"method": method}, r"2\^53") for method in METHODS),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_cure(tmp_path, edges, options, message):
    with pytest.raises(howfar.InvalidInputError, match=message):
        howfar.build(edges, tmp_path / "store", **options)


@pytest.mark.parametrize(
    ("method", "asked", "offered"),
    [("mendel-naor", "constant", "coarse"), ("spanner", "coarse", "tightest, linear, binary")],
)
def test_a_missing_strategy_or_path_lists_what_is_possible(tmp_path, method, asked, offered):
    oracle = howfar.build([(0, 1)], tmp_path / "store", method=method)
    with pytest.raises(howfar.InvalidInputError, match=offered):
        oracle.distance(0, 1, strategy=asked)
    with pytest.raises(howfar.InvalidInputError, match="wulff-nilsen"):
        oracle.path(0, 1)
