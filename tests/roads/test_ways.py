"""Speeds, access and direction, on one street of one block."""

from math import inf

import pytest

from howfar import InvalidInputError, UnknownVertexError
from tests.roads.towns import LEFT, RIGHT, about, node, speeds_on, spot, way

CAR = {
    "highway=residential": (25, 25),
    "highway=primary": (65, 65),
    "highway=primary_link": (30, 30),
    "highway=living_street": (10, 10),
    "maxspeed=50": (40, 40),
    "highway=primary, maxspeed=30": (24, 24),
    "maxspeed=30 mph": (38.624, 38.624),
    "maxspeed=IT:urban": (40, 40),
    "maxspeed=DE:rural": (80, 80),
    "maxspeed=DE:zone:30": (24, 24),
    "highway=trunk, maxspeed=none": (112, 112),
    "maxspeed=50;30": (24, 24),
    "maxspeed=signals": (25, 25),
    "maxspeed=0": (25, 25),
    "maxspeed=50, maxspeed:backward=30": (40, 24),
    "highway=primary, surface=cobblestone": (30, 30),
    "maxspeed=100, surface=gravel": (40, 40),
    "surface=gravel": (25, 25),
    "oneway=yes": (25, 0),
    "oneway=true": (25, 0),
    "oneway=1": (25, 0),
    "oneway=-1": (0, 25),
    "oneway=reversible": (0, 0),
    "junction=roundabout": (25, 0),
    "junction=roundabout, oneway=no": (25, 25),
    "highway=motorway": (90, 0),
    "highway=motorway, oneway=no": (90, 90),
    "access=no": (0, 0),
    "access=no, motorcar=yes": (25, 25),
    "access=yes, vehicle=no": (0, 0),
    "vehicle=yes, motor_vehicle=agricultural;forestry": (0, 0),
    "motor_vehicle=agricultural;destination": (25, 25),
    "motor_vehicle=unknown, access=no": (0, 0),
    "motor_vehicle:backward=no": (25, 0),
    "highway=footway": (0, 0),
    "highway=footway, access=yes": (0, 0),
    "highway=track, motor_vehicle=yes": (10, 10),
    "highway=construction": (0, 0),
    "highway=service, area=yes": (0, 0),
    "maxheight=1.8": (0, 0),
    "maxheight=6'": (0, 0),
    "maxheight=default, maxweight=3500 kg": (25, 25),
    "route=ferry": (5, 5),
    "route=ferry, duration=00:15": (1, 1),
    "route=ferry, duration=3": (5, 5),
    "route=ferry, duration=0:01:30": (10, 10),
    "route=ferry, duration=PT1H": (0.25, 0.25),
    "route=ferry, motor_vehicle=no, duration=00:15": (0, 0),
}
BIKE = {
    "highway=residential, maxspeed=50": (15, 15),
    "maxspeed=10": (10, 10),
    "highway=track": (12, 12),
    "surface=sand": (3, 3),
    "highway=motorway": (0, 0),
    "highway=footway": (4, 4),
    "highway=footway, bicycle=yes": (15, 15),
    "highway=steps": (2, 2),
    "bicycle=dismount": (4, 4),
    "bicycle=no": (0, 0),
    "motor_vehicle=no": (15, 15),
    "oneway=yes": (15, 4),
    "oneway=yes, foot=no": (15, 0),
    "oneway=yes, oneway:bicycle=no": (15, 15),
    "oneway=-1, cycleway=opposite_lane": (15, 15),
    "junction=roundabout": (15, 0),
}
FOOT = {
    "oneway=yes, maxspeed=50": (5, 5),
    "junction=roundabout": (5, 5),
    "highway=steps": (5, 5),
    "highway=motorway": (0, 0),
    "highway=cycleway": (0, 0),
    "highway=cycleway, foot=designated": (5, 5),
    "foot=no": (0, 0),
    "vehicle=no": (5, 5),
    "access=no, foot=yes": (5, 5),
    "highway=footway, oneway:foot=yes": (5, 0),
}


@pytest.mark.parametrize(("profile", "speeds"), [("car", CAR), ("bike", BIKE), ("foot", FOOT)])
def test_tags_set_the_speed_in_each_direction(town, profile, speeds):
    expected = {tags: pytest.approx(both, rel=0.002) for tags, both in speeds.items()}
    assert speeds_on(town, speeds, profile=profile) == expected


def test_one_street_has_both_measures_between_points_and_junctions(town):
    oracle = town(way(10, 20))
    assert oracle.info.measures == ("duration", "length")
    assert oracle.distance(10, 20) == oracle.distance(20, 10) == about(36)
    assert oracle.distance(10, 20, measure="length") == about(250)
    assert oracle.distance(10, 10) == 0
    assert oracle.distance(spot(1.75, 0.1), spot(1.25, -0.1)) == about(18)


def test_the_length_is_that_of_the_fastest_route(town):
    oracle = town(way(10, 20, "highway=living_street"), way(10, 11, 21, 20, "maxspeed=100"))
    assert oracle.distance(10, 20) == about(750 / 80 * 3.6)
    assert oracle.distance(10, 20, measure="length") == about(750)


def test_a_point_behind_on_a_one_way_street_is_reached_round_the_block(town):
    oracle = town(way(10, 20, 21, 11, 10, "oneway=yes"))
    assert oracle.distance(spot(1.25, 0), spot(1.75, 0)) == about(18)
    assert oracle.distance(spot(1.75, 0), spot(1.25, 0)) == about(3.5 * 36)


def test_a_roundabout_is_driven_one_way_round(town):
    oracle = town(way(21, 22, 12, 11, 21, "junction=roundabout"), way(20, 21), way(1, 11))
    assert oracle.distance(1, 20, measure="length") == about(3 * 250)
    assert oracle.distance(20, 1, measure="length") == about(5 * 250)


def test_ids_are_the_junctions_and_dead_ends(town):
    oracle = town(way(1, 11, 21, 31), way(21, 22), way(11, 12, "building=yes"))
    assert oracle.ids().tolist() == [1, 21, 22, 31]
    with pytest.raises(UnknownVertexError):
        oracle.distance(1, 11)


def test_ways_that_cross_without_a_node_do_not_meet(town):
    assert town(way(1, 21), way(10, 12)).distance(1, 12) == inf


def test_a_way_meets_itself_where_it_passes_a_node_twice(town):
    oracle = town(way(1, 11, 11, 21, 22, 12, 11, 10))
    assert oracle.distance(1, 10) == about(72 + RIGHT)
    assert oracle.distance(10, 1) == about(72 + LEFT)


def test_a_ferry_shares_its_duration_among_its_stops_and_takes_no_points(town):
    oracle = town(way(1, 11), way(11, 21, 51, "route=ferry, duration=00:20"), way(21, 22), way(51, 61))
    assert oracle.distance(11, 21) == about(300)
    assert oracle.distance(1, 61) == about(36 + 1200 + 36)
    assert oracle.snap(spot(4, 1)).metres == about(250)


BARRIERS = {
    "barrier=bollard": (inf, 120, 360),
    "barrier=bollard, access=permissive": (inf, 120, 360),
    "barrier=bollard, motor_vehicle=yes": (72, 120, 360),
    "barrier=bollard, bollard=rising": (72, 120, 360),
    "barrier=toll_booth": (72, 120, 360),
    "barrier=cattle_grid": (72, 120, 360),
    "barrier=border_control": (72, 120, 360),
    "barrier=gate": (132, 120, 360),
    "barrier=lift_gate, access=yes": (72, 120, 360),
    "access=no, hour_on=07:30, hour_off=09:30": (72, 120, 360),
    "barrier=gate, access=no, foot=yes": (inf, inf, 360),
    "barrier=height_restrictor, maxheight=1.9": (inf, 120, 360),
    "barrier=wall": (inf, inf, inf),
    "highway=traffic_signals": (74, 122, 362),
    "highway=stop": (74, 120, 360),
    "highway=crossing": (72, 120, 360),
}


@pytest.mark.parametrize(("column", "profile"), list(enumerate(["car", "bike", "foot"])))
def test_a_node_blocks_or_delays(town, column, profile):
    firsts = {tags: 100 * at for at, tags in enumerate(BARRIERS, 1)}
    streets = [way(first, first + 10, first + 20) for first in firsts.values()]
    oracle = town(*streets, *(node(first + 10, tags) for tags, first in firsts.items()), profile=profile)
    found = {tags: oracle.distance(first, first + 20) for tags, first in firsts.items()}
    assert found == {tags: about(seconds[column]) for tags, seconds in BARRIERS.items()}


def test_a_street_is_usable_up_to_a_barrier(town):
    oracle = town(way(10, 20, 30), node(20, "barrier=block"))
    assert oracle.distance(10, spot(1.5, 0)) == oracle.distance(spot(1.5, 0), 10) == about(18)


def test_a_signal_that_faces_one_way_delays_only_that_way(town):
    oracle = town(way(10, 20, 30), node(20, "highway=traffic_signals, traffic_signals:direction=backward"))
    assert (oracle.distance(10, 30), oracle.distance(30, 10)) == (about(72), about(74))


def test_a_way_that_leaves_the_map_is_cut_and_counted(town, caplog):
    oracle = town(way(10, 20, 30, 40, 50), way(60, 70), way(10, 11, "access=no"), outside=[30, 60])
    assert oracle.distances([10, 40, 20], [20, 50, 40]).tolist() == [about(36), about(36), inf]
    assert oracle.info.reading.left_out == {
        "ways closed to the profile": 1,
        "ways with no piece on the map": 1,
        "ways in part, where they leave the map": 1,
    }
    assert not caplog.records


def test_a_segment_too_slow_to_count_is_refused_by_its_way(town):
    with pytest.raises(InvalidInputError, match=r"town\.osm, way 2: .* 248 days"):
        town(way(10, 20), way(20, 30, "route=ferry, duration=9999999"))
