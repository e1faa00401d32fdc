"""Oracles that are pickled or copied."""

import copy
import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor

import pytest

import howfar

EDGES = [("a", "b", 2), ("b", "c", 3)]


@pytest.mark.parametrize("start", ["spawn", "forkserver"])
def test_oracle_travels_to_another_process(tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    oracle = howfar.build(EDGES, "store")
    assert oracle.distance("a", "c") == 5
    howfar.build([("a", "c", 1)], "store")
    monkeypatch.undo()
    assert len(pickle.dumps(oracle)) < 400
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        assert pool.submit(oracle.distance, "a", "c").result() == 5


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_copy_outlives_its_original(tmp_path, duplicate):
    with howfar.build(EDGES, tmp_path) as oracle:
        assert oracle.distance("a", "b") == 2
        twin = duplicate(oracle)
    assert twin.distance("a", "c") == 5 and twin.info == oracle.info
    with pytest.raises(howfar.InvalidInputError, match="closed"):
        oracle.distance("a", "b")
    with pytest.raises(howfar.InvalidInputError, match="closed"):
        pickle.dumps(oracle)


def test_generation_that_is_gone_is_a_clear_error(tmp_path):
    oracle = howfar.build(EDGES, store := tmp_path / "store")
    parcel = pickle.dumps(oracle)
    for _ in range(2):
        howfar.build(EDGES, store)
    with pytest.raises(howfar.GenerationGoneError, match=oracle.info.generation):
        pickle.loads(parcel)
    shutil.rmtree(store)
    with pytest.raises(howfar.GenerationGoneError, match="is gone"):
        pickle.loads(parcel)
    assert copy.deepcopy(oracle).distance("a", "c") == 5


def test_errors_and_points_travel_too():
    error = pickle.loads(pickle.dumps(howfar.UnplacedPointError("geo:1,2", 3, "Too far.")))
    assert (type(error), error.position) == (howfar.UnplacedPointError, 3) and str(error).endswith("Too far.")
    assert (
        repr(pickle.loads(pickle.dumps(howfar.Points(lon=1, lat=2, within=5))))
        == "Points(lon=1.0, lat=2.0, within=5)"
    )
