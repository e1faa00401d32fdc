"""Sums within reach. test_kernels.py holds each way to them against Dijkstra, on each kind of store."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import howfar
from howfar import InvalidInputError, Points
from howfar.kernels.checkpoints import watched
from howfar.query import planner, together
from tests.query.test_kernels import TOWN, grid

LINE = [("a", "b", 2), ("b", "c", 3), ("c", "d", 5), ("x", "y", 1)]


@pytest.fixture(params=["matrix", "search"])
def way(request, monkeypatch):
    def cheapest(options):
        return min(options, key=lambda option: (option[1] != request.param, option[0]))[2]

    monkeypatch.setattr(planner, "cheapest", cheapest)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return howfar.build(LINE, tmp_path_factory.mktemp("line") / "store")


def points(count, seed):
    rng = np.random.default_rng(seed)
    return Points(lon=rng.uniform(9.18, 9.193, count), lat=rng.uniform(45.45, 45.458, count))


@pytest.mark.parametrize(
    ("decay", "within", "expected"),
    [
        ("flat", 5, 111),
        ("flat", 4.99, 11),
        ("flat", None, 1111),
        pytest.param("flat", 10**400, 1111, id="beyond any float"),
        ("linear", 5, 1 + 10 * 3 / 5),
        ("linear", 0, 1),
        ("exponential", 5, 1 + 10 * math.exp(-2 / 5) + 100 / math.e),
        ("inverse", 5, 10 / 2 + 100 / 5),
        ("inverse", math.inf, 10 / 2 + 100 / 5 + 1000 / 10),
    ],
)
def test_decays_worked_out_on_paper(line, way, decay, within, expected):
    sums = line.aggregate(["a"], list("abcdx"), [1, 10, 100, 1000, 1e6], within, decay)
    assert sums.tolist() == [pytest.approx(expected)]


def test_repeats_count_and_the_sums_have_the_shape_of_the_values(line, way):
    table = pd.DataFrame({"jobs": [1, 2, 4], "change": [-1.5, 0, 1], "open": [True, False, True]})
    assert line.aggregate(list("bdb"), list("aac"), table, 3).tolist() == [
        [7, -0.5, 2],
        [0, 0, 0],
        [7, -0.5, 2],
    ]
    assert line.aggregate(["b"], list("aac"), within=2).tolist() == [2]
    assert line.aggregate([], list("aac"), table).shape == (0, 3)
    assert line.aggregate(["a"], [], []).tolist() == [0]


def test_a_sum_of_floats_at_the_limit_counts(tmp_path, way):
    oracle = howfar.build([(0, 1, 0.1), (1, 2, 0.2)], tmp_path / "store")
    assert oracle.aggregate([0], [0, 1, 2], within=0.3).tolist() == [3]


@pytest.mark.parametrize("method", ["exact", "search"])
def test_inverse_without_a_limit_is_harmonic_centrality(tmp_path, way, method):
    graph = nx.gnm_random_graph(150, 330, seed=1, directed=True)
    oracle = howfar.build(graph, tmp_path / "store", method=method)
    ids, true = oracle.ids(), nx.harmonic_centrality(graph)
    assert_allclose(oracle.aggregate(ids, ids, decay="inverse", reverse=True), [true[each] for each in ids])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decay", "theirs"), [("flat", "flat"), ("linear", "linear"), ("exponential", "exp")]
)
def test_sums_are_pandanas(tmp_path, way, decay, theirs):
    pandana, rng = pytest.importorskip("pandana"), np.random.default_rng(0)
    edges = pd.DataFrame(
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20)).edges, columns=["u", "v"]
    )
    edges["weight"], ids, jobs = rng.integers(1, 9, len(edges)), np.arange(400), rng.integers(50, size=400)
    network = pandana.Network(pd.Series(ids * 1.0), pd.Series(ids * 0.0), edges.u, edges.v, edges[["weight"]])
    network.set(pd.Series(ids), pd.Series(jobs))
    ours = howfar.build(edges, tmp_path / "store").aggregate(ids, ids, jobs, 20, decay)
    assert_allclose(ours, network.aggregate(20, "sum", theirs), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"weight": "length"}])
def test_points_on_a_map_sum_as_their_matrix_does(tmp_path, way, options):
    """Many share a street, where a trip meets no vertex."""
    oracle = howfar.build(TOWN, tmp_path / "store", **options)
    us, sites, values = points(150, 1), points(200, 2), np.arange(200)
    for measure in oracle.info.measures:
        there, back = oracle.matrix(us, sites, measure=measure), oracle.matrix(sites, us, measure=measure).T
        for reverse, true in enumerate((there, back)):
            within = np.quantile(true, 0.15, method="lower")
            sums = oracle.aggregate(us, sites, values, within, reverse=reverse, measure=measure)
            assert_array_equal(sums, (true <= within) @ values)
            sums = oracle.aggregate(us, sites, values, within, "linear", reverse, measure=measure)
            assert_allclose(sums, np.maximum(1 - true / within, 0) @ values, atol=1e-9)


def test_origins_whose_rows_do_not_fit_are_left_to_the_matrix(tmp_path, way, monkeypatch):
    ids, (true,) = grid(tmp_path / "store", method="exact")
    monkeypatch.setattr(together, "_most_slots", lambda: 60)
    assert_array_equal(howfar.open(tmp_path / "store").aggregate(ids, ids, within=6), (true <= 6).sum(axis=1))


def test_a_search_that_is_stopped_leaves_the_next_one_right(tmp_path):
    count = 30_000
    oracle = howfar.build([(v, v + 1) for v in range(count - 1)], tmp_path / "store", method="search")
    ids, calls = np.arange(count), iter(range(3))
    with pytest.raises(KeyboardInterrupt), watched(lambda: next(calls, None) is None and interrupt()):
        oracle.aggregate(ids, ids, within=2000, threads=1)
    true = np.minimum(ids, 20) + 1 + np.minimum(count - 1 - ids, 20)
    assert_array_equal(oracle.aggregate(ids, ids, within=20, threads=2), true)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1, None], {}, "values, at position 1: the number is missing"),
        ([[1, 2], [3, math.nan]], {}, "at position 1 in column 1: the number is missing"),
        (pd.array([None, 1], "Int64"), {}, "at position 0: the number is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "at position 1: the number is missing"),
        ([1, "7"], {}, "at position 1: '7' is not a number"),
        (np.array(["2020", "2021"], "M8[ns]"), {}, "at position 0: .* is not a number"),
        ([math.inf, 1], {}, "at position 0: inf is not finite"),
        ([[1, 2], [3]], {}, "at position 1: its rows are not all of one length"),
        ([1, 2, 3], {}, "each of the 2 sites, not 3"),
        (5, {}, "not a single number"),
        ([1, 2], {"within": -1}, "within must be a distance of 0 or more"),
        ([1, 2], {"within": math.nan}, "within must be a distance of 0 or more"),
        ([1, 2], {"decay": "linear"}, "give a finite one"),
        ([1, 2], {"decay": "exp"}, "flat, linear, exponential, inverse"),
    ],
)
def test_bad_input_is_named(line, values, options, words):
    with pytest.raises(InvalidInputError, match=words):
        line.aggregate(["a"], ["a", "b"], values, **options)
