"""Direction, loops and parallel edges, and what a build says about them."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from howfar.reading.assemble import graph_from_arrays
from howfar_model.errors import InvalidInputError
from tests.reading.helpers import arcs_of, as_matrix, clean, read, warned

ONE_WAY = "p sp 3 3 / a 1 2 5 / a 2 1 5 / a 2 3 1"


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_random_graph_keeps_every_invariant(seed, directed):
    random = np.random.default_rng(seed)
    vertices = int(random.integers(1, 30))
    rows = random.integers(0, [vertices, vertices, 3], (random.integers(0, 60), 3))
    graph = graph_from_arrays(*rows.T, vertices=vertices, directed=directed)
    expected = clean(rows.tolist(), directed)
    assert list(arcs_of(graph).items()) == sorted(expected.items())
    assert list(arcs_of(graph, graph.backward).items()) == sorted(
        ((v, u), w) for (u, v), w in expected.items()
    )
    assert graph.one_way_arcs == sum(expected.get((v, u)) != w for (u, v), w in expected.items())
    assert (graph.backward.head is graph.forward.head) == (not graph.directed)
    count, labels = connected_components(as_matrix(graph), directed=False)
    assert (graph.reading.components, graph.component.tolist()) == (count, labels.tolist())
    assert graph.reading.loops == sum(u == v for u, v, _ in rows)
    if graph.directed == directed:
        assert graph.edges + graph.reading.loops + graph.reading.parallel_edges == len(rows)


def test_arrays_out_of_range_never_reach_a_kernel():
    with pytest.raises(InvalidInputError, match="between 0 and 1"):
        graph_from_arrays([0], [2], vertices=2)


def test_declared_arcs_without_twins_are_directed():
    graph = read(ONE_WAY)
    assert (graph.one_way_arcs, graph.edges, graph.reading.warnings) == (1, 3, ())
    assert graph.reading.direction.startswith("directed")


def test_twin_of_another_weight_is_one_way():
    assert read("p sp 2 2 / a 1 2 5 / a 2 1 6").one_way_arcs == 2


def test_symmetric_arcs_are_undirected_once_parallels_are_dropped():
    graph = read("p sp 2 4 / a 1 2 5 / a 2 1 5 / a 1 2 9 / a 2 1 8")
    assert (graph.directed, graph.edges, graph.reading.parallel_edges) == (False, 1, 1)


def test_undirected_makes_arcs_two_way():
    graph = read(ONE_WAY, directed=False)
    assert (arcs_of(graph), graph.reading.parallel_edges) == (clean([(1, 2, 5), (2, 3, 1)]), 0)


def test_plain_table_is_undirected_unless_asked():
    assert arcs_of(read("1,2,5 / 2,1,3")) == {(1, 2): 3, (2, 1): 3}
    assert arcs_of(read("1,2,5 / 2,1,3", directed=True)) == {(1, 2): 5, (2, 1): 3}


def test_table_that_lists_each_edge_both_ways_has_no_parallel_edges():
    reading = read("# Directed graph / 1 2 / 2 1 / 2 3 / 3 2").reading
    assert (reading.parallel_edges, reading.warnings) == (0, ())


@pytest.mark.parametrize("table", ["1 2 / 2 1 / 2 3", "1 2 5 / 2 1 6", "# Directed graph / 1 2 / 2 3"])
def test_table_that_looks_directed_gets_a_warning_until_an_option_settles_it(table):
    assert warned(read(table), "--directed")
    assert read(table, directed=False).reading.warnings == read(table, directed=True).reading.warnings == ()


@pytest.mark.parametrize("comment", ["# Undirected graph", "# not directed", "# directed: false"])
def test_comment_that_denies_direction_gets_no_warning(comment):
    assert read(f"{comment} / 1 2 / 2 3").reading.warnings == ()


def test_directed_does_not_halve_edges_that_are_declared_two_way():
    graph = read("% sym unweighted / 1 2 / 2 3", directed=True)
    assert arcs_of(graph) == clean([(1, 2, 1), (2, 3, 1)])
    assert warned(graph, "--directed changes nothing")


@pytest.mark.parametrize(
    ("weight", "kind"), [("2", "integer"), ("2.0", "integer"), ("2.5", "float"), ("1e300", "float")]
)
def test_weights_are_integral_only_where_sums_can_be_exact(weight, kind):
    graph = read(f"1,2,{weight}")
    assert (graph.reading.weights, graph.integral) == (kind, kind == "integer")


@pytest.mark.parametrize("vertices", [2**15, 40_000])
def test_large_graph_with_a_hub_is_sorted(vertices):
    rows = np.random.default_rng(1).integers(0, [vertices, vertices, 9], (30_000, 3))
    rows[::3, 0] = vertices - 1
    graph = graph_from_arrays(*rows.T, vertices=vertices)
    assert list(arcs_of(graph).items()) == sorted(clean(rows.tolist()).items())


def test_of_equally_light_parallel_edges_the_least_second_weight_counts():
    graph = graph_from_arrays([0, 0, 1, 1], [1, 1, 0, 2], [2, 3, 2, 1], vertices=3, secondary=[9, 1, 7, 0.5])
    assert graph.secondary.forward.tolist() == [7, 7, 0.5, 0.5]
    assert not graph.directed
    assert not graph.secondary.integral


def test_second_weights_that_differ_by_direction_make_the_graph_directed():
    graph = graph_from_arrays([0, 1], [1, 0], [2, 2], vertices=2, directed=True, secondary=[9, 7])
    assert graph.directed
    assert (graph.secondary.forward.tolist(), graph.secondary.backward.tolist()) == ([9, 7], [7, 9])
