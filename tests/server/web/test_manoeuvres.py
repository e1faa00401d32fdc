"""Junctions whose angles a grid of blocks cannot have. The traveller always arrives heading north."""

import pytest

from howfar.graph.geometry import SegmentFlag
from howfar_server.web.osrm.manoeuvres import Junction, Road, manoeuvres

MOTORWAY, RAMP = SegmentFlag.MOTORWAY, SegmentFlag.MOTORWAY | SegmentFlag.RAMP


def road(bearing, flags=0, name=0, speed=14, may_enter=True):
    return Road(bearing % 360, may_enter, name, int(flags), speed)


def junction(taken, *others, metres=0, bearing=180, **came):
    back = road(bearing, may_enter=False, **came)
    return Junction(metres, back, taken, [back, taken, *others])


def told(*junctions):
    return [(each.at, each.type, each.modifier) for each in manoeuvres(junctions)]


@pytest.mark.parametrize(
    ("met", "expected"),
    [
        (junction(road(8, RAMP), road(0, MOTORWAY), flags=MOTORWAY), ("off ramp", "slight right")),
        (junction(road(-8, RAMP), road(0, MOTORWAY), flags=MOTORWAY), ("off ramp", "slight left")),
        (junction(road(2, MOTORWAY), road(0, RAMP), flags=MOTORWAY), None),
        (junction(road(80, RAMP), road(0)), ("on ramp", "right")),
        (junction(road(9, MOTORWAY), road(189, may_enter=False), flags=RAMP), ("merge", "slight left")),
        (junction(road(-9, MOTORWAY), road(171, may_enter=False), flags=RAMP), ("merge", "slight right")),
        (junction(road(-12), road(12)), ("fork", "slight left")),
        (junction(road(90)), None),
        (junction(road(90), road(0, speed=4)), None),
        (junction(road(90, name=1), road(0, name=2), name=1), ("continue", "right")),
        (junction(road(-140, name=2), road(0, name=1), name=1), ("turn", "sharp left")),
    ],
)
def test_a_junction_is_told_only_if_the_way_on_is_not_plain(met, expected):
    assert told(met) == ([(0, *expected)] if expected else [])


def test_a_turn_across_two_carriageways_begins_at_the_first():
    near = junction(road(0, name=1), road(90, name=2), road(-90, name=2, may_enter=False), name=1)
    far = junction(road(-90, name=2), road(0, name=1), metres=15, name=1)
    assert told(near, far) == [(0, "turn", "left")]
    assert told(near, far._replace(metres=200)) == [(1, "turn", "left")]


def test_two_turns_onto_the_other_carriageway_are_one():
    into_the_gap = junction(road(-90), road(0, name=1), name=1)
    back = junction(road(180, name=1), road(-90, name=2), metres=12, bearing=90)
    assert told(into_the_gap, back) == [(0, "continue", "uturn")]
