"""Seeded fuzzing: any input is read rightly, or refused with an error that is meant for callers."""

import contextlib
import json
import math
import random

import numpy as np
import polyline as reference
import pytest
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass

from howfar.kernels.decimals import json_rows
from howfar.places.lines import joined
from howfar_model.errors import InvalidInputError
from howfar_proto.v1 import query_pb2
from howfar_server.web import proto_json
from howfar_server.web.messages import Request
from howfar_server.web.osrm import polyline
from howfar_server.web.osrm.errors import OsrmError
from howfar_server.web.osrm.options import OPTIONS
from howfar_server.web.osrm.questions import read_question
from tests.server.web.support import answer_on, at, fetch, raw
from tests.server.web.test_connect import METHODS, REQUESTS

TRIP = at((1.5, 0), (3, 0.2), (9, 8.5))
URLS = {
    "table": f"{TRIP}?sources=0;2&annotations=duration,distance&fallback_speed=3.5&scale_factor=2&hints=;;",
    "route": "polyline(?_X?oKwQwQ).json?overview=full&waypoints=0;2&radiuses=;unlimited;900",
    "nearest": "0.004,-.0001?number=3&bearings=&approaches=unrestricted&generate_hints=false",
}
SCRAPS = [
    *"0123456789-+.,;?&=()%~_e/ #\0é",
    "%00",
    "%ff",
    "nan",
    "inf",
    "1e99",
    "9" * 400,
    "all",
    "true",
    "-1",
]
ODD_VALUES = [
    None,
    True,
    0,
    -1,
    2,
    2**63,
    1e308,
    0.5,
    "",
    "7",
    "-0",
    "1_0",
    "--1",
    "NaN",
    "é",
    [],
    {},
    [[]],
    [None],
]
ODD_VALUES += [
    [0, 2],
    [True],
    [2**64 - 1],
    ["1", 2],
    ["1", "-2"],
    ["", "1"],
    [1.0],
    [[0, 0]] * 3,
    [{}] * 3,
    [0] * 3,
]


def mutated(chance, text):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        text = text[:start] + chance.choice(["", *SCRAPS]) + text[start + chance.choice([0, 1, 1, 5]) :]
    return text


def ask(service, rest):
    return read_question(Request("GET", f"/{service}/v1/town/{rest}".encode(), {}), 1000)


@pytest.mark.parametrize("decimals", [5, 6])
def test_polylines_agree_with_another_library(decimals):
    chance = np.random.default_rng(decimals)
    for _ in range(200):
        line = chance.uniform((-180, -90), (180, 90), (chance.integers(1, 20), 2)) * chance.choice(
            [1, 1e-3, 1e-7]
        )
        line = np.vstack((line, [[180, 90], [-180, -90]])).round(decimals)
        text = reference.encode(line.tolist(), decimals, geojson=True)
        assert polyline.encode(line, decimals) == text
        assert polyline.decode(text.encode(), decimals).tolist() == line.tolist()


def test_any_bytes_are_the_polyline_that_they_spell_or_are_refused():
    chance, read = random.Random(1), 0
    for _ in range(5000):
        letters = range(chance.choice([0, 63, 63]), chance.choice([100, 127, 256]))
        text = bytes(chance.choices(letters, k=chance.randrange(12)))
        with contextlib.suppress(OsrmError):
            line = polyline.decode(text, 5)
            assert line == pytest.approx(np.array(reference.decode(text.decode(), 5, geojson=True)))
            read += 1
    assert 300 < read < 4000


@pytest.mark.parametrize("service", URLS)
def test_any_url_gives_the_coordinates_that_it_spells_or_is_refused(service):
    chance, read = random.Random(service), 0
    for _ in range(5000):
        rest = mutated(chance, URLS[service])
        with contextlib.suppress(OsrmError):
            line, read = ask(service, rest).line, read + 1
            if service != "route" and "%" not in rest:
                pairs = [pair.split(",") for pair in rest.partition("?")[0].split(";")]
                assert [[float(lon), float(lat)] for lon, lat in pairs] == line.tolist()
    assert 50 < read < 4000


@pytest.mark.parametrize("service", URLS)
def test_no_url_makes_the_server_fail(server, service):
    chance, statuses = random.Random(service), set()
    for _ in range(400):
        target = mutated(chance, f"/{service}/v1/town/{URLS[service]}")
        with raw(server, f"GET {target} HTTP/1.1\r\n\r\n".encode()) as caller:
            answer = answer_on(caller)
        assert (answer.status == 200) == (answer.json["code"] == "Ok"), target
        statuses.add(answer.status)
    assert {200, 400} <= statuses <= {200, 400, 404}


@pytest.mark.parametrize("service", URLS)
def test_no_value_in_a_body_makes_the_server_fail(server, service):
    for name in ("coordinates", *OPTIONS[service]):
        for value in ODD_VALUES:
            body = {"coordinates": [[0.004, 0], [0.006, 0], [0.02, 0.019]], name: value}
            assert fetch(server.http, f"/{service}/v1/town", body).status in (200, 400), body


@pytest.mark.filterwarnings("error::FutureWarning")  # for true as a number
def test_the_quick_reader_of_json_agrees_with_protobufs_own():
    def variants(value):
        yield from ODD_VALUES
        if isinstance(value, dict):
            yield from (value | {name: other} for name in value for other in variants(value[name]))

    def quoted(value):
        """Protobuf's own reader takes a single id only as text."""
        if type(value) is not dict:
            return value
        ids = {name: str(value[name]) for name in ("source", "target") if type(value.get(name)) is int}
        return {name: quoted(each) for name, each in value.items()} | ids

    for rpc, request in REQUESTS.items():
        kind = METHODS[rpc].input_type
        for given in variants(request):
            try:
                message = GetMessageClass(kind)()
                expected = json_format.ParseDict(quoted(given), message) if type(given) is dict else None
            except (json_format.ParseError, TypeError, OverflowError, FutureWarning):
                expected = None
            try:
                assert str(proto_json.reader(kind)(given)) == str(expected), given
            except InvalidInputError as error:  # protobuf 6 takes true for 1, without a warning
                assert expected is None or ("no numbers" in str(error) and "True" in str(given)), given


def test_the_quick_writer_of_json_agrees_with_protobufs_own():
    message = query_pb2.PathsResponse(
        lengths=[0.1, 1e300, math.inf, -math.inf, math.nan],
        vertex_counts=[0, 2**32 - 1],
        vertices={"ints": [-(2**63), 2**63 - 1], "strings": ['"é\n']},
        measures=[{"name": "km", "distances": [5e-324, 1 / 3]}],
        generation="g",
        stretch=math.inf,
    )
    assert json.loads(proto_json.writer(message.DESCRIPTOR)(message)) == json_format.MessageToDict(message)


def test_a_simplified_line_stays_within_a_thousandth_of_its_extent():
    walk = np.random.default_rng(0).normal(1e-5, 1e-5, (5000, 2)).cumsum(axis=0)
    across_the_date_line = np.c_[(walk[:, 0] + 359.98) % 360 - 180, walk[:, 1]]
    kept = np.isin(
        walk[:, 1],
        joined(np.insert(across_the_date_line, 1234, across_the_date_line[1234], axis=0), True)[:, 1],
    )
    corners = np.flatnonzero(kept)
    piece = np.searchsorted(corners, np.arange(len(walk) - 1), "right")
    start, stop, point = (walk[each] @ (1, 1j) for each in (corners[piece - 1], corners[piece], slice(-1)))
    share = ((point - start) / (stop - start)).real.clip(0, 1)
    assert 0.0005 < abs(start + share * (stop - start) - point).max() / np.ptp(walk, axis=0).max() <= 0.001
    assert kept[1234] and len(corners) < 250


def test_cells_are_written_to_a_tenth_whatever_their_size():
    cells = np.array([[0, 0.04, 0.06, 9.94, 9.96, 10], [99.99, 1234.56, 4e16, 1e15, math.inf, math.nan]])
    expected = "[0.0,0.0,0.1,9.9,10.0,10.0],[100.0,1234.6,40000000000000000.0,1000000000000000.0,null,null]"
    assert bytes(json_rows(cells, 1)).decode() == expected
    assert bytes(json_rows(cells[:, 5:], 0.25)) == b"[2.5],[null]"
