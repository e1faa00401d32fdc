"""Points, GeoJSON, measures, and the verbs' forms for many origins and pairs."""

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


def test_two_measures_are_refused_rather_than_the_last_taken(cli, trips):
    assert "one measure" in cli("query", trips, "a", "c", "--measure", "km", "--measure=minutes").failure
