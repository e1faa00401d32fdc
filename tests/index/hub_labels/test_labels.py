import itertools

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar.index.hub_labels import forecast, order
from tests.cases import WEIGHTS, random_case, town
from tests.index.hub_labels.checks import assert_exact, assert_paths, case_of

either_way = pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])


def force_order(monkeypatch, vertices):
    forced = [order.Order("force", np.asarray(vertices, np.int32))]
    monkeypatch.setattr(forecast, "candidate_orders", lambda *_: forced)


@either_way
@pytest.mark.parametrize("weights", WEIGHTS)
def test_distances_and_paths_are_dijkstras(tmp_path, weights, directed):
    for seed in range(2):
        case = random_case(weights, seed, vertices=200, directed=directed)
        oracle = case.build(tmp_path / str(seed), method="exact", seed=seed)
        assert (oracle.info.stretch, oracle.info.directed) == (1, directed)
        assert_exact(oracle, case)
        assert_paths(oracle, case)


@either_way
@pytest.mark.parametrize(
    "choices", [(0,), (0, 0, 1), (1,), (0.1,), (0.1, 0.2, 0.3), (0, 1e-9, 0.7, 1e12)], ids=str
)
def test_any_order_is_exact_through_ties_and_zero_weight_cycles(tmp_path, monkeypatch, choices, directed):
    rng = np.random.default_rng(len(choices))
    grid = nx.grid_2d_graph(14, 14, create_using=nx.DiGraph if directed else nx.Graph)
    if directed:
        grid.remove_edges_from([edge for edge in grid.edges if rng.random() < 0.3])
    case = case_of(grid, lambda: choices[rng.integers(len(choices))])
    case.edges += [(vertex, vertex, 0) for vertex in range(case.vertices)]
    force_order(monkeypatch, rng.permutation(case.vertices))
    oracle = case.build(tmp_path, method="exact")
    assert_exact(oracle, case)
    assert_paths(oracle, case)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.path_graph(300, nx.DiGraph),
        nx.cycle_graph(300, nx.DiGraph),
        nx.complete_graph(60),
        nx.wheel_graph(400),
        nx.gn_graph(300, seed=1),
        nx.disjoint_union_all([nx.cycle_graph(size) for size in range(3, 25)]),
    ],
    ids=["an edge", "a one-way street", "a roundabout", "a clique", "a depot", "a tree of arcs", "islands"],
)
def test_extreme_shapes_are_exact(tmp_path, graph):
    case = case_of(graph)
    oracle = case.build(tmp_path, method="exact")
    assert_exact(oracle, case)
    assert_paths(oracle, case, 100)


def test_a_graph_without_edges_has_only_unreachable_pairs(tmp_path):
    oracle = howfar.build(nx.empty_graph(3), tmp_path)
    np.testing.assert_array_equal(oracle.matrix(range(3), range(3)), np.where(np.eye(3), 0, np.inf))


@either_way
def test_tables_hold_just_the_hubs_that_outrank_all_their_shortest_paths(tmp_path, monkeypatch, directed):
    rng = np.random.default_rng(5)
    grid = nx.grid_2d_graph(12, 12, create_using=nx.DiGraph if directed else nx.Graph)
    case = case_of(grid, lambda: int(rng.integers(1, 4)))
    force_order(monkeypatch, range(case.vertices))
    row = 12  # the square root of the vertices
    keys = 0
    for true in [case.true, case.true.T] if directed else [case.true]:
        for vertex, hub in itertools.product(range(case.vertices), range(row, case.vertices)):
            keys += not (true[vertex, :hub] + true[:hub, hub] == true[vertex, hub]).any()
    assert case.build(tmp_path, method="exact").info.entries == keys + (1 + directed) * row * case.vertices


def test_float_ties_cost_no_more_entries_than_whole_ones(tmp_path, monkeypatch):
    force_order(monkeypatch, np.random.default_rng(0).permutation(400))
    whole, tenths = (
        case_of(nx.grid_2d_graph(20, 20), lambda weight=weight: weight).build(tmp_path / name, method="exact")
        for name, weight in (("whole", 10**10), ("tenths", 0.1))  # both take eight bytes
    )
    assert tenths.info.entries == whole.info.entries


@either_way
def test_threads_and_shards_change_no_path(tmp_path, directed):
    case = random_case(next(iter(WEIGHTS)), 3, vertices=400, directed=directed)
    one = case.build(tmp_path / "one", method="exact", threads=1, shards=1)
    many = case.build(tmp_path / "many", method="exact", threads=5, shards=7)
    assert (one.info.entries, one.info.parts) == (many.info.entries, many.info.parts)
    for u, v in np.random.default_rng(0).integers(case.vertices, size=(500, 2)).tolist():
        assert one.path(u, v) == many.path(u, v)


def test_a_town_is_ranked_by_contraction_and_a_dense_society_by_degree(tmp_path):
    assert "contraction" in " ".join(town(30).build(tmp_path / "town", method="exact").info.notes)
    society = howfar.build(nx.barabasi_albert_graph(600, 30, seed=1), tmp_path / "society", method="exact")
    assert "by degree" in " ".join(society.info.notes)


def test_a_chain_gets_labels_of_logarithmic_size(tmp_path):
    oracle = howfar.build(nx.path_graph(4096), tmp_path, method="exact")
    row = 64
    assert oracle.info.entries / 4096 <= row + 12


def test_a_one_way_street_is_not_made_two_way(tmp_path):
    streets = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")])
    oracle = howfar.build(streets, tmp_path)
    assert oracle.distances(["a", "b", "a", "d"], ["b", "a", "d", "a"]).tolist() == [1, 2, 3, np.inf]
    assert oracle.path("b", "a").vertices == ["b", "c", "a"]


@pytest.mark.parametrize("method", ["thorup-zwick", "wulff-nilsen", "mendel-naor", "spanner"])
def test_the_papers_methods_refuse_a_directed_graph_and_name_both_ways_on(tmp_path, method):
    with pytest.raises(howfar.InvalidInputError, match=r"3 one-way arcs.*--method exact.*--undirected"):
        howfar.build(nx.cycle_graph(3, nx.DiGraph), tmp_path, method=method)


def test_whole_distances_past_2_to_the_53_are_refused(tmp_path):
    with pytest.raises(howfar.InvalidInputError, match=r"2\^53"):
        howfar.build([(i, i + 1, 2**51) for i in range(9)], tmp_path, method="exact", directed=True)


def test_it_says_that_it_holds_its_index_in_memory_before_it_starts(tmp_path):
    stages = []
    town(10).build(tmp_path, method="exact", progress=lambda progress: stages.append(progress.stage))
    said = next(place for place, stage in enumerate(stages) if "whole index in memory, about" in stage)
    assert said < stages.index("searching from the top hubs")
