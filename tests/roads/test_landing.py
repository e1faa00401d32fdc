"""Which road a point lands on, and what a store keeps of each segment."""

import pytest

from howfar import UnplacedPointError
from howfar.graph.geometry import SegmentFlag
from tests.roads.towns import BLOCK, DEGREES_A_BLOCK, about, spot, way, xml

ROADS = {
    "tunnel=yes": 50,
    "highway=motorway, oneway=no": 30,
    "highway=motorway_link": 30,
    "access=private": 30,
    "highway=motorway, oneway=no, tunnel=yes": 50,
    "tunnel=building_passage": 0,
    "motor_vehicle=destination": 0,
    "bridge=yes": 0,
}


def beside_a_street(town, tags):
    """The road with these tags runs along the equator, and a street one block north of it."""
    return town(way(10, 20, 30, 40, 50, tags), way(10, 11, 51, 50))


def north(metres, **options):
    return spot(3.1, metres / BLOCK, **options)


@pytest.mark.parametrize(("tags", "penalty"), ROADS.items())
def test_a_point_takes_the_street_if_that_is_about_as_near(town, tags, penalty):
    oracle, divide = beside_a_street(town, tags), (BLOCK - penalty) / 2
    stays, leaves = oracle.snap(north(divide - 1)), oracle.snap(north(divide + 1))
    assert (stays.lat, stays.metres) == (pytest.approx(0), about(divide - 1))
    assert (leaves.lat, leaves.metres) == (
        pytest.approx(DEGREES_A_BLOCK, abs=1e-6),
        about(BLOCK - divide - 1),
    )


def test_a_point_is_not_moved_past_its_limit_for_a_better_road(town):
    oracle = beside_a_street(town, "tunnel=yes")
    assert oracle.snap(north(110, within=120)).metres == about(110)
    with pytest.raises(UnplacedPointError, match="nearest road is 110 m away"):
        oracle.distance(north(110, within=100), 10)


def test_a_point_on_a_motorway_stays_there_though_a_street_crosses_it(town):
    oracle = town(way(1, 21, "highway=motorway, oneway=no"), way(21, 22, 12, 10))
    assert oracle.snap(spot(1 + 10 / BLOCK, 1)).metres == about(0)
    assert oracle.snap(spot(1 + 10 / BLOCK, 1 + 1 / BLOCK)).metres == about(10)


def test_the_store_has_the_way_and_the_kind_of_each_segment(build):
    kinds = {
        "junction=roundabout": SegmentFlag.ROUNDABOUT,
        "highway=motorway_link, tunnel=yes": SegmentFlag.MOTORWAY | SegmentFlag.RAMP | SegmentFlag.TUNNEL,
        "route=ferry": SegmentFlag.FERRY,
        "access=private": SegmentFlag.PRIVATE,
        "access=private, motorcar=yes": 0,
    }
    content = xml(*(way(10, 20 + at, tags) for at, tags in enumerate(kinds)))
    for first in (1, -7, 2**40):
        streets = build(content.replace('<way id="1"', f'<way id="{first}"'))._engine.streets
        found = dict(zip(streets.way_ids.tolist(), streets.flags.tolist(), strict=True))
        assert found == dict(zip([first, 2, 3, 4, 5], kinds.values(), strict=True))
