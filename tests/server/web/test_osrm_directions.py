"""Headings, sides, steps and annotations, on towns where a block is 250 m and takes a car 36 s."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polyline
import pytest

import howfar
from howfar_cli.main import run
from howfar_client import Client
from tests.roads.towns import DEGREES_A_BLOCK, LEFT, RIGHT, ROUND, spot, way, xml
from tests.server.web.conftest import ODD_NAME
from tests.server.web.support import HTTP, at, call
from tests.server.web.test_osrm import ask, blocks, near
from tests.servers import running_server

LEAFLET = Path(__file__).with_name("leaflet")
# The roundabout runs against the clock round the middle of 32, 41, 52 and 43.
CIRCLE = xml(
    way(2, 12, "name=West Street"),
    way(12, 22, 32, "name=Market"),
    way(32, 41, 52, 43, 32, "junction=roundabout"),
    way(41, 40, "name=South Street"),
    way(53, 52, "name=Way In, oneway=yes"),
    way(43, 44, 45, "name=North Street"),
    way(35, 45, 55, "name=Top"),
    way(55, 56, "route=ferry, motorcar=yes"),
    way(56, 57, "name=Far Shore"),
)


@pytest.fixture(scope="module")
def circle(tmp_path_factory):
    root = tmp_path_factory.mktemp("circle")
    (file := tmp_path_factory.mktemp("map") / "circle.osm").write_text(CIRCLE)
    howfar.build(file, root / "town", threads=1).close()
    with running_server(root, **HTTP) as server:
        yield server


def legs(server, options, *spots):
    return ask(server, "route", at(*spots), options)["routes"][0]["legs"]


def told(leg):
    return [
        (step["maneuver"]["type"], step["maneuver"].get("modifier"), step["name"]) for step in leg["steps"]
    ]


def test_bearings_and_approaches_turn_a_car_round_at_the_dead_end(server):
    trip, direct, round_about = at((1.5, 0), (2.5, -0.04)), 36, 72 + ROUND
    for options, seconds in {
        "bearings=90,10;": direct,
        "bearings=270,10;": round_about,
        "approaches=;curb": direct,
        "bearings=270,90;&approaches=unrestricted;curb": round_about,
    }.items():
        assert ask(server, "table", trip, options)["durations"][0][1] == near(seconds)
        assert ask(server, "route", trip, options)["routes"][0]["duration"] == near(seconds)
    assert ask(server, "table", trip, "approaches=;opposite")["durations"][0][1] > round_about
    assert ask(server, "table", trip, "bearings=;0,10&radiuses=;50")["code"] == "NoSegment"
    (found,) = ask(server, "nearest", at((3.6, 0.1)), "bearings=0,10")["waypoints"]
    assert found["name"] == "007"


def test_a_heading_travels_as_json(server):
    sources = {"lon": [1.5 * DEGREES_A_BLOCK] * 3, "lat": [0] * 3, "heading": [90, 270, "NaN"]}
    reply = call(server, "Query", oracle="town", sources={"points": sources}, target="40").json
    assert reply["directed"] and reply["distances"] == near([90, 126 + ROUND, 90])


def test_continue_straight_leaves_a_stop_the_way_that_it_came(server):
    trip = (2.5, 0), (1.5, 0), (3.5, 0)
    assert [leg["duration"] for leg in legs(server, "", *trip)] == near([36, 72])
    for overview in ("false", "full"):
        onward = legs(server, f"continue_straight=true&overview={overview}", *trip)
        assert sum(leg["duration"] for leg in onward) == near(144 + ROUND)
    by_a_junction = legs(server, "continue_straight=true", (2.5, 0), (4, 0), (4, 1.5))
    assert sum(leg["duration"] for leg in by_a_junction) == near(108 + LEFT)


def test_annotations_have_each_pair_of_nodes(server):
    (leg,) = legs(server, "annotations=true", (2.5, 0), (4, 1.2))
    found = leg["annotation"]
    assert found["nodes"] == [20, 30, 40, 41, 42] and found["datasources"] == [0] * 4
    assert found["distance"] == near([125, 250, 250, 50]) and found["speed"] == near([25 / 3.6] * 4)
    assert found["duration"] == found["weight"] == near([18, 36, 36, 7.2])
    (leg,) = legs(server, "annotations=nodes,distance&waypoints=0;2", (3.5, 0), (2.6, 0), (1.2, 0))
    assert leg["annotation"] == {"nodes": [40, 30, 20, 10], "distance": near([125, 250, 200])}


def test_steps_add_up_to_their_leg(server):
    (leg,) = legs(server, "steps=true&geometries=geojson", (2.5, 0), (3.9, 1.5))
    assert told(leg) == [("depart", None, ODD_NAME), ("turn", "left", "007"), ("arrive", "left", "007")]
    assert leg["summary"] == f"{ODD_NAME}, 007"
    assert [step["duration"] for step in leg["steps"]] == near([54 + LEFT, 54, 0])
    assert [step["distance"] for step in leg["steps"]] == near([375, 375, 0])
    lines = [[(2.5, 0), (3, 0), (4, 0)], [(4, 0), (4, 1), (4, 1.5)], [(4, 1.5)] * 2]
    for step, line in zip(leg["steps"], lines, strict=True):
        assert blocks(step["geometry"]["coordinates"]) == near(line, 0.001)
    turn = leg["steps"][1]
    assert (turn["maneuver"]["bearing_before"], turn["maneuver"]["bearing_after"]) == (90, 0)
    assert turn["intersections"] == [
        {"location": turn["maneuver"]["location"], "bearings": [0, 90, 270], "entry": [True, True, False]}
        | {"in": 2, "out": 0}
    ]


@pytest.mark.parametrize("spot", [(2.5, 0), (4, 0)])
def test_a_leg_that_goes_nowhere_departs_and_arrives(server, spot):
    (leg,) = legs(server, "steps=true&annotations=distance", spot, spot)
    assert [each[0] for each in told(leg)] == ["depart", "arrive"] and leg["annotation"]["distance"] == [0]


def test_a_leg_through_a_coordinate_is_told_as_one(server):
    (leg,) = legs(server, "steps=true&waypoints=0;3", (4, 1.5), (3.5, 0), (2.5, 0), (3.2, 0))
    assert [each[:2] for each in told(leg)[1:-1]] == [("end of road", "right"), ("continue", "uturn")]
    assert [step["duration"] for step in leg["steps"]] == near([54 + RIGHT, 54, 25.2, 0])


def test_a_roundabout_counts_the_exits_that_may_be_taken(circle):
    (leg,) = legs(circle, "steps=true", (0.5, 2), (5, 6.5))
    assert [(kind, name) for kind, _, name in told(leg)] == [
        ("depart", "West Street"),
        ("new name", "Market"),
        ("roundabout", "North Street"),
        ("exit roundabout", "North Street"),
        ("end of road", "Top"),
        ("notification", ""),
        ("notification", "Far Shore"),
        ("arrive", "Far Shore"),
    ]
    assert [step["maneuver"].get("exit") for step in leg["steps"][1:5]] == [None, 2, 2, None]
    assert [step["mode"] for step in leg["steps"][4:7]] == ["driving", "ferry", "driving"]
    assert sum(step["duration"] for step in leg["steps"]) == pytest.approx(leg["duration"], abs=0.4)


@pytest.mark.skipif(
    not (shutil.which("node") and (LEAFLET / "node_modules").is_dir()),
    reason="needs node, and `npm install` in tests/server/web/leaflet",
)
def test_leaflet_routing_machine_draws_and_words_a_route(circle):
    trip = at((0.5, 2), (4, 4.5), (3.5, 5))
    command = ["node", LEAFLET / "directions.js", f"http://{circle.http}/route/v1", "driving", trip]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert ran.returncode == 0, ran.stderr
    (route,) = json.loads(ran.stdout)
    assert route["sentences"] == [
        "Head east on West Street",
        "Continue onto Market",
        "Enter the roundabout and take the 2nd exit onto North Street",
        "Exit the roundabout onto North Street",
        "You have arrived at your destination",
        "Head north on North Street",
        "Turn left onto Top",
        "You have arrived at your destination",
    ]
    assert [each["type"] for each in route["instructions"]][2::2] == [
        "Roundabout",
        "WaypointReached",
        "EndOfRoad",
    ]
    drawn = list(dict.fromkeys((each["lat"], each["lng"]) for each in route["coordinates"]))
    whole = polyline.decode(ask(circle, "route", trip, "overview=full")["routes"][0]["geometry"])
    assert np.array(drawn) == pytest.approx(np.array(whole)) and len(route["waypointIndices"]) == 3


def test_the_client_and_the_command_give_nodes_and_ways(server, capsys):
    with Client(server.address) as client:
        town = client.oracle("town")
        for path in (town.path(10, 42), town.paths([10, 10], [99, 42], map_ids=True)[1]):
            assert (path.nodes, path.ways) == ([10, 20, 30, 40, 41, 42], [1, 2])
        assert town.path(spot(1.2, 0), spot(1.5, 0)).nodes == []
        assert town.paths([10], [42])[0].nodes is client.oracle("line").path(0, 1).nodes is None
    west = f"geo:0,{1.5 * DEGREES_A_BLOCK};heading=270"
    assert run(["path", f"grpc://{server.address}/town", west, "42", "--map-ids", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["nodes"], printed["ways"]) == ([10, 20, 30, 40, 41, 42], [1, 2])
