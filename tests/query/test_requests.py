"""Matrices, nearest candidates, routes and bounds, for every method."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import howfar
from howfar.index import METHODS
from howfar.partial import PartialOracle
from tests.cases import Case, one_shard_of, options_for, random_case

KINDS = [(method, False) for method in METHODS] + [("exact", True)]


@pytest.fixture(
    scope="module",
    params=itertools.product(KINDS, ["zeros", "1e-9 to 1e12", "unit"]),
    ids=lambda param: f"{param[0][0]}{'-directed' * param[0][1]}-{param[1]}",
)
def built(request, tmp_path_factory):
    (method, directed), weights = request.param
    case = random_case(weights, seed=5, directed=directed)
    return case, case.build(tmp_path_factory.mktemp("store"), shards=3, **options_for(method))


def rounding(oracle):
    """A search adds floats in an order that depends on the question. Records give the very same sums."""
    return 1e-12 * (oracle.info.method == "search" and oracle.info.reading.weights == "float")


def test_each_cell_of_a_matrix_is_the_answer_for_its_pair(built):
    case, oracle = built
    us, vs = np.random.default_rng(0).integers(case.vertices + 3, size=(2, 150))  # repeats, and unknown ids
    for strategy, sources in itertools.product(oracle.info.strategies, (us, us[:3])):
        options = {"strategy": strategy, "missing": "nan"}
        pairs = oracle.distances(np.repeat(sources, len(vs)), np.tile(vs, len(sources)), **options)
        np.testing.assert_allclose(oracle.matrix(sources, vs, **options).ravel(), pairs, rounding(oracle))
        blocks = list(oracle.matrix_blocks(sources, vs, cells=400, **options))
        assert max(block.size for block in blocks) <= 400
        np.testing.assert_allclose(np.concatenate(blocks).ravel(), pairs, rounding(oracle))


def test_the_true_distance_lies_between_the_bounds(built):
    case, oracle = built
    true = case.true.ravel()
    for strategy in oracle.info.strategies:
        lower, upper = oracle.bounds(*case.pairs, strategy=strategy)
        assert (lower <= true).all()
        assert (true <= upper * (1 + 1e-9)).all()
        assert (lower * oracle.info.strategies[strategy] >= upper * (1 - 2e-9)).all()
        assert np.array_equal(upper, oracle.distances(*case.pairs, strategy=strategy))


def test_bounds_in_many_batches_are_those_of_each_pair(tmp_path):
    case = random_case("unit", seed=5)
    oracle, (us, vs) = case.build(tmp_path, k=3), case.pairs
    picked = np.random.default_rng(0).integers(len(us), size=70_000)
    lower, upper = oracle.bounds(us[picked], vs[picked], threads=2)
    assert (lower > np.ceil(upper / oracle.info.stretch)).any()
    np.testing.assert_array_equal((lower, upper), np.array(oracle.bounds(us, vs))[:, picked])


def test_paths_are_routes_in_the_input(built):
    case, oracle = built
    if not oracle.info.paths:
        with pytest.raises(howfar.InvalidInputError, match="--method exact"):
            oracle.path(0, 1)
        return
    for u, v in np.random.default_rng(1).integers(case.vertices, size=(600, 2)).tolist():
        path = oracle.path(u, v)
        if case.true[u, v] == math.inf:
            assert path is None
            continue
        assert (path.vertices[0], path.vertices[-1]) == (u, v)
        assert len(set(path.vertices)) == len(path.vertices)
        edges = math.fsum(case.lightest[arc] for arc in itertools.pairwise(path.vertices))
        assert path.length == pytest.approx(edges, rel=1e-12, abs=0)
        assert path.length <= oracle.distance(u, v, strategy="tightest") * (1 + rounding(oracle))


@pytest.mark.parametrize("reverse", [False, True])
def test_nearest_ranks_by_answer_and_then_by_id(built, reverse):
    case, oracle = built
    candidates = np.random.default_rng(2).integers(case.vertices, size=150).tolist()
    for u in range(0, case.vertices, 17):
        answers = {v: oracle.distance(*((v, u) if reverse else (u, v))) for v in candidates}
        ranked = sorted((answer, v) for v, answer in answers.items() if answer < math.inf)
        reach = ranked[len(ranked) // 2][0] if ranked else 0
        for count, within in [(None, None), (5, None), (0, None), (1000, reach), (3, reach), (None, 0)]:
            ids, distances = oracle.nearest(u, candidates, count, within, reverse)
            expected = [each for each in ranked if within is None or each[0] <= within][:count]
            if rounding(oracle):
                assert distances == pytest.approx([answers[v] for v in ids], rel=1e-12, abs=0)
                assert len(ids) >= len(expected) and all(
                    distances <= (math.inf if within is None else within)
                )
                assert distances[: len(expected)] == pytest.approx(
                    [each[0] for each in expected], rel=1e-12, abs=0
                )
            else:
                assert list(zip(distances, ids, strict=True)) == expected


def test_a_part_of_a_store_answers_as_the_whole_does(built, tmp_path_factory):
    case, _ = built
    store = tmp_path_factory.mktemp("store")
    whole = case.build(store, shards=3, **options_for(built[1].info.method))
    part = one_shard_of(store, 1)
    for strategy in whole.info.strategies:
        assert np.array_equal(*(each.bounds(*case.pairs, strategy=strategy) for each in (part, whole)))
        assert np.array_equal(
            *(each.matrix(range(40), range(70, 99), strategy=strategy) for each in (part, whole))
        )
    for u, v in np.random.default_rng(3).integers(case.vertices, size=(40 * whole.info.paths, 2)):
        assert part.path(u, v) == whole.path(u, v)
    if whole.info.method == "search":  # nothing of it is sharded
        assert PartialOracle(store, shards=[7]).distance(0, 1) == whole.distance(0, 1)
        return
    with pytest.raises(howfar.UnavailableError, match="shard 2"):
        PartialOracle(store, shards=[0]).distance(0, case.vertices - 1)


def test_empty_lists_and_equal_ends_give_the_natural_result(built):
    _, oracle = built
    assert oracle.distances([], []).shape == (0,)
    assert [each.shape for each in oracle.bounds([], [])] == [(0,), (0,)]
    assert [oracle.matrix(us, vs).shape for us, vs in [([], [1]), (range(20), []), ([], [])]] == [
        (0, 1),
        (20, 0),
        (0, 0),
    ]
    assert [len(each) for each in oracle.nearest(1, [], 3)] == [0, 0]
    assert [oracle.distance(7, 7, strategy=name) for name in oracle.info.strategies] == [0] * len(
        oracle.info.strategies
    )
    assert not oracle.info.paths or oracle.path(7, 7) == howfar.Path([7], 0)


def test_a_path_may_be_longer_than_the_first_buffer(tmp_path):
    oracle = howfar.build([(v, v + 1, 2) for v in range(9000)], tmp_path, k=8)
    assert oracle.path(9000, 0) == howfar.Path(list(range(9000, -1, -1)), 18000)


def test_without_paths_the_error_says_how_to_get_them(tmp_path):
    oracle = Case([(0, 1, 1)], 2).build(tmp_path, k=2, no_paths=True)
    assert "hops" not in oracle.info.parts
    with pytest.raises(howfar.InvalidInputError, match="--no-paths"):
        oracle.path(0, 1)


def test_concurrent_calls_do_not_affect_each_other(tmp_path):
    case = random_case("floats", 9, vertices=300)
    oracle = case.build(tmp_path, k=3)
    expected = oracle.distances(*case.pairs, threads=1)
    calls = [
        lambda: oracle.distances(*case.pairs, threads=3),
        lambda: oracle.matrix(range(300), range(300)).ravel(),
    ]
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(answer, expected) for answer in pool.map(lambda call: call(), calls * 6))
