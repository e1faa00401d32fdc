"""A token that is limited to some oracles. To it, the others do not exist."""

import grpc
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message_factory import GetMessageClass

import howfar
from howfar import stores
from howfar_client import Client
from howfar_model.errors import InvalidInputError, PermissionDeniedError, UnknownOracleError
from howfar_proto.v1 import build_pb2, shard_pb2
from howfar_server.rpcs import BUILD_SERVICE, QUERY_SERVICE, SHARD_SERVICE
from howfar_server.settings import Settings
from howfar_server.tokens import Rights, Token, load_tokens
from howfar_server.worker.scope import in_scope
from tests.roads.towns import way, xml
from tests.server.support import Connection, build_line, fails
from tests.server.web.support import HTTP, at, call, fetch
from tests.servers import eventually, running_server

READER, KEEPER, ROOT = "red-reads", "red-keeps", "root-keeps"
AS_READER = {"authorization": f"Bearer {READER}"}
NAMING = [
    method
    for service in (QUERY_SERVICE, BUILD_SERVICE, SHARD_SERVICE)
    for method in service.methods
    if {"oracle", "query"} & set(method.input_type.fields_by_name)
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("teams")
    (town := folder / "town.osm").write_text(xml(way(10, 20, 30)))
    for team in ("red", "blue"):
        build_line(folder / "root" / team, 1)
        howfar.build(town, folder / "root" / f"{team}-town", profile="car", threads=1).close()
    (query := folder / "query").write_text(f"{READER} name=red-app oracles=red,red-*\nall-reads\n")
    (admin := folder / "admin").write_text(f"{KEEPER}\toracles=red,red-*\n{ROOT}\n")
    files = {"query_token_file": query, "admin_token_file": admin}
    with running_server(folder / "root", **HTTP, **files, allow_build=True, threads=1) as server:
        server.query_token_file = query
        yield server
        assert not server.events("internal_error")


def refusal(connection, method, name):
    fields = {"oracle": name}
    request = GetMessageClass(method.input_type)(
        **(fields if "oracle" in method.input_type.fields_by_name else {"query": fields})
    )
    send = connection.channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
    with pytest.raises(grpc.RpcError) as caught:
        list(send(iter([request.SerializeToString()]), metadata=connection.metadata, timeout=60))
    return caught.value.code().name, caught.value.details()


@pytest.mark.parametrize("method", NAMING, ids=lambda method: method.name)
def test_no_rpc_tells_another_teams_oracle_from_one_that_is_not_there(server, method):
    with Connection(server, token=KEEPER) as connection:
        code, message = refusal(connection, method, "blue")
        assert refusal(connection, method, "green") == (code, message.replace("blue", "green"))
    assert code == ("PERMISSION_DENIED" if method.name == "Build" else "NOT_FOUND")
    assert "blue-town" not in message and stores.verify(server.root / "blue")


def test_lists_and_errors_show_only_the_tokens_own(server):
    with Connection(server, token=READER) as connection:
        assert connection.query("red").distance == 1
        assert connection.names() == ["red", "red-town"]
        listed = connection.shards.ListShards(shard_pb2.ListShardsRequest(), metadata=connection.metadata)
        assert {each.oracle for each in listed.owned} == {"red", "red-town"}
        with fails("NOT_FOUND", "It has red, red-town."):
            connection.query("red-absent")
    with Connection(server, token="all-reads") as connection:
        assert connection.names() == ["blue", "blue-town", "red", "red-town"]


def test_json_keeps_to_the_tokens_oracles(server):
    assert [each["name"] for each in call(server, "List", headers=AS_READER).json["oracles"]] == [
        "red",
        "red-town",
    ]
    red, blue = ({"oracle": name, "source": "0", "target": "3"} for name in ("red", "blue"))
    assert call(server, "Query", red, AS_READER).json["distance"] == 3
    for rpc, body in (("Query", blue), ("QueryStream", [{"query": red}, {"query": blue}])):
        answer = call(server, rpc, body, AS_READER)
        assert answer.status == 404 and answer.json["message"].endswith("It has red, red-town.")


def test_osrms_profile_is_sought_among_the_tokens_maps(server):
    def route(profile, token=READER):
        return fetch(
            server.http,
            f"/route/v1/{profile}/{at((1, 0), (2, 0))}",
            headers={"authorization": f"Bearer {token}"},
        )

    assert (
        route("driving").headers["howfar-generation"] == stores.describe(server.root / "red-town").generation
    )
    assert "fits 2 oracles" in route("driving", "all-reads").json["message"]
    assert route("blue-town").body == route("green-town").body.replace(b"green", b"blue")
    assert route("blue").body == route("green").body.replace(b"green", b"blue")
    assert b"blue" not in route("green").body


def test_another_teams_build_is_unknown_by_its_id_too(server):
    with Connection(server, token=ROOT) as root, Connection(server, token=KEEPER) as red:
        # An upload that is no graph makes a build with an id, and waits for no compiler.
        theirs, ours = (each.start_build(name, "") for each, name in ((root, "blue-new"), (red, "red-new")))
        with fails("NOT_FOUND", f"knows no build '{theirs}'"):
            red.outcome(theirs)
        with fails("NOT_FOUND", f"knows no build '{theirs}'"):
            red.builds.CancelBuild(build_pb2.CancelBuildRequest(build_id=theirs), metadata=red.metadata)
        for connection, build_id, name in ((red, ours, "red-new"), (root, theirs, "blue-new")):
            request = build_pb2.CancelBuildRequest(build_id=build_id)
            assert connection.builds.CancelBuild(request, metadata=connection.metadata).status.oracle == name


def test_an_update_reaches_no_oracle_outside_the_tokens_own(server):
    before = stores.generations(server.root / "blue")
    with Client(server.address, token=KEEPER) as client:
        for to in ("blue", "green"):
            with pytest.raises(PermissionDeniedError, match=f"may not make an oracle named '{to}'"):
                client.update("red", [(0, 1, 9)], to=to)
        with pytest.raises(UnknownOracleError):
            client.update("blue", reset=True, to="red-loot")
    with Connection(server, token=KEEPER) as connection, fails("PERMISSION_DENIED", "'blue'"):
        late = [
            build_pb2.UpdateRequest(oracle="red", reset=True),
            build_pb2.UpdateRequest(to="blue", last=True),
        ]
        connection.builds.Update(iter(late), metadata=connection.metadata)
    with Client(server.address, token=READER) as client, pytest.raises(PermissionDeniedError):
        client.update("red", reset=True)
    assert stores.generations(server.root / "blue") == before
    assert not {"green", "red-loot"} & set(stores.list_stores(server.root))


def test_an_update_id_leads_only_to_the_tokens_own_update(server):
    def send(connection, oracle, update_id, **fields):
        """The table is bad, so the update has a status and changes nothing."""
        request = build_pb2.UpdateRequest(oracle=oracle, update_id=update_id, chunk=b"", last=True, **fields)
        connection.builds.Update(iter([request]), metadata=connection.metadata)

    with Connection(server, token=ROOT) as root, Connection(server, token=KEEPER) as red:
        send(red, "red", "feed-1"), send(root, "blue", "feed-1"), send(root, "red", "feed-2", to="blue-rush")
        assert (red.outcome("feed-1").oracle, root.outcome("feed-1", "blue").oracle) == ("red", "blue")
        with fails("INVALID_ARGUMENT", "updates of blue and red have this id"):
            root.outcome("feed-1")
        assert root.outcome("feed-2").oracle == "red"
        for oracle in ("", "red"):
            with fails("NOT_FOUND", "knows no build 'feed-2'"):
                red.outcome("feed-2", oracle)
        with fails("INVALID_ARGUMENT", "another `to` has this update_id"):
            send(red, "red", "feed-1", to="red-rush")


def test_a_servers_token_file_serves_a_client_and_its_limits_are_renewed(server):
    before = server.query_token_file.read_text()
    with Client(server.address, token_file=server.query_token_file) as client:
        assert list(client.list()) == ["red", "red-town"]
        server.query_token_file.write_text(before.replace("red,red-*", "blue"))
        eventually(lambda: list(client.list()) == ["blue"])
        server.query_token_file.write_text(before)
        eventually(lambda: list(client.list()) == ["red", "red-town"])


def test_a_field_named_to_is_checked_in_any_request():
    text = descriptor_pb2.FieldDescriptorProto.TYPE_STRING
    fields = [
        {"name": name, "number": number, "type": text} for number, name in enumerate(("oracle", "to"), 1)
    ]
    file = descriptor_pb2.FileDescriptorProto(name="copy", message_type=[{"name": "Copy", "field": fields}])
    (pool := descriptor_pool.DescriptorPool()).Add(file)
    message, token = (
        GetMessageClass(pool.FindMessageTypeByName("Copy")),
        Token(Rights.ADMIN, None, frozenset(["red*"])),
    )
    assert in_scope(token, UnknownOracleError, message(oracle="red", to="red-rush")).to == "red-rush"
    with pytest.raises(PermissionDeniedError, match=r"named 'blue', only red\*"):
        in_scope(token, UnknownOracleError, message(oracle="red", to="blue"))
    with pytest.raises(InvalidInputError):
        in_scope(token, UnknownOracleError, message(oracle="red", to="red/../blue"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\nsecret oracle=red", "line 2: there must be"),
        ("secret oracles=", "line 1: there must be"),
        ("secret oracles=red, blue", "line 1: there must be"),
        ("secret oracles=red oracles=blue", "line 1: there must be"),
        ("name=app oracles=secret", "line 1: there must be"),
        ("secret oracles=Red", "takes names and patterns"),
        ("secret oracles=red,", "takes names and patterns"),
        ("secret oracles=red\nsecret", "line 2: this token is listed twice"),
        ("secret oracles=red", "--peers needs a query token without oracles="),
    ],
)
def test_a_line_that_could_grant_more_than_was_meant_is_refused(tmp_path, text, cause):
    (file := tmp_path / "tokens").write_text(text)
    with pytest.raises(InvalidInputError, match=cause) as caught:
        load_tokens(Settings(root=tmp_path, query_token_file=file, own_shards="0", peers="127.0.0.1:1"))
    assert "secret" not in str(caught.value)


def test_peers_are_shown_the_first_token_without_limits(tmp_path):
    (file := tmp_path / "tokens").write_text("a oracles=red\nname=b==\nc name=servers\n")
    assert load_tokens(Settings(root=tmp_path, query_token_file=file)).for_peers == "name=b=="
