"""Points, measures and the questions about many: a server gives what the library does, errors included.

tests/library and tests/roads hold the library to scipy, networkx and maps worked out on paper.
"""

import asyncio
import math
from contextlib import ExitStack
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar.graph.geometry import Coordinates
from howfar.reading.graphs import read_graph
from howfar_client import AsyncClient, Client, HowfarError, Path, Points
from howfar_model.options import ReadOptions
from tests.client.conftest import Awaited
from tests.roads.towns import DEGREES_A_BLOCK, way, xml
from tests.servers import eventually, free_addresses, running_server

SIDE, SHARDS = 7, 2
NODES = [10 * east + north for east in range(SIDE) for north in range(SIDE)]
STORES = {
    "full": {"method": "exact"},
    "compact": {"method": "exact", "compact": True},
    "rough": {"k": 3},
    "map": {},
}
FAR = Points(lon=40, lat=40)


def _build_grid(store, options):
    """Of the map's shape, with many ties and an island. Exact ones are directed, with text for ids."""
    rng, exact = np.random.default_rng(1), "method" in options
    arcs = [(u, u + step) for u in NODES for step in (1, 10, -1, -10) if u + step in NODES] + [(88, 89)]
    table = dict(zip(("source", "target"), np.transpose(arcs), strict=True))
    table |= {"duration": rng.integers(1, 4, len(arcs)), "length": rng.integers(1, 30, len(arcs))}
    more = {"also": "length", "ids": "string"} if exact else {}
    graph = read_graph(pd.DataFrame(table), ReadOptions(weight="duration", directed=exact, **more))
    where = Coordinates(*DEGREES_A_BLOCK * np.array(np.divmod(np.array(graph.ids.tolist(), int), 10)))
    howfar.build(replace(graph, geometry=where), store, shards=SHARDS, **options)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("questions")
    rows = [way(*range(north, 10 * SIDE, 10), "oneway=" + ["no", "yes"][north % 2]) for north in range(SIDE)]
    columns = [way(*range(east, east + SIDE)) for east in range(0, 10 * SIDE, 10)]
    (town := root / "town.osm").write_text(xml(*rows, *columns))
    howfar.build(town, root / "map", shards=SHARDS)
    for name in STORES.keys() - {"map"}:
        _build_grid(root / name, STORES[name])
    howfar.build([("Ash", "Elm")], root / "plain", method="mendel-naor", k=2)
    return root


@pytest.fixture(scope="module")
def servers(root):
    """One that holds everything and takes little at a time, and one that holds half."""
    addresses = free_addresses(2)
    with ExitStack() as stack:
        narrow = {"max_batch": 17, "max_matrix": 100, "listen": addresses[0]}
        narrow = stack.enter_context(running_server(root, **narrow))
        half = stack.enter_context(running_server(root, own_shards=[0], peers=addresses, listen=addresses[1]))
        eventually(lambda: half.metric("howfar_peers", state="up") == 2)
        yield {"narrow": narrow, "half": half}


@pytest.fixture(scope="module", params=["narrow", "half"])
def client(request, servers):
    with Client(servers[request.param].address) as client:
        yield client


def points(count, seed=0, far=None):
    lon, lat = np.random.default_rng(seed).uniform(0, (SIDE - 1) * DEGREES_A_BLOCK, (2, count))
    if far is not None:
        lon[far] = lat[far] = 40
    return Points(lon=lon, lat=lat)


def ids(count, seed=0, odd=None):
    """`odd` has what stands at some positions instead. The map's corners are no junctions."""
    some = np.random.default_rng(seed).choice(NODES[SIDE:-SIDE], count).tolist()
    return [(odd or {}).get(position, each) for position, each in enumerate(some)]


def net_loads(tails, heads, loads):
    """What leaves each vertex, less what enters it, which no tie between routes changes."""
    net = pd.Series(np.append(loads, -loads)).groupby(np.append(tails, heads)).sum()
    return net[net != 0].to_dict()


BOTH, NAN = ["length", "duration"], {"missing": "nan"}
QUESTIONS = {
    "points": lambda o: (
        o.distance(points(1)[0], 11),
        o.distances(points(40), points(40, 1)),
        o.bounds(ids(40), points(40)),
        o.matrix(points(25), points(20, 1)),
        o.matrix(ids(3), [points(1)[0], points(1, 1)[0]]),
        list(o.matrix_blocks(points(9), ids(10), cells=10)),
    ),
    "one against many": lambda o: [
        (ask(one, many), ask(many, one))
        for ask in (o.distances, o.bounds)
        for one in (11, "11", points(1)[0])
        for many in (ids(35), points(18), ids(1), [])
    ],
    "measures": lambda o: (
        o.distance(11, 45, measure="length"),
        o.distance(11, points(1), measure=BOTH),
        o.distances(ids(40), points(40), measure=BOTH),
        o.distances(11, ids(20), measure=("length", "length")),
        o.bounds(ids(20), 11, measure="length"),
        o.matrix(points(25), ids(20), measure=BOTH),
        o.matrix([], ids(2), measure=["duration"]),
        list(o.matrix_blocks(ids(5), ids(10), cells=10, measure=BOTH)),
        o.nearest(11, ids(30), 4, measure="length"),
        o.nearest_each(ids(30), points(30), 2, measure="length"),
    ),
    "within reach": lambda o: (
        o.nearest(11),
        o.nearest(11, within=5 if o.info.profile is None else 100, reverse=True),
        o.nearest(points(1)[0], count=3),
        o.nearest(11, points(40), count=25),
        o.nearest_each(ids(20), None, None),
    ),
    "nearest each": lambda o: [
        o.nearest_each(us, candidates, *choice)
        for us, candidates in ((ids(40), ids(40, 1)), (points(20), points(20, 1)), (points(18), None))
        for choice in ((), (3, None, True), (None, 6 if o.info.profile is None else 90))
    ],
    "nothing found": lambda o: (
        o.nearest(11, []),
        o.nearest(11, count=0),
        o.nearest(11, ["x"], **NAN),
        o.nearest(FAR, within=5, **NAN),
        o.nearest(11, points(0)),
        o.nearest_each([], None),
        o.sample_ids(0),
    ),
    "paths": lambda o: (
        o.path(11, 45),
        o.path(11, 11),
        o.path(points(1)[0], 45),
        o.path(Points(lon=0.001, lat=0), Points(lon=0.0011, lat=0)),
        o.paths(ids(40, odd={3: 88}), points(40), **NAN),
        o.paths(11, ids(20)),
        o.paths(points(20), points(1, 1)[0]),
        o.paths([], []),
    ),
    "sums within reach": lambda o: (
        o.aggregate(ids(30), points(30), np.arange(30), 6 if o.info.profile is None else 90, reverse=True),
        o.aggregate(points(3), ids(4), np.arange(4 * 70).reshape(4, 70)),
        o.aggregate(points(20, far=3), ids(20, odd={18: None}), **NAN),
        o.aggregate([11], [12], [5], 99, "linear").round(9),
        o.aggregate([], ids(3), np.ones((3, 2))),
        o.aggregate(ids(3), []),
    ),
    "loads": lambda o: [
        (net_loads(*found), found.tails[:0], found.unrouted)
        for found in (
            o.loads(ids(40, odd={3: 88}), points(40), np.arange(40), **NAN),
            o.loads(11, ids(20)),
            o.loads([], []),
        )
    ],
    "the vertices": lambda o: (
        o.ids(),
        o.contains(ids(40, odd={0: None, 20: 7, 39: "x"})),
        o.contains(points(20, far=18)),
        o.contains([]),
        o.snap(points(40, far=30), **NAN),
        o.snap(ids(20)),
        o.snap(points(0)),
    ),
    "empty ids and far points": lambda o: (
        o.distance(None, 11, **NAN),
        o.distance(11, FAR, **NAN),
        o.distances(ids(20, odd={2: math.nan, 19: None}), points(20, far=5), **NAN),
        o.bounds(math.nan, ids(3), **NAN),
        o.matrix(np.array([11, np.nan]), points(20, far=19), **NAN),
        o.nearest(11, [None, 12], **NAN),
        o.nearest_each(points(20, far=3), ids(20, odd={18: None}), **NAN),
        o.path(11, None, **NAN),
        o.paths([11, None], FAR, **NAN),
    ),
}
FAULTS = [
    lambda o: o.distance(11, FAR),
    lambda o: o.distance(Points(lon=0.03, lat=0, within=10), 11),
    lambda o: o.distance(points(2), 11),
    lambda o: points(2) in o,
    lambda o: o.distances(ids(40, odd={30: 7}), points(40, far=20)),
    lambda o: o.distances(7, points(40, far=20)),
    lambda o: o.distances(ids(40, odd={30: 7}), "11"),
    lambda o: o.distances(ids(40), "7"),
    lambda o: o.distances(points(1), ids(2)),
    lambda o: o.distances([11, None], [11, 12]),
    lambda o: o.matrix(points(40, far=39), ids(40, odd={2: 7})),
    lambda o: o.matrix(ids(40), points(40, far=39)),
    lambda o: o.matrix(ids(2), ids(2), measure="cost"),
    lambda o: o.matrix(ids(2), ids(2), measure=[]),
    lambda o: o.bounds(11, 12, measure=BOTH),
    lambda o: o.distances([], [], measure=""),
    lambda o: o.nearest(7),
    lambda o: o.nearest(11, points(40, far=35)),
    lambda o: o.nearest_each(points(40, far=39), ids(40, odd={2: 7})),
    lambda o: o.nearest_each(ids(40), ids(40, odd={25: 7})),
    lambda o: o.nearest_each(ids(40, odd={25: 7}), None),
    lambda o: o.nearest_each([], [], strategy="psychic"),
    lambda o: o.nearest_each(ids(2), None, within=-1),
    lambda o: o.path(FAR, 11),
    lambda o: o.paths(ids(40), ids(40, odd={33: 7})),
    lambda o: o.paths("7", ids(3)),
    lambda o: o.snap(points(40, far=33)),
    lambda o: o.aggregate(points(40, far=39), ids(40, odd={2: 7})),
    lambda o: o.aggregate(ids(40), ids(40, odd={25: 7})),
    lambda o: o.aggregate(ids(2), ids(2), [1, None]),
    lambda o: o.aggregate(ids(2), ids(2), decay="linear"),
    lambda o: o.aggregate([], [], measure="cost"),
    lambda o: o.loads(ids(40), ids(40, odd={33: 7})),
    lambda o: o.loads("7", ids(3)),
    lambda o: o.loads(11, ids(3), [1, -1, 1]),
    lambda o: o.isochrones(11, [5, -1]),
]


def assert_same(answer, expected):
    assert type(answer) is type(expected)
    if isinstance(expected, Path):
        assert_same((*astuple(answer), list(answer.measures)), (*astuple(expected), list(expected.measures)))
    elif isinstance(expected, list | tuple):
        assert len(answer) == len(expected)
        for ours, theirs in zip(answer, expected, strict=True):
            assert_same(ours, theirs)
    elif isinstance(expected, np.ndarray | float):
        assert_array_equal(answer, expected, strict=True)
    else:
        assert answer == expected


def error_of(ask, oracle):
    with pytest.raises(HowfarError) as caught:
        ask(oracle)
    return type(caught.value), str(caught.value), vars(caught.value)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("name", STORES)
def test_answers_are_the_librarys(client, root, name, question):
    ask, library = QUESTIONS[question], howfar.open(root / name)
    if question == "measures" and not library.info.measures:
        assert error_of(ask, client.oracle(name)) == error_of(ask, library)
    else:
        assert_same(ask(client.oracle(name)), ask(library))


@pytest.mark.parametrize("question", QUESTIONS)
def test_asyncio_answers_are_the_librarys(servers, root, question):
    with asyncio.Runner() as runner:
        client = Awaited(AsyncClient(servers["narrow"].address), runner)
        assert_same(QUESTIONS[question](client.oracle("map")), QUESTIONS[question](howfar.open(root / "map")))
        client.close()


@pytest.mark.parametrize("name", STORES)
def test_isochrones_are_the_librarys_on_a_server_that_has_the_graph(servers, root, name):
    limits, library = [40, 90.5, 0] if name == "map" else [2, 5], howfar.open(root / name)
    with Client(servers["narrow"].address) as whole, Client(servers["half"].address) as half:
        for question in (11, limits), (points(1)[0], limits[0], True):
            assert whole.oracle(name).isochrones(*question) == library.isochrones(*question)
        for ask in (lambda o: o.isochrones(FAR, 5), lambda o: o.isochrones("7", 5)):
            assert error_of(ask, whole.oracle(name)) == error_of(ask, library)
        assert "holds them all" in error_of(lambda o: o.isochrones(11, 5), half.oracle(name))[1]


@pytest.mark.parametrize("name", ["full", "map"])
def test_errors_are_the_librarys(client, root, name):
    remote, library = client.oracle(name), howfar.open(root / name)
    assert [error_of(ask, remote) for ask in FAULTS] == [error_of(ask, library) for ask in FAULTS]


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda o: o.distance("Ash", "elm"), "Did you mean 'Elm'?"),
        (
            lambda o: o.nearest_each(["Ash"], ["Elm", "ash."]),
            "1) is not in the graph. Did you mean 'Ash'",
        ),
        (lambda o: o.matrix(["Ash"], points(0)), "--coordinates"),
        (lambda o: o.snap(["Ash"]), "--coordinates"),
        (lambda o: o.paths([], []), "cannot give paths"),
    ],
)
def test_what_an_oracle_lacks_is_named(client, ask, words):
    assert words in error_of(ask, client.oracle("plain"))[1]


def test_in_asks_the_server_but_cannot_be_awaited(client, servers):
    town = client.oracle("map")
    assert 11 in town and "11" in town and points(1)[0] in town
    assert 7 not in town and FAR not in town and None not in town and 1.5 not in town
    with pytest.raises(TypeError, match=r"await oracle\.contains"):
        _ = 11 in AsyncClient(servers["narrow"].address).oracle("map")
