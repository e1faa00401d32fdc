"""Where compact labels stand between the other oracles."""

import json
import re

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar_model.sizes import parse_size
from tests.cases import bytes_needed, town
from tests.index.hub_labels.checks import case_of


@pytest.fixture(scope="module")
def case():
    return town(40)


@pytest.fixture(scope="module")
def sizes(case, tmp_path_factory):
    asked = {"full": {"method": "exact"}, "compact": {"compact": True}}
    return {kind: bytes_needed(case.build(tmp_path_factory.mktemp(kind), **asked[kind])) for kind in asked}


def test_auto_takes_compact_labels_where_full_ones_do_not_fit(case, sizes, tmp_path):
    info = case.build(tmp_path, max_size=sizes["full"] - 1000).info
    assert (info.method, info.compact, info.stretch) == ("exact", True, 1)
    assert re.search("compact labels. Full ones answer pairs faster.*over --max-size", info.notes[0])
    assert not case.build(tmp_path, max_size=sizes["full"] + 1000).info.compact


def test_a_program_that_names_a_strategy_of_bunches_still_gets_answers(case, sizes, tmp_path):
    oracle, some = case.build(tmp_path / "auto", max_size=sizes["compact"] + 1000), np.arange(0, 1600, 37)
    assert oracle.info.compact
    for strategy in case.build(tmp_path / "bunches", k=2).info.strategies:
        assert oracle.distance(3, 1500, strategy=strategy) == case.true[3, 1500]
        np.testing.assert_array_equal(
            oracle.matrix(some, some, strategy=strategy), case.true[np.ix_(some, some)]
        )
        for bound in oracle.bounds(some, some[::-1], strategy=strategy):
            np.testing.assert_array_equal(bound, case.true[some, some[::-1]])


def test_a_directed_graph_is_told_the_size_of_its_smallest_oracle(tmp_path):
    rng = np.random.default_rng(0)
    case = case_of(nx.grid_2d_graph(30, 30, create_using=nx.DiGraph), lambda: int(rng.integers(1, 999)))
    with pytest.raises(howfar.LimitError, match=r"directed graph.*The smallest, search") as refusal:
        case.build(tmp_path, max_size="100kB")
    size = parse_size(re.search(r"give --max-size (\w[\w.]*B)", str(refusal.value))[1], "the advice")
    oracle = case.build(tmp_path, max_size=size)
    assert oracle.info.method == "search"
    np.testing.assert_array_equal(oracle.distances(*case.pairs), case.true.ravel())
    with pytest.raises(howfar.LimitError, match="try --compact"):
        case.build(tmp_path, method="exact", max_size=size)


def format_of(store):
    (manifest,) = store.rglob("manifest.json")
    return json.loads(manifest.read_text())["format_version"]


def test_only_compact_labels_need_the_second_format(tmp_path):
    for compact in (False, True):
        town(5).build(tmp_path / str(compact), method="exact", compact=compact)
        assert format_of(tmp_path / str(compact)) == 1 + compact
