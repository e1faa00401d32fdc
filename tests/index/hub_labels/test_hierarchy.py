"""Both kinds of labels where they come from a contraction hierarchy, with its pieces and cores made small."""

from importlib import import_module
from itertools import pairwise

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial import KDTree

import howfar
from howfar.index.hub_labels import order
from howfar.index.hub_labels.hierarchy import rounds
from tests.cases import WEIGHTS, Case, random_case
from tests.index.hub_labels.checks import assert_exact, assert_paths, case_of

either_way = pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
either_kind = pytest.mark.parametrize("compact", [False, True], ids=["full", "compact"])


@pytest.fixture(autouse=True)
def as_in_a_large_graph(monkeypatch):
    """Several pieces in each round, and a core that is itself contracted."""
    plan = import_module("howfar.index.hub_labels.plan")  # the package has a function of that name
    monkeypatch.setattr(plan, "SEARCHED_WHOLE", 8)
    monkeypatch.setattr(plan, "_CORE_SHARE", 0.25)
    monkeypatch.setattr(plan, "is_small_world", lambda _: False)
    monkeypatch.setattr(order, "_COVERED_WHOLE", 8)
    monkeypatch.setattr(rounds, "_LARGEST_PIECE", 48)


def streets(seed, weigh, directed):
    """A grid with gaps and one-way streets, chains between junctions, dead ends and islands, shuffled."""
    rng = np.random.default_rng(seed)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(11, 11))
    edges, vertices = [], len(grid)
    for u, v in grid.edges:
        if rng.random() < 0.85:
            chain = [u, *range(vertices, vertices + rng.choice([0, 0, 1, 4])), v]
            edges += pairwise(chain)
            vertices += len(chain) - 2
    for vertex in range(vertices, vertices + 90):
        edges += [(vertex, rng.integers(max(vertex - 40, 0), vertex))] * (rng.random() < 0.85)
    vertices += 90
    if directed:
        edges = [arc for u, v in edges for arc in ((u, v), (v, u)) if rng.random() < 0.9]
    us, vs = rng.permutation(vertices)[
        np.array(edges + [(each, each) for each in range(vertices)]).T
    ].tolist()
    return Case(list(zip(us, vs, weigh(rng, len(us)).tolist(), strict=True)), vertices, directed)


def assert_all_right(case, store, compact, **options):
    """All pairs, so the near ones too, which never reach the core."""
    oracle = case.build(store, method="exact", compact=compact, **options)
    assert oracle.info.compact == compact
    assert_exact(oracle, case)
    every = np.arange(case.vertices)
    np.testing.assert_allclose(oracle.matrix(every, every), case.true, rtol=1e-9)
    if options.get("paths", True):
        assert_paths(oracle, case)


def test_a_core_that_looks_like_a_small_world_is_not_ranked_by_degree(tmp_path, monkeypatch):
    """Roads with as many shortcuts as a region's core has. By degree, its labels are far longer."""
    spots = np.random.default_rng(0).random((1200, 2))
    us, vs = KDTree(spots).query_pairs(0.06, output_type="ndarray").T
    speeds = np.random.default_rng(1).integers(1, 9, len(us))
    weights = np.ceil(1e5 * np.hypot(*(spots[us] - spots[vs]).T) / speeds)
    edges = pa.table({"source": us, "target": vs, "weight": weights})

    def entries(name):
        return howfar.build(edges, tmp_path / name, method="exact", directed=False, paths=False).info.entries

    usual = entries("usual")
    monkeypatch.setattr(order, "is_small_world", lambda _: True)
    assert entries("small world") == usual
    monkeypatch.setattr(order, "is_worth_contracting", lambda *_: False)
    assert entries("by degree") > 1.2 * usual


@either_kind
@either_way
@pytest.mark.parametrize("weights", WEIGHTS)
def test_streets_and_random_graphs_equal_dijkstra(tmp_path, weights, directed, compact):
    assert_all_right(streets(0, WEIGHTS[weights], directed), tmp_path / "streets", compact)
    assert_all_right(streets(1, WEIGHTS[weights], directed), tmp_path / "bare", compact, paths=False)
    assert_all_right(random_case(weights, 2, 200, directed), tmp_path / "random", compact)


@either_kind
@either_way
@pytest.mark.parametrize(
    "choices", [(0,), (0, 0, 1), (1,), (0.1,), (0.1, 0.2, 0.3), (0, 1e-9, 0.7, 1e12), (1, 2**31)], ids=str
)
def test_ties_and_weightless_cycles_lose_no_route(tmp_path, choices, directed, compact):
    assert_all_right(streets(3, lambda rng, count: rng.choice(choices, count), directed), tmp_path, compact)


@either_kind
@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.path_graph(300, nx.DiGraph),
        nx.cycle_graph(300, nx.DiGraph),
        nx.complete_graph(60),
        nx.wheel_graph(400),
        nx.star_graph(400),
        nx.gn_graph(300, seed=1),
        nx.disjoint_union_all([nx.cycle_graph(size) for size in range(3, 25)]),
        nx.disjoint_union_all([nx.path_graph(2)] * 100),
    ],
    ids=["edge", "one-way", "roundabout", "clique", "depot", "star", "tree of arcs", "islands", "pairs"],
)
def test_extreme_shapes_equal_dijkstra(tmp_path, graph, compact):
    assert_all_right(case_of(graph), tmp_path, compact)


@pytest.mark.parametrize("vertices", [1, 30])
def test_compact_labels_need_no_edge(tmp_path, vertices):
    oracle, every = howfar.build(nx.empty_graph(vertices), tmp_path, compact=True), range(vertices)
    np.testing.assert_array_equal(oracle.matrix(every, every), np.where(np.eye(vertices), 0, np.inf))


@either_kind
@either_way
def test_the_second_sum_is_the_least_among_the_shortest_routes(tmp_path, directed, compact):
    """Dijkstra finds both at once, with the first weight in the high digits."""
    case = streets(
        4, lambda rng, count: 10**6 * rng.integers(0, 4, count) + rng.integers(0, 9, count), directed
    )
    us, vs, both = np.array(case.edges).T
    table = pa.table({"source": us, "target": vs, "minutes": both // 10**6, "km": both % 10**6})
    oracle = howfar.build(
        table, tmp_path, weight="minutes", also="km", directed=directed, method="exact", compact=compact
    )
    minutes, km = oracle.distances(*case.pairs, measure=["minutes", "km"])
    np.testing.assert_array_equal(10**6 * minutes + km, case.true.ravel())
