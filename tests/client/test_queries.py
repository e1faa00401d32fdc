"""The client gives the library's answers and errors, however a call has to be split."""

import asyncio
import inspect
import resource
import subprocess
import sys

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar_client import (
    AsyncClient,
    Client,
    InvalidInputError,
    RemoteOracle,
    UnknownOracleError,
    UnknownVertexError,
)
from tests.client.graphs import IDS, LONG_IDS, SIZE, TRUE, edges, random_vertices, true_distances

UNKNOWN = 1000


def test_one_pair_takes_an_id_in_any_form(client):
    ring = client.oracle("ring")
    for u in (-30, "-30", np.int32(-30), -30.0):
        answer = ring.distance(u, 0)
        assert type(answer) is float and answer == TRUE[0, 10]
    assert ring.distance(0, 0) == 0
    assert ring.distance(IDS[0], IDS[-1]) == np.inf


def test_batch_past_the_default_message_size_is_split(client):
    us, vs = random_vertices(2, 600_000)
    answers = client.oracle("ring").distances(IDS[us], IDS[vs])
    assert_array_equal(answers, TRUE[us, vs], strict=True)


@pytest.mark.parametrize("count", [0, 1, 17, 18, 100])
def test_batch_is_split_to_the_servers_limit(narrow, count):
    us, vs = random_vertices(2, count)
    answers = narrow.oracle("ring").distances(IDS[us].tolist(), map(str, IDS[vs]))
    assert_array_equal(answers, TRUE[us, vs], strict=True)
    assert answers.flags.writeable


@pytest.mark.parametrize(
    "ask",
    [
        lambda oracle, ids: oracle.distances(ids, ids),
        lambda oracle, ids: oracle.bounds(0, ids),
        lambda oracle, ids: oracle.paths(ids, ids),
        lambda oracle, ids: oracle.nearest(0, ids),
        lambda oracle, ids: oracle.nearest_each(ids, [0]),
        lambda oracle, ids: oracle.matrix([0], ids),
        lambda oracle, ids: oracle.matrix_blocks([0], ids),
        lambda oracle, ids: oracle.snap(ids),
        lambda oracle, ids: oracle.contains(ids),
    ],
)
def test_a_query_that_runs_out_of_memory_says_so(client, ask):
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 2**30, limits[1]))
    try:
        with pytest.raises(howfar.LimitError, match="the query ran out of memory"):
            ask(client.oracle("ring"), np.broadcast_to(np.int32(0), 2**31))
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


def test_long_ids_are_split_by_their_bytes(client, narrow):
    us, vs = random_vertices(2, 3000)
    assert_array_equal(client.oracle("long").distances(LONG_IDS[us], LONG_IDS[vs]), TRUE[us, vs])
    strangers = ["🙂" * 1000] * 17
    assert np.isnan(narrow.oracle("long").distances(strangers, strangers, missing="nan")).all()


@pytest.mark.parametrize("strategy", [None, "linear", "binary"])
def test_strategies_and_bounds_are_the_librarys(narrow, root, strategy):
    us, vs = random_vertices(2, 100)
    lower, upper = narrow.oracle("rough").bounds(IDS[us], IDS[vs], strategy=strategy)
    assert (lower <= TRUE[us, vs]).all() and (TRUE[us, vs] <= upper).all()
    assert_array_equal(
        (lower, upper), howfar.open(root / "rough").bounds(IDS[us], IDS[vs], strategy=strategy)
    )


@pytest.mark.parametrize("shape", [(0, 0), (0, 20), (20, 0), (1, 1), (3, 4), (25, 9), (12, 40)])
def test_matrix_is_put_together_from_tiles(narrow, shape):
    us, vs = np.split(random_vertices(sum(shape)), shape[:1])
    expected = true_distances(directed=True)[np.ix_(us, vs)]
    assert_array_equal(narrow.oracle("one-way").matrix(IDS[us], IDS[vs]), expected, strict=True)


def test_matrix_blocks_hold_whole_rows_in_order(narrow):
    blocks = list(narrow.oracle("ring").matrix_blocks(IDS, IDS[:20], cells=45))
    assert max(map(len, blocks)) == 2
    assert_array_equal(np.vstack(blocks), TRUE[:, :20])


def test_matrix_that_the_server_streams_in_many_blocks(client):
    us, vs = random_vertices(2, 700)
    assert_array_equal(client.oracle("ring").matrix(IDS[us], IDS[vs]), TRUE[np.ix_(us, vs)])


@pytest.mark.parametrize(("count", "within"), [(None, None), (0, None), (9, None), (None, 4), (30, 6)])
@pytest.mark.parametrize(("oracle", "ids"), [("ring", IDS), ("long", LONG_IDS)])
def test_split_ranking_breaks_ties_by_id_and_lists_a_candidate_once(narrow, oracle, ids, count, within):
    candidates = random_vertices(90)
    ranked = sorted({(TRUE[5, each], each) for each in candidates if TRUE[5, each] <= (within or 1e9)})[
        :count
    ]
    found, distances = narrow.oracle(oracle).nearest(ids[5], ids[candidates], count=count, within=within)
    assert list(zip(distances, found, strict=True)) == [(distance, ids[each]) for distance, each in ranked]


def test_reverse_ranking_measures_from_the_candidates(narrow):
    found, distances = narrow.oracle("one-way").nearest(IDS[5], IDS, reverse=True)
    assert len(found) == SIZE - 2
    assert_array_equal(distances, true_distances(directed=True)[np.searchsorted(IDS, found), 5])


def test_path_follows_real_edges(client):
    weights = {frozenset((u, v)): weight for u, v, weight in edges()}
    ring = client.oracle("ring")
    path = ring.path(IDS[0], IDS[31])
    assert (path.vertices[0], path.vertices[-1]) == (IDS[0], IDS[31])
    steps = zip(path.vertices, path.vertices[1:], strict=False)
    assert sum(weights[frozenset(step)] for step in steps) == path.length == TRUE[0, 31]
    assert ring.path(0, 0) == howfar.Path([0], 0)
    assert ring.path(IDS[0], IDS[-1]) is None
    assert ring.path(0, UNKNOWN, missing="nan") is None


def _with_unknown(position):
    return np.where(np.arange(SIZE) == position, UNKNOWN, IDS)


@pytest.mark.parametrize(
    ("ask", "position"),
    [
        (lambda oracle: oracle.distance(0, UNKNOWN), 0),
        (lambda oracle: oracle.path(UNKNOWN, 0), 0),
        (lambda oracle: oracle.distances(IDS, _with_unknown(41)), 41),
        (lambda oracle: oracle.bounds(_with_unknown(50), _with_unknown(20)), 20),
        (lambda oracle: oracle.matrix(_with_unknown(41), _with_unknown(3)), 41),
        (lambda oracle: oracle.matrix(IDS, _with_unknown(55)), 55),
        (lambda oracle: oracle.matrix_blocks(_with_unknown(59), IDS), 59),
        (lambda oracle: oracle.nearest(0, _with_unknown(38)), 38),
        (lambda oracle: oracle.nearest(UNKNOWN, IDS), 0),
    ],
)
def test_unknown_vertex_is_placed_in_the_callers_whole_list(narrow, root, ask, position):
    for oracle in (narrow.oracle("ring"), howfar.open(root / "ring")):
        with pytest.raises(UnknownVertexError) as caught:
            ask(oracle)
        assert (caught.value.vertex, caught.value.position) == (UNKNOWN, position)


def test_missing_vertices_may_give_nan(narrow):
    ring = narrow.oracle("ring")
    assert np.isnan(ring.distance(0, "nowhere", missing="nan"))
    assert np.flatnonzero(np.isnan(ring.distances(IDS, _with_unknown(41), missing="nan"))).tolist() == [41]
    assert np.isnan(ring.matrix(_with_unknown(41), IDS, missing="nan")).sum() == SIZE
    assert UNKNOWN not in ring.nearest(0, _with_unknown(41), missing="nan")[0]


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda oracle: oracle.distance(0, 3, strategy="constant"), "tightest"),
        (lambda oracle: oracle.distances([], [], strategy="constant"), "tightest"),
        (lambda oracle: oracle.distance(0, 3, strategy=3), "no strategy"),
        (lambda oracle: oracle.distance(0, 3, missing="zero"), "'raise' or 'nan'"),
        (lambda oracle: oracle.distance(True, 3), "no vertex id"),
        (lambda oracle: oracle.distance(0.5, 3), "no vertex id"),
        (lambda oracle: oracle.distance("\ud800", 3), "not valid Unicode"),
        (lambda oracle: oracle.distances([0, 3], [0]), "as many sources as targets"),
        (lambda oracle: oracle.nearest(0, IDS, count=-1), "count"),
    ],
)
def test_bad_arguments_name_their_cause(client, ask, words):
    with pytest.raises(InvalidInputError, match=words):
        ask(client.oracle("ring"))


def test_unknown_oracle(client):
    with pytest.raises(UnknownOracleError, match="nowhere"):
        client.oracle("nowhere").distances([1], [2])
    with pytest.raises(InvalidInputError, match="no oracle name"):
        client.oracle("../ring")


def test_info_and_list_are_the_librarys(client, root):
    info = howfar.open(root / "rough").info
    assert client.oracle("rough").info == client.list()["rough"] == info
    assert set(client.oracle("rough").sample_ids(10)) <= set(IDS)


def test_closed_client_says_so(client):
    ring = client.oracle("ring")
    client.close()
    with pytest.raises(InvalidInputError, match="closed"):
        ring.distance(0, 3)


def test_blocking_client_works_inside_an_event_loop_and_beside_many_tasks(server):
    async def ask():
        async with AsyncClient(server.address) as client:
            answers = await asyncio.gather(*(client.oracle("ring").distance(IDS[0], each) for each in IDS))
        with Client(server.address) as blocking:
            return answers, blocking.oracle("ring").distance(IDS[0], IDS[9])

    assert asyncio.run(ask()) == (TRUE[0].tolist(), TRUE[0, 9])


@pytest.mark.parametrize(
    "method", [name for name in vars(howfar.Oracle) if name[0] != "_" and name not in ("close", "sample_ids")]
)
def test_query_methods_take_the_librarys_arguments(method):
    def parameters(owner):
        listed = inspect.signature(getattr(owner, method)).parameters.values()
        return [(each.name, each.kind, each.default) for each in listed if each.name != "threads"]

    assert parameters(RemoteOracle) == parameters(howfar.Oracle)


def test_client_imports_nothing_heavy():
    code = "import sys, howfar_client.load; print(*{'numba', 'lmdb', 'scipy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == []
