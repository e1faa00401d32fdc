import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from howfar import stores
from howfar_client import Client
from howfar_model.errors import InvalidInputError
from howfar_proto.v1 import build_pb2
from howfar_server.settings import Settings
from howfar_server.supervisor.ports import reserved
from howfar_server.supervisor.scratch import scratch_folder
from tests.server.support import Connection, build_line, grid_text, is_running, open_stream, repeating
from tests.servers import eventually, freeze, running_server


def test_sigterm_turns_health_drains_and_exits(tmp_path):
    old = build_line(tmp_path / "line", 1)
    with (
        running_server(tmp_path, drain_seconds=600, allow_build=True) as server,
        Connection(server) as connection,
    ):
        watch = connection.watch(connection.start_build("line", grid_text(100), k=2))
        next(watch)
        children = [*server.worker_pids(), server.builder_pid()]
        with open_stream(connection, "line") as ask_again:
            os.kill(server.pid, signal.SIGTERM)
            eventually(lambda: connection.status() == "NOT_SERVING")
            last = list(watch)[-1]
            assert last.state == build_pb2.BUILD_STATE_CANCELLED and "shutting down" in last.failure.message
            assert ask_again().distance == connection.query("line").distance == 1
        eventually(lambda: not is_running(server.pid))
        assert server.stop() == 0
        assert len(children) == 2 and not any(map(is_running, children))
    assert stores.verify(tmp_path / "line").generation == old


def test_workers_and_builds_die_with_their_parent_and_the_next_server_clears_up(tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr("tempfile.tempdir", None)
    with running_server(tmp_path / "new", allow_build=True) as server, Connection(server) as connection:
        connection.start_build("grid", grid_text(100), k=2)
        children = [child.pid for child in psutil.Process(server.pid).children()]
        with scratch_folder():
            assert len(list(temporary.glob("howfar-serve-*"))) == 2
        os.kill(server.pid, signal.SIGKILL)
        eventually(lambda: not any(map(is_running, [server.pid, *children])))
    assert len(children) == 2 and not stores.list_stores(tmp_path / "new")
    with reserved(server.address), scratch_folder() as only:
        assert list(temporary.glob("howfar-serve-*")) == [only]


def test_old_connections_are_renewed_without_a_failure_and_a_second_ctrl_c_cuts_the_drain_short(tmp_path):
    build_line(tmp_path / "line", 1)
    with (
        running_server(tmp_path, connection_seconds=0.1, drain_seconds=600) as server,
        Connection(server) as connection,
    ):
        worker, callers = psutil.Process(*server.worker_pids()), set()
        with repeating(lambda: connection.query("line")):
            eventually(
                lambda: callers.update(each.raddr for each in worker.net_connections()) or len(callers) > 4
            )
        with open_stream(connection, "line"):
            os.kill(server.pid, signal.SIGINT)
            eventually(lambda: server.events("stopping"))
            os.kill(server.pid, signal.SIGINT)
            eventually(lambda: not is_running(server.pid) and not is_running(worker.pid))


IMPATIENT_SERVER = """
import sys
from howfar_server.settings import Settings
from howfar_server.supervisor import fleet, serve

def ready(addresses):
    fleet._OBEY_SECONDS = 3
    print(addresses.grpc, flush=True)

serve(Settings(root=sys.argv[1], listen="127.0.0.1:0", metrics="off", workers=1, drain_seconds=0), ready)
"""


def test_a_worker_that_hangs_is_replaced(tmp_path):
    build_line(tmp_path / "line", 1)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", IMPATIENT_SERVER, tmp_path], **pipes) as server:
        try:
            address = server.stdout.readline().strip()
            (hung,) = psutil.Process(server.pid).children()
            with Client(address, timeout=120, retry_seconds=120) as client:
                client.list()
                freeze(hung.pid)
                assert client.oracle("line").distance(0, 7) == 7
            assert not is_running(hung.pid)
        finally:
            server.terminate()
        assert "worker_stuck" in server.communicate(timeout=60)[1]


def test_a_port_that_another_server_has_is_an_error(server, tmp_path):
    for option, taken in (("listen", server.address), ("metrics", server.metrics)):
        cause = f"cannot listen on {taken}: address already in use. Choose another address with --{option}"
        with pytest.raises(InvalidInputError, match=cause), running_server(tmp_path, **{option: taken}):
            pass


def test_a_port_is_taken_by_a_server_that_is_still_starting_or_would_share_it():
    with (
        reserved("127.0.0.1:0") as (held,),
        socket.create_server(("127.0.0.1", 0), reuse_port=True) as sharer,
    ):
        for port in (held.port, sharer.getsockname()[1]):
            with pytest.raises(InvalidInputError, match="already in use"), reserved(f"127.0.0.1:{port}"):
                pass


def test_a_root_must_be_a_folder_of_stores(tmp_path):
    build_line(tmp_path / "line", 1)
    for root, cause in (
        (tmp_path / "absent", "No such file"),
        (tmp_path / "line", "Serve the folder that holds it"),
    ):
        with pytest.raises(InvalidInputError, match=cause), running_server(root):
            pass


def test_settings_read_text_as_the_command_gives_it(tmp_path):
    settings = Settings(root=tmp_path, own_shards="5-7, 0,6", peers="a:1, [::1]:2", memory="2GB")
    assert (settings.own_shards, settings.peers) == ((0, 5, 6, 7), ("a:1", "[::1]:2"))
    assert settings.memory == 2_000_000_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"listen": "50051"}, "--listen '50051' is no address"),
        ({"metrics": "host:70000"}, "--metrics"),
        ({"workers": 0}, "--workers must be"),
        ({"own_shards": "3-1"}, "--own-shards"),
        ({"own_shards": ""}, "--own-shards"),
        ({"peers": "a:1"}, "--peers needs --own-shards"),
        ({"tls_cert": "cert.pem"}, "--tls-cert needs --tls-key"),
        ({"tls_client_ca": "ca.pem"}, "--tls-client-ca needs --tls-cert"),
        ({"max_upload": "lots"}, "--max-upload 'lots' is not a size"),
        ({"drain_seconds": float("nan")}, "--drain-seconds"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Settings(root=tmp_path, **options)
