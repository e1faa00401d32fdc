"""`within` on every kind of store, and the plain search for what is near."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar.query import nearby, planner
from tests.cases import random_case

TOWN = Path(__file__).parents[2] / "examples" / "town.osm"
ZONES = "<FIRST THRU NODE> 3\n3 1 0 0 1\n1 4 0 0 1\n3 4 0 0 9\n4 3 0 0 4\n2 3 0 0 2\n4 2 0 0 5\n"


@pytest.fixture
def always_search(monkeypatch):
    def cheapest(options):
        return min(options, key=lambda option: (option[1] != "search", option[0]))[2]

    monkeypatch.setattr(planner, "cheapest", cheapest)
    monkeypatch.setattr(nearby, "SHARE_TO_RISK", np.inf)


def assert_nearest_are_the_rows(oracle, origins, within):
    ids = oracle.ids()
    for reverse in (False, True):
        rows = oracle.matrix(ids, origins).T if reverse else oracle.matrix(origins, ids)
        for count, radius in (None, within), (3, None), (2, within):
            order = np.argsort(rows, kind="stable")[:, :count]
            ranked = np.take_along_axis(rows, order, 1)
            kept = ranked <= (radius or 1e300)
            found = oracle.nearest_each(origins, None, count, radius, reverse)
            assert kept.any()
            for each, expected in zip(
                found, (np.nonzero(kept)[0], ids[order[kept]], ranked[kept]), strict=True
            ):
                assert_array_equal(each, expected)


@pytest.mark.parametrize("options", [{"method": "exact"}, {"compact": True}, {"k": 3}], ids=str)
def test_an_answer_beyond_the_radius_is_infinite(tmp_path, options):
    case = random_case("ties", 1, 60)
    oracle = case.build(tmp_path, **options)
    full = oracle.matrix(range(61), range(61), missing="nan")
    expected = np.where(full > 4, np.inf, full)
    assert (expected == 4).any() and np.isnan(expected).any() and (expected > full).any()
    assert_array_equal(oracle.matrix(range(61), range(61), missing="nan", within=4), expected)
    assert_array_equal(oracle.distances(*case.pairs, within=4), expected[:60, :60].ravel())
    assert [oracle.distance(2, v, within=4) for v in range(60)] == expected[2, :60].tolist()
    for bad in (-1, float("nan"), "3"):
        with pytest.raises(howfar.InvalidInputError, match="within must be"):
            oracle.distance(1, 2, within=bad)


@pytest.mark.parametrize("method", ["exact", "search"])
def test_the_radius_is_of_the_first_measure_asked_for(tmp_path, method):
    table = pd.DataFrame({"u": [1, 2], "v": [2, 3], "minutes": [5, 5], "km": [1, 1]})
    oracle = howfar.build(table, tmp_path, weight="minutes", also="km", method=method)
    assert oracle.distance(1, 3, measure=["km", "minutes"], within=2) == (2, 10)
    assert oracle.distance(1, 3, measure=["minutes", "km"], within=9) == (np.inf, np.inf)


@pytest.mark.parametrize("weight", ["duration", "length"])
def test_the_junctions_near_points_and_junctions(tmp_path, always_search, weight):
    oracle = howfar.build(TOWN, tmp_path, weight=weight)
    points = howfar.Points(lon=np.linspace(9.18, 9.19, 30), lat=np.linspace(45.452, 45.457, 30))
    for origins in (points, oracle.ids()):
        assert_nearest_are_the_rows(oracle, origins, 60 if weight == "duration" else 500)


@pytest.mark.parametrize("method", ["exact", "search"])
def test_no_search_passes_through_a_zone(tmp_path, always_search, method):
    (tmp_path / "zones.tntp").write_text(ZONES)
    oracle = howfar.build(tmp_path / "zones.tntp", tmp_path / "store", method=method)
    assert oracle.distances([3, 3, 1, 1], [4, 1, 4, 1]).tolist() == [9, 1, 1, 0]
    assert_nearest_are_the_rows(oracle, oracle.ids(), 7)


def test_a_search_that_goes_too_far_leaves_the_rest_to_the_index(tmp_path, always_search, monkeypatch):
    oracle, gave_up_at = random_case("ties", 2, 200, directed=True).build(tmp_path), []
    monkeypatch.setattr(nearby, "SHARE_TO_RISK", 0.05)
    monkeypatch.setattr(
        nearby.GaveUp, "__init__", lambda self, done: gave_up_at.append(setattr(self, "done", done) or done)
    )
    assert_nearest_are_the_rows(oracle, oracle.ids(), 9)
    assert any(0 < done < 200 for done in gave_up_at)


def test_an_approximate_store_keeps_its_own_answers(tmp_path, always_search):
    case = random_case("ties", 4)
    oracle = case.build(tmp_path, k=5)
    assert (oracle.matrix(range(120), range(120)) > case.true).any()
    assert_nearest_are_the_rows(oracle, oracle.ids(), 8)


def test_whole_distances_are_not_rounded_for_a_second_measure_of_floats(tmp_path):
    table = pd.DataFrame({"u": [1, 1], "v": [2, 3], "ns": [10**13 + 1, 10**13], "km": [0.1, 0.7]})
    oracle = howfar.build(table, tmp_path, weight="ns", also="km", method="search")
    assert oracle.distances(1, [2, 3], within=10**13).tolist() == [np.inf, 10**13]
    assert [each.tolist() for each in oracle.nearest(1, [2, 3])] == [[3, 2], [10**13, 10**13 + 1]]


@pytest.mark.parametrize("options", [{"method": "search"}, {"k": 9}], ids=str)
def test_a_small_radius_takes_no_memory_for_each_vertex(tmp_path, options):
    oracle = howfar.build(np.column_stack((range(30_000), range(1, 30_001))), tmp_path, **options)
    oracle.nearest(5, within=1)
    tracemalloc.start()
    ids, _ = oracle.nearest(100, within=2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    answers = oracle.distances(100, near := np.array([100, 99, 101, 98, 102]))
    assert sorted(ids) == sorted(near[answers <= 2]) and len(ids) > 1 and peak < 25_000
