"""Both promises, against each release's own code: its stores, its client and its server."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import howfar
from bench import release
from howfar import stores
from howfar_client import Client, Points, UnavailableError
from tests.cases import Case, options_for, random_case, town
from tests.client.conftest import connect  # noqa: F401
from tests.index.bunches.graphs import assert_within
from tests.release import programs
from tests.roads.towns import DEGREES_A_BLOCK, way, xml
from tests.servers import running_server

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not release.is_in_history(), reason=f"needs git's history, back to {release.COMMITS[0]}"
    ),
]

VERTICES = 60
TOWN = xml(way(0, 10, 20), way(10, 11))
FIRST = release.COMMITS[0]
only_the_first = pytest.mark.parametrize("commit", [FIRST], indirect=True)
WEIGHTS = {
    "exact": "millions",
    "thorup-zwick": "ties",
    "wulff-nilsen": "zeros",
    "mendel-naor": "floats",
    "spanner": "unit",
}
"""For each method that has been released."""


class Kind(NamedTuple):
    case: Case
    options: dict
    ids: tuple = tuple(range(VERTICES))


KINDS = {
    method: Kind(random_case(weights, 1, VERTICES), options_for(method))
    for method, weights in WEIGHTS.items()
}
KINDS["directed"] = Kind(
    random_case("past 32 bits", 2, VERTICES, directed=True),
    {"method": "exact", "ids": "string"},
    tuple(map(str, range(VERTICES))),
)
KINDS["no-paths"] = Kind(random_case("ties", 3, VERTICES), {"k": 16, "no_paths": True})


@pytest.fixture(scope="module", params=release.COMMITS)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def released(commit):
    with release.running(commit=commit) as process:
        assert commit in str(process.call(programs.home))
        yield process


@pytest.fixture(scope="module")
def root(released, tmp_path_factory):
    """The release's stores, each with an earlier generation of one edge."""
    root = tmp_path_factory.mktemp("released")
    for name, (case, options, _) in KINDS.items():
        released.call(programs.build, [(1, 2, 7)], root / name, {"k": 1})
        released.call(
            programs.build, case.edges, root / name, {"directed": case.directed, "shards": 3, **options}
        )
    return root


@pytest.fixture(scope="module")
def answers(released, root):
    return {name: released.call(programs.of_store, root / name, kind.ids) for name, kind in KINDS.items()}


@pytest.fixture(scope="module")
def old_server(commit, root):
    """Its address. Batches are so small that every long list is split."""
    options = "--listen 127.0.0.1:0 --metrics off --workers 1 --allow-build --max-batch 100 --json"
    command = [*release.COMMAND, "serve", root, *options.split()]
    with subprocess.Popen(command, env=release.environment(commit), stdout=subprocess.PIPE) as server:
        try:
            yield json.loads(server.stdout.readline())["grpc"]
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def new_server(root, tmp_path_factory):
    """Its address. It has a copy of the release's stores, and a map."""
    own = shutil.copytree(root, tmp_path_factory.mktemp("new") / "root")
    (own / "town.osm").write_text(TOWN)
    howfar.build(own / "town.osm", own / "town")
    with running_server(own, allow_build=True, max_batch=100) as server:
        yield server.address


def has_all_of(fields, released_fields):
    return all(
        has_all_of(fields[name], value) if name == "reading" else fields[name] == value
        for name, value in released_fields.items()
    )


def test_every_method_of_the_release_is_tried(released):
    assert set(released.call(programs.methods)) <= WEIGHTS.keys()


@pytest.mark.parametrize("name", KINDS)
def test_its_store_opens_whole_and_answers_as_it_did(released, root, answers, name, tmp_path):
    store = shutil.copytree(root / name, tmp_path / name)
    assert has_all_of(programs.described(store), released.call(programs.described, store))
    assert programs.of_store(store, KINDS[name].ids) == answers[name]
    stores.rollback(store)
    assert howfar.open(store).distance(1, 2) == 7


@pytest.mark.parametrize("name", KINDS)
def test_it_reads_a_new_store_as_this_code_does(released, name, tmp_path):
    case, options, ids = KINDS[name]
    programs.build(case.edges, tmp_path, {"directed": case.directed, "shards": 3, **options})
    assert released.call(programs.of_store, tmp_path, ids) == programs.of_store(tmp_path, ids)
    assert released.call(programs.described, tmp_path)["bytes"] == stores.describe(tmp_path).bytes


@pytest.mark.parametrize("compact", [False, True])
def test_it_reads_the_labels_of_a_hierarchy_or_refuses_their_format(commit, compact, tmp_path):
    case = town(70)  # large enough to be contracted
    case.build(tmp_path, method="exact", compact=compact)
    command = [*release.COMMAND, "query", tmp_path, "3", "4321"]
    done = subprocess.run(
        command, env=release.environment(commit), capture_output=True, text=True, check=False
    )
    if compact and commit == FIRST:
        assert (done.returncode, done.stdout) == (1, "")
        assert "store format 2, which is newer" in done.stderr
    else:
        assert float(done.stdout) == case.true[3, 4321]


@pytest.mark.parametrize("commit", release.COMMITS[1:], indirect=True)
def test_it_refuses_separator_labels_and_its_server_refuses_live(released, old_server, tmp_path):
    town(5).build(tmp_path, live=True).close()
    with pytest.raises(RuntimeError, match="store format 3, which is newer"):
        released.call(programs.described, tmp_path)
    with Client(old_server) as client:
        with pytest.raises(howfar.HowfarError):
            client.build([(1, 2)], "live", live=True)
        assert "live" not in client.list()


@pytest.mark.parametrize("commit", release.COMMITS[1:], indirect=True)
def test_points_on_a_map_get_the_same_from_either_store_client_and_server(
    released, old_server, new_server, tmp_path
):
    (tmp_path / "town.osm").write_text(TOWN)
    released.call(programs.build, tmp_path / "town.osm", tmp_path / "old", {})
    programs.build(tmp_path / "town.osm", tmp_path / "new", {})
    expected = released.call(programs.trips_of_store, tmp_path / "old")
    assert programs.trips_of_store(tmp_path / "old") == expected
    assert released.call(programs.trips_of_store, tmp_path / "new") == expected
    assert released.call(programs.trips_of_server, new_server, tmp_path / "town.osm") == expected
    assert programs.trips_of_server(old_server, tmp_path / "town.osm") == expected


@pytest.mark.parametrize("commit", release.COMMITS[1:], indirect=True)
def test_it_reads_a_map_with_new_speeds_and_closed_roads_as_this_code_does(released, tmp_path):
    (tmp_path / "town.osm").write_text(xml(way(0, 10, 20), way(10, 11), way(11, 21, 20)))
    howfar.build(tmp_path / "town.osm", store := tmp_path / "store")
    points = [(0.5, 0), (1.5, 0), (1, 0.5), (1.5, 1)]
    degrees = [[blocks * DEGREES_A_BLOCK for blocks in axis] for axis in zip(*points, strict=True)]
    before = programs.table_of_store(store, *degrees)
    howfar.update(store, [(0, 10, 5), (10, 20, 0), (20, 10, 0), (11, 10, 0)])
    assert (
        released.call(programs.table_of_store, store, *degrees)
        == programs.table_of_store(store, *degrees)
        != before
    )


@pytest.mark.parametrize("commit", release.COMMITS[1:2], indirect=True)
def test_its_server_never_answers_without_a_heading_or_a_side(old_server, new_server, tmp_path):
    (file := tmp_path / "town.osm").write_text(TOWN)
    with Client(old_server) as old, Client(new_server) as new, howfar.build(file, tmp_path / "town") as here:
        oracle, ends = old.build(file, "town"), here.snap([0, 10])
        spots = {"lon": np.linspace(*ends.lon, 152)[1:-1], "lat": np.linspace(*ends.lat, 152)[1:-1] + 1e-4}
        questions = [
            lambda o, points: o.distances(points, 0),
            lambda o, points: o.matrix([0], points),
            lambda o, points: o.nearest(0, points)[1],
            lambda o, points: [path and path.length for path in o.paths(points, 0)],
            lambda o, points: o.snap(points).metres,
            lambda o, points: o.contains(points),
        ]
        for options in ({"heading": [90, np.nan, 270] * 50}, {"side": ["kerb", None, "opposite"] * 50}):
            points = howfar.Points(**spots, **options)
            for ask in questions:
                np.testing.assert_equal(ask(new.oracle("town"), points), ask(here, points))
                with (
                    Client(old_server, retry_seconds=0) as hasty,
                    pytest.raises(UnavailableError, match="runs an older howfar"),
                ):
                    ask(hasty.oracle("town"), points)
            assert (here.distances(points, 0) != oracle.distances(howfar.Points(**spots), 0)).any()
        old.delete("town")


@pytest.mark.parametrize("commit", release.COMMITS[1:2], indirect=True)
def test_it_refuses_shortest_routes_and_tolls_and_its_profiles_still_work(commit, old_server, tmp_path):
    (file := tmp_path / "town.osm").write_text(TOWN)
    howfar.build(file, tmp_path / "short", weight="length").close()
    command = [*release.COMMAND, "query", tmp_path / "short", "0", "10"]
    done = subprocess.run(
        command, env=release.environment(commit), capture_output=True, text=True, check=False
    )
    assert "store format 3, which is newer" in done.stderr
    with Client(old_server) as client, pytest.raises(UnavailableError, match="older howfar, without --avoid"):
        client.build(file, "tolls", avoid=["toll"])
    for name, seconds in (("car", 36), ("bike", 60), ("foot", 180)):
        show = ["git", "show", f"{commit}:oracle/howfar/roads/profiles/{name}.toml"]
        (copy := tmp_path / f"{name}.toml").write_bytes(
            subprocess.check_output(show, cwd=Path(__file__).parent)
        )
        with howfar.build(file, tmp_path / name, profile=copy) as oracle:
            assert oracle.distance(0, 10) == pytest.approx(seconds, abs=0.1)
            assert not oracle.info.reading.warnings


@pytest.mark.parametrize("name", KINDS)
def test_its_store_answers_the_new_questions(root, name):
    (case, _, ids), oracle = KINDS[name], howfar.open(root / name)
    assert oracle.ids().tolist() == sorted(ids) and oracle.contains(ids).all()
    table = np.array([oracle.distances(each, ids) for each in ids])
    assert_within(table, case.true, oracle.info.stretch)
    positions, _, distances = oracle.nearest_each(ids, ids[:20])
    nearest = table[:, :20].min(axis=1)
    assert_allclose([positions, distances], [np.flatnonzero(nearest < np.inf), nearest[nearest < np.inf]])
    if oracle.info.paths:
        lengths = [path.length if path else np.inf for path in oracle.paths(ids[0], ids)]
        assert_within(np.array(lengths), case.true[0], oracle.info.stretch)


@pytest.mark.parametrize("name", KINDS)
def test_its_client_gets_the_same_from_the_new_server(released, new_server, answers, name):
    assert released.call(programs.of_server, new_server, name, KINDS[name].ids) == answers[name]


@pytest.mark.parametrize("name", KINDS)
def test_the_new_client_gets_the_same_from_its_server(old_server, answers, name):
    assert programs.of_server(old_server, name, KINDS[name].ids) == answers[name]


def test_it_refuses_a_store_to_search(commit, tmp_path):
    howfar.build([(1, 2)], tmp_path, method="search").close()
    command = [*release.COMMAND, "query", tmp_path, "1", "2"]
    done = subprocess.run(
        command, env=release.environment(commit), capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout) == (1, "") and "store format 3, which is newer" in done.stderr


def test_its_client_and_command_ask_a_map_by_ids(commit, released, new_server):
    answers = released.call(programs.of_server, new_server, "town", [0, 10, 11, 20])
    assert answers["pair"][:2] == [0, pytest.approx(36, abs=0.1)]
    assert [vertices for vertices, _ in answers["paths"]] == [[10, 0], [10], [10, 11], [10, 20]]
    assert (
        float(release.howfar("query", f"grpc://{new_server}/town", 0, 10, commit=commit))
        == answers["pair"][1]
    )


def test_either_client_lists_and_looks_after_the_other_servers_oracles(released, old_server, new_server):
    expected = [20, 1.5, "exact", [20, 28], "UnknownOracleError"]
    assert released.call(programs.looking_after, new_server, "upload") == expected
    assert programs.looking_after(old_server, "upload") == expected
    ours, theirs = programs.listed(old_server), released.call(programs.listed, new_server)
    assert ours.keys() == KINDS.keys() and all(has_all_of(ours[name], theirs[name]) for name in KINDS)


ONE, SOME = Points(lon=9, lat=45), Points(lon=[9, 9], lat=[45, 45])
SINCE_THE_FIRST = [
    lambda o: o.distance(ONE, 1),
    lambda o: o.distance(ONE, ONE),
    lambda o: o.distance(1, 2, measure="length"),
    lambda o: o.distances(SOME, SOME, missing="nan"),
    lambda o: o.distances([1, 2], [3, 4], measure=["duration", "length"]),
    lambda o: o.distances(1, [2, 3]),
    lambda o: o.bounds([1, 2], 3),
    lambda o: o.bounds([1], [2], measure="length"),
    lambda o: o.matrix(SOME, [1]),
    lambda o: o.matrix([1], SOME),
    lambda o: o.matrix([1], [2], measure="length"),
    lambda o: o.matrix([], [], measure="length"),
    lambda o: list(o.matrix_blocks(SOME, SOME)),
    lambda o: o.nearest(1, within=5),
    lambda o: o.nearest(1, SOME),
    lambda o: o.nearest(ONE, [1]),
    lambda o: o.nearest(1, [2], measure="length"),
    lambda o: o.nearest_each([1, 2], [3]),
    lambda o: o.nearest_each([1, 2], None),
    lambda o: o.path(1, ONE),
    lambda o: o.paths([1], [2]),
    lambda o: o.snap(SOME),
    lambda o: o.ids(),
    lambda o: o.contains([1]),
]


@only_the_first
@pytest.mark.parametrize("ask", SINCE_THE_FIRST)
def test_its_server_is_named_as_too_old_for_a_new_question(connect, old_server, ask):  # noqa: F811
    with pytest.raises(UnavailableError, match=f"{old_server} runs an older howfar.*Upgrade the server"):
        ask(connect(old_server).oracle("exact"))


@only_the_first
@pytest.mark.parametrize(
    "options",
    [
        {"also": 3},
        {"profile": "foot"},
        {"coordinates": pd.DataFrame({"id": ["Elm"], "lon": [9.1], "lat": [45.4]})},
    ],
    ids=lambda options: next(iter(options)),
)
def test_its_server_refuses_a_build_that_it_would_only_half_understand(old_server, options):
    with Client(old_server) as client:
        with pytest.raises(UnavailableError, match="runs an older howfar"):
            client.build(programs.TOWNS, "extras", **options)
        assert "extras" not in client.list()


def test_while_servers_are_upgraded_a_new_question_finds_a_new_one(old_server, new_server):
    true = KINDS["exact"].case.true[1]
    near = np.flatnonzero(true < np.inf)[-2:]
    for ask in (lambda o: o.distances(1, near), lambda o: o.nearest_each(near, [1])[2]):
        for addresses in ([old_server, new_server], [new_server, old_server]):
            with Client(addresses) as client:
                assert [ask(client.oracle("exact")).tolist() for _ in range(3)] == [true[near].tolist()] * 3
