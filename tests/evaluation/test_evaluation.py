import json
import sys

import numpy as np
import pytest

import howfar
from howfar.evaluation import check_plot, evaluate, plot
from howfar.reading.assemble import graph_from_arrays
from howfar.reading.graphs import read_graph
from howfar_model.options import ReadOptions
from tests.index.bunches.graphs import all_pairs, awkward_graph, true_distances


@pytest.fixture(scope="module")
def graph():
    return awkward_graph("zeros", 0)


@pytest.fixture(scope="module")
def oracle(graph, tmp_path_factory):
    return howfar.build(graph, tmp_path_factory.mktemp("evaluation") / "store", epsilon=0.5)


class Distorted:
    """An oracle whose answers or lower bounds have gone wrong."""

    def __init__(self, oracle, answer=np.copy, lower=np.copy):
        self.info, self._oracle, self._answer, self._lower = oracle.info, oracle, answer, lower

    def distances(self, us, vs, strategy=None):
        return self._answer(self._oracle.distances(us, vs, strategy=strategy))

    def bounds(self, us, vs, strategy=None):
        lower, upper = self._oracle.bounds(us, vs, strategy=strategy)
        return self._lower(lower), upper


def test_figures_equal_those_of_all_pairs(graph, oracle):
    evaluation = evaluate(graph, oracle, sources=1000)
    assert evaluation.ok
    assert [result.strategy for result in evaluation.strategies] == list(oracle.info.strategies)
    us, vs = all_pairs(graph)
    true = true_distances(graph).ravel()
    apart, together = np.isfinite(true) & (true > 0), np.ones((true == 0).sum() - graph.vertices)
    for result in evaluation.strategies:
        lower, answer = oracle.bounds(us[apart], vs[apart], strategy=result.strategy)
        stretch = np.append(answer / true[apart], together)
        assert result.random.unreachable == np.isinf(true).sum()
        assert result.random.mean == pytest.approx(stretch.mean())
        assert result.random.worst == result.worst == stretch.max()
        assert np.mean(stretch < result.random.p99) < 0.99 <= np.mean(stretch <= result.random.p99)
        assert result.random.exact == np.mean(stretch == 1)
        assert result.random.lower_bound == pytest.approx(np.append(lower / true[apart], together).mean())
        assert result.seconds_per_pair > 0


def test_ranks_group_targets_by_nearness(tmp_path):
    ring = graph_from_arrays(np.arange(9), (np.arange(9) + 1) % 9, vertices=9)
    plus_one = Distorted(howfar.build(ring, tmp_path / "store", k=1), answer=lambda answer: answer + 1)
    by_rank = evaluate(ring, plus_one).strategies[0].by_rank
    # From any vertex, the others are at 1 | 1 2 | 2 3 3 4 | 4.
    expected = {1: 2, 2: (2 + 3 / 2) / 2, 4: (3 / 2 + 4 / 3 + 4 / 3 + 5 / 4) / 4, 8: 5 / 4}
    assert {rank: group.mean for rank, group in by_rank.items()} == pytest.approx(expected)


@pytest.mark.parametrize(
    "distortion",
    [
        {"answer": lambda answer: answer * 0.999},
        {"answer": lambda answer: answer * 11},
        {"answer": lambda answer: np.minimum(answer, 1e9)},
        {"answer": lambda answer: np.where(answer == 0, 1e-9, answer)},
        {"answer": lambda answer: np.where(answer > 500, np.nan, answer)},
        {"answer": lambda answer: np.where(answer > 500, np.inf, answer)},
        {"lower": lambda lower: lower + 1},
    ],
)
def test_every_kind_of_broken_bound_is_found(graph, oracle, distortion):
    evaluation = evaluate(graph, Distorted(oracle, **distortion), strategies=["constant"])
    assert not evaluation.ok
    assert "constant broke a bound" in evaluation.verdict
    first = evaluation.strategies[0].violations[0]
    assert first.true == true_distances(graph)[first.source, first.target]
    assert json.loads(json.dumps(evaluation.to_dict(), allow_nan=False))["ok"] is False


@pytest.mark.parametrize(
    ("edges", "message"),
    [([("a", "b")], "2 vertices and 1 edge"), ([("a", "b"), ("b", "x")], "no vertex 'x'")],
)
def test_another_graph_is_refused(tmp_path, edges, message):
    oracle = howfar.build([("a", "b"), ("b", "c")], tmp_path / "store", k=2)
    with pytest.raises(howfar.InvalidInputError, match=f"not the oracle's graph.*{message}"):
        evaluate(read_graph(edges, ReadOptions()), oracle)


def test_a_graph_without_connected_pairs_has_no_figures(tmp_path):
    lone = graph_from_arrays([0], [0], vertices=1)
    evaluation = evaluate(lone, howfar.build(lone, tmp_path / "store", k=2))
    assert evaluation.ok
    assert evaluation.to_dict()["strategies"][0]["worst"] is None


def test_plot_names_every_strategy(graph, oracle, tmp_path):
    pytest.importorskip("matplotlib")
    plot(evaluate(graph, oracle, sources=3), tmp_path / "plot.svg")
    drawn = (tmp_path / "plot.svg").read_text()
    assert all(strategy in drawn for strategy in oracle.info.strategies)


@pytest.mark.parametrize(
    ("name", "message"),
    [("plot.csv", ".png"), ("absent/plot.png", "no folder"), ("plot.png", r"howfar\[plot\]")],
)
def test_a_plot_that_cannot_be_drawn_is_refused_early(tmp_path, monkeypatch, name, message):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(howfar.InvalidInputError, match=message):
        check_plot(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "reading"),
    [("luxembourg_osm.mtx", ReadOptions()), ("small/foodweb-baydry.konect", ReadOptions(directed=False))],
)
def test_bounds_hold_on_real_graphs_with_zero_or_tiny_weights(tmp_path, real_graph, name, reading):
    graph = read_graph(real_graph(name), reading)
    evaluation = evaluate(graph, howfar.build(graph, tmp_path / "store", k=8, epsilon=0.5), sources=8)
    assert evaluation.ok, evaluation.verdict
