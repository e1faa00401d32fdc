"""The tables and graphs of other libraries: their weights, names, second weights and coordinates."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rustworkx as rx

from howfar_model.objects import edge_list
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, clean, distance, ids_of, read, refusal, warned

ROWS = [("a", "b", 1.5), ("b", "c", 2)]
FRAME = pd.DataFrame(ROWS, columns=["from", "to", "km"])


class Stream:
    """Nothing but Arrow's interface, as a database's cursor may have."""

    def __arrow_c_stream__(self, requested_schema=None):
        return pa.table(FRAME).__arrow_c_stream__(requested_schema)


def rustworkx_graph(kind, payload=lambda weight: weight):
    graph = kind()
    graph.remove_node(graph.add_nodes_from(["gone", "a", "b", "c"])[0])
    graph.add_edges_from([(1, 2, payload(1.5)), (2, 3, payload(2))])
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pl.from_pandas(FRAME).cast(
            {"from": pl.Categorical, "to": pl.Enum(["b", "c"]), "km": pl.Decimal(9, 2)}
        ),
        Stream(),
        FRAME.set_index(["from", "to"])["km"],
        FRAME.set_index(["to", "from"])["km"].rename("anything"),
        pd.Series({(u, v): weight for u, v, weight in ROWS}),
        igraph.Graph.TupleList(ROWS, directed=True, weights=True),
        rustworkx_graph(rx.PyDiGraph),
        rx.networkx_converter(
            nx.from_pandas_edgelist(FRAME, "from", "to", "km", nx.DiGraph), keep_attributes=True
        ),
        rustworkx_graph(rx.PyDiGraph, lambda weight: {"length": weight, "name": "x"}),
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_every_kind_gives_the_same_arcs(graph):
    found = read(graph, directed=True)
    assert (arcs_of(found), found.reading.warnings) == (clean(ROWS, directed=True), ())


def test_graphs_declare_their_direction():
    for directed, kind in ((False, rx.PyGraph), (True, rx.PyDiGraph)):
        for graph in (rustworkx_graph(kind), igraph.Graph.TupleList(ROWS, directed=directed, weights=True)):
            assert arcs_of(read(graph)) == clean(ROWS, directed)


def test_igraph_without_names_has_its_numbers_for_ids():
    graph = read(igraph.Graph(4, [(0, 2)]))
    assert (arcs_of(graph), ids_of(graph)) == (clean([(0, 2, 1)]), [0, 1, 2, 3])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
def test_weight_function_means_what_it_does_in_networkx(kind):
    graph = kind(nx.gnm_random_graph(12, 40, seed=1, directed=True))
    nx.set_edge_attributes(graph, 3, "toll")

    def weigh(u, v, data):
        toll = data[0]["toll"] if graph.is_multigraph() else data["toll"]
        return None if (u + v) % 5 == 0 else toll + u / 2

    found, expected = read(graph, weight=weigh), nx.single_source_dijkstra_path_length(graph, 1, weight=weigh)
    assert [distance(found, 1, v) for v in graph] == [expected.get(v, np.inf) for v in graph]


def test_weight_function_of_rustworkx_gets_what_the_edge_holds():
    graph = rustworkx_graph(rx.PyGraph, lambda weight: ("road", weight))
    assert arcs_of(read(graph, weight=lambda held: held[1])) == clean(ROWS)


def test_weight_of_a_table_is_no_function():
    assert "function" in refusal(FRAME, weight=len)


def test_keys_of_a_multigraph_are_not_weights_in_silence():
    graph = nx.MultiDiGraph([(1, 2), (1, 2), (2, 3)])
    index = pd.MultiIndex.from_tuples(graph.edges, names=["u", "v", "key"])
    for keyed in (list(graph.edges), list(index), np.array(list(index)), "1 2 0 / 1 2 1 / 2 3 0"):
        assert warned(read(keyed), "keys")
        assert not read(keyed, weight=3).reading.warnings
    assert arcs_of(read(index)) == clean([(1, 2, 1), (2, 3, 1)])
    assert not read([(1, 2, 0), (2, 3, 1), (3, 4, 2)]).reading.warnings


@pytest.mark.parametrize(
    "graph",
    [
        np.ma.array([[1, 2, 5], [2, 3, 7]], mask=[[0, 0, 0], [0, 0, 1]]),
        np.ma.array(
            [(1, 2, 5), (2, 3, 7)], [("u", int), ("v", int), ("w", int)], mask=[(0, 0, 0), (0, 0, 1)]
        ),
        list(zip([1, 2], [2, 3], np.ma.array([5, 7], mask=[0, 1]), strict=True)),
        list(np.ma.array([[1, 2, 5], [2, 3, 7]], mask=[[0, 0, 0], [0, 0, 1]])),
        pd.DataFrame({"u": [1, 2], "v": [2, 3], "w": pd.array([5, None])}),
        pl.DataFrame({"u": [1, 2], "v": [2, 3], "w": [5, None]}),
    ],
)
def test_masked_weight_is_refused(graph):
    assert "position 1: weight" in refusal(graph)


def test_second_weight_of_any_input():
    frame = FRAME.assign(minutes=[7, 9])
    network = nx.from_pandas_edgelist(frame, "from", "to", True)
    written = "\n".join(nx.generate_edgelist(network))
    for given in (
        frame,
        frame.to_csv(),
        frame.to_parquet(),
        network,
        written,
        igraph.Graph.from_networkx(network),
    ):
        graph = read(given, also="minutes")
        assert (arcs_of(graph), graph.measures) == (clean(ROWS), ("km", "minutes"))
        assert graph.secondary.forward.tolist() == [7, 7, 9, 9]


@pytest.mark.parametrize(
    ("cell", "options", "words"),
    [
        ("-1", {}, "another column with --also"),
        ("inf", {}, "infinite"),
        ("1", {"weight": "toll"}, "--also must name another column"),
    ],
)
def test_bad_second_weight_is_refused(cell, options, words):
    assert words in refusal(f"u,v,km,toll / 1,2,3,{cell}", also="toll", **options)


def test_only_weight_is_not_made_the_second_in_silence():
    assert warned(read(FRAME, also="km"), "fewest edges")
    assert not read(FRAME, also="km", unweighted=True).reading.warnings


def streets(crs, x):
    graph = nx.MultiDiGraph([(1, 2, {"length": 5}), (2, 3, {"length": 5})], crs=crs)
    graph.add_nodes_from([(1, {"x": x, "y": 45.5}), (3, {"x": 9.25, "y": 45.75})])
    return edge_list(graph, ReadOptions())


def test_nodes_of_osmnx_have_their_places():
    assert [each.tolist() for each in streets("epsg:4326", 9.5).located] == [
        [1, 3],
        [9.5, 9.25],
        [45.5, 45.75],
    ]


@pytest.mark.parametrize(
    ("crs", "x", "words"), [("EPSG:32632", 9.5, "projected"), (None, 500.0, "out of range")]
)
def test_places_that_are_not_degrees_are_left_out_with_a_warning(crs, x, words):
    edges = streets(crs, x)
    assert edges.located is None and words in edges.warnings[0]


def test_spans_of_time_are_refused_with_the_cure():
    frame = pd.DataFrame({"u": [1], "v": [2], "time": pd.to_timedelta([90], "s")})
    assert "total_seconds" in refusal(frame)


def test_a_column_of_bytes_that_is_not_used_does_no_harm():
    frame = pd.DataFrame({"source": [1], "target": [2], "length": [3], "geometry": [b"\1\2\0\0\0\xff"]})
    for table in (frame, frame.to_parquet()):
        assert arcs_of(read(table)) == {(1, 2): 3, (2, 1): 3}
