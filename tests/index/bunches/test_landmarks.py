"""What `auto` does with the budget that bunches leave, and the stretch that a build measures."""

import json
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar.building import landmarks as building_landmarks
from howfar.graph import multi_bfs
from tests.cases import Case, bytes_needed, one_shard_of

VERTICES, SPARE = 1900, 350_000


def world(weighted):
    """Two expanders, whose exact labels are long; a tail past any base that a byte holds; and crumbs."""
    rng = np.random.default_rng(0)
    edges = [*nx.random_regular_graph(8, 1300, seed=1).edges, *pairwise([0, *range(1600, 1880)])]
    edges += [(1300 + u, 1300 + v) for u, v in nx.random_regular_graph(6, 300, seed=2).edges]
    edges += [(u, u + 1) for u in range(1880, VERTICES, 2)]
    weights = rng.integers(20, 30, len(edges)).tolist() if weighted else [1] * len(edges)
    return Case([(*edge, weight) for edge, weight in zip(edges, weights, strict=True)], VERTICES)


class Built:
    def __init__(self, weighted, folder):
        self.case, self.weighted, self.store = world(weighted), weighted, folder / "auto"
        self.plain = self.case.build(folder / "plain", k=2)
        self.size = bytes_needed(self.plain) + SPARE + building_landmarks._KEPT_FOR_SHARDS
        self.oracle = self.build(self.store, shards=3)
        self.us, self.vs = np.random.default_rng(1).integers(VERTICES, size=(2, 100_000))
        self.true = self.case.true[self.us, self.vs]

    def build(self, store, **options):
        with pytest.MonkeyPatch.context() as patch:  # exact labels of so small a graph would fit
            patch.setattr(
                "howfar.building.auto._candidates",
                lambda _, options: [replace(options, method="thorup-zwick", k=2)],
            )
            return self.case.build(store, max_size=self.size, **options)

    def stretch(self, oracle):
        apart = np.isfinite(self.true) & (self.true > 0)
        return oracle.distances(self.us[apart], self.vs[apart]) / self.true[apart]


@pytest.fixture(scope="module", params=[False, True], ids=["unweighted", "weighted"])
def built(request, tmp_path_factory):
    return Built(request.param, tmp_path_factory.mktemp("landmarks"))


def test_the_spare_bytes_bring_tightest_closer(built):
    info, before, after = built.oracle.info, built.stretch(built.plain), built.stretch(built.oracle)
    assert bytes_needed(built.plain) + SPARE / 3 < info.bytes <= built.size
    assert "landmarks" in info.notes[-1]
    assert np.all((after >= 1) & (after <= before))
    assert after.mean() - 1 < 0.85 * (before.mean() - 1)
    answers = built.oracle.distances(built.us, built.vs)
    np.testing.assert_array_equal(np.isinf(answers), np.isinf(built.true))
    np.testing.assert_array_equal(answers, built.oracle.distances(built.vs, built.us))


@pytest.mark.parametrize("strategy", ["linear", "binary"])
def test_the_searches_of_the_paper_answer_as_without(built, strategy):
    assert built.oracle.info.strategies == built.plain.info.strategies
    np.testing.assert_array_equal(
        *(each.distances(built.us, built.vs, strategy=strategy) for each in (built.oracle, built.plain))
    )


def test_only_a_new_column_needs_the_newer_format(built):
    manifest = json.loads(next(built.store.rglob("manifest.json")).read_text())
    assert manifest["format_version"] == (1 if built.weighted else 2)


@pytest.mark.parametrize("shard", [None, 1])
def test_every_question_agrees_with_the_pairs(built, shard):
    oracle = built.oracle if shard is None else one_shard_of(built.store, shard)
    us, vs = built.us[:40], np.unique(built.vs[:400])
    pairs = built.oracle.distances(np.repeat(us, len(vs)), np.tile(vs, len(us))).reshape(len(us), -1)
    np.testing.assert_array_equal(oracle.matrix(us, vs), pairs)
    np.testing.assert_array_equal(oracle.distances(us[0], vs), pairs[0])
    np.testing.assert_array_equal(
        oracle.distances(built.us, built.vs), built.oracle.distances(built.us, built.vs)
    )
    assert [oracle.distance(int(us[0]), int(v)) for v in vs[:50]] == pairs[0, :50].tolist()
    nearest = np.sort(pairs)[:, :9]
    np.testing.assert_array_equal(oracle.nearest_each(us, vs, count=9)[2], nearest[np.isfinite(nearest)])
    lower, upper = oracle.bounds(built.us[:2000], built.vs[:2000])
    assert np.all((lower <= built.true[:2000]) & (built.true[:2000] <= upper))


@pytest.mark.parametrize("shard", [None, 1])
def test_a_path_is_never_longer_than_the_answer(built, shard):
    oracle = built.oracle if shard is None else one_shard_of(built.store, shard)
    answers = built.oracle.distances(built.us, built.vs)
    closer = np.flatnonzero(answers < built.plain.distances(built.us, built.vs))
    chosen = np.concatenate(
        (closer[: 600 if shard is None else 30], np.flatnonzero(np.isfinite(answers))[:30])
    )
    assert len(closer) > 600
    for pair, path in zip(chosen, oracle.paths(built.us[chosen], built.vs[chosen]), strict=True):
        assert (path.vertices[0], path.vertices[-1]) == (built.us[pair], built.vs[pair])
        assert len(set(path.vertices)) == len(path.vertices)
        assert (
            sum(built.case.lightest[arc] for arc in pairwise(path.vertices)) == path.length <= answers[pair]
        )


def test_threads_and_shards_change_no_answer(built, tmp_path):
    other = built.build(tmp_path, shards=1, threads=1)
    np.testing.assert_array_equal(built.stretch(other), built.stretch(built.oracle))
    assert other.info.measured_mean_stretch == built.oracle.info.measured_mean_stretch


@pytest.mark.parametrize("too_many", [SPARE, 10 * SPARE])
def test_landmarks_that_do_not_fit_after_all_are_given_up(built, tmp_path, monkeypatch, too_many):
    monkeypatch.setattr(building_landmarks, "_KEPT_FOR_SHARDS", -too_many)
    oracle = built.build(tmp_path)
    assert bytes_needed(built.plain) < oracle.info.bytes <= built.size
    assert np.all(built.stretch(oracle) >= 1)


def test_the_measured_stretch_is_near_that_of_other_pairs(built):
    for oracle in (built.plain, built.oracle):
        stretch = built.stretch(oracle)
        assert oracle.info.measured_mean_stretch - 1 == pytest.approx(stretch.mean() - 1, rel=0.3)
        assert np.quantile(stretch, 0.97) <= oracle.info.measured_p99_stretch + 1e-4
        assert oracle.info.measured_p99_stretch <= np.quantile(stretch, 0.999) + 1e-4


def test_nothing_is_measured_of_exact_answers_or_without_a_pair(tmp_path):
    assert howfar.build([(1, 2), (2, 3)], tmp_path / "exact").info.measured_mean_stretch is None
    assert howfar.build([(1, 2, 0)], tmp_path / "no way", k=2).info.measured_mean_stretch is None


@pytest.mark.parametrize("k", [1, 3])
def test_rows_from_multi_bfs_are_those_of_single_searches(tmp_path, monkeypatch, k):
    case = world(weighted=False)
    by_multi_bfs = case.build(tmp_path / "together", k=k)
    monkeypatch.setattr(multi_bfs, "_FEWEST_VERTICES", VERTICES + 1)
    singly = case.build(tmp_path / "singly", k=k)
    every = np.arange(0, VERTICES, 3)
    np.testing.assert_array_equal(by_multi_bfs.matrix(every, every), singly.matrix(every, every))
    assert by_multi_bfs.info.entries == singly.info.entries
