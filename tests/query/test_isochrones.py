"""Isochrones, measured with shapely. In the maps written by hand, a car takes 36 s for a block."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely.geometry import shape

import howfar
from howfar import InvalidInputError, Points
from tests.cases import one_shard_of
from tests.query.test_aggregate import LINE
from tests.query.test_kernels import TOWN
from tests.roads.towns import DEGREES_A_BLOCK, spot, way, xml


def areas_of(collection):
    """In the order of the limits. Each is valid, and turns as RFC 7946 asks."""
    areas = [shape(each["geometry"]) for each in json.loads(json.dumps(collection))["features"]]
    for area in areas:
        assert area.is_valid, shapely.is_valid_reason(area)
        assert all(
            part.exterior.is_ccw and not any(hole.is_ccw for hole in part.interiors) for part in area.geoms
        )
    return areas


def covers(area, *spots):
    """They are in blocks."""
    return shapely.contains_xy(area, np.array(spots) * DEGREES_A_BLOCK).tolist()


@pytest.fixture
def town(tmp_path):
    def build(*ways, **options):
        (tmp_path / "town.osm").write_text(xml(*ways))
        return howfar.build(tmp_path / "town.osm", tmp_path / "store", **options)

    return build


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(("block", "options"), [(36, {}), (250, {"weight": "length"})])
def test_an_area_ends_in_the_street_where_the_time_runs_out(town, reverse, block, options):
    oracle = town(way(0, 10, 20, 30, 40, 50), way(20, 21), **options)
    found = oracle.isochrones(spot(1, 0), [2.5 * block, 0.4 * block], reverse)
    assert [each["properties"]["within"] for each in found["features"]] == [2.5 * block, 0.4 * block]
    far, near = areas_of(found)
    assert covers(far, (0, 0), (3.45, 0), (3.55, 0), (2, 0.9)) == [True, True, False, True]
    assert covers(near, (0.55, 0), (0.65, 0), (1.35, 0), (1.45, 0)) == [False, True, True, False]
    assert "OpenStreetMap" in found["attribution"]


def test_a_one_way_street_leads_away_and_not_back(town):
    oracle, along = town(way(0, 10, 20, 30, 40, "oneway=yes")), [(0.5, 0), (1.5, 0), (2.5, 0), (3.5, 0)]
    (away,), (towards,) = (areas_of(oracle.isochrones(spot(2, 0), 36, each)) for each in (False, True))
    assert (covers(away, *along), covers(towards, *along)) == ([0, 0, 1, 0], [0, 1, 0, 0])
    assert covers(areas_of(oracle.isochrones(0, 36))[0], *along) == [1, 0, 0, 0]
    assert covers(areas_of(oracle.isochrones(40, 36, reverse=True))[0], *along) == [0, 0, 0, 1]


def test_the_far_bank_is_out_until_the_bridge_is_crossed(town):
    banks = way(*range(0, 100, 10)), way(*range(1, 100, 10)), way(90, 91)
    soon, late = areas_of(town(*banks).isochrones(0, [300, 900]))
    assert covers(soon, (4, 0), (4, 0.45), (4, 0.55), (4, 1)) == [True, True, False, False]
    assert covers(late, (4, 0.55), (4, 1)) == [True, True] and late.contains(soon.buffer(-1e-6))


def test_a_ring_road_has_a_hole_and_a_ferry_covers_no_water(town):
    oracle = town(
        way(0, 30, 33, 3, 0), way(30, 80, "route=ferry, motor_vehicle=yes, duration=00:05"), way(80, 90)
    )
    (area,) = areas_of(oracle.isochrones(30, 3600))
    assert sorted(len(part.interiors) for part in area.geoms) == [0, 1]
    assert covers(area, (1.5, 1.5), (1.5, 3), (5.5, 0), (8.5, 0)) == [False, True, False, True]


@pytest.mark.parametrize("options", [{}, {"k": 2}])
def test_on_a_graph_the_edges_are_straight_lines(tmp_path, options):
    nodes = pd.DataFrame({"id": list("abcdx"), "lon": [0, 0.1, 0.2, 0.3, 0.1], "lat": [0, 0, 0, 0, 0.01]})
    nodes.to_csv(tmp_path / "nodes.csv", index=False)
    oracle = howfar.build(LINE, tmp_path / "store", coordinates=tmp_path / "nodes.csv", **options)
    (area,) = areas_of(oracle.isochrones(Points(lon=0.001, lat=0), 3.5))
    spots = [(0, 0), (0.148, 0), (0.152, 0), (0.1, 0.004), (0.1, 0.006)]
    assert shapely.contains_xy(area, spots).tolist() == [True, True, False, True, False]
    with pytest.raises(InvalidInputError, match="'y' has no coordinates"):
        oracle.isochrones("y", 1)


def test_any_limit_gives_a_valid_area(tmp_path):
    areas = areas_of(howfar.build(TOWN, tmp_path / "store").isochrones(22, [0, 1, 30, 100, 1e308]))
    assert [each.area for each in areas] == sorted(each.area for each in areas)


@pytest.mark.parametrize("profile", ["car", "foot"])
@pytest.mark.parametrize("reverse", [False, True])
def test_points_on_real_roads_are_on_the_right_side(real_graph, tmp_path, profile, reverse):
    oracle = howfar.build(real_graph("roads/monaco.osm.pbf"), tmp_path / "store", profile=profile)
    rng, start, limit = (
        np.random.default_rng(0),
        Points(lon=7.4246, lat=43.7384),
        {"car": 150, "foot": 720}[profile],
    )
    spots = oracle.snap(
        Points(lon=rng.uniform(7.41, 7.44, 3000), lat=rng.uniform(43.725, 43.75, 3000), within=50),
        missing="nan",
    )
    on_roads = Points(lon=spots.lon[spots.metres < 50], lat=spots.lat[spots.metres < 50])
    true = oracle.distances(*[start, on_roads][:: -1 if reverse else 1]) <= limit
    (area,) = areas_of(oracle.isochrones(start, limit, reverse))
    assert 0.1 < true.mean() < 0.9
    assert (shapely.contains_xy(area, on_roads.lon, on_roads.lat) == true).mean() > 0.97


@pytest.mark.parametrize(
    ("within", "words"),
    [
        ([60, -1], "within, at position 1: -1 is negative"),
        (math.nan, "missing or NaN"),
        ([math.inf], "not finite"),
        (["60"], "not a number"),
        ([], "from 1 to 100 limits"),
    ],
)
def test_bad_limits_are_named(tmp_path, within, words):
    with pytest.raises(InvalidInputError, match=words):
        howfar.build(LINE, tmp_path / "store").isochrones("a", within)


def test_what_is_lacking_is_named_with_its_cure(tmp_path):
    howfar.build(TOWN, tmp_path / "map", shards=2)
    for oracle, words in (
        (howfar.build([(22, 23)], tmp_path / "bare"), "--coordinates"),
        (howfar.build(TOWN, tmp_path / "lean", no_paths=True), "without --no-paths"),
        (one_shard_of(tmp_path / "map", 1), "holds them all"),
    ):
        with pytest.raises(InvalidInputError, match=words):
            oracle.isochrones(22, 60)
