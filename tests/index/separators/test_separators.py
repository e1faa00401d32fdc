"""Separator labels against scipy's Dijkstra, on awkward graphs and after new weights."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import howfar
from howfar.building.kept_graph import Recipe, load_graph, with_graph
from howfar.building.pipeline import drafting
from howfar.building.writing import write_generation
from howfar.index.separators import shortcuts
from howfar.index.separators.method import METHOD
from howfar.reading.assemble import graph_from_arrays
from howfar_storage.generation import Generation
from howfar_storage.store import Store
from tests.cases import WEIGHTS, Case, one_shard_of, random_case, town
from tests.index.hub_labels.checks import assert_paths

FORMS = pytest.mark.parametrize("compact", [False, True], ids=["full", "compact"])


@pytest.fixture(autouse=True)
def small_twigs(monkeypatch):
    """So that a small graph has a core, many twigs and many branches."""
    monkeypatch.setattr(shortcuts, "CORE_SUBTREE", 6)


def build(case, store, **options):
    return case.build(store, method="separators", shards=3, **options)


@FORMS
@pytest.mark.parametrize("directed", [False, True], ids=["undirected", "directed"])
@pytest.mark.parametrize("weights", WEIGHTS)
def test_distances_and_paths_are_the_shortest(tmp_path, weights, directed, compact):
    case = random_case(weights, 3, 150, directed)
    oracle = build(case, tmp_path, compact=compact)
    assert oracle.info.compact == compact
    assert_allclose(oracle.distances(*case.pairs), case.true.ravel(), rtol=1e-12)
    assert oracle.distance(3, 77) == pytest.approx(case.true[3, 77], rel=1e-12)
    assert_paths(oracle, case, 60)
    assert_paths(one_shard_of(tmp_path, 1), case, 20)
    if weights != "1e-9 to 1e12":  # where arcs vanish in the rounding of a sum
        assert one_shard_of(tmp_path, 2).paths(range(150), 40) == oracle.paths(range(150), 40)


@FORMS
@pytest.mark.parametrize("unit", [1, 0.1], ids=["integers", "floats"])
def test_of_the_shortest_routes_that_with_the_least_toll_counts(tmp_path, unit, compact):
    """Tenths are no binary fractions, so equal routes differ in their last digits."""
    ends = np.array([edge[:2] for edge in town(12).edges])
    ends = np.concatenate([ends, ends[::-1, ::-1][:200]])
    weight, toll = np.random.default_rng(1).integers((0, 0), (3, 9), (len(ends), 2)).T
    both = Case(
        [(u, v, sums) for (u, v), sums in zip(ends.tolist(), weight * 10**4 + toll, strict=True)], 144, True
    )
    table = pd.DataFrame({"source": ends[:, 0], "target": ends[:, 1], "weight": weight * unit, "toll": toll})
    oracle = howfar.build(
        table, tmp_path, also="toll", directed=True, method="separators", compact=compact, shards=3
    )
    distances, tolls = oracle.distances(*both.pairs, measure=["weight", "toll"])
    known = np.isfinite(both.true.ravel())
    assert_allclose(distances[known], both.true.ravel()[known] // 10**4 * unit, rtol=1e-12)
    assert_array_equal(tolls[known], both.true.ravel()[known] % 10**4)
    assert np.isinf(tolls[~known]).all() and not known.all()
    us, vs = (side[known][::61] for side in both.pairs)
    for asked in (oracle, one_shard_of(tmp_path, 0)):
        walked = [sum(both.lightest[arc] for arc in pairwise(each.vertices)) for each in asked.paths(us, vs)]
        assert_array_equal(walked, both.true[us, vs])


@FORMS
@pytest.mark.parametrize(
    "edges",
    [[(0, 0, 1)], [(0, 0, 1), (1, 1, 1)], [(u, v, u + v) for u in range(20) for v in range(u)]],
    ids=["one vertex", "no edges", "a clique"],
)
def test_graphs_without_a_separator(tmp_path, edges, compact):
    case = Case(edges, max(edge[0] for edge in edges) + 1)
    assert_array_equal(build(case, tmp_path, compact=compact).distances(*case.pairs), case.true.ravel())


def test_a_long_chain_gets_short_labels(tmp_path):
    oracle = howfar.build([(vertex, vertex + 1) for vertex in range(5000)], tmp_path, method="separators")
    assert oracle.info.entries < 20 * 5000 and oracle.distance(7, 4321) == 4314


def test_many_components(tmp_path):
    cliques = 4 * np.arange(20_000)[:, None, None] + np.transpose(np.triu_indices(4, 1))
    oracle = howfar.build(cliques.reshape(-1, 2), tmp_path, method="separators", compact=True)
    assert oracle.distances([0, 3, 79_999], [3, 4, 79_996]).tolist() == [1, np.inf, 1]


def test_sums_that_would_not_be_exact_are_refused(tmp_path):
    with pytest.raises(howfar.InvalidInputError, match=r"2\^53"):
        howfar.build([(vertex, vertex + 1, 2**52) for vertex in range(4)], tmp_path, method="separators")


def reweigh(store, graph):
    """Whether the store's order took the graph."""
    previous = Generation(Store(store).folder())
    recipe = Recipe.kept_in(previous.manifest)
    with drafting(store, 2, None, None, None) as context:
        if plan := METHOD.reweigh(previous, graph, recipe.options, context):
            manifest = write_generation(plan, graph, replace(recipe.options, shards=3), context)
            Store(store).publish(context.draft, with_graph(manifest, graph, recipe, context))
    return plan is not None


def graph_of(store):
    return load_graph(Generation(Store(store).folder()))


@FORMS
def test_new_weights_share_the_order_and_take_the_width_that_they_need(tmp_path, compact):
    build(random_case("ties", 5, 150, directed=True), tmp_path, compact=compact).close()
    graph, rng, widths = graph_of(tmp_path), np.random.default_rng(0), []
    shared = {
        name: (Store(tmp_path).folder() / name).stat().st_ino for name in ("tree.arrays", "shortcuts.arrays")
    }
    tails = np.repeat(np.arange(150), np.diff(graph.topology.forward.first))
    for draw in (
        WEIGHTS["zeros"],
        lambda *given: 2**29 + WEIGHTS["ties"](*given),
        WEIGHTS["floats"],
        WEIGHTS["unit"],
    ):
        weights = np.where(rng.random(len(tails)) < 0.1, np.inf, draw(rng, len(tails)))
        assert reweigh(tmp_path, graph.with_weights(weights))
        arcs = zip(tails.tolist(), graph.topology.forward.head.tolist(), weights.tolist(), strict=True)
        case, oracle = Case([arc for arc in arcs if arc[2] < np.inf], 150, True), howfar.open(tmp_path)
        assert_allclose(oracle.distances(*case.pairs), case.true.ravel(), rtol=1e-12)
        assert_paths(oracle, case, 30)
        assert shared == {name: (Store(tmp_path).folder() / name).stat().st_ino for name in shared}
        widths.append(Generation(Store(tmp_path).folder()).manifest.oracle["parameters"]["width"])
    assert widths == [4, 8, 8, 4]


def test_a_new_arc_is_taken_only_where_there_is_a_shortcut(tmp_path):
    """Eliminating a vertex of a ring joins its two neighbours, so 9 of its 54 chords are shortcuts."""
    ring, taken = [(vertex, (vertex + 1) % 12, 10) for vertex in range(12)], 0
    build(Case(ring, 12), tmp_path).close()
    for u, v in zip(*np.triu_indices(12, 2), strict=True):
        case = Case([*ring, (int(u), int(v), 1)], 12)
        if v - u < 11 and reweigh(
            tmp_path, graph_from_arrays(*map(np.array, zip(*case.edges, strict=True)), vertices=12)
        ):
            assert_array_equal(howfar.open(tmp_path).distances(*case.pairs), case.true.ravel())
            taken += 1
    assert taken == 9
