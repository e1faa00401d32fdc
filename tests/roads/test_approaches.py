"""Headings and sides. On the ring, a block takes 36 s, and nobody may turn round."""

import math
import pickle
from importlib.resources import files

import numpy as np
import pytest

import howfar
from howfar import InvalidInputError, Points, UnplacedPointError
from howfar.reading.points import read_ids_or_points, read_pairs_or_points
from howfar_model.options import ReadOptions
from tests.roads.towns import BLOCK, DEGREES_A_BLOCK, about, spot, way, xml

RING = (way(10, 20, 30), way(30, 31, 11, 10))
"""Six blocks round: two along the equator, and back one block to the north."""
EAST, WEST, BESIDE = 90, 270, 10 / BLOCK


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    (folder / "ring.osm").write_text(xml(*RING))
    with howfar.build(folder / "ring.osm", folder / "store") as oracle:
        yield oracle


def blocks(oracle, u, v):
    return round(oracle.distance(u, v, measure="length") / BLOCK, 3)


def test_a_heading_holds_for_leaving_and_for_arriving(ring):
    ahead = spot(2.5, 0)
    assert [blocks(ring, spot(1.5, 0, heading=each), ahead) for each in (EAST, WEST, math.nan)] == [1, 5, 1]
    assert [blocks(ring, ahead, spot(1.5, 0, heading=each)) for each in (EAST, WEST, math.nan)] == [5, 1, 1]
    assert blocks(ring, spot(1.5, 0, heading=EAST), spot(1.5, 0, heading=EAST)) == 0
    assert ring.distance(spot(1.5, 0, heading=EAST), spot(1.5, 0, heading=WEST)) == math.inf


def test_every_question_heeds_a_heading(ring):
    lon = np.array([1.5, 1.5, 1.25]) * DEGREES_A_BLOCK
    drivers, rider = Points(lon=lon, lat=[0] * 3, heading=[WEST, EAST, None]), spot(2.5, 0)
    seconds = pytest.approx([180, 36, 45], abs=0.1)
    assert ring.distances(drivers, rider) == seconds
    assert ring.bounds(drivers, rider)[0] == seconds
    assert ring.matrix(list(drivers), [rider])[:, 0] == seconds
    assert [path.length for path in ring.paths(pickle.loads(pickle.dumps(drivers)), rider)] == seconds
    assert ring.nearest(rider, drivers, reverse=True)[0].tolist() == [1, 2, 0]
    assert ring.path(drivers[0], rider).vertices == [10, 30]


def test_many_points_each_keep_their_own_heading(ring):
    rng = np.random.default_rng(1)
    east, heading = rng.uniform(1.1, 2.4, 9000), rng.choice([EAST, WEST, math.nan], 9000)
    points = Points(lon=east * DEGREES_A_BLOCK, lat=0 * east, heading=heading)
    expected = np.where(heading == WEST, 6 - (2.5 - east), 2.5 - east) * BLOCK
    assert ring.distances(points, spot(2.5, 0), measure="length") == pytest.approx(expected, abs=0.1)


def test_a_point_goes_to_the_nearest_road_that_fits(ring, town):
    assert ring.snap(spot(1.2, 0.1, heading=10)).metres == about(0.2 * BLOCK)
    assert ring.snap(spot(1.2, 0.1, heading=10, heading_range=85)).metres == about(0.1 * BLOCK)
    assert ring.snap(spot(1.2, 0.1, heading=360, heading_range=0)).metres == about(0.2 * BLOCK)
    one_way = town(way(10, 20, 30, "oneway=yes"), way(30, 31, 11, 10))
    assert one_way.snap(spot(2, 0.1, heading=WEST)).metres == about(0.9 * BLOCK)


def test_a_heading_that_fits_no_road_says_so(ring):
    lost = spot(2, 0, heading=0, within=100)
    with pytest.raises(UnplacedPointError, match=r"within 100 m .* heading of 0°, give or take 45°\. "):
        ring.distance(lost, 10)
    assert math.isnan(ring.distance(lost, 10, missing="nan")) and not ring.contains([lost])[0]


def test_a_car_at_a_junction_may_still_turn(town):
    oracle = town(way(1, 11), way(11, 21), way(10, 11, 12))
    for heading in (0, EAST, 180, WEST):
        ends = [end for end in (1, 21, 10, 12) if blocks(oracle, spot(1, 1, heading=heading), end) == 1]
        assert len(ends) >= 3


def test_a_heading_puts_a_car_on_the_motorway(town):
    oracle = town(way(10, 20, 30, 40, 50, "highway=motorway"), way(10, 11, 51, 50))
    assert oracle.snap(spot(3, 0.48)).metres == about(0.52 * BLOCK)
    assert oracle.snap(spot(3, 0.48, heading=EAST)).metres == about(0.48 * BLOCK)


@pytest.mark.parametrize("traffic", ["right", "left"])
def test_the_kerb_is_the_side_that_traffic_keeps_to(town, tmp_path, traffic):
    car = (files("howfar.roads") / "profiles" / "car.toml").read_text()
    (profile := tmp_path / "car.toml").write_text(car.replace('traffic = "right"', f'traffic = "{traffic}"'))
    oracle, to_the_right = town(*RING, profile=profile), -BESIDE if traffic == "right" else BESIDE
    found = [
        blocks(oracle, spot(1.5, 0), spot(2.5, north, side=side))
        for north in (to_the_right, -to_the_right, 0)
        for side in ("kerb", "opposite")
    ]
    assert found == [1, 5, 5, 1, 1, 1]


def test_a_one_way_street_has_a_kerb_on_both_sides(town):
    oracle = town(way(10, 20, 30, "oneway=yes"), way(30, 31, 11, 10))
    assert {blocks(oracle, 10, spot(2, north, side="kerb")) for north in (BESIDE, -BESIDE)} == {1}


def test_a_store_that_cannot_heed_them_refuses(town, tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("id,lon,lat\n1,0,0\n2,0.001,0\n")
    with howfar.build([(1, 2)], tmp_path / "graph", coordinates=nodes) as graph:
        assert graph.distance(spot(0, 0, heading=math.nan), 2) == 1
        for options in ({"heading": 0}, {"side": "kerb"}):
            with pytest.raises(InvalidInputError, match="no streets"):
                graph.distance(spot(0, 0, **options), 2, missing="nan")
    older = town(*RING)
    older._engine.streets.traffic = None
    with pytest.raises(InvalidInputError, match=r"older howfar.*Build it again"):
        older.distance(spot(2, 0, side="kerb"), 10, missing="nan")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"heading": [0, -1]}, "position 1: the heading -1 is out of range"),
        ({"heading": math.inf}, "out of range"),
        ({"heading": 0, "heading_range": 181}, "heading_range 181"),
        ({"heading": [1, 2, 3]}, "not 3 for 2"),
        ({"heading": "north"}, "heading must be degrees"),
        ({"side": [None, "left"]}, "position 1: 'left' is no side"),
        ({"side": ["kerb"]}, "not 1 for 2"),
    ],
)
def test_bad_directions_are_refused(options, words):
    with pytest.raises(InvalidInputError, match=words):
        Points(lon=[0, 1], lat=[0, 1], **options)


def read(ring, tmp_path, content, reader=read_ids_or_points):
    (file := tmp_path / "points.txt").write_text(content)
    return [side.points for side in reader(file, ReadOptions(), ring.info, ring.contains).sides]


FEATURE = '{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}, "properties": {%s}}\n'


@pytest.mark.parametrize(
    "content",
    [
        "id,lon,lat,heading,side\na,1,2,90.5,\nb,1,2,,Curb\n",
        "stop_side;stop_lon;stop_lat;Bearing\n;1;2;90,5\nkerb;1;2;NA\n",
        FEATURE % '"heading": 90.5' + FEATURE % '"heading": null, "side": "kerb"',
    ],
)
def test_a_file_of_points_has_headings_and_sides(ring, tmp_path, content):
    (points,) = read(ring, tmp_path, content)
    np.testing.assert_equal((points.heading, points.side.tolist()), ([90.5, math.nan], ["", "kerb"]))


def test_in_a_file_of_pairs_each_end_has_its_own(ring, tmp_path):
    header = "from_lon,from_lat,to_lon,to_lat"
    us, vs = read(ring, tmp_path, f"{header},to_side,from_heading\n1,2,3,4,kerb,7\n", read_pairs_or_points)
    assert (us.heading.tolist(), us.side, vs.heading, vs.side.tolist()) == ([7], None, None, ["kerb"])
    with pytest.raises(InvalidInputError, match="from_heading"):
        read(ring, tmp_path, f"{header},heading\n1,2,3,4,7\n", read_pairs_or_points)
    with pytest.raises(InvalidInputError, match=r"line 3: the heading 400 .* rename it"):
        read(ring, tmp_path, "lon,lat,heading\n1,2,3\n1,2,400\n")
