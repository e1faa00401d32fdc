"""The search method against scipy's Dijkstra."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import howfar
from howfar.graph.seeds import Seeds
from howfar.index.search import index, matrices, rows
from howfar.index.search.dijkstra import rules_for
from howfar.index.search.reach import reach
from howfar.kernels.checkpoints import watched
from howfar.records.graph import stored_graph
from howfar_storage.generation import Generation
from howfar_storage.store import Store
from tests.cases import WEIGHTS, Case, random_case

BOTH_WAYS = pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])


def small_world(weights, directed, vertices=400):
    """With hubs, and many small components."""
    rng = np.random.default_rng(1)
    ends = np.concatenate(
        [(vertices * rng.random((2, 2 * vertices)) ** 2.5).astype(int), [range(vertices)] * 2], 1
    )
    us, vs = rng.permutation(vertices)[ends].tolist()
    return Case(list(zip(us, vs, WEIGHTS[weights](rng, len(us)).tolist(), strict=True)), vertices, directed)


def searched(case, store, **options):
    return case.build(store, method="search", threads=1, **options)


def landmarks_of(store):
    return Generation(Store(store).folder()).array_files["landmarks.arrays"]


def assert_exact(oracle, case, within=None):
    every, true = range(case.vertices), np.where(case.true <= (within or np.inf), case.true, np.inf)
    assert_allclose(oracle.distances(*case.pairs, within=within, threads=1), true.ravel(), 1e-12)
    assert_allclose(oracle.matrix(every, every, within=within, threads=1), true, 1e-12)
    assert_allclose(oracle.distances(3, every, within=within), true[3], 1e-12)
    assert_allclose(oracle.distances(every, 3, within=within), true[:, 3], 1e-12)
    assert_allclose([oracle.distance(5, v, within=within) for v in every], true[5], 1e-12)


def assert_routes(oracle, case, count=300):
    us, vs = np.random.default_rng(2).integers(case.vertices, size=(2, count))
    for u, v, path in zip(us, vs, oracle.paths(us, vs), strict=True):
        assert (path is None) == (case.true[u, v] == np.inf)
        if path:
            assert (path.vertices[0], path.vertices[-1], len(set(path.vertices))) == (
                u,
                v,
                len(path.vertices),
            )
            along = sum(case.lightest[arc] for arc in itertools.pairwise(path.vertices))
            assert_allclose([along, path.length], case.true[u, v], 1e-12)


@BOTH_WAYS
@pytest.mark.parametrize("weights", ["unit", "ties", "zeros", "floats", "millions", "past 32 bits"])
def test_every_pair_is_dijkstras(tmp_path, monkeypatch, weights, directed):
    monkeypatch.setattr(matrices, "_SMALL_SHARE", 1)  # balls, as in a large graph
    for case in small_world(weights, directed, 200), random_case(weights, 3, 60, directed):
        oracle = searched(case, tmp_path)
        assert_exact(oracle, case)
        assert_exact(
            oracle, case, within=np.quantile(case.true[np.isfinite(case.true)], 0.4) * (1 + 1e-7) + 1e-9
        )
        assert_routes(oracle, case, 100)


@BOTH_WAYS
@pytest.mark.parametrize("weight", [1, 3])
def test_routes_of_more_hops_than_a_byte_holds(tmp_path, monkeypatch, weight, directed):
    """A narrow grid hangs from a hub. Its numbers fall along it, which is the worst order for sweeps."""
    monkeypatch.setattr(index, "_ROUTE_ROOM", 500)
    cell = np.arange(600)[::-1].reshape(300, 2)
    arcs = [
        *zip(cell[:-1].flat, cell[1:].flat, strict=True),
        *cell,
        *((599, leaf) for leaf in range(600, 612)),
    ]
    case = Case([(int(u), int(v), weight) for u, v in arcs], 612, directed)
    oracle = searched(case, tmp_path)
    assert landmarks_of(tmp_path)["rows"].itemsize == 2 and case.true[599, 0] == 300 * weight
    us, vs = np.random.default_rng(0).integers(612, size=(2, 3000))
    assert_array_equal(oracle.distances(us, vs), case.true[us, vs])
    assert_array_equal(oracle.matrix(us[:30], vs), case.true[np.ix_(us[:30], vs)])
    assert_routes(oracle, case, 40)


def test_a_long_path_has_no_landmarks(tmp_path):
    oracle = howfar.build([(v, v + 1) for v in range(70_000)], tmp_path, method="search", directed=True)
    assert len(landmarks_of(tmp_path)["vertices"]) == 0
    assert oracle.distances([0, 70_000, 5], [70_000, 0, 305]).tolist() == [70_000, np.inf, 300]
    assert oracle.path(0, 70_000).vertices == list(range(70_001))


@pytest.mark.parametrize("weight", [1, 2.5])
def test_landmarks_as_ends_and_as_the_only_way(tmp_path, weight):
    """Two stars, whose hubs are joined one way. Two leaves also have a way round, which is no shorter."""
    spokes = [(hub, hub + leaf) for hub in (0, 20) for leaf in range(1, 20)]
    arcs = [*spokes, *((v, u) for u, v in spokes), (0, 20), (1, 40), (40, 41), (41, 42), (42, 21)]
    case = Case([(u, v, weight) for u, v in arcs], 43, directed=True)
    oracle = searched(case, tmp_path)
    assert sorted(landmarks_of(tmp_path)["vertices"]) == [0, 20]
    assert_exact(oracle, case)
    assert oracle.path(1, 21).vertices == [1, 0, 20, 21]


@BOTH_WAYS
def test_of_equal_routes_the_least_secondary_sum_counts(tmp_path, monkeypatch, directed):
    monkeypatch.setattr(matrices, "_SMALL_SHARE", 1)
    case = small_world("zeros", directed, 150)
    table = pd.DataFrame(case.edges, columns=["u", "v", "minutes"]).assign(toll=lambda each: each.index % 7)
    both = Case(
        list(zip(table.u, table.v, table.minutes * 10**4 + table.toll, strict=True)), 150, directed
    ).true
    with np.errstate(invalid="ignore"):
        true = np.where(np.isinf(both), np.inf, np.divmod(both, 10**4))
    oracle = howfar.build(table, tmp_path, method="search", weight="minutes", also="toll", directed=directed)
    names = list(oracle.info.measures)
    assert_array_equal(oracle.matrix(range(150), range(150), measure=names), true)
    assert_array_equal(oracle.distances(*case.pairs, measure=names), true.reshape(2, -1))
    tolls = [path.measures["toll"] if path else np.inf for path in oracle.paths(7, range(150))]
    assert_array_equal(tolls, true[1, 7])


def test_an_infinite_weight_closes_an_arc(tmp_path):
    case = small_world("ties", directed=True, vertices=150)
    searched(case, tmp_path)
    closed = [(u, v, np.inf) for u, v in list(case.lightest)[::4] if u != v]
    left = [(*arc, weight) for arc, weight in case.lightest.items() if (*arc, np.inf) not in closed]
    assert_exact(howfar.update(tmp_path, closed), Case(left, 150, directed=True))


def test_a_heap_full_of_stale_entries_is_made_again(tmp_path, monkeypatch):
    """Each vertex that is settled offers all the later ones a better route."""
    monkeypatch.setattr(rows, "_MOST_ARCS_OF_A_CROSSING", 1000)
    for pool in index.SEARCHES:
        monkeypatch.setattr(pool, "_free", [])
    case = Case([(u, v, (v - u) ** 2) for u, v in itertools.combinations(range(60), 2)], 60, directed=True)
    assert_exact(searched(case, tmp_path), case)


@pytest.mark.parametrize("weight", [1, 2])
def test_an_interrupted_search_leaves_nothing_behind(tmp_path, weight):
    arcs = [(v, v + 1, weight) for v in range(50_000)] + [(0, -leaf, weight) for leaf in range(1, 12)]
    oracle = howfar.build(arcs, tmp_path, method="search")

    def interrupt():
        raise TimeoutError

    questions = [
        lambda: oracle.distance(1, 50_000),
        lambda: oracle.path(1, 50_000).length,
        lambda: oracle.distances(1, range(49_900, 50_001))[-1],
        lambda: oracle.nearest(1, within=np.inf)[1][-1],
    ]
    for ask in questions:
        with watched(interrupt), pytest.raises(TimeoutError):
            ask()
        assert ask() == 49_999 * weight
    with watched(interrupt):  # a search that stops at its radius is too short for a checkpoint
        assert oracle.distance(1, 50_000, within=10) == np.inf


def test_threads_do_not_share_their_scratch(tmp_path):
    cases = [small_world(weights, directed=True, vertices=150) for weights in ("unit", "ties")]
    asked = [(searched(case, tmp_path / str(number)), case) for number, case in enumerate(cases)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: assert_exact(*each), asked * 3))


def test_reach_gives_a_tree_of_all_within_a_radius(tmp_path):
    case = small_world("ties", directed=True)
    oracle = case.build(tmp_path, method="exact")
    graph = stored_graph(generation := Generation(Store(tmp_path).folder()))
    source = int(np.isfinite(case.true).sum(axis=1).argmax())
    rules = rules_for(graph, oracle._engine.view.ties, arriving=False, parents=True)
    found = reach(graph, rules, Seeds.at(np.array([source])), 0, within=6)
    assert sorted(found.vertex) == np.flatnonzero(case.true[source] <= 6).tolist() and generation
    assert_array_equal(found.distance, np.sort(case.true[source, found.vertex]))
    assert found.parent[0] == ~0 and len(found.vertex) > 20
    for vertex, parent in zip(found.vertex[1:], found.parent[1:], strict=True):
        assert case.true[source, parent] + case.lightest[parent, vertex] == case.true[source, vertex]


def test_the_store_says_what_it_is(tmp_path):
    info = searched(small_world("unit", directed=True), tmp_path, paths=False).info
    assert (info.stretch, info.graph, info.paths) == (1, True, True)
    assert "no bound" in info.notes[0] and "random pairs, one took" in info.notes[0]
    assert json.loads((Store(tmp_path).folder() / "manifest.json").read_text())["format_version"] == 3
    with pytest.raises(howfar.LimitError, match="search does not fit --max-size"):
        searched(small_world("unit", directed=True), tmp_path, max_size=info.bytes - 1000)


def test_a_real_graph(tmp_path, real_graph):
    arcs = np.loadtxt(file := real_graph("p2p-Gnutella31.txt"), np.int32)
    oracle = howfar.build(file, tmp_path, method="search", directed=True)
    size, rng = arcs.max() + 1, np.random.default_rng(0)
    us, vs = rng.choice(arcs[:, 0], 12), rng.choice(arcs[:, 1], 2000)
    true = dijkstra(csr_array((np.ones(len(arcs)), arcs.T), (size, size)), indices=us)[:, vs]
    assert_array_equal(oracle.matrix(us, vs), true)
    assert_array_equal(oracle.distances(us.repeat(len(vs)), np.tile(vs, len(us))), true.ravel())
