"""The same requests, good and bad, to howfar and to a real OSRM, on Monaco."""

import platform
import sys

import numpy as np
import polyline
import pytest

from bench import osrm
from tests.server.web.conftest import MONACO
from tests.server.web.support import fetch

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs OSRM's wheel"
    ),
]

LINE = [[7.416, 43.731], [7.421, 43.736], [7.428, 43.741]]
ONE, TWO, THREE = (";".join(f"{lon},{lat}" for lon, lat in LINE[:count]) for count in (1, 2, 3))
ENCODED = polyline.encode(LINE, geojson=True)

GENERAL = """
    skip_waypoints=true generate_hints=false hints=;; bearings=;; approaches=unrestricted;; snapping=default
    radiuses=;; radiuses=unlimited;999.5;-1 radiuses=100;0.01;100 radiuses=0;0;0 radiuses=1 radiuses=
    radiuses=;;inf colour=red generate_hints=true&
    hints=; bearings=; bearings=;;north approaches=x;; exclude= skip_waypoints=1
    bearings=90,45;;360,180 bearings=361,10;; bearings=0,181;; bearings=-1,10;; bearings=90;;
    approaches=curb;;opposite
"""
QUERIES = {
    "table": """
        sources=0&destinations=1;1;2 sources=all destinations=2 sources=0;0;0;0;0 sources=3 sources=-1
        annotations=distance annotations=duration,distance annotations=duration%2Cdistance annotations=speed
        annotations=true annotations= fallback_speed=10 fallback_speed=0 fallback_speed=-1 fallback_speed=fast
        fallback_speed=2.5&fallback_coordinate=snapped fallback_coordinate=x scale_factor=2.5 scale_factor=0
        steps=false sources=
    """,
    "route": """
        overview=false overview=full overview=simplified overview=by_legs overview=true geometries=polyline6
        geometries=geojson geometries=wkt steps=false steps=1 annotations=false annotations=foo
        alternatives=true alternatives=2 alternatives=some continue_straight=false continue_straight=default
        waypoints=0;2 waypoints=0;0;2 waypoints=0;1 waypoints=0;2;1 waypoints=0;5 sources=0 alternatives=false
        continue_straight=true
    """,
    "nearest": "number=2 number=0 number=101 number=x radiuses=0;100;100&number=2",
}
COORDINATES = [
    *(ONE, TWO, f"{ONE};{ONE}", f"{TWO}.json", f"polyline({ENCODED})", TWO.replace(";", "%3B"), f"0,0;{ONE}"),
    *(
        f"polyline6({polyline.encode(LINE, 6, geojson=True)})",
        "",
        f"{TWO}.xml",
        f"{TWO};",
        f"{TWO}?",
        f"{TWO}/",
    ),
    *(f"200,43;{ONE}", f"7,100;{ONE}", f"1e1,43;{ONE}", f"nan,43;{ONE}", f"+7,43;{ONE}", f"{TWO}%zz", "7.4"),
    *("polyline()", f"polyline({ENCODED}", "polyline(!!!!)"),
]
URLS = [
    *("/", "/route", "/route/v1", "/route/v1/car", f"/bus/v1/car/{TWO}", f"/route/v2/car/{TWO}"),
    *(f"/route/1/car/{TWO}", f"/nearest/v1/car/{ONE}?radiuses=0", f"/nearest/v1/car/{ONE}?number=3"),
    *(f"/{service}/v1/driving/{coordinates}" for service in QUERIES for coordinates in COORDINATES),
    *(
        f"/{name}/v1/car/{THREE}?{query}"
        for name, own in QUERIES.items()
        for query in (own + GENERAL).split()
    ),
]
BODIES = [
    *(
        ("table", {name: value})
        for name in ("sources", "destinations")
        for value in ([0], [], [-1], [3], "all")
    ),
    *(("table", {"annotations": value}) for value in (["duration", "distance"], True, False, "distance")),
    *(("table", {"radiuses": value}) for value in ([None, "unlimited", 50], [100], [], [0, 0, 0])),
    *(("table", {"scale_factor": value}) for value in (2, "2", None, 0)),
    *(("table", {"coordinates": value}) for value in ([], TWO, f"polyline({ENCODED})", [[1, 2, 3], [1, 2]])),
    *(("table", {"bearings": [None, None, value]}) for value in ([90, 45], [90], [400, 5], "90,45")),
    ("table", {"bearings": [None] * 3, "hints": [None, "", None], "exclude": [], "format": "json"}),
    *(("route", {"overview": value, "geometries": "geojson"}) for value in ("false", "full", False)),
    *(("route", {"continue_straight": value}) for value in (False, "default", None)),
    *(("route", member) for member in ({"waypoints": [0, 2]}, {"steps": "false"}, {"alternatives": 2})),
    *((service, {"coordinates": [[200, 2], [1, 2]]}) for service in QUERIES),
    *(("nearest", {"coordinates": LINE[:count], "number": 2}) for count in (0, 1, 2)),
    *((service, {}) for service in ("bus", "tile")),
]


@pytest.fixture(scope="module")
def both(monaco, real_graph):
    with osrm.serving(osrm.kept(real_graph(MONACO), "car")) as peer:
        yield lambda *request, **options: [
            fetch(each, *request, **options) for each in (monaco.http, peer.address)
        ]


def shape(value, name=""):
    """Fields, types, lengths and codes, without the numbers and the words."""
    if isinstance(value, dict):
        return {name: shape(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [shape(each) for each in (value[:2] if name == "coordinates" else value)]
    return value if name in ("code", "type") else "number" if type(value) in (int, float) else type(value)


def assert_alike(ours, theirs):
    assert (ours.status, shape(ours.json)) == (theirs.status, shape(theirs.json))


@pytest.mark.parametrize("url", URLS)
def test_a_url_gets_the_same_status_fields_and_types(both, url):
    assert_alike(*both(url))


@pytest.mark.parametrize(("service", "members"), BODIES, ids=str)
def test_a_body_gets_the_same_status_fields_and_types(both, service, members):
    assert_alike(*both(f"/{service}/v1/car", {"coordinates": LINE} | members))


def test_a_request_of_the_wrong_kind_fails_alike(both):
    for body in (b"junk", [], {}):
        assert_alike(*both("/table/v1/car", body))
    for url in ("/table/v1/car?sources=0", f"/table/v1/car/{TWO}"):
        assert_alike(*both(url, {"coordinates": LINE}))
    assert_alike(*both("/table/v1/car", {"coordinates": LINE}, {"content-type": "text/plain"}))
    assert_alike(*both(f"/table/v1/car/{TWO}", method="PUT"))
    assert [(each.status, each.body) for each in both(f"/table/v1/car/{TWO}", method="HEAD")] == [
        (200, b"")
    ] * 2


def test_the_numbers_and_names_mean_the_same(both):
    ours, theirs = (each.json for each in both(f"/table/v1/car/{THREE}?annotations=duration,distance"))
    for name in ("durations", "distances"):
        assert np.array(ours[name]) == pytest.approx(np.array(theirs[name]), rel=0.1)
    for here, there in zip(ours["sources"], theirs["sources"], strict=True):
        assert here["name"] == there["name"] and here["distance"] == pytest.approx(there["distance"], abs=0.2)
        assert here["location"] == pytest.approx(there["location"], abs=2e-6)
    ours, theirs = (each.json["routes"][0]["geometry"] for each in both(f"/route/v1/car/{TWO}?overview=full"))
    ours, theirs = (np.array(polyline.decode(line)) @ (1, 1j) for line in (ours, theirs))
    assert abs(np.subtract.outer(ours, theirs)).min(axis=1).max() < 2e-5
    ours, theirs = (each.json["waypoints"][0]["nodes"] for each in both(f"/nearest/v1/car/{ONE}"))
    assert sorted(ours) == sorted(theirs)
