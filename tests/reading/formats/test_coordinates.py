import gzip
import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import howfar
from howfar import Points
from tests.reading.helpers import as_file, ids_of, read, refusal, warned

EDGES = "1 2 / 2 3"
PLACES = {1: (-73.5, 41.25), 2: (-73.75, 41.5), 3: (-74.0, 41.125)}
FRAME = pd.DataFrame([(node, *place) for node, place in PLACES.items()], columns=["id", "x", "y"])
DIMACS = "c x / p aux sp co 3 / c / v 1 -73500000 41250000 / v 2 -73750000 41500000 / v 3 -74000000 41125000"
GEOJSON = {
    "type": "FeatureCollection",
    "features": [
        {"type": "Feature", "properties": {"id": node}, "geometry": {"type": "Point", "coordinates": place}}
        for node, place in PLACES.items()
    ],
}


def places_of(graph):
    return dict(zip(ids_of(graph), zip(*graph.geometry, strict=True), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "id,lon,lat / 3,-74,41.125 / 1,-73.5,41.25 / 2,-73.75,41.5 / 9,0,0 / 1,-73.5,41.25",
        "Latitude;Name;Longitude;node_id / 41,25;a;-73,5;1 / 41,5;b;-73,75;2 / 41,125;c;-74;3",
        "osmid\ty\tx / 1.0\t41.25\t-73.5 / 2.0\t41.5\t-73.75 / 3.0\t41.125\t-74",
        "id,x,y / 1,-73.5,41.25 / 2,-73.75,41.5 / 003,-74,41.125 / depot,0,0",
        "Node\tX\tY\t; / 1\t-73.5\t41.25\t; / ~ x / 2\t-73.75\t41.5; / 3 -74 41.125",
        DIMACS,
        pytest.param(gzip.compress(DIMACS.replace(" / ", "\r\n").encode()), id="gzip"),
        pytest.param(FRAME.to_parquet(), id="parquet"),
        pytest.param(json.dumps(GEOJSON), id="geojson"),
    ],
)
def test_every_kind_of_file(content):
    graph = read(EDGES, coordinates=as_file(content))
    assert (places_of(graph), graph.reading.warnings) == (PLACES, ())


@pytest.mark.parametrize("table", [FRAME, FRAME.set_index("id"), FRAME.to_dict("records")])
@pytest.mark.parametrize("edges", [EDGES, [(1, 2), (2, 3)]])
def test_table_in_memory(edges, table):
    assert places_of(read(edges, coordinates=table)) == PLACES


def test_text_ids_match_as_written():
    graph = read("007 7 / 7 x", coordinates=as_file("id,lon,lat / 7,1,2 / 007,3,4 / x,5,6"))
    assert places_of(graph) == {"007": (3, 4), "7": (1, 2), "x": (5, 6)}
    assert places_of(read(EDGES, ids="string", coordinates=FRAME))["2"] == PLACES[2]


@pytest.mark.parametrize("content", ["1 -121.5 41 / 2 -80 42", "1 41 -121.5 / 2 42 -80"])
def test_without_a_header_a_value_past_90_is_a_longitude(content):
    assert places_of(read("1 2", coordinates=as_file(content))) == {1: (-121.5, 41), 2: (-80, 42)}


def test_ids_that_are_off_by_one_get_a_warning():
    graph = read(EDGES, coordinates=FRAME.assign(id=[0, 1, 2]))
    assert warned(graph, "no coordinates for 1 of the 3 vertices, such as '3'") and warned(graph, "alike")
    assert np.isnan(places_of(graph)[3]).all()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "id,x,y / 1,514000,5034000",
            "line 2: 514000 and 5034000 are out of range for degrees, and look projected",
        ),
        ("Node X Y ; / 1 50000 510000 ;", "to_crs(4326)"),
        ("id,lon,lat / 1,9,45 / 2,45,120", "line 3: the latitude 120 is out of range"),
        ("id,lon,lat / 1,9,45 / 2,,45", "line 3: the longitude is empty"),
        ("id,lon,lat / 1,9,north", "line 2: the coordinate 'north' is not a number"),
        ("id,lon,lat / 1,9,45 / 1,9,46", "line 3: '1' is listed again"),
        ("id,lon,lat / a,9,45", "no id here, such as 'a', is a vertex of the graph, such as '1'"),
        ("lon,lat / 9,45", "Call that column id"),
        ("1 9.1 45.2 / 2 9.2 45.3", "Call them lon and lat"),
        ("id,lon,lat", "is empty"),
        (DIMACS.rpartition(" / ")[0], "line 2: the header declares 3 vertices, but the file has 2"),
        ("p aux sp co 1 / v 1 -73.5 41.25", "line 2: '-73.5' is not a whole number of millionths"),
    ],
)
def test_bad_coordinates_are_refused_with_the_place_and_the_cause(content, words):
    assert words in refusal(EDGES, coordinates=as_file(content))


def test_coordinates_are_no_graph():
    assert "--coordinates" in refusal(DIMACS)


def written(write, crs, scale=1):
    graph = nx.MultiDiGraph([(1, 2), (2, 3)], crs=crs)
    graph.add_nodes_from((node, {"y": scale * y, "x": scale * x}) for node, (x, y) in PLACES.items())
    write(graph, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
def test_nodes_bring_their_own_coordinates(write):
    assert places_of(read(written(write, "epsg:4326"))) == PLACES
    assert places_of(read(written(write, "epsg:4326", scale=2), coordinates=FRAME)) == PLACES


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
@pytest.mark.parametrize(("crs", "scale"), [("EPSG:32618", 1), ("", 1e4)])
def test_own_coordinates_that_are_projected_are_left_out_with_the_cure(write, crs, scale):
    graph = read(written(write, crs, scale))
    assert graph.geometry is None and warned(graph, "EPSG:4326")


def test_point_at_a_zone_stands_for_it(tmp_path):
    links = "".join(f"{u} {v} 0 0 {u + v}\n{v} {u} 0 0 {u + v}\n" for u, v in [(1, 2), (2, 3), (3, 4)])
    (tmp_path / "net.tntp").write_text(f"<FIRST THRU NODE> 2\n{links}")
    (tmp_path / "node.tntp").write_text("1 9.000 45 ;\n2 9.001 45 ;\n3 9.002 45 ;\n4 9.003 45 ;\n")
    zone, far = Points(lon=9.0001, lat=45), Points(lon=9.003, lat=45)
    with howfar.build(
        tmp_path / "net.tntp", tmp_path / "store", coordinates=tmp_path / "node.tntp"
    ) as oracle:
        assert (oracle.distance(zone, far), oracle.distance(far, zone), oracle.distance(zone, zone)) == (
            15,
            15,
            0,
        )
        assert oracle.path(far, zone).coordinates[:, 0].tolist() == [9.003, 9.002, 9.001, 9.0]


def test_new_york_has_a_place_for_every_vertex(real_graph):
    file = real_graph("USA-road-d.NY.co.gz")
    graph = read(real_graph("USA-road-d.NY.gr.gz"), coordinates=file)
    expected = np.loadtxt(file, comments=("c", "p"), usecols=(2, 3)) / 1e6
    assert np.array_equal(np.transpose(graph.geometry), expected) and not graph.reading.warnings


def test_osmnx_file_has_the_places_that_networkx_reads(real_graph):
    file = real_graph("small/osmnx-india-small.graphml")
    nodes = nx.read_graphml(file).nodes
    assert places_of(read(file)) == {int(n): (float(nodes[n]["x"]), float(nodes[n]["y"])) for n in nodes}


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
@pytest.mark.parametrize(
    ("axes", "about", "doubted"),
    [("xy", {}, True), ("xy", {"crs": "epsg:4326"}, False), (("lon", "lat"), {}, False)],
)
def test_axes_that_may_be_a_drawings_get_a_warning(write, axes, about, doubted):
    graph = nx.Graph([(1, 2), (2, 3)], **about)
    graph.add_nodes_from((node, dict(zip(axes, place, strict=True))) for node, place in PLACES.items())
    write(graph, file := io.BytesIO())
    for each in (read(file.getvalue()), read(graph)):
        assert (places_of(each), warned(each, "drawing")) == (PLACES, doubted)


@pytest.mark.parametrize("table", ["name,lat,lon / a,45.5,9.1", "stop_lon,stop_lat / 9.1,45.5"])
def test_a_table_of_points_is_no_graph(table):
    assert "columns of points" in refusal(table)
    assert read(table, source=1, target=2, unweighted=True).vertices == 2
