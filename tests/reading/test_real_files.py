"""Published files, against counts that were taken from them independently."""

import networkx as nx
import pytest

from howfar.reading.graphs import read_graph
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions
from tests.reading.helpers import arcs_of, clean, warned

DIRECTED = {"directed": True}


@pytest.fixture
def read(real_graph):
    return lambda name, **options: read_graph(real_graph(name), ReadOptions(**options))


@pytest.mark.parametrize(
    ("name", "options", "vertices", "rows", "rows_an_edge", "components", "directed", "weights"),
    [
        ("USA-road-d.NY.gr.gz", {}, 264_346, 733_846, 2, 1, False, "integer"),
        ("USA-road-t.NY.gr.gz", {}, 264_346, 733_846, 2, 1, False, "integer"),
        ("soc-Epinions1.txt.gz", DIRECTED, 75_879, 508_837, 1, 2, True, "none"),
        ("email-Enron.txt.gz", {}, 36_692, 367_662, 2, 1065, False, "none"),
        ("facebook_combined.txt", {}, 4039, 88_234, 1, 1, False, "none"),
        ("p2p-Gnutella31.txt", DIRECTED, 62_586, 147_892, 1, 12, True, "none"),
        ("as-caida20071105.txt", {}, 26_475, 106_762, 2, 1, False, "none"),
        ("luxembourg_osm.mtx", {}, 114_599, 119_666, 1, 1, False, "integer"),
        ("cal.cedge", {"source": 2, "target": 3, "weight": 4}, 21_048, 21_693, 1, 1, False, "float"),
        ("iceland-edges.tsv", DIRECTED, 10_983, 22_319, 1, 1, True, "float"),
        ("sint-maarten-edges.parquet", DIRECTED, 1971, 4433, 1, 1, True, "float"),
        ("osmnx-sint-maarten.graphml", {}, 1971, 4433, 1, 1, True, "float"),
        ("small/osmnx-india-small.graphml", {}, 99, 227, 1, 1, True, "float"),
        ("small/lesmis.graph", {}, 77, 508, 2, 1, False, "integer"),
        ("small/tiny_03.graph", {}, 7, 22, 2, 1, False, "integer"),
        ("small/chesapeake.mtx", {}, 39, 170, 1, 1, False, "none"),
        ("small/Ragusa16.mtx", {}, 24, 81, 1, 1, True, "integer"),
        ("small/LFAT5.mtx", {"unweighted": True}, 14, 30, 1, 3, False, "none"),
        ("small/rome99.gr", {}, 3353, 8870, 1, 1, True, "integer"),
        ("small/out.moreno_lesmis_lesmis", {}, 77, 254, 1, 1, False, "integer"),
        ("small/foodweb-baydry.konect", {}, 128, 2137, 1, 1, True, "float"),
    ],
)
def test_every_row_is_accounted_for(
    read, name, options, vertices, rows, rows_an_edge, components, directed, weights
):
    graph = read(name, **options)
    reading = graph.reading
    assert (graph.vertices, reading.components, graph.directed) == (vertices, components, directed)
    assert rows_an_edge * (graph.edges + reading.parallel_edges) + reading.loops == rows
    assert (reading.weights, graph.id_type, reading.warnings) == (weights, "int", ())


@pytest.mark.parametrize("name", ["soc-Epinions1.txt.gz", "p2p-Gnutella31.txt", "iceland-edges.tsv"])
def test_directed_table_gets_a_warning(read, name):
    assert warned(read(name), "--directed")


@pytest.mark.parametrize(
    ("name", "words"), [("cal.cedge", "0 0 1 0.002025"), ("small/LFAT5.mtx", "line 4: .*negative")]
)
def test_trap_is_refused(read, name, words):
    with pytest.raises(InvalidInputError, match=words):
        read(name)


def test_both_sint_maarten_files_give_what_networkx_reads(read, real_graph):
    streets = nx.read_graphml(real_graph("osmnx-sint-maarten.graphml"), node_type=int)
    expected = clean(streets.edges(data="length"), directed=True)
    assert arcs_of(read("osmnx-sint-maarten.graphml", directed=True)) == expected
    assert arcs_of(read("sint-maarten-edges.parquet", directed=True)) == expected


@pytest.mark.parametrize("options", [{}, DIRECTED])
def test_both_les_miserables_files_give_one_graph(read, options):
    metis = read("small/lesmis.graph", **options)
    konect = read("small/out.moreno_lesmis_lesmis", **options)
    # The files number four pairs of characters the other way round.
    swaps = {1: 2, 2: 1, 11: 12, 12: 11, 17: 18, 18: 17, 47: 48, 48: 47}
    assert {(swaps.get(u, u), swaps.get(v, v)): w for (u, v), w in arcs_of(metis).items()} == arcs_of(konect)
