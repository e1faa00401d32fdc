"""Points on graphs that have coordinates. Maps are in tests/roads."""

import math
from dataclasses import replace

import numpy as np
import pytest

import howfar
from howfar import Points
from howfar.graph.geometry import Coordinates
from howfar.reading.assemble import graph_from_arrays

RADIUS = 6_371_008.8


def haversine(lon, lat, other_lon, other_lat):
    lon, lat, other_lon, other_lat = map(np.radians, (lon, lat, other_lon, other_lat))
    east, north = np.sin((other_lon - lon) / 2), np.sin((other_lat - lat) / 2)
    return 2 * RADIUS * np.arcsin(np.sqrt(north**2 + np.cos(lat) * np.cos(other_lat) * east**2))


def placed(store, lon, lat, edges=None, directed=False, **options):
    """By default a chain, so that the distance between two vertices is that between their ids."""
    tails, heads = np.transpose(edges) if edges else (np.arange(len(lon) - 1), np.arange(1, len(lon)))
    graph = graph_from_arrays(tails, heads, vertices=len(lon), directed=directed)
    geometry = Coordinates(np.array(lon, float), np.array(lat, float))
    return howfar.build(replace(graph, geometry=geometry), store, **options)


def scattered(rng, count, lon, lat):
    return (rng.uniform(*lon, count) + 180) % 360 - 180, rng.uniform(*lat, count)


@pytest.mark.parametrize("vertices", [2, 9, 65, 700])
@pytest.mark.parametrize(
    ("lon", "lat"),
    [((9, 9.2), (45, 45.2)), ((179.9, 180.1), (-17, -16.9)), ((0, 360), (89.9, 90)), ((0, 360), (-90, 90))],
    ids=["a town", "the 180th meridian", "the pole", "the world"],
)
def test_point_stands_for_its_nearest_vertex(tmp_path, vertices, lon, lat):
    rng = np.random.default_rng(vertices)
    nodes, asked = scattered(rng, vertices, lon, lat), scattered(rng, 300, lon, lat)
    metres = haversine(asked[0][:, None], asked[1][:, None], *nodes)
    oracle, points = placed(tmp_path, *nodes), Points(lon=asked[0], lat=asked[1], within=math.inf)
    snapped, nearest = oracle.snap(points), metres.argmin(axis=1)
    assert np.array_equal((snapped.lon, snapped.lat), np.array(nodes)[:, nearest])
    np.testing.assert_allclose(snapped.metres, metres.min(axis=1), rtol=1e-6)
    assert np.array_equal(oracle.distances(0, points), nearest)


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"method": "exact", "compact": True}])
def test_points_go_wherever_ids_go(tmp_path, options):
    oracle = placed(tmp_path, 9 + np.arange(6) / 100, [45] * 6, **options)
    stops = Points(lon=[9.0101, 9.04, 9.0399], lat=[45.001, 45, 45])
    assert oracle.info.coordinates
    assert oracle.distance(stops[0], stops[1]) == oracle.distance(1, 4)
    assert np.array_equal(oracle.matrix(stops, [0, 5]), oracle.matrix([1, 4, 4], [0, 5]))
    assert np.array_equal(oracle.bounds([stops[0], stops[2]], 2), oracle.bounds([1, 4], [2, 2]))
    assert oracle.nearest(4, stops)[0].tolist() == [1, 2, 0]
    assert oracle.nearest(stops[0], within=0)[0].tolist() == [1]
    path = oracle.path(stops[0], 3)
    assert path.vertices == [1, 2, 3] and path.coordinates.tolist() == [[9.01, 45], [9.02, 45], [9.03, 45]]
    assert np.array_equal(oracle.snap([2]), [[9.02], [45], [0]])


def test_point_is_never_moved_far_in_silence(tmp_path):
    oracle = placed(tmp_path, [9, 9.01], [45, 45])
    far = Points(lon=[9, 9], lat=[45, 45.02])  # 0.02° of latitude are 2,224 m
    with pytest.raises(howfar.UnknownVertexError, match=r"geo:45\.02,9 .* 2,224 m away.* 1,000 m") as caught:
        oracle.distances([0, 0], far)
    assert caught.value.position == 1 and "swapped" not in str(caught.value)
    np.testing.assert_array_equal(oracle.matrix(far, [1], missing="nan"), [[1], [np.nan]])
    assert np.isnan(oracle.snap(far, missing="nan").lon).tolist() == [False, True]
    assert oracle.contains(far).tolist() == [True, False]
    assert oracle.path(far[1], 0, missing="nan") is None
    assert oracle.distance(Points(lon=9, lat=45.02, within=2300), 1) == 1
    with pytest.raises(howfar.UnplacedPointError, match="look swapped"):
        oracle.distance(Points(lon=45, lat=9), 1)


def test_points_keep_off_a_small_island_when_the_main_network_is_near(tmp_path):
    ring = [(each, (each + 1) % 20) for each in range(20)]
    lon = [*(9 + np.arange(20) / 1000), 9, 9.001, 9, 9.001, 9.019]
    lat = [45] * 20 + [45.002, 45.002, 45.1, 45.1, 45.001]
    oracle = placed(tmp_path, lon, lat, [*ring, (20, 21), (22, 23), (19, 24)], directed=True)
    assert oracle.snap(Points(lon=[9, 9.019], lat=[45.002, 45.001])).lat.tolist() == [45, 45]
    assert oracle.snap(Points(lon=9, lat=45.002, within=100)).lat == 45.002
    assert oracle.snap(Points(lon=9, lat=45.1, within=math.inf)).lat == 45.1


def test_vertex_without_coordinates_takes_no_point(tmp_path):
    oracle = placed(tmp_path, [9, np.nan, 9.002], [45, np.nan, 45])
    assert oracle.distance(0, Points(lon=9.0011, lat=45)) == 2


def test_oracle_without_coordinates_says_how_to_get_them(tmp_path):
    oracle = howfar.build([(1, 2)], tmp_path)
    assert oracle.path(1, 2).coordinates is None
    with pytest.raises(howfar.InvalidInputError, match="--coordinates"):
        oracle.distance(1, Points(lon=9, lat=45))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"lon": [9, None], "lat": [45, 45]}, "position 1: the longitude is empty"),
        ({"lon": 9, "lat": np.ma.array(45.0, mask=True)}, "latitude is empty"),
        ({"lon": 37.7, "lat": -122.4}, "out of range.*swapped"),
        ({"lon": 181, "lat": 0}, "longitude 181 is out of range"),
        ({"lon": 514_853, "lat": 5_034_075}, "projected.*EPSG:4326"),
        ({"lon": [9, 9], "lat": [45]}, "a latitude for each longitude"),
        ({"lon": "east", "lat": 45}, "lon must be degrees"),
        ({"lon": [[9]], "lat": [[45]]}, "flat list"),
        ({"lon": 9, "lat": 45, "within": -1}, "within must be"),
    ],
)
def test_bad_points_are_refused_with_the_cause(keywords, words):
    with pytest.raises(howfar.InvalidInputError, match=words):
        Points(**keywords)


def test_bare_coordinates_are_refused_with_the_cure(tmp_path):
    oracle = placed(tmp_path / "store", [9.1, 9.2], [45.5, 45.5])
    with pytest.raises(howfar.InvalidInputError, match=r"Points\(lon="):
        oracle.distance((9.1, 45.5), 1)
    with pytest.raises(howfar.InvalidInputError, match=r"Points\(lon="):
        oracle.matrix(np.array([(9.1, 45.5)]), [1])
    with pytest.raises(howfar.InvalidInputError, match="one point"):
        _ = Points(lon=[9.1, 9.2], lat=[45.5, 45.5]) in oracle
