"""Who travels: a vehicle's size, what it avoids, and the side that it drives on."""

import io
import json
import re

import numpy as np
import pytest

import howfar
from howfar import InvalidInputError
from howfar.evaluation import evaluate
from howfar.roads.profile import FOLDER
from tests.roads.towns import LEFT, RIGHT, about, node, spot, turn, way


def blocks(town, tags, *more, **options):
    """From 0 to 30: three by the way with these tags, and five by the detour."""
    oracle = town(way(0, 10), way(10, 20, tags), way(20, 30), way(10, 11, 21, 20), *more, **options)
    return round(oracle.distance(0, 30, measure="length") / 250)


@pytest.mark.parametrize(
    ("tags", "profile", "vehicle", "expected"),
    [
        ("maxheight=2.5", "car", {"height": 2.8}, 5),
        ("maxheight=2.5", "car", {"weight": 3.5}, 3),
        ("maxweightrating=3", "car", "weight=3.5", 5),
        ("maxweight=12, maxaxleload=8", "truck", {"weight": 7.5}, 3),
        ("maxweight=12, maxaxleload=5", "truck", "weight=7.5, axle_load=5.5", 5),
        ("width=0.8", "bike", {"width": 1}, 5),
    ],
)
def test_a_vehicle_takes_the_ways_that_it_fits(town, tags, profile, vehicle, expected):
    assert blocks(town, tags, profile=profile, vehicle=vehicle) == expected


@pytest.mark.parametrize(
    ("tags", "profile", "avoid", "expected"),
    [
        ("toll=yes", "car", ["toll"], 5),
        ("toll=yes", "car", ["motorway", "ferry"], 3),
        ("toll:hgv=yes", "car", ["toll"], 3),
        ("toll:N3=yes", "truck", ["toll"], 5),
        ("toll=yes, toll:bicycle=no", "bike", "toll", 3),
        ("highway=motorway_link", "car", "toll,motorway", 5),
        ("route=ferry, duration=1", "foot", ["ferry"], 5),
    ],
)
def test_what_is_avoided_is_never_taken(town, tags, profile, avoid, expected):
    assert blocks(town, tags, profile=profile, avoid=avoid) == expected


def test_a_toll_booth_is_a_toll(town):
    parts = way(0, 10, 20, 30), way(10, 11, 31, 30), node(20, "barrier=toll_booth")
    assert town(*parts, avoid=["toll"]).distance(0, 30, measure="length") == about(1250)


def test_a_truck_obeys_the_turns_that_are_forbidden_to_it(town):
    ban = turn("restriction:hgv=no_straight_on", 1, 10, 2)
    assert [blocks(town, "", ban, profile=profile) for profile in ("car", "truck")] == [3, 5]


def test_the_oracle_tells_who_travels_and_is_evaluated_so(town, tmp_path):
    parts = way(0, 10, 20), way(20, 30, "toll=yes"), way(10, 11, "maxheight=3")
    oracle = town(*parts, vehicle={"height": 3.2}, avoid=["toll", "ferry", "toll"])
    assert (oracle.info.vehicle, oracle.info.avoid) == ({"height": 3.2}, ("ferry", "toll"))
    assert evaluate(tmp_path / "town.osm", oracle).ok


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vehicle": {"hight": 4}}, "has no 'hight'. It has height, width"),
        ({"vehicle": {"weight": 18_000}}, "weight, in metres or tonnes, must be a number from 0.01 to 1000"),
        ({"vehicle": {"height": float("nan")}}, "must be a number"),
        ({"vehicle": "height=4,height=3"}, "each once, as in height=4,weight=18"),
        ({"vehicle": "tall"}, "as in height=4,weight=18"),
        ({"avoid": ["tolls"]}, "'tolls' cannot be avoided. Give any of toll, motorway, ferry"),
        ({"avoid": True}, "True cannot be avoided"),
    ],
)
def test_a_bad_vehicle_or_a_bad_thing_to_avoid_is_named(town, options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        town(way(10, 20), **options)


@pytest.mark.parametrize("graph", [[(1, 2)], io.BytesIO(b"1 2\n")])
def test_only_a_map_has_anything_to_avoid(tmp_path, graph):
    with pytest.raises(InvalidInputError, match="--avoid does not apply"):
        howfar.build(graph, tmp_path / "store", avoid=["toll"])


def test_the_shortest_routes_come_with_their_durations(town, tmp_path):
    parts = way(0, 10), way(10, 11, "highway=living_street"), way(10, 20, 21, 11, "maxspeed=100"), way(11, 1)
    assert town(*parts).distance(0, 1, measure="length") == about(1250)
    oracle = town(*parts, weight="length")
    assert oracle.info.measures == ("length", "duration")
    start, end = spot(0.5, 0), spot(0.25, 1)
    for trip, metres, seconds in (
        ((0, 1), 750, 36 + LEFT + 90 + LEFT + 36),
        ((start, end), 562.5, 18 + LEFT + 90 + LEFT + 27),
        ((start, spot(0.75, 0)), 62.5, 9),
    ):
        assert oracle.distance(*trip) == about(metres)
        assert oracle.distance(*trip, measure="duration") == about(seconds)
        assert oracle.path(*trip).measures == {"length": about(metres), "duration": about(seconds)}
    both = oracle.matrix(start, end, measure=["duration", "length"])
    assert np.ravel(both).tolist() == about([135 + 2 * LEFT, 562.5])
    assert evaluate(tmp_path / "town.osm", oracle).ok
    with pytest.raises(InvalidInputError, match="--weight is duration or length, not 'km'"):
        town(*parts, weight="km")


def test_only_the_shortest_routes_need_a_newer_reader(town, tmp_path):
    town(way(0, 10), avoid=["toll"]), town(way(0, 10), weight="length")
    manifests = sorted(tmp_path.glob("store-*/generations/*/manifest.json"))
    assert [json.loads(each.read_text())["format_version"] for each in manifests] == [2, 3]


def test_a_profile_with_only_the_first_settings_works(town):
    car = re.sub(r"(avoid|single_lane|maxaxleload) = .*", "", (FOLDER / "car.toml").read_text())
    car = car.replace("[closed_unless_permitted]", "").replace("kerb =", 'highway = ["crossing"]\nkerb =')
    parts = way(0, 10, 20), way(20, 30, 40), node(10, "highway=crossing, barrier=bollard")
    oracle = town(*parts, profile=io.BytesIO(car.encode()), vehicle={"axle_load": 2})
    assert oracle.distances([20, 0], [40, 20]).tolist() == about([72, float("inf")])
    assert not oracle.info.reading.warnings


@pytest.mark.parametrize(("order", "turns"), [(1, [LEFT, RIGHT]), (-1, [RIGHT, LEFT])])
def test_roundabouts_tell_the_side_of_the_traffic(town, order, turns):
    ring = [54, 65, 66, 57, 47, 36, 35, 44, 54][::order]
    roundabouts = (way(*(100 * at + id for id in ring), "junction=roundabout") for at in range(1, 7))
    oracle = town(way(10, 11), way(1, 11, 21), *roundabouts)
    assert (oracle.matrix([10], [1, 21])[0] - 72).tolist() == about(turns)
