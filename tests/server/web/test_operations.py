"""HTTP shares gRPC's credentials, swaps, peers, draining and metrics."""

import os
import shutil
import signal
import socket
import ssl
from contextlib import ExitStack, suppress

import psutil
import pytest

import howfar
from howfar_model.errors import InvalidInputError
from tests.roads.towns import way, xml
from tests.server.support import Authority, build_line, repeating
from tests.server.test_cluster import hand_out
from tests.server.web.conftest import TOWN
from tests.server.web.support import HTTP, answer_on, at, fetch, large_table, one_pair, posting, raw
from tests.servers import eventually, free_addresses, running_server

TRIP = at((1.5, 0), (4, 1.5))
ROUTE = f"/route/v1/driving/{TRIP}"


@pytest.mark.slow
def test_http_is_off_unless_asked_for_and_takes_no_port_in_use(tmp_path, server):
    with running_server(tmp_path) as plain:
        sockets = psutil.Process(*plain.worker_pids()).net_connections()
        ports = {each.laddr.port for each in sockets if each.status == psutil.CONN_LISTEN}
        assert plain.http is None and ports == {int(plain.address.rpartition(":")[2])}
    with (
        pytest.raises(InvalidInputError, match=r"in use.* --http"),
        running_server(tmp_path, http=server.http),
    ):
        pass


def test_calls_are_counted_by_their_own_names(server):
    def counts():
        series = [("http/Query", "OK"), ("Query", "OK"), ("osrm/table", "OK"), ("osrm/route", "NOT_FOUND")]
        calls = [server.metric("howfar_requests_total", rpc=rpc, code=code) for rpc, code in series]
        unknown = server.metric("howfar_requests_total", rpc="http/other")
        return [*calls, unknown, server.metric("howfar_pairs_total", oracle="town")]

    before = counts()
    one_pair(server)
    for url in (large_table(10), large_table(100), f"/route/v1/tram/{TRIP}", "/favicon.ico", "/healthz"):
        fetch(server.http, url)
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 0, 2, 1, 1, 10_100]


def test_tokens_and_certificates_hold_and_are_renewed(root, tmp_path, authority):
    def client(trusted, shown=None):
        context = ssl.create_default_context(cafile=trusted.ca)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if shown:
            context.load_cert_chain(shown.cert, shown.key)
        return context

    def status(context, token="old", url=ROUTE):
        with suppress(OSError):
            headers = {"authorization": f"Bearer {token}"} if token else {}
            return fetch(server.http, url, headers=headers, tls=context).status

    (tmp_path / "live").mkdir()
    live, tokens = Authority(tmp_path / "live"), tmp_path / "tokens"
    tokens.write_text("old")
    old, new, old_to_new = client(live, live), client(authority, authority), client(authority, live)
    files = {"tls_cert": live.cert, "tls_key": live.key, "tls_client_ca": live.ca, "query_token_file": tokens}
    with running_server(root, **HTTP, **files) as server:
        assert [status(old, token) for token in ("old", "wrong", "é", None)] == [200, 401, 401, 401]
        assert status(old, url=large_table(500)) == status(old, None, "/healthz") == 200
        assert one_pair(server, tls=old).json["code"] == "unauthenticated"
        assert status(None) is status(client(live)) is status(client(live, authority)) is None

        tokens.write_text("new")
        for name in ("ca.pem", "cert.pem", "key.pem"):
            shutil.copy(authority.ca.with_name(name), tmp_path / "live")
        eventually(lambda: status(new, "new") == 200)
        assert status(new) == 401 and status(old, "new") is status(old_to_new, "new") is None


@pytest.mark.slow
def test_a_swap_fails_no_call_and_mixes_no_table(tmp_path):
    def build(speed):
        (file := tmp_path / "town.osm").write_text(xml(way(10, 20, 30, f"maxspeed={speed}")))
        with howfar.build(file, tmp_path / "root" / "town", threads=1) as oracle:
            return oracle.info.generation

    def seconds():
        answer = fetch(server.http, f"/table/v1/car/{at((1, 0), (3, 0))}")
        return answer.headers["howfar-generation"], answer.json["durations"][0][1]

    slow = build(25)  # a car keeps to 0.8 of the limit
    with running_server(tmp_path / "root", **HTTP, workers=2) as server:
        expected = fetch(server.http, large_table(1500)).body
        with (
            raw(server, f"GET {large_table(1500)} HTTP/1.1\r\n\r\n".encode()) as begun,
            repeating(seconds) as seen,
        ):
            begun.recv(1, socket.MSG_PEEK)
            fast = build(50)
            eventually(lambda: (fast, 45) in seen)
            assert answer_on(begun).body == expected
    assert set(seen) == {(slow, 90), (fast, 45)}


@pytest.mark.slow
def test_a_server_with_some_shards_answers_like_one_with_all(server, tmp_path):
    (file := tmp_path / "town.osm").write_text(TOWN)
    howfar.build(file, store := tmp_path / "whole" / "town", shards=2, threads=1).close()
    addresses = free_addresses(2)
    with ExitStack() as stack:
        for shard in (0, 1):
            hand_out(store, tmp_path / str(shard), [shard])
            own = {"listen": addresses[shard], "own_shards": [shard], "peers": addresses, "record_cache": 0}
            part = stack.enter_context(running_server(tmp_path / str(shard), **HTTP, **own))
        eventually(lambda: fetch(part.http, ROUTE).status == 200)
        for url in (ROUTE, f"/table/v1/car/{TRIP}", large_table(1100)):
            assert fetch(part.http, url).body == fetch(server.http, url).body
        assert part.metric("howfar_fetches_total", code="OK") > 0


def test_draining_fails_the_probe_and_finishes_what_has_begun(tmp_path, root):
    shutil.copytree(root / "town", tmp_path / "town")
    build_line(tmp_path / "line", 3)
    pair = posting("Query", {"oracle": "line", "source": "0", "target": "7"})
    with (
        running_server(tmp_path, **HTTP, drain_seconds=60) as server,
        raw(server, pair[:-5]) as sending,
        raw(server, f"GET {large_table(1500)} HTTP/1.1\r\n\r\n".encode()) as reading,
        raw(server),
    ):
        reading.recv(1, socket.MSG_PEEK)
        assert fetch(server.http, "/healthz").json == {"status": "SERVING"}
        os.kill(server.pid, signal.SIGTERM)
        eventually(lambda: fetch(server.http, "/healthz").status == 503)
        assert one_pair(server).headers["connection"] == "close"
        sending.sendall(pair[-5:])
        assert answer_on(sending).json["distance"] == 21
        assert len(answer_on(reading).json["distances"]) == 1500
        eventually(lambda: server.events("stopped"), seconds=30)
