"""Spans and the access log, of two servers that share an oracle's shards."""

import asyncio
import os
import random
import secrets
import signal
from contextlib import ExitStack

import numpy as np
import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.sampling import TraceIdRatioBased

import howfar
from howfar import stores
from howfar_client import AsyncClient, Client
from howfar_model.errors import InvalidInputError
from howfar_server import tracing
from howfar_server.tokens import Rights, Token
from howfar_server.worker.records import Recorder
from tests.collector import collecting
from tests.roads.towns import way, xml
from tests.server.support import LINE, Connection, build_line, fails
from tests.server.web.support import HTTP, at, call, fetch
from tests.servers import eventually, free_addresses, running_server

TOKEN, PARENT = "a-secret", "00f067aa0ba902b7"
QUERY = "howfar.v1.QueryService/Query"
TRACER = TracerProvider(shutdown_on_exit=False).get_tracer("test")


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("OTEL_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def collector():
    with collecting() as collector:
        yield collector


@pytest.fixture(scope="module")
def servers(tmp_path_factory, collector):
    """The first has the flag, OTLP over HTTP and the fast transport. The second has the others of each."""
    folder, peers = tmp_path_factory.mktemp("traced"), free_addresses(2)
    root = folder / "root"
    build_line(root / "line", 1, shards=2)
    build_line(root / "orphan", 1, shards=3)
    (town := folder / "town.osm").write_text(xml(way(10, 20, 30)))
    howfar.build(town, root / "town", profile="car", threads=1).close()
    (tokens := folder / "tokens").write_text(f"between-peers name=peers\n{TOKEN} name=app\n")
    common = {"peers": peers, "record_cache": 0, "query_token_file": tokens, "access_log": True}
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("no_proxy", "127.0.0.1")
            patch.setenv("OTEL_BSP_SCHEDULE_DELAY", "20")
            options = {"listen": peers[0], "own_shards": [0], "otlp": collector.http, **HTTP}
            first = stack.enter_context(running_server(root, **common, **options))
            patch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.grpc)
            patch.setenv("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")
            patch.setenv("OTEL_SERVICE_NAME", "second")
            options = {"listen": peers[1], "own_shards": [1], "public_grpc": True}
            second = stack.enter_context(running_server(root, **common, **options))
        eventually(lambda: not first.metric("howfar_ownerless_shards", oracle="line"))
        yield first, second
        assert not first.events("internal_error") + second.events("internal_error")


def headers(trace, flags="01", **others):
    return {"authorization": f"Bearer {TOKEN}", "traceparent": f"00-{trace}-{PARENT}-{flags}", **others}


def connect(server, sent):
    connection = Connection(server)
    connection.metadata = list(sent.items())
    return connection


def span_of(collector, trace, name=QUERY):
    (span,) = eventually(lambda: [span for span in collector.of(trace) if span.name == name])
    return span


@pytest.mark.parametrize("asked", [0, 1], ids=["fast transport", "public transport"])
def test_a_call_joins_its_callers_trace_and_carries_it_to_the_shard_server(servers, collector, asked):
    trace, services = secrets.token_hex(16), ("howfar", "second")
    with connect(servers[asked], headers(trace)) as connection:
        generation = connection.batch("line", [0] * LINE, range(LINE)).generation
    query = span_of(collector, trace)
    facts = {
        "rpc": "Query",
        "code": "OK",
        "oracle": "line",
        "generation": generation,
        "size": LINE,
        "token_name": "app",
    }
    assert (query.parent, query.service, query.is_error) == (PARENT, services[asked], False)
    assert query.attributes == {f"howfar.{name}": value for name, value in facts.items()}
    fetched = span_of(collector, trace, "howfar.v1.ShardService/FetchRecords")
    assert (fetched.parent, fetched.service) == (query.id, services[1 - asked])
    (line,) = servers[asked].events("call", trace_id=trace, **facts)
    assert line["seconds"] > 0
    assert eventually(lambda: servers[1 - asked].events("call", trace_id=trace, token_name="peers"))


def test_http_calls_join_their_callers_trace(servers, collector):
    trace, server = secrets.token_hex(16), servers[0]
    assert call(server, "Query", headers=headers(trace), oracle="line", source="0", target="1").status == 200
    assert fetch(server.http, f"/table/v1/car/{at((1, 0), (2, 0))}", headers=headers(trace)).status == 200
    query, table = span_of(collector, trace), span_of(collector, trace, "osrm/table")
    assert query.parent == table.parent == PARENT and query.attributes["howfar.rpc"] == "http/Query"
    assert table.attributes["howfar.generation"] == stores.describe(server.root / "town").generation
    assert (table.attributes["howfar.oracle"], table.attributes["howfar.size"]) == ("town", 4)


def test_only_the_servers_own_faults_mark_a_span_and_no_id_is_shown(servers, collector):
    mistaken, failed = secrets.token_hex(16), secrets.token_hex(16)
    with connect(servers[0], headers(mistaken)) as connection, fails("NOT_FOUND", "canary"):
        connection.query("line", "canary")
    with connect(servers[0], headers(failed)) as connection, fails("UNAVAILABLE"):
        connection.batch("orphan", [0] * LINE, range(LINE))
    assert fetch(servers[0].http, "/route/v1/canary/9.87654,1;2,2", headers=headers(mistaken)).status == 400
    assert not span_of(collector, mistaken).is_error and span_of(collector, failed).is_error
    assert span_of(collector, mistaken, "osrm/route").attributes["howfar.code"] == "NOT_FOUND"
    shown = servers[0].log_path.read_text() + repr(collector.spans)
    assert not [text for text in ("canary", "9.87654", TOKEN, "between-peers") if text in shown]


def test_an_unsampled_call_is_logged_with_its_trace_and_polls_start_none(servers, collector):
    skipped, later = secrets.token_hex(16), secrets.token_hex(16)
    for trace, flags in ((skipped, "00"), (later, "01")):
        with connect(servers[0], headers(trace, flags)) as connection:
            connection.batch("line", [0] * LINE, range(LINE))
    eventually(lambda: len(collector.of(later)) == 2)
    assert not collector.of(skipped) and all(each.events("call", trace_id=skipped) for each in servers)
    assert servers[0].events("call", rpc="ListShards")
    assert not [span for span in collector.spans if span.name.endswith("ListShards")]


@pytest.mark.parametrize("parent", ["canary", f"00-{'0' * 32}-{PARENT}-01", f"ff-{'1' * 32}-{PARENT}-01"])
def test_a_traceparent_that_is_not_valid_starts_a_new_trace(servers, collector, parent):
    sent = headers("", traceparent=parent) | {"x-request-id": (request_id := secrets.token_hex())}
    with connect(servers[0], sent) as connection:
        connection.query("line")
    (line,) = servers[0].events("call", rpc="Query", request_id=request_id)
    assert line["trace_id"] not in parent and not span_of(collector, line["trace_id"]).parent


def test_refused_calls_are_logged_and_a_request_id_cannot_forge_a_line(servers):
    first, second = servers
    for server in servers:
        with connect(server, {"x-request-id": "refused"}) as connection, fails("UNAUTHENTICATED"):
            connection.query("line")
        assert len(server.events("call", request_id="refused", rpc="Query", code="UNAUTHENTICATED")) == 1
    assert fetch(first.http, "/nowhere", headers={"x-request-id": "lost"}).status == 400
    assert first.events("call", request_id="lost", rpc="http/other", code="INVALID_ARGUMENT")

    forged = '"}\x85\t{"event": "deleted"' + "x" * 5000
    sent = headers(secrets.token_hex(16), tracestate="a=\xe9") | {"x-request-id": forged}
    sides = {"sources": {"ints": [0] * LINE}, "targets": {"ints": list(range(LINE))}}
    assert call(first, "Query", headers=sent, oracle="line", **sides).status == 200
    kept = forged[:128].replace("\x85\t", "??")
    assert first.events("call", request_id=kept) and eventually(
        lambda: second.events("call", request_id=kept)
    )
    assert not first.events("deleted")


def test_the_client_passes_its_current_span_on(servers, collector):
    with Client(servers[0].address, token=TOKEN) as client, TRACER.start_as_current_span("job") as span:
        line, many = client.oracle("line"), np.zeros(100_000, int)
        line.distances(many, many)  # in parts, from two threads
        line.matrix([0], [1])
    context = span.get_span_context()
    trace, parent = f"{context.trace_id:032x}", f"{context.span_id:016x}"
    assert span_of(collector, trace, "howfar.v1.QueryService/Matrix").parent == parent
    parts = [span for span in collector.of(trace) if span.name == QUERY and span.parent == parent]
    assert len(parts) > 1 and sum(span.attributes["howfar.size"] for span in parts) == len(many)


def test_gathered_calls_stay_in_their_own_traces(servers, collector):
    async def job(oracle, count):
        with TRACER.start_as_current_span("job") as span:
            await asyncio.gather(*(oracle.distance(0, v) for v in range(count)))
        return f"{span.get_span_context().trace_id:032x}"

    async def both():
        async with AsyncClient(servers[0].address, token=TOKEN) as client:
            return await asyncio.gather(*(job(client.oracle("line"), count) for count in (3, 5)))

    assert [span_of(collector, trace).attributes["howfar.size"] for trace in asyncio.run(both())] == [3, 5]


def test_a_share_of_the_traces_is_kept_and_the_sdks_sampler_agrees(collector, monkeypatch):
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "traceidratio")
    monkeypatch.setenv("OTEL_TRACES_SAMPLER_ARG", "0.1")
    recorder, sdk = Recorder(tracing=tracing.load_tracing(collector.http)), TraceIdRatioBased(0.1)
    random.seed(0)
    joined = [f"{random.getrandbits(128):032x}" for _ in range(1000)]
    for trace in joined:
        recorder.begin("new", "", {}, Token(Rights.QUERY)).end("OK")
        recorder.begin("joined", "", headers(trace), Token(Rights.QUERY)).end("OK")
    recorder.close()

    def kept(traces):
        return [each for each in traces if sdk.should_sample(None, int(each, 16), "").decision.is_sampled()]

    new = [span.trace for span in collector.spans if span.name == "new"]
    assert 60 < len(new) < 140 and kept(new) == new
    assert [span.trace for span in collector.spans if span.name == "joined"] == kept(joined)


@pytest.mark.slow
def test_a_server_that_stops_sends_its_last_spans(tmp_path, collector, monkeypatch):
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "600000")
    build_line(tmp_path / "line", 1)
    trace = secrets.token_hex(16)
    with (
        running_server(tmp_path, otlp=collector.http) as server,
        connect(server, headers(trace)) as connection,
    ):
        connection.query("line")
        os.kill(server.pid, signal.SIGTERM)
        assert span_of(collector, trace) and not server.events("call")


@pytest.mark.parametrize(
    ("otlp", "variables", "expected"),
    [
        (None, {}, None),
        ("http://c:4318/", {}, ("http", "http://c:4318/v1/traces")),
        ("https://c/otlp/v1/traces", {}, ("http", "https://c/otlp/v1/traces")),
        ("http://c:4317", {}, ("grpc", "http://c:4317")),
        ("http://c:4318", {"SDK_DISABLED": "TRUE"}, None),
        (None, {"EXPORTER_OTLP_TRACES_ENDPOINT": "http://c:4317"}, ("grpc", None)),
        (None, {"EXPORTER_OTLP_ENDPOINT": "http://c", "TRACES_EXPORTER": "none"}, None),
        (None, {"EXPORTER_OTLP_ENDPOINT": "http://c", "TRACES_SAMPLER": "xray"}, None),
    ],
)
def test_the_flag_and_the_variables_choose_the_exporter(monkeypatch, otlp, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"OTEL_{name}", value)
    found = tracing.load_tracing(otlp)
    assert (found and (found.exporter.split(".")[-2], found.endpoint)) == expected


def test_a_flag_that_cannot_work_stops_the_start(monkeypatch):
    with pytest.raises(InvalidInputError, match="takes the URL of a collector"):
        tracing.load_tracing("collector:4318")
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "traceidratio")
    monkeypatch.setenv("OTEL_TRACES_SAMPLER_ARG", "1%")
    with pytest.raises(InvalidInputError, match="from 0 to 1, not '1%'"):
        tracing.load_tracing("http://c")
    monkeypatch.setitem(tracing._EXPORTERS, "http/protobuf", "not_installed.exporter")
    with pytest.raises(InvalidInputError, match=r"Install howfar\[otel\]"):
        tracing.load_tracing("http://c")
