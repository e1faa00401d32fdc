"""Everything within reach, the nearest for each, many paths, the ids, and one against many."""

import math
import tracemalloc
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar.index import METHODS
from tests.cases import one_shard_of, options_for, random_case, town

KINDS = {method: options_for(method) for method in METHODS}
KINDS |= {"compact": {"method": "exact", "compact": True}}
EXACT = ["exact", "compact"]
CASES = [(kind, "ties", False) for kind in KINDS] + [
    (kind, weights, directed)
    for kind in EXACT
    for weights, directed in (("zeros", True), ("floats", True), ("floats", False))
]


@pytest.fixture(scope="module", params=CASES, ids=lambda each: "-".join(map(str, each)))
def built(request, tmp_path_factory):
    """An oracle, the same across shards, and its answers for all pairs, which scipy checks if exact."""
    kind, weights, directed = request.param
    case, store = random_case(weights, seed=5, vertices=160, directed=directed), tmp_path_factory.mktemp(kind)
    oracle = case.build(store, shards=3, **KINDS[kind])
    pairs = oracle.distances(*case.pairs).reshape(case.true.shape)
    if kind in EXACT:
        np.testing.assert_allclose(pairs, case.true, rtol=1e-9)
    return case, (oracle, one_shard_of(store, 1)), pairs


def nearest_in(row, candidates, count, within):
    listed = sorted(
        (row[each], each) for each in set(candidates) if row[each] <= within and row[each] < math.inf
    )
    return [(each, distance) for distance, each in listed[:count]]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("count", "share"), [(1, 1), (3, 1), (50, 1), (None, 0.2), (4, 0.1), (None, 1), (0, 1)]
)
def test_nearest_each_is_the_sorted_answers_for_pairs(built, count, share, reverse):
    case, oracles, pairs = built
    rng = np.random.default_rng(1)
    origins, candidates = rng.integers(case.vertices, size=60), rng.integers(case.vertices, size=130).tolist()
    within = None if share == 1 else float(np.quantile(pairs[np.isfinite(pairs)], share, method="lower"))
    rows = (pairs.T if reverse else pairs)[origins]
    expected = [
        (position, *found)
        for position, row in enumerate(rows)
        for found in nearest_in(row, candidates, count, math.inf if within is None else within)
    ]
    for oracle in oracles:
        answer = oracle.nearest_each(origins, candidates, count, within, reverse)
        assert list(zip(*(each.tolist() for each in answer), strict=True)) == expected


@pytest.mark.parametrize("reverse", [False, True])
def test_nearest_without_candidates_is_everything_within_reach(built, reverse):
    case, oracles, pairs = built
    within = float(np.median(pairs[np.isfinite(pairs)]))
    for oracle in oracles:
        for origin in (0, 17, 99):
            ids, distances = oracle.nearest(origin, within=within, reverse=reverse)
            row = (pairs.T if reverse else pairs)[origin]
            assert list(zip(ids, distances, strict=True)) == nearest_in(
                row, range(case.vertices), None, within
            )


def test_one_id_stands_in_every_pair(built):
    case, oracles, pairs = built
    every = np.arange(case.vertices)
    for oracle in oracles:
        for one in range(0, case.vertices, 13):
            np.testing.assert_allclose(oracle.distances(one, every), pairs[one], rtol=1e-12)
            np.testing.assert_allclose(oracle.distances(every, str(one)), pairs[:, one], rtol=1e-12)
        lower, upper = oracle.bounds(every, 7)
        assert np.all(lower <= case.true[:, 7] * (1 + 1e-12)) and np.array_equal(upper, pairs[:, 7])
        assert oracle.distances(3, []).shape == (0,)


@pytest.mark.parametrize("rows", [2, 160])
def test_matrix_has_nan_for_unknown_ids_on_either_side(built, rows):
    case, oracles, pairs = built
    expected = np.pad(pairs[:rows], ((1, 0), (0, 1)), constant_values=np.nan)
    for oracle in oracles:
        matrix = oracle.matrix(range(-1, rows), range(case.vertices + 1), missing="nan")
        np.testing.assert_allclose(matrix, expected, rtol=1e-12)


def test_paths_are_routes_no_longer_than_the_answers(built):
    case, oracles, pairs = built
    if not oracles[0].info.paths:
        with pytest.raises(howfar.InvalidInputError, match="cannot give paths"):
            oracles[0].paths([1], [2])
        return
    us, vs = np.random.default_rng(2).integers(case.vertices, size=(2, 70))
    for oracle in oracles:
        for u, v, path in zip(us, vs, oracle.paths(us, vs), strict=True):
            assert (path is None) == math.isinf(case.true[u, v])
            if path:
                assert (path.vertices[0], path.vertices[-1]) == (u, v) and path == oracle.path(u, v)
                assert path.length == pytest.approx(
                    sum(case.lightest[arc] for arc in pairwise(path.vertices))
                )
                assert path.length <= pairs[u, v] * (1 + 1e-9)
        assert oracle.paths(4, [4, -1], missing="nan") == [howfar.Path([4], 0), None]
        assert oracle.paths([], []) == []


@pytest.mark.parametrize("compact", [False, True])
def test_paths_far_longer_than_the_first_room_for_them(tmp_path, compact):
    oracle = howfar.build([(i, i + 1) for i in range(9000)], tmp_path, method="exact", compact=compact)
    ends = [(3, 5), (0, 9000), (8000, 17), *((i, 9000 - i) for i in range(20))]
    for (u, v), path in zip(ends, oracle.paths(*zip(*ends, strict=True)), strict=True):
        assert path.ids.tolist() == path.vertices == list(range(u, v + 1) if u < v else range(u, v - 1, -1))
        assert path.ids.dtype == np.int64 and path.length == abs(u - v)


def test_ids_and_contains(tmp_path):
    named = howfar.build([("é", "b"), ("b", "A")], tmp_path / "named")
    assert named.ids().tolist() == ["A", "b", "é"]
    assert named.contains(["b", "B", None, 7, math.nan]).tolist() == [True, False, False, False, False]
    assert "é" in named and "e" not in named and None not in named and 1.5 not in named
    numbered = howfar.build([(10, -3), (2**40, 10)], tmp_path / "numbered")
    assert numbered.ids().tolist() == [-3, 10, 2**40]
    assert numbered.contains(np.array([10.0, np.nan, 4.0])).tolist() == [True, False, False]
    assert "10" in numbered and "010" not in numbered and 2**70 not in numbered


def test_lists_of_different_lengths_are_still_refused(tmp_path):
    oracle = howfar.build([(1, 2), (2, 3)], tmp_path)
    with pytest.raises(howfar.InvalidInputError, match="as many sources as targets"):
        oracle.distances([1], [2, 3])


@pytest.mark.parametrize("options", [{"method": "exact"}, {"method": "mendel-naor", "k": 2}])
def test_nearest_each_does_not_make_the_matrix(tmp_path, options):
    case = town(50)
    oracle, every = case.build(tmp_path, **options), np.arange(case.vertices)
    oracle.nearest_each(every[:50], every)  # compiles
    tracemalloc.start()
    positions, ids, distances = oracle.nearest_each(np.tile(every, 4), every)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(ids, positions % case.vertices) and not distances.any()
    assert peak < 8 * len(positions) * case.vertices / 4


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("unit", [1, 0.1, 10**12 + 1])
def test_second_measure_is_the_least_sum_among_the_shortest_routes(tmp_path, compact, unit):
    rng = np.random.default_rng(3)
    graph = nx.gnm_random_graph(70, 190, seed=3, directed=True)
    for _, _, edge in graph.edges(data=True):
        minutes, km = int(rng.integers(0, 4)), int(rng.integers(0, 30))
        edge.update(minutes=minutes * unit, km=km * unit, both=minutes * 10**4 + km)
    both = nx.floyd_warshall_numpy(graph, range(70), weight="both")
    with np.errstate(invalid="ignore"):
        minutes, km = (
            np.nan_to_num(each, nan=np.inf, posinf=np.inf) * unit for each in np.divmod(both, 10**4)
        )
    whole = howfar.build(
        graph, tmp_path, weight="minutes", also="km", method="exact", compact=compact, shards=3
    )
    assert whole.info.measures == ("minutes", "km")
    every, (us, vs) = np.arange(70), np.divmod(np.arange(70**2), 70)
    for oracle in (whole, one_shard_of(tmp_path, 0)):
        np.testing.assert_allclose(oracle.matrix(every, every, measure=["km", "minutes"]), (km, minutes))
        np.testing.assert_allclose(oracle.distances(us, vs, measure="km"), km.ravel())
        np.testing.assert_allclose(oracle.distances(every, 5, measure="km"), km[:, 5])
        assert oracle.distance(3, 9, measure=("minutes", "km")) == pytest.approx((minutes[3, 9], km[3, 9]))
        ids, lengths = oracle.nearest(3, count=5, reverse=True, measure="km")
        np.testing.assert_allclose([lengths, km[ids, 3]], [np.sort(km[:, 3])[:5]] * 2)
    for u, v, path in zip(us, vs, whole.paths(us, vs), strict=True):
        if path:
            assert sum(graph.edges[arc]["km"] for arc in pairwise(path.vertices)) == pytest.approx(km[u, v])
            assert path.measures == pytest.approx({"minutes": minutes[u, v], "km": km[u, v]})


def test_unknown_measure_says_which_there_are(tmp_path):
    with pytest.raises(howfar.InvalidInputError, match=r"no measure 'km'.*--also"):
        howfar.build([(1, 2)], tmp_path).distance(1, 2, measure="km")
