"""Tags that qualify each other, tags that come from a relation, and tags that mean nothing to us."""

from math import inf

import pytest

from tests.roads.towns import about, node, speeds_on, turn, way

CAR = {
    "maxheight=4, maxheight:physical=1.9": (0, 0),
    "maxheight:backward=1.8": (25, 0),
    "maxheight=1.8, maxheight:forward=none": (25, 0),
    "maxheight=3;1.5": (0, 0),
    "maxheight=below_default": (25, 25),
    "maxwidth:physical=5 ft 6 in": (0, 0),
    "width=1.5": (0, 0),
    "width=3": (25, 25),
    "maxweightrating=1.5": (0, 0),
    "maxaxleload=0,7": (0, 0),
    "maxweight:hgv=1, maxspeed:hgv=10, hgv=no": (25, 25),
    "maxspeed=50, maxspeed:motorcar:backward=20": (40, 16),
    "access=ask at the farm": (0, 0),
    "access=ask at the farm, motorcar=yes": (25, 25),
    "highway=track, motorcar=perhaps": (0, 0),
    "highway=service, service=emergency_access": (0, 0),
    "highway=service, service=emergency_access, motorcar=yes": (15, 15),
    "highway=service;footway": (15, 15),
    "construction=yes": (0, 0),
    "construction=minor": (25, 25),
    "winter_road=yes": (0, 0),
    "ice_road=yes": (0, 0),
    "highway=service, maxspeed=none": (15, 15),
    "maxspeed=RU:urban": (48, 48),
    "maxspeed=dk:rural": (64, 64),
    "maxspeed=BE-VLG:rural": (56, 56),
    "maxspeed=BR:urban": (40, 40),
    "maxspeed=GB:zone20": (25.75, 25.75),
    "maxspeed:type=DE:zone:20": (16, 16),
    "maxspeed=30, source:maxspeed=DE:urban": (24, 24),
    "highway=primary, surface=cobblestone:rounded": (30, 30),
    "highway=primary, surface=asphalt;sand": (20, 20),
    "highway=primary, surface=rock": (20, 20),
    "highway=primary, lanes=1": (40, 40),
    "highway=primary, lanes=1, oneway=yes": (65, 0),
    "route=ferry, foot=yes": (0, 0),
    "route=ferry, ferry=footway": (0, 0),
    "route=ferry, foot=yes, motor_vehicle=yes": (5, 5),
    "route=ferry, duration=00:30; 00:15": (1, 1),
}
TRUCK = {
    "highway=motorway, maxspeed=130": (80, 0),
    "maxspeed=70, maxspeed:hgv=50": (40, 40),
    "maxheight=3.8": (0, 0),
    "maxheight=4": (20, 20),
    "maxheight=below_default": (0, 0),
    "maxweight:hgv=7.5": (0, 0),
    "maxweight=7.5, maxweight:hgv=none": (20, 20),
    "maxweightrating:hgv:forward=12": (0, 20),
    "maxlength=12": (0, 0),
    "maxaxleload=10": (0, 0),
    "hgv=no": (0, 0),
    "goods=no": (0, 0),
    "motorcar=no": (0, 0),
    "motorcar=no, hgv=designated": (20, 20),
    "motor_vehicle=no, motorcar=yes": (0, 0),
    "route=ferry, foot=yes, motorcar=yes": (5, 5),
    "route=ferry, motorcar=yes, hgv=no": (0, 0),
}
BIKE = {
    "highway=motorway, bicycle=yes": (15, 0),
    "highway=primary, motorroad=yes": (0, 0),
    "highway=trunk, motorroad=yes, bicycle=designated": (15, 15),
    "highway=trunk": (0, 0),
    "highway=trunk, cycleway:both=lane": (15, 15),
    "highway=trunk, cycleway:right=track, cycleway:right:oneway=yes": (15, 0),
    "highway=trunk, cycleway=track, bicycle=no": (0, 0),
    "oneway=yes, cycleway:both:oneway=no": (15, 15),
    "oneway=yes, cycleway:left=lane, cycleway:left:oneway=-1": (15, 15),
    "oneway=-1, cycleway:left=lane, cycleway:left:oneway=-1": (4, 15),
    "oneway=yes, bicycle:backward=yes": (15, 15),
    "highway=elevator": (4, 4),
    "highway=steps, conveying=backward": (0, 2),
    "route=ferry, foot=yes, bicycle=yes": (5, 5),
}
FOOT = {
    "highway=trunk, sidewalk=no": (0, 0),
    "highway=trunk, sidewalk=separate": (0, 0),
    "highway=trunk_link, sidewalk:left=yes": (5, 5),
    "highway=motorway, foot=yes": (5, 5),
    "highway=elevator": (5, 5),
    "highway=footway, conveying=backward": (0, 5),
    "highway=steps, conveying=reversible": (5, 5),
    "highway=footway, construction=yes": (0, 0),
}


@pytest.mark.parametrize(
    ("profile", "speeds"), [("car", CAR), ("truck", TRUCK), ("bike", BIKE), ("foot", FOOT)]
)
def test_qualified_tags_set_the_speed_in_each_direction(town, profile, speeds):
    expected = {tags: pytest.approx(both, rel=0.002) for tags, both in speeds.items()}
    assert speeds_on(town, speeds, profile=profile) == expected


PASSES = {
    "highway=crossing, bicycle=no, foot=no": "car bike foot",
    "highway=traffic_signals, crossing=traffic_signals, access=no": "car bike foot",
    "highway=crossing, barrier=kerb": "car bike foot",
    "highway=crossing, barrier=block": "bike foot",
    "highway=crossing, barrier=gate, bicycle=no": "car foot",
    "barrier=bollard, kerb=flush": "bike foot",
    "barrier=gate;bollard": "bike foot",
    "barrier=bollard, motorcar=perhaps": "bike foot",
    "barrier=kerb, kerb=raised": "bike foot",
    "barrier=kerb, kerb=no": "car bike foot",
    "barrier=gate, locked=yes": "",
    "barrier=gate, locked=yes, foot=yes": "foot",
    "barrier=lift_gate, locked=yes": "bike foot",
    "barrier=hampshire_gate": "car bike foot",
    "barrier=stile": "foot",
    "barrier=fence, bicycle=yes": "bike",
    "barrier=gate, maxwidth:physical=1.5": "bike foot",
}


@pytest.mark.parametrize("profile", ["car", "bike", "foot"])
def test_who_passes_a_node(town, profile):
    firsts = {tags: 100 * at for at, tags in enumerate(PASSES, 1)}
    streets = [way(first, first + 10, first + 20) for first in firsts.values()]
    oracle = town(*streets, *(node(first + 10, tags) for tags, first in firsts.items()), profile=profile)
    found = {tags: oracle.distance(first, first + 20) < inf for tags, first in firsts.items()}
    assert found == {tags: profile in who for tags, who in PASSES.items()}


@pytest.mark.parametrize(
    ("tags", "profile", "blocks"),
    [
        ("route=ferry, access=customers, duration=1", "car", 3),
        ("access=customers", "car", 5),
        ("maxweight=7.5, maxweight:conditional=none @ destination", "truck", 5),
    ],
)
def test_a_way_for_some_is_reached_and_only_a_ferry_leads_through(town, tags, profile, blocks):
    oracle = town(way(0, 10), way(10, 20, tags), way(20, 30), way(10, 11, 21, 20), profile=profile)
    assert oracle.distance(0, 30, measure="length") == about(250 * blocks)
    assert oracle.distance(10, 20, measure="length") == about(250)


def relation(tags, *members):
    return "relation", [("way", *member) for member in members], tags


def test_the_legs_of_a_ferry_share_the_duration_and_the_rules_of_their_route(town):
    legs = way(10, 20, "route=ferry"), way(20, 50, "building=no"), way(50, 51)
    route = "type=route, route=ferry, duration=00:20"
    members = (1, ""), (2, ""), (3, "platform"), (99, "")
    oracle = town(*legs, relation(route, *members))
    assert oracle.matrix([10], [20, 50])[0].tolist() == about([300, 1200])
    assert 10 not in town(*legs, relation(f"{route}, motor_vehicle=no", *members))


def test_a_square_that_is_a_relation_is_walked_round_and_not_driven(town):
    edges = way(10, 20, 21, "building=yes"), way(21, 11, 10, "highway=footway, foot=no")
    square = relation("type=multipolygon, highway=pedestrian, motorcar=yes", (1, "outer"), (2, "outer"))
    parts = *edges, way(0, 10), way(21, 31), square
    walker = town(*parts, profile="foot")
    assert walker.distance(0, 31, measure="length") == about(1000)
    assert walker.info.reading.left_out == {"ways closed to the profile": 1}
    assert town(*parts).distance(0, 31) == inf


def test_the_report_has_the_commonest_tags_that_were_not_understood(town):
    rare = [way(30, 31, f"surface=tiles{number}") for number in range(10)]
    oracle = town(
        *(way(10, 20, 30, "maxspeed=brisk"), way(20, 21, "maxspeed=brisk"), *rare),
        *(way(10, 11, "access=maybe"), way(10, 1, "access=maybe, maxspeed=signals, surface=asphalt")),
        turn("no_loitering", 1, 20, 2),
        node(30, "barrier=moat"),
    )
    assert oracle.info.reading.left_out == {
        "ways closed to the profile": 2,
        "turn restrictions not understood, 'restriction=no_loitering'": 1,
        "tags not understood, 'access=maybe'": 2,
        "tags not understood, 'maxspeed=brisk'": 2,
        "tags not understood, 'barrier=moat'": 1,
        **{f"tags not understood, 'surface=tiles{number}'": 1 for number in range(7)},
        "tags not understood, the rarer ones": 3,
    }
