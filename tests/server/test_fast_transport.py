"""Calls that are answered in place, and the way back to grpcio's public API."""

from contextlib import suppress
from pathlib import Path
from threading import Event

import grpc
import psutil
import pytest
from grpc._cython import cygrpc

from howfar_proto.transport import silence_options
from howfar_proto.v1 import query_pb2 as pb
from howfar_server.worker import fast_transport
from tests.server.support import LINE, Connection, build_line, fails, ids
from tests.servers import running_server


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    build_line((root := tmp_path_factory.mktemp("express")) / "line", 1)
    return root


def test_this_grpcio_passes_the_trial_and_one_that_differs_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert fast_transport.why_unfit(Path()) is None
    send = cygrpc.SendMessageOperation
    with monkeypatch.context() as patch:
        patch.setattr(cygrpc, "SendMessageOperation", lambda message, flags: send(message[:3], flags))
        assert "the trial calls gave" in fast_transport.why_unfit(Path())
    monkeypatch.setattr("grpc.server", lambda *_: object())
    assert "_state" in fast_transport.why_unfit(Path())


@pytest.mark.parametrize("public", [False, True])
def test_small_calls_take_no_thread_unless_the_public_api_is_used(root, public):
    with running_server(root, public_grpc=public, metrics="off") as server, Connection(server) as connection:
        assert bool(server.events("express_off")) == public
        worker = psutil.Process(*server.worker_pids())
        before = python_threads(worker)
        for target in range(LINE):
            assert connection.query("line", 0, target).distance == target
            request = pb.MatrixRequest(oracle="line", sources=ids([0, 1]), targets=ids([target]))
            assert [block.distances for block in connection.queries.Matrix(request)] == [
                [target, abs(target - 1)]
            ]
        # A pool starts a thread for the first call that is handed to it, and keeps it.
        assert bool(python_threads(worker) - before) == public


def python_threads(worker):
    """gRPC's own have other names."""
    found = set()
    for thread in worker.threads():
        with suppress(psutil.Error):
            if psutil.Process(thread.id).name() == worker.name():
                found.add(thread.id)
    return found


def test_a_call_without_its_message_holds_up_no_other(connection):
    never, path = Event(), "/howfar.v1.QueryService/Query"
    waiting = connection.channel.stream_unary(path).future(iter(never.wait, True))
    assert connection.query("line").distance == 1
    never.set()
    assert waiting.code() == grpc.StatusCode.UNIMPLEMENTED
    with fails("INVALID_ARGUMENT", "not a valid howfar.v1.QueryRequest"):
        connection.channel.unary_unary(path)(b"\xff")


def test_error_counters_start_at_zero(root):
    with running_server(root) as server:
        for labels in ({"rpc": "Query", "code": "INTERNAL"}, {"rpc": "Build", "code": "UNAUTHENTICATED"}):
            assert [each.value for each in server.samples("howfar_requests_total", **labels)] == [0]
        assert [each.value for each in server.samples("howfar_fetches_total", code="UNAVAILABLE")] == [0]
        assert server.metric("howfar_requests_total") == 0


@pytest.mark.slow
def test_a_server_permits_the_clients_pings(server):
    """gRPC's default would hang up on the third ping without data."""
    with Connection(server, options=silence_options(10)) as connection, fails("DEADLINE_EXCEEDED"):
        never = Event()
        list(connection.queries.QueryStream(iter(lambda: never.wait(7) or None, None), timeout=6))
