"""Graphs that are Python objects."""

import subprocess
import sys
from collections import namedtuple
from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.objects import edge_list
from howfar_model.options import ReadOptions, split_options
from tests.reading.helpers import arcs_of, clean, ids_of, read, refusal

ROWS = [(1, 2, 1.5), (2, 3, 2)]
COLUMNS = {"id": [8, 9], "length": [1.5, 2], "to": [2, 3], "from": [1, 2]}
Road = namedtuple("Road", "km source target")


def weighted(kind, rows, name="weight"):
    graph = kind()
    graph.add_weighted_edges_from(rows, name)
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        ROWS,
        set(ROWS),
        [list(row) for row in ROWS],
        np.array(ROWS),
        np.array(ROWS, [("u", int), ("v", int), ("cost", float)]),
        [Road(km, u, v) for u, v, km in ROWS],
        [{"source": u, "target": v, "weight": w} for u, v, w in ROWS],
        [(u, v, {"name": "x", "length": w}) for u, v, w in ROWS],
        pd.DataFrame(ROWS),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).set_index(["from", "to"]),
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
        weighted(nx.Graph, ROWS),
        weighted(nx.Graph, ROWS, "length"),
        weighted(nx.Graph, ROWS).edges(data=True),
        weighted(nx.MultiGraph, [(2, 1, 9), *ROWS]),
        weighted(nx.Graph, ROWS).to_directed(),
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_every_kind_gives_the_same_graph(graph):
    assert arcs_of(read(graph)) == clean(ROWS)
    assert set(arcs_of(read(graph, unweighted=True)).values()) == {1}


def test_generator_of_edges():
    assert arcs_of(read(row for row in ROWS)) == clean(ROWS)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_networkx_keeps_direction_and_isolated_nodes(kind):
    graph = weighted(kind, ROWS)
    graph.add_node(9)
    assert (arcs_of(read(graph)), ids_of(read(graph))) == (clean(ROWS, directed=True), [1, 2, 3, 9])
    assert arcs_of(read(graph, directed=False)) == clean(ROWS)


def test_multigraph_key_is_no_weight():
    assert arcs_of(read(nx.MultiGraph([(1, 2, 5, {})]))) == clean([(1, 2, 1)])


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csr_array, sparse.csc_matrix, sparse.lil_array])
def test_stored_zero_in_a_sparse_matrix_is_an_edge(kind):
    graph = read(kind(sparse.coo_array(([0, 4], ([0, 1], [1, 2])), shape=(4, 4))))
    assert (arcs_of(graph), graph.vertices) == ({(0, 1): 0, (1, 2): 4}, 4)


def test_zeros_that_fill_out_a_block_are_no_edges():
    assert arcs_of(read(sparse.bsr_array(np.array([[0, 3], [0, 0]]), blocksize=(2, 2)))) == {(0, 1): 3}


@pytest.mark.parametrize(
    ("graph", "ids"),
    [
        ([("10", "9")], ["10", "9"]),
        ([(7, "a"), ("7", 8)], ["7", "8", "a"]),
        ([(2**64, 1)], ["1", str(2**64)]),
        ([(2**62 + 1, 1, 0.5)], [1, 2**62 + 1]),
        (pd.DataFrame({"u": ["NA"], "v": ["007"]}, dtype="category"), ["007", "NA"]),
        (pa.table({"u": pa.array(["b"]).dictionary_encode(), "v": ["a"]}), ["a", "b"]),
        (nx.empty_graph(2), [0, 1]),
    ],
)
def test_ids_come_back_as_they_were_given(graph, ids):
    assert ids_of(read(graph)) == ids


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        ([], {}, "no edges"),
        (nx.Graph(), {}, "no edges"),
        (pd.DataFrame({"u": [], "v": []}), {}, "no edges"),
        (7, {}, "cannot read a graph from int"),
        ({(1, 2): 5}, {}, "cannot read a graph from dict"),
        (["ab", "bc"], {}, "position 0 is 'ab'"),
        ([(1, 2, 3), (2, 3)], {}, "position 1 has 2 items"),
        ([(1, 2, 0, 5)], {}, "--weight"),
        ([(1, 2, 1), (2, 3, -1)], {}, "position 1: weight -1 is negative"),
        ([(1, 2, None)], {}, "weight is missing"),
        ([(1, 2, -float("inf"))], {}, "negative"),
        ([(1, 2, 0.5), (2, 3, 2**53 + 1)], {}, "past 2^53"),
        ([(1, 2, 10**400)], {}, "past 2^53"),
        ([(1, None)], {}, "position 0: a vertex id is empty"),
        ([(1, "\ud800")], {}, "not valid Unicode"),
        (np.ones((3, 3)) - np.eye(3), {}, "adjacency matrix"),
        (nx.to_pandas_adjacency(nx.path_graph("abc")), {}, "adjacency matrix"),
        (pd.DataFrame({"u": [1, 2], "v": [2, None]}), {}, "position 1"),
        (pd.DataFrame({"u": [1], "v": [2], "time": pd.to_timedelta([1], "s")}), {}, "not a number"),
        (pa.table({"u": [1], "v": [2], "length": [1], "time": [1]}), {}, "'length', 'time'"),
        (nx.grid_2d_graph(2, 2), {}, "relabel_nodes"),
        (nx.Graph([(7, "7")]), {}, "would be one vertex"),
        (nx.Graph([(1, 2, {"weight": 2}), (2, 3, {})]), {}, "the edge (2, 3): weight is missing"),
        (nx.MultiGraph([(1, 2)]).edges, {}, "keys"),
        (nx.path_graph(2), {"weight": "km"}, "no attribute"),
        (nx.path_graph(2), {"source": "u"}, "does not apply"),
        (ROWS, {"format": "csv"}, "does not apply"),
        (sparse.csr_array((2, 3)), {}, "square"),
        (sparse.csr_array([[0, -1], [0, 0]]), {}, "the entry (0, 1): weight -1"),
        (EdgeList(np.array([1]), np.array([2, 3])), {}, "a source and a target"),
        (EdgeList(np.array([1]), np.array([2]), np.array([np.nan])), {}, "NaN"),
    ],
)
def test_bad_graph_is_refused_with_the_cause(graph, options, words):
    assert words in refusal(graph, **options)


def test_huge_shape_allocates_nothing():
    assert "1,000,000,000,000" in refusal(sparse.coo_array((10**12, 10**12)), error=LimitError)


def test_edge_list_that_a_client_made_reads_under_the_same_options():
    options = {"source": "to", "target": "from", "weight": "id", "directed": True, "ids": "string"}
    listed = edge_list(pd.DataFrame(COLUMNS), ReadOptions(**options))
    assert arcs_of(read(listed, **options)) == {("2", "1"): 8, ("3", "2"): 9}


@pytest.mark.parametrize(
    ("module", "absent"),
    [("howfar_model.objects", "pandas networkx scipy pyarrow"), ("howfar.reading.idlists", "numba pandas")],
)
def test_light_module_stays_light(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert module in loaded
    assert not set(absent.split()) & set(loaded)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_edges_of_a_digraph_keep_their_direction(kind):
    edges = kind([(1, 2, {"weight": 5})]).edges(data=True)
    assert arcs_of(read(edges)) == {(1, 2): 5}
    assert arcs_of(read(edges, directed=False)) == {(1, 2): 5, (2, 1): 5}


@pytest.mark.parametrize("value", ["5 km", "1e3", timedelta(minutes=5)])
def test_quantity_under_an_unknown_name_is_not_passed_over(value):
    assert "'eta'" in refusal([(1, 2, {"eta": value})])


@pytest.mark.parametrize("keywords", [{"directed": "no"}, {"header": 0}, {"no_paths": "false"}])
def test_switch_must_be_a_bool(keywords):
    with pytest.raises(InvalidInputError, match="True or False"):
        split_options(keywords)
