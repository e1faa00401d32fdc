import io
import json
import logging
import os
import sys

import grpc
import pytest
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from howfar import stores
from howfar_model.errors import InvalidInputError, PermissionDeniedError, UnauthenticatedError
from howfar_proto.v1 import build_pb2, query_pb2, shard_pb2
from howfar_server import logs
from howfar_server.credentials import load_credentials
from howfar_server.settings import Address, Settings
from howfar_server.supervisor.ports import is_public
from howfar_server.tokens import Rights
from tests.server.support import ADMIN_TOKEN, QUERY_TOKENS, Authority, Connection, build_line, fails


def every_rpc(connection, *files):
    """A call of each RPC in these files, with an empty request."""
    for service in (service for file in files for service in file.DESCRIPTOR.services_by_name.values()):
        for method in service.methods:
            call = connection.channel.stream_stream(f"/{service.full_name}/{method.name}")
            yield call(iter([b""]), metadata=connection.metadata)


@pytest.mark.parametrize("token", [None, "reader", "reader-one2"])
def test_nothing_but_health_answers_without_a_known_token(guarded, authority, token):
    with Connection(guarded, authority.client(), token) as connection:
        assert connection.status() == "SERVING"
        for call in every_rpc(connection, query_pb2, build_pb2, shard_pb2, reflection_pb2):
            with fails("UNAUTHENTICATED", "token", UnauthenticatedError):
                list(call)


@pytest.mark.parametrize("token", QUERY_TOKENS)
def test_a_query_token_may_only_query(guarded, authority, token):
    with Connection(guarded, authority.client(), token) as connection:
        assert connection.query("line").distance == 1
        listing = iter([reflection_pb2.ServerReflectionRequest(list_services="")])
        browser = reflection_pb2_grpc.ServerReflectionStub(connection.channel)
        assert list(browser.ServerReflectionInfo(listing, metadata=connection.metadata))
        for call in every_rpc(connection, build_pb2):
            with fails("PERMISSION_DENIED", "admin token", PermissionDeniedError):
                list(call)


def test_an_admin_token_may_do_all_and_no_token_is_logged(guarded, authority):
    build_line(guarded.root / "doomed", 1)
    with Connection(guarded, authority.client(), ADMIN_TOKEN) as connection:
        assert connection.query("line").distance == 1
        connection.builds.Delete(build_pb2.DeleteRequest(oracle="doomed"), metadata=connection.metadata)
    assert stores.list_stores(guarded.root) == ["line"] and guarded.events("deleted", oracle="doomed")
    visible = guarded.log_path.read_text() + guarded.scrape()
    assert not any(token in visible for token in (*QUERY_TOKENS, ADMIN_TOKEN))


def test_a_tls_port_takes_no_plain_text(guarded):
    with Connection(guarded, token=ADMIN_TOKEN) as connection, fails("UNAVAILABLE"):
        connection.query("line")


@pytest.mark.parametrize(
    "name", ["../outside", "..", ".", "", "/tmp", "a/b", "Line", "line\n", "a\0", "a" * 64]
)
def test_no_name_leaves_the_root(server, connection, name):
    if not (outside := server.root.parent / "outside").exists():
        build_line(outside, 1)
    before = sorted(os.listdir(server.root))
    for call in (
        lambda: connection.query(name),
        lambda: connection.start_build(name, "0,1\n"),
        lambda: connection.builds.Rollback(build_pb2.RollbackRequest(oracle=name)),
        lambda: connection.builds.Delete(build_pb2.DeleteRequest(oracle=name)),
        lambda: connection.builds.CancelBuild(build_pb2.CancelBuildRequest(oracle=name)),
        lambda: list(
            connection.shards.FetchRecords(shard_pb2.FetchRecordsRequest(oracle=name, generation="g"))
        ),
    ):
        with fails("INVALID_ARGUMENT"):
            call()
    assert sorted(os.listdir(server.root)) == before and stores.verify(outside)


def test_no_text_from_a_caller_becomes_a_label(server, connection):
    for call in (
        lambda: connection.query("canary"),
        lambda: connection.query("line", "canary"),
        lambda: connection.query("line", strategy="canary"),
        lambda: connection.query("line", generation="canary"),
        lambda: connection.start_build("canary", "", method="canary"),
        lambda: connection.channel.unary_unary("/howfar.v1.QueryService/canary")(b""),
    ):
        with pytest.raises(grpc.RpcError):
            call()
    assert "canary" not in server.scrape()


@pytest.mark.parametrize("log_format", ["json", "text"])
def test_an_event_is_one_line_whatever_it_holds(monkeypatch, log_format):
    monkeypatch.setattr(sys, "stderr", written := io.StringIO())
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
    monkeypatch.setattr("threading.excepthook", None)
    logs.configure(log_format)
    logs.info("event", text="a\nb\rc\u2028d\x1b[2J\x85")
    logs.internal_error(ValueError("a\nb"))
    logging.getLogger("grpc").error("a\n%s", "b")
    lines = written.getvalue().splitlines()
    assert len(lines) == 3 and all(line.isascii() and line.isprintable() for line in lines)
    if log_format == "json":
        assert json.loads(lines[0])["text"] == "a\nb\rc\u2028d\x1b[2J\x85"


def test_a_server_listens_on_loopback_unless_told_otherwise(tmp_path):
    settings = Settings(root=tmp_path)
    assert not is_public(
        [Address.parse(settings.listen, ""), Address.parse(settings.metrics, ""), Address("::1", 1)]
    )
    assert all(is_public([Address(host, 1)]) for host in ("0.0.0.0", "::", "10.1.2.3"))


def test_builds_on_a_public_address_need_credentials_or_insecure(tmp_path, authority):
    def anonymous_rights(**options):
        return load_credentials(
            Settings(root=tmp_path, allow_build=True, **options), public=True
        ).anonymous.rights

    (tokens := tmp_path / "tokens").write_text("secret")
    tls = {"tls_cert": authority.cert, "tls_key": authority.key}
    for unguarded in ({}, tls):
        with pytest.raises(InvalidInputError, match="--insecure"):
            anonymous_rights(**unguarded)
    with pytest.raises(InvalidInputError, match="--admin-token-file"):
        anonymous_rights(query_token_file=tokens, insecure=True)
    assert anonymous_rights(admin_token_file=tokens) == Rights.QUERY
    assert (
        anonymous_rights(insecure=True) == anonymous_rights(**tls, tls_client_ca=authority.ca) == Rights.ADMIN
    )


def test_credentials_that_cannot_work_stop_the_start(tmp_path, authority, monkeypatch):
    def load(**options):
        load_credentials(Settings(root=tmp_path, **options), public=False)

    (empty := tmp_path / "empty").write_text("\n")
    (spaced := tmp_path / "spaced").write_text("my secret")
    for options, cause in (
        ({"query_token_file": empty}, "one token a line"),
        ({"admin_token_file": spaced}, "without spaces"),
        ({"admin_token_file": tmp_path / "absent"}, "cannot read --admin-token-file"),
        ({"tls_cert": empty, "tls_key": authority.key}, "holds no certificate"),
        ({"tls_cert": authority.cert, "tls_key": Authority(tmp_path).key}, "is not the key of"),
    ):
        with pytest.raises(InvalidInputError, match=cause) as caught:
            load(**options)
        assert "secret" not in str(caught.value)
    monkeypatch.setenv("HOWFAR_QUERY_TOKEN", "")
    with pytest.raises(InvalidInputError, match="HOWFAR_QUERY_TOKEN"):
        load()
