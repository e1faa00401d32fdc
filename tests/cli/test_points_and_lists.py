"""Points, GeoJSON, measures, and the verbs' forms for many origins and pairs."""

from datetime import date
from math import inf
from xml.etree.ElementTree import fromstring

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import howfar
from howfar_client import Client
from tests.servers import eventually

ROADS = "u,v,minutes,km\na,b,10,4\nb,c,5,9\na,c,20,6\nc,geo:1,1,1\nx,y,1,1\n".replace("geo:1", '"geo:1,2"')
NODES = 'id,lon,lat\na,9.19,45.46\nb,9.2,45.46\nc,9.21,45.47\n"geo:1,2",9.3,45.5\nx,-3,40\ny,-3.5,40\n'
STOPS = "name;lat;lon\n=Duomo;45,4601;9,19\n007;45,47;9,2101\n"
NEAR_A, NEAR_C = "geo:45.4601,9.19", "geo:45.47,9.2101,120;u=30"


@pytest.fixture(scope="module")
def built(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trips")
    (folder / "roads.csv").write_text(ROADS)
    (folder / "nodes.csv").write_text(NODES)
    options = {"weight": "minutes", "also": "km", "coordinates": folder / "nodes.csv"}
    howfar.build(folder / "roads.csv", root / "trips", **options)


@pytest.fixture
def trips(built, place, request, tmp_path):
    (tmp_path / "stops.csv").write_text(STOPS)
    if str(place).startswith("grpc"):
        with Client(request.getfixturevalue("server").address) as client:
            eventually(lambda: "trips" in client.list())
    return f"{place}/trips"


def test_geo_uri_goes_where_a_vertex_does(cli, trips):
    assert cli("query", trips, NEAR_A, "c").text == "15\n"
    assert cli("query", trips, NEAR_A, NEAR_C, "--measure", "km").text == "13\n"
    assert cli("query", trips, "geo:1,2", "c").text == "1\n"
    assert cli("nearest", trips, "b", NEAR_A, NEAR_C).text == f'id,distance\n"{NEAR_C}",5\n"{NEAR_A}",10\n'
    assert cli("path", trips, NEAR_A, NEAR_C).text == "15\na,b,c\n"


def test_answers_keep_the_names_of_rows_as_text(cli, trips):
    assert (
        cli("matrix", trips, "--sources", "stops.csv").text == "source,'=Duomo,007\n'=Duomo,0,15\n007,15,0\n"
    )
    nameless = cli(
        "matrix", trips, "--sources", "-", "--targets", "stops.csv", "--json", stdin="lon,lat\n9.2,45.46\n"
    ).json
    assert (nameless["sources"], nameless["targets"]) == ([1], ["=Duomo", "007"])
    assert (nameless["distances"], nameless["measure"]) == ([[10, 5]], "minutes")
    first, second = cli("snap", trips, "stops.csv", "--json").json["points"]
    assert first == {"name": "=Duomo", "lon": 9.19, "lat": 45.46, "metres": pytest.approx(11.12, abs=0.01)}
    assert second["name"] == "007"


def test_point_out_of_reach_is_named_with_the_cure(cli, trips):
    message = cli("matrix", trips, "--sources", "stops.csv", "--snap-within", 10).failure
    assert "(source number 1, '=Duomo')" in message and "11 m away" in message and "--snap-within" in message
    assert "look swapped" in cli("query", trips, "geo:9.19,45.46", "a").failure
    assert "geo:LATITUDE,LONGITUDE" in cli("query", trips, "geo:45.46", "a").failure
    assert "out of range" in cli("query", trips, "geo:145,9", "a").failure
    assert cli("query", trips, "geo:0,0", "a", "--missing", "nan").text == "nan\n"


def test_oracle_without_coordinates_refuses_points(cli, place):
    assert "--coordinates" in cli("query", f"{place}/ring", NEAR_A, 1).failure
    assert "--coordinates" in cli("path", f"{place}/ring", 1, 2, "--geojson").failure
    assert "--also" in cli("query", f"{place}/ring", 1, 2, "--measure", "km").failure


def test_geojson(cli, trips):
    paths = cli("path", trips, "--pairs", "-", "--geojson", stdin="a,c\na,x\nx,x\n").json
    assert paths["type"] == "FeatureCollection"
    route, none, still = paths["features"]
    assert route["geometry"] == {
        "type": "LineString",
        "coordinates": [[9.19, 45.46], [9.2, 45.46], [9.21, 45.47]],
    }
    assert route["properties"] == {"source": "a", "target": "c", "minutes": 15, "km": 13}
    assert none["geometry"] is None and still["geometry"]["coordinates"] == [[-3, 40]] * 2
    reach = cli("nearest", trips, "x", "--within", 5, "--geojson").json["features"]
    assert [(each["geometry"]["coordinates"], each["properties"]) for each in reach] == [
        ([-3, 40], {"id": "x", "distance": 0}),
        ([-3.5, 40], {"id": "y", "distance": 1}),
    ]
    assert cli("nearest", trips, "a", "--count", 0, "--geojson").json["features"] == []


def test_many_origins_and_pairs(cli, trips):
    each = cli("nearest", trips, "--sources", "stops.csv", "b", "c", "x")
    assert each.text == "source,id,distance\n'=Duomo,b,10\n007,c,0\n"
    rows = cli("path", trips, "--pairs", "-", stdin="a,c\na,x\n").text
    assert rows == "source,target,minutes,vertices\na,c,15,a,b,c\na,x,inf,\n"
    rows = cli("path", trips, "--pairs", "-", "--missing", "nan", stdin="a,x\na,nowhere\n").text
    assert rows.splitlines()[1:] == ["a,x,inf,", "a,nowhere,nan,"]
    assert cli("path", trips, "geo:0,0", "a", "--missing", "nan", "--json").json["length"] == "nan"
    from_one = cli("query", trips, "b", "--targets", "stops.csv").text
    assert from_one == "source,target,distance\nb,'=Duomo,10\nb,007,5\n"
    assert cli("query", trips, "b", "--sources", "-", stdin="a\n").text == "source,target,distance\na,b,10\n"


def test_ids_and_contains(cli, trips):
    assert cli("ids", trips).text == 'id\na\nb\nc\n"geo:1,2"\nx\ny\n'
    assert cli("contains", trips, "-", stdin="b\nB\n").text == "id,contains\nb,true\nB,false\n"
    assert "Did you mean 'b'?" in cli("query", trips, "a", "B").failure


def test_several_measures_stand_each_under_its_name(cli, trips):
    assert cli("query", trips, "a", "c", "--measure", "km", "--measure=minutes").text == "13 15\n"
    rows = cli("query", trips, "--pairs", "-", "--measure", "minutes,km", stdin="a,c\n").text
    assert rows == "source,target,minutes,km\na,c,15,13\n"
    twice = "--measure", "km", "--measure", "minutes"
    assert "one measure" in cli("matrix", trips, "--sources", "stops.csv", *twice).failure


VERBS = {
    "query": (["--pairs", "pairs.csv"], {"source": ["a", "b"], "target": ["c", "x"], "distance": [15, inf]}),
    "nearest": (["--sources", "stops.csv", "b"], {"source": ["=Duomo", "007"], "distance": [10, 5]}),
    "path": (["--pairs", "pairs.csv"], {"km": [13, inf], "vertices": [["a", "b", "c"], []]}),
    "snap": (["stops.csv"], {"name": ["=Duomo", "007"], "lon": [9.19, 9.21]}),
    "contains": (["stops.csv"], {"contains": [True, True]}),
    "ids": ([], {"id": ["a", "b", "c", "geo:1,2", "x", "y"]}),
}


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_writes_its_rows_to_a_file_a_block_at_a_time(cli, trips, tmp_path, monkeypatch, verb):
    (tmp_path / "pairs.csv").write_text("a,c\nb,x\n")
    arguments, expected = VERBS[verb]
    printed = {"csv": cli(verb, trips, *arguments).text, "json": cli(verb, trips, *arguments, "--json").text}
    monkeypatch.setattr("howfar_cli.rows.ROWS_A_BLOCK", 1)
    for suffix, text in printed.items():
        assert cli(verb, trips, *arguments, "--output", f"out.{suffix}").text.startswith("Wrote")
        assert (tmp_path / f"out.{suffix}").read_text() == text
    receipt = cli(verb, trips, *arguments, "-o", "out.parquet", "--json").json
    table = pq.read_table(tmp_path / "out.parquet")
    assert table.select(list(expected)).to_pydict() == expected and receipt["rows"] == len(table)


def test_a_run_that_fails_midway_leaves_nothing_and_names_the_row(cli, trips, tmp_path, monkeypatch):
    monkeypatch.setattr("howfar_cli.rows.ROWS_A_BLOCK", 2)
    (tmp_path / "out.csv").write_text("old")
    for output in ("out.csv", "out.parquet", "-"):
        ran = cli("query", trips, "--pairs", "-", "-o", output, stdin="a,b\na,c\nb,c\nb,zz\n")
        assert "target number 4" in ran.failure
    assert {each.name for each in tmp_path.iterdir()} == {"out.csv", "stops.csv"}
    assert (tmp_path / "out.csv").read_text() == "old"
    monkeypatch.setattr("howfar_cli.progress._QUIET_SECONDS", 0)
    assert "answering" in cli("query", trips, "--pairs", "-", "-o", "out.csv", stdin="a,b\n" * 3).err


def test_slow_pairs_and_a_long_list_of_targets_show_their_progress(cli, trips, monkeypatch):
    for name in ("progress._QUIET_SECONDS", "progress._SECONDS_BETWEEN_LINES", "rows._SECONDS_A_BLOCK"):
        monkeypatch.setattr(f"howfar_cli.{name}", 0)
    slow = cli("query", trips, "--pairs", "-", stdin="a,b\na,c\n" * 512)
    assert slow.out == "source,target,distance\n" + "a,b,10\na,c,15\n" * 512
    assert "answering: 75%" in slow.err
    monkeypatch.setattr("howfar_cli.verbs.queries._ROWS_A_SWEEP", 2)
    listed = cli("query", trips, "a", "--targets", "-", stdin="b\nc\nx\na\n")
    assert listed.out == "source,target,distance\na,b,10\na,c,15\na,x,inf\na,a,0\n"
    assert "answering: 50%" in listed.err


def test_own_columns_are_kept_and_text_stays_text(cli, trips):
    pairs = '=trip,from,to,distance,note\n007,a,c,-1.50,=1+1\n1e5,b,c,,"x, y"\n'
    assert cli("query", trips, "--pairs", "-", "--keep-columns", stdin=pairs).text == (
        "'=trip,from,to,distance_input,note,distance\n007,a,c,-1.50,'=1+1,15\n1e5,b,c,,\"x, y\",5\n"
    )
    bare = cli("path", trips, "--pairs", "-", "--keep-columns", stdin="a,b,3\n").text
    assert bare == "source,target,column_3,minutes,vertices\na,b,3,10,a,b\n"
    shops = cli(
        "nearest", trips, "a", "--candidates", "-", "--keep-columns", stdin="id,staff\nc,2\nx,9\nb,4\n"
    )
    assert shops.text == "id,staff,distance\nb,4,10\nc,2,15\n"
    cli("snap", trips, "stops.csv", "--keep-columns", "-o", "placed.geojson").text  # noqa: B018
    again = cli("query", trips, "b", "--targets", "placed.geojson", "--keep-columns", "--json").json["pairs"]
    assert [(row["name"], row["lat"], row["distance"]) for row in again] == [
        ("=Duomo", "45,4601", 10),
        ("007", "45,47", 5),
    ]
    assert "--keep-columns" in cli("query", trips, "a", "b", "--keep-columns").failure


def test_columns_of_parquet_keep_their_types(cli, trips, tmp_path):
    own = {
        "u": ["a", "b"],
        "v": ["c", "c"],
        "day": [date(2025, 1, 2), None],
        "n": [None, 2],
        "x": [-0.5, None],
    }
    table = pa.table(own | {"tags": [["p"], None]})
    (tmp_path / "trips").mkdir()
    for row in range(2):
        pq.write_table(table[row : row + 1], tmp_path / "trips" / f"part-{row}.parquet")
    asked = "query", trips, "--pairs", "trips", "--keep-columns"
    cli(*asked, "-o", "out.parquet").text  # noqa: B018
    assert pq.read_table(tmp_path / "out.parquet").to_pydict() == table.to_pydict() | {"distance": [15, 5]}
    assert cli(*asked).text.splitlines()[1:] == ['a,c,2025-01-02,,-0.5,"[""p""]",15', "b,c,,2,,,5"]
    assert [row["n"] for row in cli(*asked, "--json").json["pairs"]] == [None, 2]


def test_parts_are_uploaded(cli, server, tmp_path):
    for folder, rows in {"e/u=a": "v,km\nb,2\n", "e/u=b": "v,km\nc,3\n", "n": NODES}.items():
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "part-0.csv").write_text(rows)
    oracle = f"grpc://{server.address}/parted"
    assert "in 2 parts" in cli("build", "e", oracle, "--coordinates", "n/*.csv").text
    assert cli("query", oracle, NEAR_A, "c").text == "5\n"
    cli("delete", oracle)


def test_a_notebook_shows_a_table_in_which_text_stays_text(server, tmp_path):
    edges = [{"u": 1, "v": 2, "<b>km": 3, "<script>": 4}]
    with Client(server.address) as client, howfar.build(edges, tmp_path / "o", weight=3, also=4) as oracle:
        for shown in (oracle, oracle.info):
            rows = {row[0].text: row[1].text for row in fromstring(shown._repr_html_()).iter("tr")}
            assert (rows["measures"], rows["guarantee"]) == ("<b>km, <script>", "exact")
        assert client.oracle("towns").info.generation in client.oracle("towns")._repr_html_()
        assert client.oracle("absent")._repr_html_() is None
