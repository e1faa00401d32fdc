"""Speeds and closures on maps that can be worked out on paper. A block takes 900 s at 1 km/h."""

import io
from itertools import count
from math import inf

import numpy as np
import pandas as pd
import pytest
from shapely.geometry import shape

import howfar
from howfar.query.engine import Engine
from howfar.query.stops import Map
from tests.roads.towns import DEGREES_A_BLOCK, about, spot, way, xml

STREET = way(0, 10, 20, 30)
"""One segment of three blocks, each of 36 s."""
LADDER = way(0, 10), way(10, 20), way(20, 30), way(10, 11, 21, 20)
"""Ways 1 to 3 run east, and way 4 goes round way 2."""


@pytest.fixture(params=["auto", "separators", pytest.param("search", marks=pytest.mark.slow)])
def town(request, tmp_path):
    """Builds a store, and gives its path."""
    numbers = count()

    def build(*parts, **options):
        (tmp_path / "town.osm").write_text(xml(*parts))
        store = tmp_path / f"store-{next(numbers)}"
        howfar.build(tmp_path / "town.osm", store, method=request.param, **options).close()
        return store

    return build


def file(text):
    return io.BytesIO(text.encode())


def counts(oracle):
    report = oracle.info.update
    return report.changed, report.added, report.removed, report.unmatched


def test_a_speed_changes_only_its_own_piece_in_its_own_direction(town):
    store = town(STREET)
    oracle = howfar.update(store, [(10, 20, 5)])
    assert oracle.matrix([0, 30], [30, 0]).diagonal().tolist() == about([36 + 180 + 36, 108])
    assert counts(oracle) == (1, 0, 0, 0)
    assert howfar.update(store, [(20, 30, 90), (20, 30, 10)]).distance(0, 30) == about(36 + 180 + 90)
    assert howfar.update(store, [(0, 10, 100)], reset=True).distance(0, 30) == about(9 + 36 + 36)
    assert howfar.update(store, reset=True).distance(0, 30) == about(108)


def test_a_trip_inside_a_segment_goes_at_the_speed_of_each_piece(town):
    store, (west, middle, east) = town(STREET), (spot(x, 0) for x in (0.5, 1.25, 2.5))
    oracle = howfar.update(store, [(10, 20, 5), (30, 20, 10)])
    assert [oracle.distance(west, middle), oracle.distance(middle, east)] == about([18 + 45, 135 + 18])
    assert [oracle.distance(east, middle), oracle.distance(middle, 0)] == about([45 + 27, 9 + 36])
    (area,) = oracle.isochrones(0, within=[36 + 18])["features"]
    assert (
        spot(1.09, 0).lon < shape(area["geometry"]).bounds[2] < spot(1.6, 0).lon
    )  # the average ends at 0.64
    moved = howfar.update(store, [(0, 10, 5), (10, 20, 25)])  # the whole takes as long as before
    assert [moved.distance(0, 30), moved.distance(west, middle)] == about([252, 90 + 9])
    assert howfar.update(store, reset=True).distance(west, middle) == about(27)


def test_a_point_in_a_street_gets_its_speed(town):
    oracle = howfar.update(town(STREET), [(1, 10, "forward"), (1, 50, "backward")])
    west, east = spot(0.5, 0), spot(2, 0)
    assert [oracle.distance(west, east), oracle.distance(east, west)] == about([1.5 * 90, 1.5 * 18])
    assert oracle.distance(west, 30, measure=["duration", "length"]) == about((2.5 * 90, 625))


def test_routes_go_round_a_closure_and_points_keep_off_it(town):
    store = town(*LADDER)
    before, beside = howfar.open(store), spot(1.4, -0.1)
    assert before.snap(beside).metres == about([25])
    oracle = howfar.update(store, remove=[2])
    assert counts(oracle) == (0, 0, 2, 0)
    assert oracle.distance(0, 30, measure="length") == about(5 * 250)
    assert len(oracle.path(0, 30).coordinates) == 6
    assert oracle.snap(beside).metres == about([250 * np.hypot(0.4, 0.1)])
    assert howfar.update(store, [(4, 0)]).distance(0, 30) == inf
    oracle = howfar.update(store, [(10, 20, 25)])
    assert counts(oracle) == (0, 1, 0, 0)
    assert oracle.matrix([0, 30], [30, 0]).diagonal().tolist() == [about(before.distance(0, 30)), inf]
    assert oracle.snap(beside).metres == about([25])


def test_the_steps_of_a_route_offer_no_closed_road(town):
    howfar.update(store := town(*LADDER), remove=[4])
    roads = Map(Engine(store, None))
    (leg,) = roads.legs(
        roads.stops(np.array([(0.5, 0), (2.5, 0)]) * DEGREES_A_BLOCK), lines=False, trips=True
    )
    crossings = roads.crossings(leg.trip)
    assert crossings.bearing[crossings.may_enter].round().tolist() == [90, 90]


def test_a_slow_road_is_avoided_unless_routes_are_the_shortest(town):
    fastest, shortest = (
        howfar.update(town(*LADDER, weight=each), [(2, 1)]) for each in ("duration", "length")
    )
    assert fastest.distance(0, 30, measure="length") == about(5 * 250)
    assert shortest.distance(0, 30, measure=["length", "duration"]) == about((750, 36 + 900 + 36))
    assert shortest.distance(spot(1.5, 0), 20, measure="duration") == about(450)
    assert howfar.update(town(*LADDER, weight="length"), [(2, 0)]).distance(0, 30) == about(5 * 250)


def test_a_speed_opens_nothing_that_the_profile_closes(town):
    store = town(way(0, 10, "oneway=yes"), way(10, 11, "highway=footway"), way(10, 20))
    oracle = howfar.update(store, [(0, 10, 50), (10, 0, 50), (10, 11, 50), (0, 20, 50), (7, 8, 50)])
    assert oracle.info.update.first_unmatched == ("10 to 0", "10 to 11", "0 to 20", "7 to 8")
    assert "match no road: 4 (10 to 0," in oracle.info.update.warnings[0]
    assert [oracle.distance(0, 10), oracle.distance(10, 0)] == about([18, inf]) and 11 not in oracle
    assert howfar.update(store, [(1, 10)]).matrix([0, 10], [10, 0]).diagonal().tolist() == about([90, inf])


def test_every_road_can_be_closed_and_opened_again(town):
    store = town(*LADDER)
    oracle = howfar.update(store, remove=file("way\n1\n2\n3\n4\n"))
    assert oracle.distance(0, 30) == inf and not oracle.contains(spot(1.5, 0)).any()
    assert howfar.update(store, reset=True).distance(spot(0.5, 0), 10) == about(18)


def test_every_form_of_a_table_gives_the_same_speeds(tmp_path):
    (tmp_path / "town.osm").write_text(xml(way(0, 10)))
    howfar.build(tmp_path / "town.osm", store := tmp_path / "store")
    frame = pd.DataFrame({"speed": [12.5], "to_node": [10], "from_node": [0]})
    frame.to_parquet(tmp_path / "speeds.parquet")
    for table in [
        file("0,10,12.5\n"),
        file("0,10,12.5,3.4,a comment\r\n"),
        file("from_node;to_node;speed\n0;10;12,5\n"),
        file("# at noon\nway,speed,direction\n1,12.5,forward\n"),
        file("1 12.5 forward\n"),
        file("Way ID,direction,km/h\n1,,12.5\n1,backward,25\n"),
        frame,
        tmp_path / "speeds.parquet",
        np.array([[0, 10, 12.5]]),
        [{"way": 1, "direction": "forward", "speed": "12.5"}],
    ]:
        oracle = howfar.update(store, table, reset=True)
        assert [oracle.distance(0, 10), oracle.distance(10, 0)] == about([72, 36]), table
    assert (
        howfar.update(store, file("a,b,c\n10,0,90\n"), source="a", target="b", weight="c").distance(10, 0)
        == 10
    )


def test_a_bad_feed_changes_nothing(tmp_path):
    (tmp_path / "town.osm").write_text(xml(STREET))
    built = howfar.build(tmp_path / "town.osm", store := tmp_path / "store").info
    for table, cause in [
        (file("0,10,5\n10,20,-5\n"), "line 2: speed -5 is negative"),
        (file("from,to,speed\n0,10,5\n10,20,\n"), "line 3: speed is empty"),
        (file("0,10,5\n10,20,fast\n"), "line 2: speed 'fast' is not a number"),
        (file("0,10,slow\n"), "line 1: speed 'slow' is not a number"),
        (file("0,10,inf\n"), "line 1: speed is infinite"),
        (file("from,to,speed\n0,10,5 min\n"), "line 2: speed has the unit 'min'"),
        (file("from,to,speed\n0,10,5\nx,20,5\n"), "line 3: the id 'x' is no integer"),
        (file("way,speed,direction\n1,5,north\n"), "line 2: .*'north'.*forward, backward"),
        (file("from,to,speed_mph\n0,10,5\n"), "km/h"),
        (file("from,to,minutes\n0,10,5\n"), "unclear which columns"),
        (file("1,250183,\n"), "unclear which columns"),
        (file("0,30,5\n"), "no row matches a road of this map, such as 0 to 30"),
        (file("0,10,1e-9\n"), "way 1 takes over 248 days"),
        (file(""), "empty"),
        ([(0, 10, 5), (10, 20, None)], "position 1: speed is missing"),
        (7, "cannot read speeds from int"),
    ]:
        with pytest.raises(howfar.InvalidInputError, match=cause):
            howfar.update(store, table)
    assert howfar.open(store).info == built
