"""Stores that a release wrote open in every later one, and give the same answers."""

import itertools
import json
import math
import shutil

import pytest

import howfar
from howfar import stores
from howfar.index import METHODS
from tests.cases import Case
from tests.index.bunches.graphs import assert_within
from tests.release.freeze import STORES, answers_of

RELEASED = sorted(STORES.glob("*/*"))


@pytest.mark.parametrize("store", RELEASED, ids=lambda store: f"{store.parent.name}-{store.name}")
def test_a_released_store_answers_as_it_did(store):
    expected = json.loads((store / "expected.json").read_text())
    stores.verify(store)
    oracle = howfar.open(store)
    info = json.loads(json.dumps(oracle.info.to_dict()))
    assert expected["info"].pop("reading").items() <= info["reading"].items()
    assert expected["info"].items() <= info.items()
    ids = sorted({end for edge in expected["edges"] or () for end in edge[:2]}) or oracle.ids().tolist()
    assert expected["answers"].items() <= answers_of(oracle, ids).items()
    if expected["edges"] is None:
        return

    edges = [(ids.index(u), ids.index(v), weight) for u, v, weight in expected["edges"]]
    case = Case(edges, len(ids), oracle.info.directed)
    for strategy, stretch in oracle.info.strategies.items():
        assert_within(oracle.matrix(ids, ids, strategy=strategy), case.true, stretch)
    for target in ids * oracle.info.paths:
        if path := oracle.path(ids[1], target):
            arcs = itertools.pairwise(ids.index(int(vertex)) for vertex in path.vertices)
            assert path.length == pytest.approx(math.fsum(case.lightest[arc] for arc in arcs))
        assert (path is None) == (oracle.distance(ids[1], target) == math.inf)


def test_the_released_zones_are_not_passed_through():
    oracle = howfar.open(STORES / "format-2/zones")
    assert oracle.distances([2, 2, 1], [3, 1, 3]).tolist() == [9, 1, 1]


def test_a_released_store_can_be_rebuilt_and_rolled_back_to(tmp_path):
    store = shutil.copytree(RELEASED[0], tmp_path / "store")
    before = stores.describe(store)
    howfar.build([(1, 2)], store)
    assert stores.rollback(store) == before


def test_every_method_has_a_store():
    held = {stores.describe(store).method for store in STORES.glob("format-*/*")}
    assert held == set(METHODS)
