"""Loads on edges, by trees and by paths."""

import math
import pickle
import runpy
from collections import Counter
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import howfar
from howfar import InvalidInputError
from howfar.query.planner import Planner
from tests.cases import one_shard_of
from tests.query.test_aggregate import LINE, points
from tests.query.test_kernels import TOWN
from tests.roads.towns import spot, way, xml

ROOTED = {
    "paths": lambda trips: trips < 0,
    "trees": lambda trips: trips > 0,
    "both": lambda trips: trips % 2 > 0,
}


@pytest.fixture(params=ROOTED)
def each_way(request, monkeypatch):
    monkeypatch.setattr(Planner, "by_trees", lambda _, trips, *costs: ROOTED[request.param](trips))


def by_edge(found):
    return dict(zip(zip(found.tails.tolist(), found.heads.tolist(), strict=True), found.loads, strict=True))


def random_graph(weights, directed=True):
    graph, rng = (
        nx.gnm_random_graph(300, 900 if directed else 450, seed=2, directed=directed),
        np.random.default_rng(0),
    )
    nx.set_edge_attributes(
        graph, dict(zip(graph.edges, weights(rng, len(graph.edges)), strict=True)), "weight"
    )
    return graph, *rng.integers([[40], [300], [9]], size=(3, 400))


def test_a_case_worked_out_on_paper(tmp_path, each_way):
    oracle = howfar.build(LINE, tmp_path / "store")
    found = oracle.loads(list("abcaaaq"), list("cdbaxda"), [1, 10, 100, 5, 7, 0, 2], missing="nan")
    tails, heads, loads = pickle.loads(pickle.dumps(found))
    assert (tails.tolist(), heads.tolist(), loads.tolist()) == (list("abcc"), list("bcbd"), [1, 11, 100, 10])
    assert pickle.loads(pickle.dumps(found)).unrouted == 7 + 2
    assert by_edge(oracle.loads("a", ["b", "c"])) == {("a", "b"): 2, ("b", "c"): 1}
    assert by_edge(oracle.loads([], [])) == {}


@pytest.mark.parametrize("options", [{}, {"method": "search"}, {"compact": True}], ids=str)
def test_loads_are_those_of_networkxs_routes(tmp_path, each_way, options):
    graph, us, vs, amounts = random_graph(lambda rng, count: rng.random(count))
    true, unrouted = Counter(), 0
    for u, v, amount in zip(us.tolist(), vs.tolist(), amounts.tolist(), strict=True):
        try:
            true.update(dict.fromkeys(pairwise(nx.bidirectional_dijkstra(graph, u, v)[1]), amount))
        except nx.NetworkXNoPath:
            unrouted += amount
    found = howfar.build(graph, tmp_path / "store", **options).loads(us, vs, amounts, threads=2)
    assert by_edge(found) == +true and found.unrouted == unrouted > 0


@pytest.mark.parametrize("options", [{"method": "exact"}, {"k": 3}], ids=str)
def test_loads_times_weights_are_amounts_times_distances(tmp_path, each_way, options):
    """With ties, and edges of no weight."""
    graph, us, vs, amounts = random_graph(lambda rng, count: rng.integers(3, size=count), directed=False)
    oracle, true = (
        howfar.build(graph, tmp_path / "store", shards=2, **options),
        dict(nx.shortest_path_length(graph, weight="weight")),
    )
    lengths = [true[u].get(v, 0) for u, v in zip(us, vs, strict=True)]
    if "k" in options:
        lengths = [path.length if path else 0 for path in oracle.paths(us, vs)]
    for asked in oracle, one_shard_of(tmp_path / "store", 1):
        found = by_edge(asked.loads(us, vs, amounts))
        assert sum(load * graph.edges[edge]["weight"] for edge, load in found.items()) == amounts @ lengths


def test_a_method_without_paths_loads_by_its_graph(tmp_path):
    oracle = howfar.build(LINE, tmp_path / "store", method="mendel-naor", k=2)
    assert by_edge(oracle.loads("a", "c")) == {("a", "b"): 1, ("b", "c"): 1}


def test_a_route_never_passes_through_a_zone(tmp_path, each_way):
    links = "".join(
        f"{u}\t{v}\t1\t{w}\t{w}\t;\n" for u, v, w in [(1, 2, 1), (2, 4, 1), (1, 3, 5), (3, 4, 5), (4, 2, 1)]
    )
    (file := tmp_path / "net.tntp").write_text(
        "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 4\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 5\n"
        "<END OF METADATA>\n"
        f"~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\t;\n{links}"
    )
    found = howfar.build(file, tmp_path / "store").loads([1, 1, 2, 3], [4, 2, 2, 2], [1, 10, 100, 1000])
    assert by_edge(found) == {(1, 2): 10, (1, 3): 1, (3, 4): 1001, (4, 2): 1000} and not found.unrouted


def test_on_a_map_a_trip_counts_on_each_street_that_it_uses(tmp_path, each_way):
    (file := tmp_path / "town.osm").write_text(xml(way(0, 10, 20, 30), way(10, 11), way(20, 21)))
    oracle = howfar.build(file, tmp_path / "store")
    assert by_edge(oracle.loads([0, 21], [21, 30], [1, 2])) == {
        (0, 10): 1, (10, 20): 1, (20, 21): 1, (21, 20): 2, (20, 30): 2,
    }  # fmt: skip
    us, vs = [spot(0.5, 0), spot(1.7, 0), spot(1.5, 0)], [spot(1, 0.5), spot(1.2, 0), spot(1.5, 0)]
    assert by_edge(oracle.loads(us, vs, [1, 2, 4])) == {(0, 10): 1, (10, 11): 1, (20, 10): 2}


def test_on_a_map_trees_and_paths_agree(tmp_path, monkeypatch):
    oracle, us, vs = howfar.build(TOWN, tmp_path / "store"), points(6, 1)[np.arange(600) % 6], points(600, 2)
    found = []
    for rooted in ROOTED["paths"], ROOTED["trees"]:
        monkeypatch.setattr(Planner, "by_trees", lambda _, trips, *costs, rooted=rooted: rooted(trips))
        found.append(by_edge(oracle.loads(us, vs)))
    passed = Counter(edge for path in oracle.paths(us, vs) if path for edge in pairwise(path.vertices))
    assert found[0] == found[1] and all(found[0][edge] >= count for edge, count in passed.items())


@pytest.mark.parametrize(
    ("amounts", "words"),
    [
        ([1, -2], "amounts, at position 1: -2 is negative"),
        ([math.nan, 1], "at position 0: the number is missing"),
        ([1, "many"], "at position 1: 'many' is not a number"),
        ([1], "each of the 2 trips, not 1"),
        ([[1, 2]], "flat list"),
    ],
)
def test_bad_amounts_are_named(tmp_path, amounts, words):
    with pytest.raises(InvalidInputError, match=words):
        howfar.build(LINE, tmp_path / "store").loads("a", ["b", "c"], amounts)


def test_a_store_without_paths_or_graph_says_how_to_get_them(tmp_path):
    with pytest.raises(InvalidInputError, match="--no-paths"):
        howfar.build(LINE, tmp_path / "store", no_paths=True).loads("a", "b")


def test_the_example_of_assignment_finds_the_equilibrium(tmp_path):
    """On paper: 10 + x/100 minutes by the bridge equal 20 + (3000 - x)/200 by the ring road at x = 1,667."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "assignment.py"))
    flows = example["assign"](tmp_path / "store")
    assert flows["West", "Bridge"] == pytest.approx(5000 / 3, rel=0.01)
    assert flows["West", "Ring"] == pytest.approx(4000 / 3, rel=0.01)
