"""TLS, mutual TLS and tokens, from arguments, files and the environment."""

import shutil
from types import SimpleNamespace

import pytest

from howfar_cli.main import run
from howfar_client import (
    Client,
    InvalidInputError,
    PermissionDeniedError,
    UnauthenticatedError,
    UnavailableError,
    UnknownOracleError,
)
from tests.client.graphs import IDS, TOWNS, TRUE
from tests.server.support import Authority
from tests.servers import running_server


@pytest.fixture(scope="module")
def guarded(root, tmp_path_factory):
    """A server that wants both a client certificate and a token."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("credentials")
    authority = Authority(folder)
    for rights in ("query", "admin"):
        (folder / rights).write_text(f"{rights}-secret\n")
    tls = {"tls_cert": authority.cert, "tls_key": authority.key, "tls_client_ca": authority.ca}
    tokens = {"query_token_file": folder / "query", "admin_token_file": folder / "admin"}
    with running_server(root, allow_build=True, **tls, **tokens) as server:
        yield SimpleNamespace(address=server.address, files=vars(authority), folder=folder)


def test_credentials_from_arguments_go_with_every_kind_of_call(connect, guarded):
    client = connect(guarded.address, token="query-secret", **guarded.files)
    assert client.oracle("ring").distance(IDS[0], IDS[9]) == TRUE[0, 9]
    assert (client.oracle("ring").matrix(IDS, IDS) == TRUE).all()
    for change in (lambda: client.delete("ring"), lambda: client.build(TOWNS, "towns")):
        with pytest.raises(PermissionDeniedError):
            change()
    with pytest.raises(UnknownOracleError):
        connect(guarded.address, token_file=guarded.folder / "admin", **guarded.files).delete("nowhere")


def test_credentials_from_the_environment(guarded, server, monkeypatch):
    for variable, name in (("CA", "ca"), ("CLIENT_CERT", "cert"), ("CLIENT_KEY", "key")):
        monkeypatch.setenv(f"HOWFAR_{variable}", str(guarded.files[name]))
    for variable, value in (("TOKEN_FILE", guarded.folder / "query"), ("TOKEN", "admin-secret")):
        monkeypatch.setenv(f"HOWFAR_{variable}", str(value))
        with Client(guarded.address) as client:
            assert "ring" in client.list()
    with Client(f"grpc://{server.address}") as plain:
        assert "ring" in plain.list()


def test_credentials_as_flags_of_the_command(guarded, capsys):
    flags = [f"--{name}={file}" for name, file in guarded.files.items()]
    flags.append(f"--token-file={guarded.folder / 'query'}")
    assert run(["query", f"grpcs://{guarded.address}/ring", "-30", "-3", *flags]) == 0
    assert float(capsys.readouterr().out) == TRUE[0, 9]


@pytest.mark.parametrize("token", [None, "guessed-secret"])
def test_call_without_a_good_token_is_refused(guarded, token):
    with Client(guarded.address, token=token, **guarded.files) as client:
        with pytest.raises(UnauthenticatedError) as caught:
            client.list()
        assert "secret" not in str(caught.value)


@pytest.mark.parametrize("given", [(), ("ca",), ("cert", "key")])
def test_failed_handshake_points_at_tls(guarded, given):
    files = {name: guarded.files[name] for name in given}
    with (
        Client(guarded.address, retry_seconds=0, **files) as client,
        pytest.raises(UnavailableError, match="TLS"),
    ):
        client.list()


@pytest.mark.parametrize(
    ("scheme", "options", "words"),
    [
        ("grpc://", {"ca": __file__}, "grpcs://"),
        ("grpcs://", {"tls": False}, "turned off"),
        ("", {"ca": TOWNS}, "no certificate"),
        ("", {"cert": TOWNS}, "both"),
        ("", {"token_file": "absent"}, "absent"),
        ("", {"token": "two secret words"}, "space"),
        ("", {"token": ""}, "empty"),
        ("", {"timeout": 0}, "timeout"),
    ],
)
def test_bad_settings_are_refused_before_any_call(dead_address, scheme, options, words):
    with pytest.raises(InvalidInputError, match=words) as caught:
        Client(scheme + dead_address, **options)
    assert "secret" not in str(caught.value)
