"""What --live chooses, and says."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar.building import auto, live
from tests.cases import Case, town
from tests.query.test_kernels import TOWN


def unweighted(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return Case([(u, v, 1) for u, v in graph.edges], len(graph))


def assert_exact(oracle, case):
    assert_array_equal(oracle.matrix(range(20), range(case.vertices)), case.true[:20])


@pytest.mark.parametrize(
    "case",
    [town(20), unweighted(nx.balanced_tree(3, 5)), unweighted(nx.wheel_graph(600))],
    ids=["a grid", "a wide tree", "a depot"],
)
def test_small_separators_get_full_labels(tmp_path, case):
    oracle = case.build(tmp_path, live=True)
    assert (oracle.info.method, oracle.info.live, oracle.info.compact) == ("separators", True, False)
    assert oracle.info.notes[0].startswith("--live chose separators, since")
    assert_exact(oracle, case)


@pytest.mark.parametrize(
    "graph",
    [nx.barabasi_albert_graph(1000, 4, seed=1), nx.random_regular_graph(3, 6000, seed=1)],
    ids=["social", "sparse"],
)
def test_a_small_world_gets_search_without_being_ordered(tmp_path, graph):
    stages = set()
    oracle = howfar.build(
        list(graph.edges), tmp_path, live=True, compact=True, progress=lambda at: stages.add(at.stage)
    )
    assert (oracle.info.method, oracle.info.live) == ("search", True)
    assert "no small separators: a breadth-first search" in oracle.info.notes[0]
    assert "examining the graph" in stages and "ordering the vertices" not in stages
    assert oracle.distance(0, 999) == nx.shortest_path_length(graph, 0, 999)


def test_labels_that_turn_out_long_give_way_to_search(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_LONGEST_LABELS", 1)
    info = town(20).build(tmp_path, live=True).info
    assert info.method == "search" and "cells on average" in info.notes[0]


def test_labels_are_compact_on_a_map_or_when_asked_or_over_the_budget(tmp_path, monkeypatch):
    case = town(40)
    assert "as for every map" in howfar.build(TOWN, tmp_path / "map", live=True).info.notes[1]
    assert not howfar.build(TOWN, tmp_path / "map", live=True, method="separators").info.compact
    small = case.build(tmp_path / "grid", live=True, compact=True).info
    limited = case.build(tmp_path / "grid", live=True, max_size=small.bytes + 8000)
    assert small.compact and limited.info.compact and "do not fit --max-size" in limited.info.notes[1]
    assert_exact(limited, case)
    with pytest.raises(howfar.LimitError, match=r"separators with --compact does not fit .* give --max-size"):
        case.build(tmp_path / "grid", live=True, max_size=small.bytes // 2)
    monkeypatch.setattr(auto, "_LEAST_BUDGET", 0)
    monkeypatch.setattr(auto, "_BYTES_A_VERTEX", 100)
    assert case.build(tmp_path / "grid", live=True).info.compact


def test_a_live_store_without_paths_still_takes_updates(tmp_path):
    assert not howfar.build([(1, 2, 5), (2, 3, 5)], tmp_path, live=True, paths=False).info.paths
    oracle = howfar.update(tmp_path, [(1, 2, np.inf), (1, 3, 7)])
    assert oracle.info.live and oracle.distance(1, 2) == 12


@pytest.mark.parametrize("options", [{"k": 3}, {"epsilon": 0.5}, {"method": "exact"}])
def test_live_refuses_a_method_that_is_slow_to_update(tmp_path, options):
    with pytest.raises(howfar.InvalidInputError, match=f"--live and --{next(iter(options))}.* contradict"):
        howfar.build([(1, 2)], tmp_path, live=True, **options)
    assert not howfar.build([(1, 2)], tmp_path, **options).info.live
