"""Callers that are too large, too slow, too many or from elsewhere. The server allows 4 calls at once."""

import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from howfar_model.errors import InvalidInputError
from howfar_server.settings import Settings
from tests.server.support import Connection, fails, frozen, open_stream
from tests.server.web.conftest import ORIGIN
from tests.server.web.support import (
    HTTP,
    SERVICE,
    answer_on,
    at,
    call,
    fetch,
    large_table,
    one_pair,
    posting,
    raw,
    rest_of,
)
from tests.servers import eventually, running_server

PAIR = {"oracle": "line", "source": "0", "target": "7"}
ROUTE = f"/route/v1/town/{at((1, 0), (3, 0))}"
BIG_TABLE = f"GET {large_table(3000)} HTTP/1.1\r\n\r\n".encode()


@pytest.fixture(scope="module")
def impatient(root):
    with running_server(root, **HTTP, http_seconds=1) as server:
        yield server


def has_spoken(caller):
    return bool(select.select([caller], [], [], 0)[0])


def ended(server, rpc, code):
    return server.metric("howfar_requests_total", rpc=rpc, code=code)


def test_a_url_may_pass_64_kib(server):
    url = large_table(5000, "sources=0&skip_waypoints=true")
    assert len(url) > 100_000 and len(fetch(server.http, url).json["durations"][0]) == 5000


@pytest.mark.parametrize(
    ("start", "status", "code", "limit"),
    [
        (b"GET /table/v1/town/" + b"0,0;" * 51_000, 400, "TooBig", "--max-url"),
        (
            f"GET {SERVICE}/Query?message=".encode() + b"a" * 201_000,
            414,
            "resource_exhausted",
            "200,000 bytes",
        ),
        (f"GET {ROUTE} HTTP/1.1\r\ncookie: ".encode() + b"a" * 600_000, 400, "TooBig", "65,536 bytes"),
        (posting("Query", PAIR, *["a: " + "b" * 999] * 70), 431, "resource_exhausted", "65,536 bytes"),
        (posting("Query", "a" * 2_000_000)[:200], 413, "resource_exhausted", "--max-message"),
        (
            posting("Query", "a" * 2_000_000, "expect: 100-continue").partition(b'"')[0],
            413,
            "resource_exhausted",
            "2,000,000 bytes",
        ),
        (
            b"POST /table/v1/town HTTP/1.1\r\ncontent-type: application/json\r\n"
            + b"transfer-encoding: chunked\r\n\r\n"
            + (b"f4240\r\n" + b" " * 1_000_000 + b"\r\n") * 3,
            400,
            "TooBig",
            "--max-message",
        ),
    ],
    ids=["osrm-url", "connect-url", "one-header", "many-headers", "body", "expected-body", "chunks"],
)
def test_a_request_past_a_limit_is_refused_before_it_ends(server, start, status, code, limit):
    with raw(server, start) as caller:
        answer = answer_on(caller)
    assert (answer.status, answer.json["code"]) == (status, code) and limit in answer.json["message"]


@pytest.mark.parametrize("size", [2_000_001, 9_000_000])
def test_a_grpc_message_past_the_limit_is_counted(server, size):
    if size > 4_000_000 and server.events("express_off"):
        pytest.skip("grpcio's public API does not tell of this refusal")
    before = ended(server, "Query", "RESOURCE_EXHAUSTED")
    words = "--max-message" if size < 4_000_000 else "larger than max"
    with Connection(server) as connection, fails("RESOURCE_EXHAUSTED", words):
        connection.query("a" * size)
    eventually(lambda: ended(server, "Query", "RESOURCE_EXHAUSTED") == before + 1)


def test_a_caller_that_sends_all_before_it_reads_still_learns_the_limit(server):
    assert "--max-url" in fetch(server.http, "/table/v1/town/" + "0,0;" * 8_000_000).json["message"]
    assert call(server, "Query", b" " * 30_000_000, {"connection": "close"}).status == 413


@pytest.mark.parametrize(
    "sent", [b"\x16\x03\x01\x02\x00", b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", b"CONNECT a:1 HTTP/1.1\r\n\r\n"]
)
def test_what_is_not_a_request_of_ours_gets_an_error_and_the_end(server, sent):
    with raw(server, sent) as caller:
        assert rest_of(caller).startswith((b"HTTP/1.1 400", b"HTTP/1.1 405"))


def test_requests_sent_ahead_are_answered_in_order(server):
    sent = [posting("Query", PAIR | {"target": str(target)}) for target in range(9)]
    with raw(server, b"".join(sent) + posting("List", {}, "connection: close")) as caller:
        replies = rest_of(caller).split(b"HTTP/1.1 200 OK")[1:]
    assert len(replies) == 10 and all(b'"distance":%d.0' % (3 * i) in replies[i] for i in range(9))


def test_callers_that_send_slowly_keep_nobody_out(server):
    whole = posting("Query", PAIR)
    with ExitStack() as stack:
        cuts = [0, 20, len(whole) - 5] * 10
        callers = [stack.enter_context(raw(server, whole[:cut])) for cut in cuts]
        assert one_pair(server).json["distance"] == 21 and call(server, "List").status == 200
        assert server.metric("howfar_calls_in_flight") == 0
        for caller, cut in zip(callers, cuts, strict=True):
            caller.sendall(whole[cut:])
            assert answer_on(caller).json["distance"] == 21


def test_of_many_unfinished_bodies_the_oldest_go(server):
    most = posting("Query", "a" * 1_900_000)[:-1]
    with ExitStack() as stack:
        callers = [stack.enter_context(raw(server, most)) for _ in range(6)]
        assert "too many slow callers" in answer_on(callers[0]).json["message"]
        callers[-1].sendall(b'"')
        assert "not a JSON object" in answer_on(callers[-1]).json["message"]


def test_callers_that_never_read_keep_nobody_out_and_only_so_many_stay(server):
    before = ended(server, "osrm/table", "CANCELLED")
    with ExitStack() as stack:
        for _ in range(7):
            caller = stack.enter_context(raw(server, BIG_TABLE, small_window=True))
            eventually(
                lambda caller=caller: has_spoken(caller) and not server.metric("howfar_calls_in_flight")
            )
        eventually(lambda: ended(server, "osrm/table", "CANCELLED") == before + 3)
        with Connection(server) as connection:
            assert connection.names() and fetch(server.http, large_table(100)).status == 200
    eventually(lambda: ended(server, "osrm/table", "CANCELLED") == before + 7)


def test_a_caller_that_takes_too_long_is_let_go(impatient):
    whole = posting("Query", PAIR)
    with raw(impatient) as silent, raw(impatient, whole[:-5]) as halting, raw(impatient) as dripping:
        for letter in whole:
            if has_spoken(dripping):
                break
            dripping.sendall(bytes([letter]))
            time.sleep(0.05)
        assert answer_on(dripping).status == 408
        assert "--http-seconds" in answer_on(halting).json["message"] and rest_of(silent) == b""
    for sent in (BIG_TABLE, BIG_TABLE * 2):
        before = ended(impatient, "osrm/table", "CANCELLED")
        with raw(impatient, sent, small_window=True) as deaf:
            eventually(lambda before=before: ended(impatient, "osrm/table", "CANCELLED") > before)
            assert not rest_of(deaf).endswith(b"0\r\n\r\n")
    assert {each["event"] for each in impatient.events() if each["level"] != "info"} <= {"express_off"}


def test_a_caller_that_reads_steadily_may_take_long(impatient):
    with raw(impatient, f"GET {large_table(1500)} HTTP/1.0\r\n\r\n".encode()) as caller:
        for _ in range(12):
            caller.recv(1_500_000, socket.MSG_WAITALL)
            time.sleep(0.2)
        assert rest_of(caller).endswith(b"}]}")


@pytest.mark.slow
def test_at_its_limit_of_connections_a_worker_drops_the_longest_idle(root):
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_NOFILE)
    with ExitStack() as stack:
        process.rlimit(psutil.RLIMIT_NOFILE, (200, limits[1]))
        stack.callback(process.rlimit, psutil.RLIMIT_NOFILE, limits)
        server = stack.enter_context(running_server(root, **HTTP))
        process.rlimit(psutil.RLIMIT_NOFILE, limits)
        idle = []
        for _ in range(300):
            idle.append(stack.enter_context(raw(server, b"GET /healthz HTTP/1.1\r\n\r\n")))
            assert answer_on(idle[-1]).status == 200
        with Connection(server) as connection:
            assert connection.query("line").distance == 3 and rest_of(idle[0]) == b""


def test_the_limit_of_calls_is_shared_with_grpc(server):
    with Connection(server) as connection, ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(open_stream(connection, "line"))
        refused, by_osrm = one_pair(server), fetch(server.http, ROUTE)
        assert (refused.status, refused.json["code"]) == (429, "resource_exhausted")
        assert (by_osrm.status, by_osrm.json["code"], by_osrm.headers["retry-after"]) == (
            429,
            "Overloaded",
            "1",
        )
        assert fetch(server.http, "/healthz").status == 200
    eventually(lambda: one_pair(server).status == 200)


def test_a_long_queue_of_small_calls_is_cut_short(server):
    request = posting("QueryStream", [{"query": PAIR}] * 200)
    with ExitStack() as stack:
        callers = [stack.enter_context(raw(server, b"GET /healthz HTTP/1.1\r\n\r\n")) for _ in range(400)]
        assert all(answer_on(caller).status == 200 for caller in callers)
        with frozen(server.worker_pids()):
            for caller in callers:
                caller.sendall(request)
        assert {answer_on(caller).status for caller in callers} == {200, 429}


@pytest.mark.slow
def test_the_largest_usual_table_takes_little_memory_and_holds_nobody_up(server):
    worker = psutil.Process(*server.worker_pids())
    before, peak, answered = worker.memory_info().rss, 0, 0

    def read_table():
        size = 0
        with raw(server, f"GET {large_table(5000)} HTTP/1.0\r\n\r\n".encode()) as caller:
            while chunk := caller.recv(1 << 20):
                size, last = size + len(chunk), chunk
        return size, last

    with ThreadPoolExecutor(1) as pool:
        table = pool.submit(read_table)
        while not table.done():
            answered += one_pair(server).json["distance"] == 21
            peak = max(peak, worker.memory_info().rss)
    size, last = table.result()
    assert size > 200_000_000 and last.endswith(b"}") and answered > 20
    assert peak - before < 150_000_000


def test_only_listed_origins_may_call(server):
    allowed = fetch(server.http, ROUTE, headers={"origin": ORIGIN})
    assert (allowed.status, allowed.headers["access-control-allow-origin"]) == (200, ORIGIN)
    assert (
        fetch(server.http, "/no", headers={"origin": ORIGIN}).headers["access-control-allow-origin"] == ORIGIN
    )
    asking = {"access-control-request-method": "POST", "access-control-request-headers": "authorization"}
    preflight = fetch(server.http, f"{SERVICE}/Query", headers={"origin": ORIGIN, **asking}, method="OPTIONS")
    assert (preflight.status, preflight.headers["access-control-allow-headers"]) == (200, "authorization")
    for origin in (f"{ORIGIN}.example", "http://planner.example", "null"):
        for method in ("GET", "OPTIONS"):
            refused = fetch(server.http, ROUTE, headers={"origin": origin}, method=method)
            assert refused.status == 403 and "access-control-allow-origin" not in refused.headers
    assert one_pair(server, headers={"origin": f"http://{server.http}"}).status == 200


def test_no_origin_is_listed_by_default(impatient):
    assert "--http-origins" in one_pair(impatient, headers={"origin": ORIGIN}).json["message"]


def test_origins_are_taken_as_browsers_send_them():
    settings = Settings(root=".", **HTTP, http_origins="HTTPS://A.example:443/, http://localhost:8080,*")
    assert settings.http_origins == ("https://a.example", "http://localhost:8080", "*")
    for bad in (HTTP | {"http_origins": "a.example"}, {"http_origins": "*"}, {"http": "5000"}):
        with pytest.raises(InvalidInputError, match="--http"):
            Settings(root=".", **bad)


@pytest.mark.parametrize("mishap", ["stalls", "worker dies"])
def test_a_table_without_chunks_that_fails_midway_resets_the_connection(impatient, mishap):
    """The last test with this server, since it leaves it without a worker."""
    before = ended(impatient, "osrm/table", "CANCELLED")
    with raw(impatient, f"GET {large_table(3000)} HTTP/1.0\r\n\r\n".encode()) as caller:
        assert caller.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200"
        if mishap == "stalls":
            eventually(lambda: ended(impatient, "osrm/table", "CANCELLED") > before)
        else:
            psutil.Process(*impatient.worker_pids()).kill()
        with pytest.raises(ConnectionResetError):
            while caller.recv(1 << 20):
                pass
