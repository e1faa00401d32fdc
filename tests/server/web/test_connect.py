"""QueryService over HTTP. The line has 40 vertices, 3 apart."""

import base64
import gzip
import json
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import grpc
import pytest
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass
from google.rpc.error_details_pb2 import ErrorInfo

from howfar_proto.v1 import query_pb2
from tests.server.support import Connection
from tests.server.web.support import SERVICE, call, fetch, one_pair

PROTO = Path(__file__).parents[3] / "proto"
METHODS = query_pb2.DESCRIPTOR.services_by_name["QueryService"].methods_by_name
PAIR = {"oracle": "line", "source": "0", "target": "7"}
SIDES = {"oracle": "line", "sources": {"ints": [0, 5, 39]}, "targets": {"ints": ["1", "2", "3"]}}
REQUESTS = {
    "Query": SIDES | {"bounds": True},
    "QueryStream": {"query": PAIR},
    "Matrix": SIDES,
    "Nearest": {"oracle": "line", "source": "4", "candidates": {"ints": [1, 9, 30]}, "count": "2"},
    "NearestEach": {"oracle": "line", "sources": {"ints": [0, 39]}, "candidates": {"ints": [1, 30]}},
    "Path": PAIR,
    "Paths": SIDES,
    "Aggregate": {
        "oracle": "line",
        "sources": {"ints": [0]},
        "sites": {"ints": [1]},
        "columns": [{"values": [4]}],
    },
    "Isochrones": {"oracle": "line", "source": "4", "within": [3, 5]},
    "Loads": SIDES | {"amounts": [1, 2, 3.5]},
    "Snap": {"oracle": "line", "places": {"points": {"lon": [1], "lat": [2.5]}}},
    "Contains": {"oracle": "words", "places": {"strings": ["a", "z"]}},
    "ListIds": {"oracle": "words"},
    "Describe": {"oracle": "words", "sample": 2},
    "List": {},
}


def over_grpc(server, method, request):
    """The messages of the reply, or the error."""
    message = json_format.ParseDict(request, GetMessageClass(method.input_type)()).SerializeToString()
    with Connection(server) as connection:
        ask = connection.channel.stream_stream(f"{SERVICE}/{method.name}")
        try:
            return list(map(GetMessageClass(method.output_type).FromString, ask(iter([message]), timeout=60)))
        except grpc.RpcError as error:
            return {"code": error.code().name.lower(), "message": error.details()}


@pytest.mark.parametrize("rpc", METHODS)
def test_every_rpc_answers_in_plain_json_as_it_does_over_grpc(server, rpc):
    method = METHODS[rpc]
    expected, answer = over_grpc(server, method, REQUESTS[rpc]), call(server, rpc, REQUESTS[rpc]).json
    if rpc in ("Snap", "Isochrones"):  # the line has no coordinates. test_osrm.py snaps on a map.
        assert expected.items() <= answer.items()
        return
    messages = answer if method.server_streaming else [answer]
    assert [
        json_format.ParseDict(each, GetMessageClass(method.output_type)()) for each in messages
    ] == expected


def test_what_json_has_no_number_for_is_spelled_out(server):
    sides = {"sources": {"strings": ["a", "a", "a"]}, "targets": {"strings": ['b "é"', "c", "z"]}}
    answer = call(server, "Query", oracle="words", allow_missing=True, **sides)
    assert answer.json["distances"] == [1.5, "Infinity", "NaN"]
    assert call(server, "Query", oracle="words", source="a", target="d").json["distance"] == "Infinity"
    assert call(server, "Path", oracle="line", source="3", target="3").json["length"] == 0


@pytest.mark.parametrize(
    ("request_", "status", "reason"),
    [
        (PAIR | {"oracle": "nowhere"}, 404, "UNKNOWN_ORACLE"),
        (PAIR | {"target": "99"}, 404, "UNKNOWN_VERTEX"),
        (PAIR | {"strategy": "guess"}, 400, "INVALID_INPUT"),
        (PAIR | {"generation": "old"}, 409, "GENERATION_GONE"),
        (SIDES | {"sources": {"ints": [0] * 20_001}}, 429, "LIMIT"),
    ],
)
def test_errors_keep_their_codes_and_messages(server, request_, status, reason):
    answer = call(server, "Query", request_)
    assert answer.status == status
    assert over_grpc(server, METHODS["Query"], request_).items() <= answer.json.items()
    (detail,) = answer.json["details"]
    assert ErrorInfo.FromString(base64.b64decode(detail["value"] + "==")).reason == reason


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "not valid JSON"),
        (b'{"oracle": "line",}', "not valid JSON"),
        (b'{"oracle": "\xff"}', "not valid JSON"),
        (b"[" * 5000, "not valid JSON"),
        ([], "not a JSON object"),
        (PAIR | {"stratgy": "x"}, 'no field named "stratgy"'),
        (PAIR | {"source": 0.5}, "Write the id in quotes"),
        (PAIR | {"source": 2**70}, "Write the id in quotes"),
        (PAIR | {"source": True}, "source"),
        (SIDES | {"sources": {"strings": [0, "1", 2]}}, "Write each id in quotes"),
        (PAIR | {"bounds": "yes"}, "bounds"),
        (SIDES | {"sources": [1, 2]}, "sources"),
        (SIDES | {"sources": {"ints": [0, 1.5, 2]}}, "1.5"),
        (SIDES | {"sources": {"ints": [0, True, 2]}}, "Bool"),
        (SIDES | {"sources": {"ints": [0, 2**63, 2]}}, "range"),
    ],
)
def test_a_request_that_is_not_the_message_says_why(server, body, words):
    answer = call(server, "Query", body)
    assert (answer.status, answer.json["code"]) == (400, "invalid_argument")
    assert words in answer.json["message"]


def test_a_single_id_may_be_a_number(server):
    assert call(server, "Query", oracle="line", source=5, target=7).json["distance"] == 6
    (streamed,) = call(server, "QueryStream", [{"query": PAIR | {"target": 2}}]).json
    assert streamed["answer"]["distance"] == 6


def test_gzip_is_taken_up_to_the_limit_unpacked(server):
    def ask(packed, rpc="Query", headers=None):
        return call(server, rpc, packed, headers or {"content-encoding": "gzip"})

    def padded(size, request=PAIR):
        return gzip.compress(json.dumps(request).encode().ljust(size))

    assert [ask(padded(size)).json["distance"] for size in (0, 32_768, 32_769, 2_000_000)] == [21] * 4
    refused = ask(padded(2_000_001))
    assert refused.status == 413 and "--max-message" in refused.json["message"]
    for broken in (padded(0)[:-1], padded(0) + b" ", json.dumps(PAIR).encode()):
        assert "gzip" in ask(broken).json["message"]
    frame = struct.pack(">BI", 1, len(packed := padded(900_000, {"query": PAIR}))) + packed
    framed = {"content-type": "application/connect+json", "connect-content-encoding": "gzip"}
    reply = ask(frame * 3, "QueryStream", framed).body
    assert reply.count(b'"distance":21') == 2 and b"--max-message" in reply


def test_a_body_of_countless_values_is_refused_unparsed(server):
    answer = call(server, "Query", b"[" + b"[]," * 500_000)
    assert answer.json["code"] == "resource_exhausted" and "--max-batch" in answer.json["message"]


def test_a_large_matrix_comes_in_blocks(server):
    ids = {"ints": list(range(40)) * 15}
    answer = call(server, "Matrix", oracle="line", sources=ids, targets=ids)
    assert answer.headers["transfer-encoding"] == "chunked" and len(answer.json) > 1
    cells = [cell for block in answer.json for cell in block["distances"]]
    assert cells == [3 * abs(u - v) for u in ids["ints"] for v in ids["ints"]]


def test_a_stream_of_queries_is_an_array_that_fails_whole(server):
    queries = [{"query": PAIR | {"target": str(target)}} for target in (1, 2, 99)]
    assert [each["answer"]["distance"] for each in call(server, "QueryStream", queries[:2]).json] == [3, 6]
    assert call(server, "QueryStream", []).json == []
    assert call(server, "QueryStream", queries).status == 404


def test_a_framed_stream_ends_with_its_error(server):
    texts = [json.dumps({"query": PAIR | {"target": target}}).encode() for target in ("2", "99")]
    body = b"".join(struct.pack(">BI", 0, len(text)) + text for text in texts)

    def frames(body):
        reply = call(server, "QueryStream", body, {"content-type": "application/connect+json"}).body
        while reply:
            flags, size = struct.unpack_from(">BI", reply)
            yield flags, json.loads(reply[5 : 5 + size])
            reply = reply[5 + size :]

    (flags, first), (last_flags, last) = frames(body)
    assert (flags, first["answer"]["distance"], last_flags, last["error"]["code"]) == (0, 6, 2, "not_found")
    for broken in (body[:3], body[:20], b"\x01" + body[1:], texts[0]):
        assert [end["error"]["code"] for _, end in frames(broken)] == ["invalid_argument"]


def test_a_call_can_be_made_by_get(server):
    assert fetch(server.http, f"{SERVICE}/Query?message={quote(json.dumps(PAIR))}").json["distance"] == 21
    message = base64.urlsafe_b64encode(query_pb2.QueryRequest(**PAIR).SerializeToString()).decode()
    answer = fetch(server.http, f"{SERVICE}/Query?encoding=proto&base64=1&message={message.rstrip('=')}")
    assert query_pb2.QueryResponse.FromString(answer.body).distance == 21
    assert fetch(server.http, f"{SERVICE}/Query?base64=1&message=*").status == 400
    assert fetch(server.http, f"{SERVICE}/Matrix?message={{}}").status == 405


def test_a_deadline_is_heeded(server):
    assert one_pair(server, headers={"connect-timeout-ms": "60000"}).json["distance"] == 21
    late = one_pair(server, headers={"connect-timeout-ms": "0"})
    assert (late.status, late.json["code"]) == (504, "deadline_exceeded")
    assert one_pair(server, headers={"connect-timeout-ms": "soon"}).status == 400


@pytest.mark.parametrize("header", [{"content-type": "text/plain"}, {"content-encoding": "br"}])
def test_a_body_in_another_form_is_refused_by_name(server, header):
    answer = one_pair(server, headers=header)
    assert answer.status == 415 and next(iter(header.values())) in answer.json["message"]


@pytest.mark.parametrize("path", ["BuildService/Delete", "BuildService/Build", "ShardService/ListShards"])
def test_nothing_but_queries_is_offered(server, path):
    answer = fetch(server.http, f"/howfar.v1.{path}", {"oracle": "line"})
    assert (answer.status, answer.json["code"]) == (404, "unimplemented")
    assert one_pair(server).json["distance"] == 21


def run(program, *arguments):
    found = shutil.which(program, path=Path(sys.executable).parent) or shutil.which(program)
    if not found:
        pytest.skip(f"needs {program}")
    environment = {"no_proxy": "*", "HOME": "/tmp"}
    return subprocess.run([found, *map(str, arguments)], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--http1.0"],
        ["--http2"],
        ["--http2", "-H", "connection: close"],
        ["--http1.0", "-H", "connection: upgrade", "-H", "upgrade: h2c"],
        ["-H", "transfer-encoding: chunked"],
    ],
)
def test_curl(server, options):
    arguments = [
        "-H",
        "content-type: application/json",
        "-d",
        json.dumps(PAIR),
        f"{server.http}{SERVICE}/Query",
    ]
    assert (
        json.loads(run("curl", "--silent", "--max-time", 60, *options, *arguments).stdout)["distance"] == 21
    )


@pytest.mark.parametrize("encoding", ["binary", "json"])
def test_connects_own_python_client_with_its_defaults(server, encoding, monkeypatch):
    pytest.importorskip("connectrpc")
    from connectrpc import client, compat, errors, method

    def about(rpc, kind):
        return method.MethodInfo(
            name=rpc,
            service_name=SERVICE[1:],
            input=GetMessageClass(METHODS[rpc].input_type),
            output=GetMessageClass(METHODS[rpc].output_type),
            idempotency_level=method.IdempotencyLevel.NO_SIDE_EFFECTS,
            stream_type=method.StreamType[kind],
        )

    monkeypatch.setenv("no_proxy", "*")
    codec, query = getattr(compat, f"google_protobuf_{encoding}_codec")(), about("Query", "UNARY")
    with client.ConnectClientSync(f"http://{server.http}", codec=codec) as connect:
        for use_get in (False, True):
            pair = query_pb2.QueryRequest(**PAIR)
            assert connect.execute_unary(request=pair, method=query, use_get=use_get).distance == 21
        assert connect.execute_unary(request=query_pb2.ListRequest(), method=about("List", "UNARY")).oracles
        sides = json_format.ParseDict(SIDES, query_pb2.MatrixRequest())
        (block,) = connect.execute_server_stream(request=sides, method=about("Matrix", "SERVER_STREAM"))
        assert block.distances == [3, 6, 9, 12, 9, 6, 114, 111, 108]
        with pytest.raises(errors.ConnectError, match="no oracle named 'nowhere'"):
            connect.execute_unary(request=query_pb2.QueryRequest(oracle="nowhere"), method=query)


def test_buf_curl(server):
    def ask(rpc, request):
        url = f"http://{server.http}{SERVICE}/{rpc}"
        return run("buf", "curl", "--schema", PROTO, "--data", json.dumps(request), url)

    assert json.loads(ask("Query", PAIR).stdout)["distance"] == 21
    assert json.loads(ask("Matrix", SIDES).stdout)["distances"] == [3, 6, 9, 12, 9, 6, 114, 111, 108]
    for rpc, request in (("Query", PAIR), ("Matrix", SIDES)):
        error = json.loads(ask(rpc, request | {"oracle": "nowhere"}).stderr)
        assert error["code"] == "not_found" and "no oracle named 'nowhere'" in error["message"]
