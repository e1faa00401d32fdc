"""Programs that were written for OSRM, unchanged. Their answers are held against the library's."""

from itertools import pairwise

import numpy as np
import polyline
import pytest

import howfar
from howfar import Points

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def oracle(monaco):
    with howfar.open(monaco.root / "monaco") as oracle:
        yield oracle


def stops_of(oracle, count):
    """Near junctions that can all reach each other."""
    junctions = oracle.snap(oracle.sample_ids(2 * count))
    points = Points(lon=junctions.lon.round(4), lat=junctions.lat.round(4))
    seconds = oracle.matrix(points, points)
    points = points[np.isfinite(seconds + seconds.T).mean(axis=1) > 0.5][:count]
    return points, np.c_[points.lon, points.lat].tolist()


def deliveries(server, places):
    vroom = pytest.importorskip("vroom")
    problem = vroom.Input(servers={"car": server.http}, router=vroom._vroom.ROUTER.OSRM)
    depot, *customers = (vroom.Location(coords=place) for place in places)
    room = len(places) // 3 + 1
    problem.add_vehicle([vroom.Vehicle(id, start=depot, end=depot, capacity=[room]) for id in range(3)])
    problem.add_job([vroom.Job(id, place, delivery=[1]) for id, place in enumerate(customers, 1)])
    problem.set_geometry()
    return problem.solve(exploration_level=0, nb_threads=1)


@pytest.mark.parametrize("count", [12, 200])  # the table of the second comes in pieces
def test_vroom_solves_a_delivery_problem_with_geometry(monaco, oracle, count):
    points, places = stops_of(oracle, count)
    solution, seconds = deliveries(monaco, places).to_dict(), oracle.matrix(points, points)
    visits = [
        [step.get("id", 0) * (step["type"] == "job") for step in each["steps"]] for each in solution["routes"]
    ]
    assert sorted(id for visit in visits for id in visit if id) == list(range(1, count))
    for route, visit in zip(solution["routes"], visits, strict=True):
        assert route["duration"] == pytest.approx(
            sum(seconds[leg] for leg in pairwise(visit)), abs=len(visit) / 2
        )
        line = np.array(polyline.decode(route["geometry"], geojson=True)) @ (1, 1j)
        lon, lat, _ = oracle.snap(points[visit])
        assert (
            len(line) > len(visit) and abs(np.subtract.outer(lon + 1j * lat, line)).min(axis=1).max() < 1e-5
        )


def test_vroom_learns_which_stop_is_off_the_map(monaco, oracle):
    with pytest.raises(Exception, match=r"Could not find route near location \[2\.35"):
        deliveries(monaco, [*stops_of(oracle, 4)[1], [2.35, 48.85]])


def test_routingpy_gets_a_matrix_and_directions(monaco, oracle, monkeypatch):
    routingpy = pytest.importorskip("routingpy")
    monkeypatch.setenv("no_proxy", "*")
    router, (points, places) = routingpy.OSRM(f"http://{monaco.http}"), stops_of(oracle, 8)
    seconds, metres = oracle.matrix(points, points, measure=["duration", "length"])
    matrix = router.matrix(places, profile="driving", sources=[0, 3])
    assert np.array(matrix.durations) == pytest.approx(seconds[[0, 3]], abs=0.051)
    assert np.array(matrix.distances) == pytest.approx(metres[[0, 3]], abs=0.051)
    expected = oracle.path(points[0], points[1]).coordinates
    for form in ("polyline", "polyline6", "geojson"):
        route = router.directions(places[:2], profile="driving", geometries=form, overview="full")
        assert np.array(route.geometry) == pytest.approx(expected, abs=1e-5)
        assert (route.duration, route.distance) == pytest.approx((seconds[0, 1], metres[0, 1]), abs=1)
    (leg,) = router.directions(places[:2], profile="driving", steps=True).raw["routes"][0]["legs"]
    assert sum(step["distance"] for step in leg["steps"]) == pytest.approx(metres[0, 1], abs=1)
