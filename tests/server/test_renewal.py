"""Certificates that nobody could connect with, and certificates and tokens that change under a server."""

import shutil
import subprocess

import psutil
import pytest

from howfar_model.errors import InvalidInputError
from howfar_server.settings import Settings
from howfar_server.tls import load_tls
from tests.server.support import Authority, Connection, build_line, fails
from tests.servers import eventually, running_server


def self_signed(folder, key, name="DNS:*.howfar.test"):
    command = f"openssl req -x509 -days 2 -nodes -newkey {key} -subj /O=howfar -keyout key.pem -out cert.pem"
    subprocess.run(
        [*command.split(), "-addext", f"subjectAltName={name}"], cwd=folder, check=True, capture_output=True
    )
    return Settings(root=folder, tls_cert=folder / "cert.pem", tls_key=folder / "key.pem")


@pytest.mark.parametrize("key", ["ed25519", "ed448", "ec -pkeyopt ec_paramgen_curve:P-521"])
def test_a_key_that_grpc_cannot_shake_hands_with_stops_the_start(tmp_path, authority, key):
    with pytest.raises(InvalidInputError, match=r"cannot connect with --tls-cert .* RSA, P-256 or P-384"):
        load_tls(self_signed(tmp_path, key))


@pytest.mark.parametrize("name", ["DNS:*.howfar.test", "IP:::1", "URI:spiffe://howfar.test/server"])
@pytest.mark.parametrize("key", ["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-384"])
def test_a_usual_certificate_passes_whatever_it_names(tmp_path, authority, key, name):
    assert load_tls(self_signed(tmp_path, key, name)).chain == (tmp_path / "cert.pem").read_bytes()


def test_an_expired_certificate_stops_the_start(tmp_path, authority):
    settings = self_signed(tmp_path, "rsa:2048")
    command = ["openssl", "x509", "-in", "cert.pem", "-signkey", "key.pem", "-days", "0"]
    settings.tls_cert.write_bytes(subprocess.check_output(command, cwd=tmp_path))
    with pytest.raises(InvalidInputError, match="expired"):
        eventually(lambda: not load_tls(settings))


def test_changed_files_are_taken_up_and_bad_ones_are_not(tmp_path, authority):
    for folder in ("live", "next", "bad"):
        (tmp_path / folder).mkdir()
    live, following = Authority(tmp_path / "live"), Authority(tmp_path / "next")
    trusts_old, trusts_new = live.client(), following.client()
    (tokens := tmp_path / "tokens").write_text("old")
    build_line(tmp_path / "root" / "line", 1)

    def install(folder):
        for name in ("cert.pem", "key.pem"):
            shutil.copy(folder / name, tmp_path / "live" / name)

    def answer(tls, token):
        with Connection(server, tls, token) as connection:
            return connection.query("line").distance

    files = {"tls_cert": live.cert, "tls_key": live.key, "query_token_file": tokens}
    with running_server(tmp_path / "root", **files) as server, Connection(server, trusts_old, "old") as early:
        self_signed(tmp_path / "bad", "ed25519")
        install(tmp_path / "bad")
        tokens.write_text("")
        eventually(lambda: server.metric("howfar_credentials_rejected") == 2)
        assert server.events("credentials_rejected", part="tls")
        assert answer(trusts_old, "old") == early.query("line").distance == 1

        tokens.write_text("new")
        eventually(lambda: server.events("credentials_renewed", part="tokens"))
        assert answer(trusts_old, "new") == 1
        with fails("UNAUTHENTICATED"):
            early.query("line")

        install(tmp_path / "next")
        eventually(lambda: server.events("credentials_renewed", part="tls"))
        assert answer(trusts_new, "new") == 1 and early.status() == "SERVING"
        assert server.metric("howfar_credentials_rejected") == 0
        with fails("UNAVAILABLE"):
            answer(trusts_old, "new")

        psutil.Process(*server.worker_pids()).kill()
        eventually(lambda: len(server.events("worker_started")) == 2)
        assert answer(trusts_new, "new") == 1
