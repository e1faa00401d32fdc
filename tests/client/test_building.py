"""Builds, rollbacks and deletions through a real server."""

import gzip
import io
import os
import signal
import threading
import time

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import howfar
from howfar import stores
from howfar_client import (
    BuildCancelledError,
    Client,
    InvalidInputError,
    Progress,
    UnknownBuildError,
    UnknownOracleError,
)
from tests.client.graphs import IDS, TOWNS, TRUE, edges
from tests.servers import eventually, running_server


def test_file_is_uploaded_in_pieces_under_the_servers_limit(narrow, name, tmp_path):
    file = tmp_path / "chain.csv"
    file.write_text("from,to,km\n" + "".join(f"{u},{u + 1},2\n" for u in range(20_000)))
    seen = []
    oracle = narrow.build(file, name, k=8, progress=seen.append)
    assert oracle.distance(0, 20_000) == 40_000
    assert oracle.info.k == 8
    assert Progress("uploading", file.stat().st_size, file.stat().st_size) in seen
    assert seen[-1].stage != "uploading"


def test_graph_in_memory_keeps_its_direction_weights_and_lone_vertices(narrow_server, name):
    graph = nx.DiGraph()
    nx.add_path(graph, [f"stop {number}" for number in range(3000)], minutes=1.5, toll=7)
    graph.add_node("alone")
    with Client(narrow_server.address) as client:
        oracle = client.build(graph, name, weight="minutes")
        answers = oracle.distances(["stop 0", "stop 2999", "alone"], ["stop 2999", "stop 0", "stop 0"])
    assert answers.tolist() == [2999 * 1.5, np.inf, np.inf]


def test_rollback_and_delete(client, root, name):
    for scale in (1, 2):
        howfar.build(edges(scale=scale), root / name, k=1)
    oracle = client.oracle(name)
    assert client.rollback(name) == oracle.info
    assert_array_equal(oracle.matrix(IDS, IDS), TRUE)
    client.delete(name)
    assert name not in client.list() and not (root / name).exists()
    with pytest.raises(UnknownOracleError):
        oracle.distance(0, 3)


def test_bad_file_is_refused_with_its_name_and_line(server, name, tmp_path):
    (tmp_path / "roads.csv").write_text("a,b,1\nb,c,-3\n")
    with (
        Client(server.address) as client,
        pytest.raises(InvalidInputError, match=r"roads\.csv, line 2.*negative"),
    ):
        client.build(tmp_path / "roads.csv", name)


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        ("no-such-file.csv", {}, "no-such-file.csv"),
        (TOWNS, {"k": 0}, "--k"),
        (TOWNS, {"threads": 2}, "threads"),
        (TOWNS, {"method": "magic"}, "thorup-zwick"),
        ([("a", "b", -1)], {}, "negative"),
    ],
)
def test_bad_build_leaves_nothing(client, name, graph, options, words):
    with pytest.raises(InvalidInputError, match=words):
        client.build(graph, name, **options)
    assert name not in client.list()


def test_refusal_in_the_middle_of_an_upload_keeps_its_message(client, name):
    for _ in range(10):
        with pytest.raises(InvalidInputError, match="thorup-zwick"):
            client.build(io.BytesIO(b"a,b\n" * 5_000_000), name, method="magic")


def test_build_is_followed_on_its_own_server_and_past_the_timeout(server, narrow_server, name, tmp_path):
    """The graph is a wrapped file, whose descriptor gives other bytes than its `read`."""
    (tmp_path / "towns.gz").write_bytes(gzip.compress(TOWNS.read_bytes()))
    pauses = [2.1]

    def dawdle(progress):
        if progress.stage != "uploading" and pauses:
            time.sleep(pauses.pop())

    with (
        Client([server.address, narrow_server.address], timeout=2) as client,
        gzip.open(tmp_path / "towns.gz") as file,
    ):
        oracle = client.build(file, name, k=1, progress=dawdle)
        assert [oracle.distance("Ashby", "Elm") for _ in range(4)] == [20] * 4


def test_upload_that_breaks_off_builds_nothing(client, name):
    class Failing(io.BytesIO):
        def read(self, size):
            return super().read(size) or io.FileIO("/")

    with pytest.raises(InvalidInputError, match="cannot read"):
        client.build(Failing(b"a,b,1\n"), name)
    with pytest.raises(UnknownBuildError):
        client.cancel(name)
    assert name not in client.list()


def test_file_is_sent_again_from_its_start_when_the_worker_dies_in_the_upload(tmp_path):
    (file := tmp_path / "chain.csv").write_text("".join(f"{u},{u + 1},2\n" for u in range(1000)) * 300)
    with (
        running_server(tmp_path / "root", allow_build=True) as server,
        Client(server.address, timeout=120, retry_seconds=120) as client,
    ):
        doomed = server.worker_pids()

        def kill_the_worker_once(progress):
            if doomed and progress.done > progress.total / 4:
                eventually(lambda: server.events("build_started"))
                os.kill(doomed.pop(), signal.SIGKILL)
                eventually(lambda: server.events("build_failed"))

        oracle = client.build(file, "chain", k=1, progress=kill_the_worker_once)
        assert (oracle.distance(0, 1000), oracle.info.reading.parallel_edges) == (2000, 299_000)
        assert [len(server.events(f"build_{end}")) for end in ("started", "succeeded")] == [2, 1]


def _slow_graph():
    """With k = 1 its build takes long enough to be caught."""
    return [(u, u + 1) for u in range(6000)]


def test_interrupt_cancels_the_build_on_the_server(client, root, name):
    class Interrupt(Exception):
        pass

    def interrupt(progress):
        if progress.stage != "uploading":
            raise Interrupt

    with pytest.raises(Interrupt):
        client.build(_slow_graph(), name, k=1, progress=interrupt)
    assert not stores.is_busy(root / name) and name not in client.list()


def test_build_that_someone_else_cancels_says_so(server, name):
    cancelled = threading.Event()
    with Client(server.address) as client:

        def cancel(progress):
            if progress.stage != "uploading" and not cancelled.is_set():
                cancelled.set()
                client.cancel(name)

        with pytest.raises(BuildCancelledError):
            client.build(_slow_graph(), name, k=1, progress=cancel)


def test_file_that_is_open_as_text_builds_as_it_does_locally(narrow, name):
    rows = "".join(f"東京{u},東京{u + 1},2\n" for u in range(5000))
    assert narrow.build(io.StringIO(rows), name, k=8).path("東京0", "東京3").length == 6
    with pytest.raises(InvalidInputError, match="binary mode"):
        narrow.build(io.TextIOWrapper(io.BytesIO(b"\xff,b"), "utf-8"), name)


def test_doubt_about_the_input_is_logged(client, name, caplog):
    client.build([(1, 2), (2, 1), (2, 3)], name, k=1)
    assert "--directed" in caplog.text


def test_naming_the_weight_settles_a_doubt_as_it_does_locally(client, name):
    rows = [(1, 2, 1_082_040_961), (2, 3, 1_082_155_839)]
    assert "timestamps" in client.build(rows, name, k=1).info.reading.warnings[0]
    assert client.build(rows, name, k=1, weight=3).info.reading.warnings == ()
