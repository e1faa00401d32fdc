"""OSRM's protocol on a town whose answers can be worked out on paper: a block is 250 m, and 36 s by car."""

import math
from urllib.parse import quote

import numpy as np
import polyline
import pytest

import howfar
from howfar.partial import PartialOracle
from howfar_model.errors import InvalidInputError
from tests.roads.towns import DEGREES_A_BLOCK, LEFT, RIGHT
from tests.server.web.conftest import ODD_NAME
from tests.server.web.support import answer_on, at, call, fetch, large_table, raw, rest_of

WEST, MIDDLE, NORTH, ISLAND = (1.5, 0), (3, 0.2), (4, 1.5), (9, 8.5)
TRIP = at(WEST, MIDDLE, NORTH)


def ask(server, service, coordinates, options="", profile="town"):
    answer = fetch(server.http, f"/{service}/v1/{profile}/{coordinates}{'?' * bool(options)}{options}")
    assert answer.status == (200 if answer.json["code"] == "Ok" else 400)
    return answer.json


def near(values, within=0.11):
    return pytest.approx(np.array(values, float), abs=within, nan_ok=True)


def blocks(line):
    return np.array(line) / DEGREES_A_BLOCK


def test_a_table_has_seconds_metres_and_where_each_point_went(server):
    table = ask(server, "table", TRIP, "annotations=duration,distance")
    assert table["durations"] == near([[0, 54, 144 + LEFT], [54, 0, 90 + LEFT], [144 + RIGHT, 90 + RIGHT, 0]])
    assert table["distances"] == near([[0, 375, 1000], [375, 0, 625], [1000, 625, 0]])
    assert table["sources"] == table["destinations"]
    assert [each["distance"] for each in table["sources"]] == near([0, 50, 0])
    assert blocks([each["location"] for each in table["sources"]]) == near([WEST, (3, 0), NORTH], 0.001)
    assert [each["name"] for each in table["sources"]] == [ODD_NAME, ODD_NAME, "007"]


def test_a_table_has_only_what_is_asked_for(server):
    table = ask(
        server, "table", TRIP, "sources=1&destinations=2;0;0&annotations=distance&generate_hints=false"
    )
    assert table["distances"] == near([[625, 375, 375]]) and "durations" not in table
    assert [each["name"] for each in table["destinations"]] == ["007", ODD_NAME, ODD_NAME]
    assert [set(each) for each in table["sources"]] == [{"location", "name", "distance"}]
    assert set(ask(server, "table", TRIP, "skip_waypoints=true")) == {"code", "durations"}


def test_no_route_is_null_in_a_table_and_an_error_for_a_route(server):
    table = ask(server, "table", at(WEST, ISLAND), "annotations=duration,distance")
    assert table["durations"] == table["distances"] == [[0, None], [None, 0]]
    for overview in ("full", "false"):
        error = ask(server, "route", at(WEST, NORTH, ISLAND), f"overview={overview}")
        assert error["code"] == "NoRoute" and "coordinate 1 to 2" in error["message"]


@pytest.mark.parametrize(("option", "north"), [("", 0.2), ("&fallback_coordinate=snapped", 0)])
def test_a_fallback_fills_the_gaps_and_a_factor_scales_only_durations(server, option, north):
    options = (
        f"sources=2&destinations=0;1&annotations=duration,distance&fallback_speed=5&scale_factor=2{option}"
    )
    table, metres = ask(server, "table", at(WEST, ISLAND, MIDDLE), options), 250 * math.hypot(6, 8.5 - north)
    assert table["distances"] == near([[375, metres]]) and table["durations"] == near([[108, 2 * metres / 5]])
    assert table["fallback_speed_cells"] == [[0, 1]]


def test_a_table_too_large_to_keep_is_as_right_as_a_small_one(server):
    side = 1100
    url = large_table(side, "annotations=duration,distance&fallback_speed=10").replace("?", f";{at(ISLAND)}?")
    table, apart = fetch(server.http, url).json, abs(np.subtract.outer(*[np.arange(side)] * 2)) / side
    assert np.abs(np.array(table["durations"])[:side, :side] - 36 * apart).max() < 0.11
    assert np.abs(np.array(table["distances"])[:side, :side] - 250 * apart).max() < 0.11
    assert table["fallback_speed_cells"] == [[i, side] for i in range(side)] + [
        [side, i] for i in range(side)
    ]
    assert table["distances"][side - 1][side] == pytest.approx(250 * math.hypot(7, 8.5), abs=1)
    assert len(table["sources"]) == len(table["destinations"]) == side + 1


@pytest.mark.parametrize("ending", ["HTTP/1.0", "HTTP/1.1\r\nConnection: close"])
def test_a_caller_that_reads_until_the_end_gets_no_chunks(server, ending):
    url = large_table(500)
    with raw(server, f"GET {url} {ending}\r\n\r\n".encode()) as caller:
        head, _, body = rest_of(caller).partition(b"\r\n\r\n")
    chunked = fetch(server.http, url)
    assert b"chunked" not in head and chunked.headers["transfer-encoding"] == "chunked"
    assert body == chunked.body


def test_a_route_has_a_leg_from_each_point_to_the_next(server):
    reply = ask(server, "route", at(WEST, MIDDLE, NORTH, MIDDLE), "overview=false&alternatives=true")
    (route,) = reply["routes"]
    assert [leg["duration"] for leg in route["legs"]] == near([54, 90 + LEFT, 90 + RIGHT])
    assert [leg["distance"] for leg in route["legs"]] == near([375, 625, 625])
    assert route["duration"] == pytest.approx(sum(leg["duration"] for leg in route["legs"]))
    assert route["distance"] == near(1625) and "geometry" not in route and len(reply["waypoints"]) == 4


def test_a_point_that_is_no_waypoint_ends_no_leg(server):
    reply = ask(server, "route", at(WEST, NORTH, MIDDLE), "waypoints=0;2")
    assert [leg["distance"] for leg in reply["routes"][0]["legs"]] == near([1625])
    assert [each["distance"] for each in reply["waypoints"]] == near([0, 0, 50])


@pytest.mark.parametrize("form", ["polyline", "polyline6", "geojson"])
def test_the_geometry_comes_in_each_form_and_overview(server, form):
    def line(holder):
        geometry = holder["geometry"]
        if form == "geojson":
            return blocks(geometry["coordinates"])
        return blocks(polyline.decode(geometry, 6 if form == "polyline6" else 5, geojson=True))

    def route(coordinates, overview):
        return ask(server, "route", coordinates, f"geometries={form}&overview={overview}")["routes"][0]

    trip = at(WEST, (2.5, 0), NORTH)
    full = [WEST, (2, 0), (2.5, 0), (3, 0), (4, 0), (4, 1), NORTH]
    assert line(route(trip, "full")) == near(full, 0.003)
    assert line(route(trip, "simplified")) == near([WEST, (2.5, 0), (4, 0), NORTH], 0.003)
    first, second = map(line, route(trip, "by_legs")["legs"])
    assert first == near(full[:3], 0.003) and second == near(full[2:], 0.003)
    assert line(route(at(WEST, WEST), "simplified")) == near([WEST, WEST], 0.003)


def test_nearest_lists_spots_with_their_nodes(server):
    found = ask(server, "nearest", at((3.6, 0.3)), "number=3")["waypoints"]
    assert [each["distance"] for each in found] == near([75, 100, 125])
    assert [each["nodes"] for each in found] == [[30, 40], [40, 41], [40, 50]]
    assert len(ask(server, "nearest", at((3.6, 0.3)), "number=3&radiuses=110")["waypoints"]) == 2
    missed, (hit,) = ask(server, "nearest", at(MIDDLE, NORTH), "radiuses=49;1")["waypoints"]
    assert (missed["code"], hit["name"]) == ("NoSegment", "007")


def test_a_point_snaps_from_any_distance_unless_its_radius_says_otherwise(server):
    assert ask(server, "table", f"{TRIP};100,50")["sources"][3]["distance"] > 10_000_000
    assert ask(server, "table", TRIP, "radiuses=1;51;")["code"] == "Ok"
    error = ask(server, "route", TRIP, "radiuses=unlimited;49;0")
    assert error == {"code": "NoSegment", "message": "Could not find a matching segment for coordinate 1"}


@pytest.mark.parametrize("service", ["table", "route", "nearest"])
def test_a_far_point_that_is_on_the_map_when_swapped_is_refused(server, service):
    stops = at(WEST, (0, 7))  # 1,600 m from the town, whose street ends at (7, 0)
    error = ask(server, service, stops)
    assert error["code"] == "NoSegment" and "for coordinate 1. " in error["message"]
    assert "swapped" in error["message"] and ask(server, service, stops, "radiuses=;2000")["code"] == "Ok"
    assert ask(server, service, at(WEST, (0, 17)))["code"] == "Ok"


def test_a_radius_can_choose_an_island_that_is_otherwise_passed_over(server):
    between = at((7, 5.5))  # 800 m from the island, and 1,150 m from the town
    assert ask(server, "nearest", between)["waypoints"][0]["distance"] > 1100
    assert ask(server, "nearest", between, "radiuses=900")["waypoints"][0]["name"] == "Island"


def test_every_way_to_write_the_coordinates_means_the_same(server):
    line = [[0.004, 0.0], [0.006, 0.0], [0.009, 0.003]]
    listed = ";".join(f"{lon},{lat}" for lon, lat in line)
    five, six = (f"polyline{six}({polyline.encode(line, 5 + len(six), geojson=True)})" for six in ("", "6"))
    expected = ask(server, "table", listed, "sources=0;2")
    assert "?" in five and np.shape(expected["durations"]) == (2, 3)
    for written in (f"{listed}.json", quote(listed), five, f"{five}.json", quote(five), six):
        assert ask(server, "table", written, "sources=0%3B2") == expected
    for given in (line, five, six):
        assert (
            fetch(server.http, "/table/v1/town", {"coordinates": given, "sources": [0, 2]}).json == expected
        )
    with raw(
        server, f"GET http://any/table/v1/town/{listed}?sources=0;2 HTTP/1.1\r\n\r\n".encode()
    ) as caller:
        assert answer_on(caller).json == expected


def test_a_profile_finds_its_one_oracle_or_says_which_there_are(server):
    def ask_for(profile):
        return ask(server, "table", at(WEST, MIDDLE), profile=profile)

    assert ask_for("driving") == ask_for("car") == ask_for("town")
    assert ask_for("paths")["durations"][0][1] == near(270)
    assert "fits 2 oracles" in (message := ask_for("walking")["message"])
    assert message.endswith("more-paths (foot), paths (foot).")
    assert "town (car)" in ask_for("cycling")["message"]
    assert "not built from a map" in ask_for("line")["message"]


@pytest.mark.parametrize(
    ("service", "option", "words"),
    [
        ("nearest", "snapping=any", "snapping"),
        *((service, "", service) for service in ("match", "trip", "tile")),
    ],
)
def test_what_is_lacking_is_refused_by_name(server, service, option, words):
    error = ask(server, service, TRIP, option)
    assert error["code"] == "NotImplemented" and words in error["message"]


@pytest.mark.parametrize(
    ("member", "code"),
    [
        ({"bearings": [None, [0, 200]]}, "InvalidOptions"),
        ({"bearings": [None, "north"]}, "InvalidQuery"),
        ({"exclude": ["ferry"]}, "InvalidValue"),
        ({"format": "flatbuffers"}, "NotImplemented"),
        ({"overveiw": "full"}, "InvalidQuery"),
    ],
)
def test_nothing_in_a_body_is_ignored(server, member, code):
    error = fetch(server.http, "/route/v1/town", {"coordinates": [[0, 0], [0.01, 0]], **member}).json
    assert error["code"] == code and next(iter(member)) in error["message"]


@pytest.mark.parametrize(
    ("service", "body", "limit"),
    [
        (
            "table",
            {"coordinates": [[0, 0]] * 5500},
            "30,000,000. Split the request, or raise the limit with --max-matrix",
        ),
        ("table", {"coordinates": [[0, 0]] * 20_001, "sources": [0]}, "--max-batch"),
        ("table", {"coordinates": [[0, 0]] * 2, "sources": [0] * 20_001}, "--max-batch"),
        ("route", {"coordinates": [[0, 0]] * 2001}, "2,000"),
        ("nearest", {"coordinates": [[0, 0]] * 101}, "100"),
        ("nearest", {"coordinates": [[0, 0]], "number": 10**15}, "100"),
    ],
)
def test_too_big_names_its_limit(server, service, body, limit):
    answer = fetch(server.http, f"/{service}/v1/town", body)
    assert (answer.status, answer.json["code"]) == (400, "TooBig") and limit in answer.json["message"]


def test_connect_takes_points_on_the_same_map(server):
    points = {"points": {"lon": [3 * DEGREES_A_BLOCK], "lat": [0.2 * DEGREES_A_BLOCK]}}
    snapped = call(server, "Snap", oracle="town", places=points).json
    assert snapped["metres"] == near([50])
    assert fetch(server.http, f"/route/v1/car/{TRIP}").headers["howfar-generation"] == snapped["generation"]


@pytest.mark.slow
@pytest.mark.parametrize("paths", [True, False])
def test_a_route_through_thousands_of_junctions_is_whole(tmp_path, paths):
    count = 6000
    nodes = "".join(
        f'<node id="{i}" lon="{i // 2 / 1000}" lat="{i % 2 / 1000}"/>' for i in range(2, 2 * count + 2)
    )
    pieces = [range(2, 2 * count + 2, 2), *((i, i + 1) for i in range(2, 2 * count + 2, 2))]
    ways = "".join(
        f'<way id="{id}">'
        + "".join(f'<nd ref="{i}"/>' for i in piece)
        + '<tag k="highway" v="primary"/></way>'
        for id, piece in enumerate(pieces, 1)
    )
    (file := tmp_path / "comb.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    howfar.build(file, tmp_path / "comb", paths=paths, threads=1).close()
    map = PartialOracle(tmp_path / "comb").map
    stops = map.stops(np.array([[0.0015, 0], [0.0025, 0], [5.9995, 0]]))
    short, long = map.legs(stops, lines=paths)
    assert (short.metres, long.metres) == pytest.approx(
        np.array([0.001, 5.997]) * 250 / DEGREES_A_BLOCK, rel=1e-4
    )
    if paths:
        assert long.line[:, 0] == pytest.approx([0.0025, *np.arange(3, 6000) / 1000, 5.9995])
    else:
        with pytest.raises(InvalidInputError, match="--no-paths"):
            map.legs(stops, lines=True)
