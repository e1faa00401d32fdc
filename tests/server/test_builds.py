import gzip
import os
import resource
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from glob import glob

import networkx as nx
import psutil
import pytest

import howfar
from howfar import stores
from howfar_model.errors import BuildCancelledError, LimitError, StoreBusyError, UnknownBuildError
from howfar_model.objects import edge_list
from howfar_model.options import ReadOptions
from howfar_proto.edges import edge_batches
from howfar_proto.v1 import build_pb2 as pb
from tests.server.support import Connection, build_line, fails, grid_text, is_running, line_text
from tests.servers import eventually, freeze


@contextmanager
def stalled_upload(server, connection, name):
    """An upload that has begun, and sends nothing more."""
    release = threading.Event()

    def requests():
        yield pb.BuildRequest(oracle=name, options={"k": 1}, chunk=b"0,1,5\n")
        release.wait()
        yield pb.BuildRequest(chunk=b"1,2,5\n", last=True)

    started = len(server.events("build_started", oracle=name))
    call = connection.builds.Build.future(requests())
    try:
        eventually(lambda: len(server.events("build_started", oracle=name)) > started)
        yield call
    finally:
        call.cancel()
        release.set()
        with Connection(server) as watcher:
            watcher.outcome(oracle=name)


def test_a_build_a_rollback_and_a_deletion_show_at_once_on_every_worker(server, workers, store):
    uploader, watcher = workers.values()
    old, succeeded = build_line(store, 1), server.metric("howfar_builds_total", result="succeeded")
    packed = gzip.compress(b"a;b;km;minutes\n" + line_text("7;9").replace(",", ";").encode())
    first = pb.BuildRequest(oracle=store.name, options={"k": 1}, file_name="line.csv.gz")
    first.read.MergeFrom(pb.ReadOptions(source={"position": 1}, target={"name": "b"}, weight={"name": "km"}))
    chunks = [pb.BuildRequest(chunk=packed[start : start + 50]) for start in range(0, len(packed), 50)]
    build_id = uploader.builds.Build(iter([first, *chunks, pb.BuildRequest(last=True)])).build_id

    *running, last = watcher.watch(build_id)
    assert {
        (reply.generation, reply.distance) for reply in (w.query(store.name) for w in workers.values())
    } == {(last.info.generation, 7)}
    assert last.state == pb.BUILD_STATE_SUCCEEDED and {each.state for each in running} == {
        pb.BUILD_STATE_RUNNING
    }
    assert len({each.stage for each in running}) > 1
    assert uploader.outcome(oracle=store.name) == last
    assert server.metric("howfar_builds_total", result="succeeded") == succeeded + 1

    assert uploader.builds.Rollback(pb.RollbackRequest(oracle=store.name)).info.generation == old
    assert [each.query(store.name).distance for each in workers.values()] == [1, 1]
    watcher.builds.Delete(pb.DeleteRequest(oracle=store.name))
    assert not any(store.name in each.names() for each in workers.values()) and not store.exists()


def test_a_graph_may_come_as_batches_of_edges(connection, store):
    graph = nx.Graph([(f"v{i}", f"v{i + 1}", {"weight": 0.5}) for i in range(30)])
    graph.add_node("alone")
    batches = [pb.BuildRequest(edges=batch) for batch in edge_batches(edge_list(graph, ReadOptions()), 300)]
    assert len(batches) > 3
    requests = [pb.BuildRequest(oracle=store.name, options={"k": 1}), *batches, pb.BuildRequest(last=True)]
    info = connection.outcome(connection.builds.Build(iter(requests)).build_id).info
    assert (info.vertices, info.edges, info.reading.format) == (32, 30, "networkx")
    assert connection.batch(store.name, ["v0", "v0"], ["v30", "alone"]).distances == [15, float("inf")]


def test_a_bad_graph_fails_its_build_with_the_cause_and_forges_no_log_line(server, connection, store):
    old = build_line(store, 1)
    name = 'roads.csv\n{"event": "forged"}\n\x1b[2J'
    request = pb.BuildRequest(
        oracle=store.name, options={"k": 1}, file_name=name, chunk=b"0,1,2\n1,2,-3\n", last=True
    )
    status = connection.outcome(connection.builds.Build(iter([request])).build_id)
    assert (status.state, status.failure.reason) == (pb.BUILD_STATE_FAILED, "INVALID_INPUT")
    assert "roads.csv" in status.failure.message and "-3 is negative" in status.failure.message
    assert stores.generations(store).current == old
    assert server.events("build_failed", oracle=store.name) and not server.events("forged")
    assert "\x1b" not in server.log_path.read_text()


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([{"options": {"k": 0}, "last": True}], "--k must be"),
        ([{"options": {"method": "exact", "k": 3}, "last": True}], "would ignore --k"),
        ([{"chunk": b"0,1\n"}], "without `last`"),
        ([{"chunk": b"0,1\n", "last": True}, {"chunk": b"1,2\n"}], "after the message"),
        ([{"chunk": b"0,1\n"}, {"edges": {}, "last": True}], "not both"),
        ([{"chunk": b"0,1\n"}, {"options": {"k": 2}, "last": True}], "first message"),
    ],
)
def test_a_malformed_upload_builds_nothing(server, connection, store, messages, cause):
    with fails("INVALID_ARGUMENT", cause):
        connection.builds.Build(pb.BuildRequest(oracle=store.name, **message) for message in messages)
    assert not store.exists() and server.metric("howfar_builds_running") == 0


def test_uploads_are_limited_before_and_after_unpacking(connection, store):
    with fails(
        "RESOURCE_EXHAUSTED", "2MB. Compress the file, or raise the limit with --max-upload", LimitError
    ):
        connection.start_build(store.name, "0,1\n" * 600_000)
    request = pb.BuildRequest(oracle=store.name, chunk=gzip.compress(b"0,1\n" * 1_000_000), last=True)
    failure = connection.outcome(connection.builds.Build(iter([request])).build_id).failure
    assert failure.reason == "LIMIT" and "--max-unpacked" in failure.message
    assert not store.exists()


def test_a_store_takes_one_change_at_a_time_and_a_server_few_builds(server, workers, store):
    one, other = workers.values()
    with stalled_upload(server, one, store.name), stalled_upload(server, one, "second"):
        with fails("FAILED_PRECONDITION", "is being built", StoreBusyError):
            other.start_build(store.name, line_text(1))
        with fails("FAILED_PRECONDITION", "is being built"):
            other.builds.Delete(pb.DeleteRequest(oracle=store.name))
        with fails(
            "RESOURCE_EXHAUSTED", "limit of 2. Wait for one to end, or raise the limit with --max-builds"
        ):
            other.start_build("third", line_text(1))
        status = other.builds.CancelBuild(pb.CancelBuildRequest(oracle="second")).status
        assert status.state == pb.BUILD_STATE_CANCELLED
    assert "cut short" in other.outcome(oracle=store.name).failure.message
    assert not store.exists()


def test_no_number_of_watchers_keeps_a_cancellation_out(server, connection, store):
    request = pb.WatchBuildRequest(oracle=store.name)
    with stalled_upload(server, connection, store.name):
        watches = []
        with fails("RESOURCE_EXHAUSTED"):
            for _ in range(1000):
                watches.append(connection.builds.WatchBuild(request))
                next(watches[-1])
        connection.builds.CancelBuild(pb.CancelBuildRequest(oracle=store.name))
        assert {list(watch)[-1].status.state for watch in watches[:-1]} == {pb.BUILD_STATE_CANCELLED}


def test_a_build_from_outside_the_server_holds_the_store_and_can_be_cancelled(connection, store):
    reading = threading.Event()

    def dawdle(_):
        reading.set()
        eventually(lambda: list(store.glob("drafts/cancel")))

    with ThreadPoolExecutor() as pool:
        build = pool.submit(howfar.build, [(0, 1)], store, k=1, progress=dawdle)
        reading.wait()
        with fails("FAILED_PRECONDITION", "is being built"):
            connection.start_build(store.name, line_text(1))
        status = connection.builds.CancelBuild(pb.CancelBuildRequest(oracle=store.name)).status
        assert status.state == pb.BUILD_STATE_CANCELLED
        assert isinstance(build.exception(), BuildCancelledError)


def frozen_build(server, connection, store, files):
    """Start a build, and stop its process as soon as it has made such files. Returns its id and its pid."""
    before = set(glob(f"{store}/{files}"))
    build_id = connection.start_build(store.name, grid_text(100), k=2, shards=16)
    pid = server.builder_pid()
    eventually(lambda: set(glob(f"{store}/{files}")) - before, pause=0.001)
    freeze(pid)
    return build_id, pid


def test_interrupted_builds_leave_the_old_generation_and_the_next_clears_their_litter(server, workers, store):
    one, other = workers.values()
    old = build_line(store, 1)

    def check_unchanged():
        assert stores.verify(store).generation == old == other.query(store.name).generation

    for files in ("drafts/*", "drafts/*/shard-*"):
        build_id, pid = frozen_build(server, one, store, files)
        os.kill(pid, signal.SIGKILL)
        status = other.outcome(build_id)
        assert status.state == pb.BUILD_STATE_FAILED and "SIGKILL" in status.failure.message
        check_unchanged()
    assert list(store.glob("drafts/*/shard-*"))

    # CancelBuild sends this signal too, but gives a slow machine too little time to be sure of the clean-up.
    build_id, pid = frozen_build(server, one, store, "drafts/*")
    os.kill(pid, signal.SIGTERM)
    os.kill(pid, signal.SIGCONT)
    assert other.outcome(build_id).state == pb.BUILD_STATE_CANCELLED
    assert not is_running(pid) and not list(store.glob("drafts/*"))
    check_unchanged()


def test_a_cancelled_build_is_asked_to_stop_and_killed_if_it_does_not(server, workers, store):
    one, other = workers.values()
    old = build_line(store, 1)
    build_id, pid = frozen_build(server, one, store, "drafts/*")
    cancelling = other.builds.CancelBuild.future(pb.CancelBuildRequest(build_id=build_id))
    eventually(lambda: signal.SIGTERM in pending_signals(pid), pause=0.001)
    assert cancelling.result().status.state == one.outcome(build_id).state == pb.BUILD_STATE_CANCELLED
    assert not is_running(pid)
    assert stores.verify(store).generation == old == other.query(store.name).generation


def pending_signals(pid):
    with open(f"/proc/{pid}/status") as status:
        mask = next(int(line.split()[1], 16) for line in status if line.startswith("ShdPnd"))
    return {number for number in range(1, 32) if mask >> (number - 1) & 1}


def test_a_build_that_runs_out_of_disk_leaves_the_old_generation(server, connection, store):
    old = build_line(store, 1)
    build_id = connection.start_build(store.name, grid_text(40), k=1)
    psutil.Process(server.builder_pid()).rlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
    failure = connection.outcome(build_id).failure
    assert failure.reason == "LIMIT" and "disk" in failure.message and str(server.root) not in failure.message
    assert stores.verify(store).generation == old and not list(store.glob("drafts/*"))


def test_a_dead_worker_is_replaced_and_takes_only_its_unfinished_upload_with_it(server, workers, store):
    (victim, doomed), (_, survivor) = workers.items()
    restarts, calls = server.metric("howfar_worker_restarts_total"), server.metric("howfar_requests_total")
    with stalled_upload(server, doomed, "unfinished"):
        build_id = doomed.start_build(store.name, line_text(4), k=1)
        os.kill(victim, signal.SIGKILL)
        assert survivor.outcome(oracle="unfinished").failure.reason == "UNAVAILABLE"
    assert survivor.outcome(build_id).state == pb.BUILD_STATE_SUCCEEDED
    eventually(lambda: server.metric("howfar_workers") == 2)
    assert victim not in server.worker_pids() and len(server.worker_pids()) == 2
    assert server.metric("howfar_worker_restarts_total") == restarts + 1
    assert server.metric("howfar_requests_total") > calls
    for _ in range(8):
        with Connection(server) as connection:
            assert connection.query(store.name).distance == 4


def test_what_is_not_there_cannot_be_changed(connection):
    for rpc, request in (("Rollback", pb.RollbackRequest), ("Delete", pb.DeleteRequest)):
        with fails("NOT_FOUND", "no oracle named 'nothing'"):
            getattr(connection.builds, rpc)(request(oracle="nothing"))
    with fails("INVALID_ARGUMENT", "no previous generation"):
        connection.builds.Rollback(pb.RollbackRequest(oracle="line"))
    with fails("NOT_FOUND", "no build of line is running", UnknownBuildError):
        connection.builds.CancelBuild(pb.CancelBuildRequest(oracle="line"))
    with fails("NOT_FOUND", "knows no build 'f00'", UnknownBuildError):
        connection.outcome("f00")
    with fails("INVALID_ARGUMENT", "build_id"):
        connection.outcome()
