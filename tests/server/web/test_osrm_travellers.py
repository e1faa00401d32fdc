"""OSRM's protocol on the stores of one map that differ in what they avoid, or in what they weigh."""

import numpy as np
import pytest

import howfar
from tests.roads.towns import way, xml
from tests.server.web.conftest import HTTP
from tests.server.web.support import at, fetch
from tests.servers import running_server

TOWN = xml(
    way(10, 20, "highway=living_street"),
    way(10, 11, 21, 20, "maxspeed=112.5, toll=yes"),
    way(10, 12, 22, 20, "maxspeed=112.5"),
)
TRIP = at((1, 0), (2, 0))
BY_TOLL, TOLL_FREE, SHORTEST = (30, 750), (50, 1250), (90, 250)


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    root, maps = tmp_path_factory.mktemp("root"), tmp_path_factory.mktemp("maps")
    for name, content, options in (
        ("town", TOWN, {}),
        ("town-free", TOWN, {"avoid": ["toll"]}),
        ("town-short", TOWN, {"weight": "length"}),
        ("town-dry", TOWN, {"avoid": ["ferry"]}),
        ("elsewhere", xml(way(10, 20)), {"avoid": ["ferry", "motorway"]}),
    ):
        (maps / "map.osm").write_text(content)
        howfar.build(maps / "map.osm", root / name, threads=1, **options).close()
    howfar.update(root / "town-dry", [(2, 5)], to=root / "town-dry-rush").close()
    with running_server(root, **HTTP) as server:
        yield (
            lambda service, word, options, trip=TRIP: (
                fetch(server.http, f"/{service}/v1/{word}/{trip}?{options}").json
            )
        )


@pytest.mark.parametrize(
    ("word", "exclude", "expected"),
    [
        ("driving", "", BY_TOLL),
        ("driving", "toll", TOLL_FREE),
        ("town", "toll", TOLL_FREE),
        ("town-free", "", TOLL_FREE),
        ("driving", "motorway,ferry", (36, 250)),
        ("town-short", "", SHORTEST),
    ],
)
def test_a_request_gets_the_sums_of_the_oracle_that_fits(ask, word, exclude, expected):
    excluding = f"&exclude={exclude}" * bool(exclude)
    (route,) = ask("route", word, f"overview=full{excluding}")["routes"]
    assert (route["duration"], route["distance"]) == pytest.approx(expected, abs=0.2)
    assert route["weight_name"] == ("distance" if word == "town-short" else "duration")
    assert route["weight"] == route["legs"][0]["weight"] == route[route["weight_name"]]
    for words in (["duration"], ["distance"], ["duration", "distance"]):
        table = ask("table", word, f"annotations={','.join(words)}{excluding}")
        assert [table[f"{each}s"][0][1] for each in words] == [route[each] for each in words]


def test_exclude_does_not_choose_between_an_oracle_and_its_rush_hour(ask):
    reply = ask("table", "town", "exclude=ferry")
    assert reply["code"] == "InvalidValue" and "town-dry-rush" in reply["message"]


def test_a_large_table_of_shortest_routes_has_its_sums_the_right_way_round(ask):
    table = ask("table", "town-short", "annotations=duration,distance", ";".join([TRIP] * 100))
    assert np.array([table["durations"], table["distances"]])[:, 0, 1] == pytest.approx(SHORTEST, abs=0.2)


@pytest.mark.parametrize(
    ("word", "exclude", "words"),
    [
        ("driving", "motorway", "--avoid motorway"),
        ("town", "motorway,ferry", "--avoid ferry,motorway"),
        ("town-short", "toll", "options of town-short avoids just toll"),
        ("driving", "hills", "'hills' cannot be avoided"),
    ],
)
def test_without_such_an_oracle_the_error_says_how_to_build_it(ask, word, exclude, words):
    reply = ask("table", word, f"exclude={exclude}")
    assert reply["code"] == "InvalidValue" and words in reply["message"]
