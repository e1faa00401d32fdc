"""Certificates and tokens: read and checked once, when the server starts."""

from __future__ import annotations

import enum
import hashlib
import os
import re
import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc

from howfar_model.errors import InvalidInputError
from howfar_server import logs
from howfar_server.settings import Settings

_TOKEN = re.compile(r"[!-~]+")


class Rights(enum.IntEnum):
    """Each includes those before it."""

    NONE = 0
    QUERY = 1
    ADMIN = 2


@dataclass(frozen=True, repr=False)
class Credentials:
    """What the server shows, and what it asks of callers."""

    chain: bytes | None
    key: bytes | None
    client_ca: bytes | None
    peer_ca: bytes | None
    rights_by_digest: dict[bytes, Rights]
    """By digest, so that the time of a lookup says nothing about a token."""
    anonymous: Rights
    """The rights of a call without a token."""
    peer_token: str | None

    def rights_of(self, authorization: str) -> Rights | None:
        """The rights that an `authorization` header proves, or None if it is no known token."""
        scheme, _, token = authorization.partition(" ")
        return self.rights_by_digest.get(_digest(token.strip())) if scheme.lower() == "bearer" else None

    def for_serving(self) -> grpc.ServerCredentials | None:
        if self.chain is None or self.key is None:
            return None
        return grpc.ssl_server_credentials([(self.key, self.chain)], self.client_ca, bool(self.client_ca))

    def for_dialling(self) -> grpc.ChannelCredentials | None:
        """Toward its peers, a server is a client with the same certificate."""
        if self.chain is None:
            return None
        trusted = self.peer_ca or self.client_ca or self.chain + _system_roots()
        identity = (self.key, self.chain) if self.client_ca else (None, None)
        return grpc.ssl_channel_credentials(trusted, *identity)


def load_credentials(settings: Settings, *, public: bool) -> Credentials:
    """Read what the settings name. `public` says whether other machines can reach the server."""
    query = _tokens(settings.query_token_file, "--query-token-file", "HOWFAR_QUERY_TOKEN")
    admin = _tokens(settings.admin_token_file, "--admin-token-file", "HOWFAR_ADMIN_TOKEN")
    if settings.allow_build and not admin:
        cure = "Give admin tokens with --admin-token-file or HOWFAR_ADMIN_TOKEN"
        if query:
            raise InvalidInputError(f"queries need a token, so --allow-build needs one too. {cure}.")
        if public and not settings.tls_client_ca and not settings.insecure:
            raise InvalidInputError(
                f"--allow-build on {settings.listen} would let anyone who can reach it replace or delete "
                f"oracles. {cure}, require certificates with --tls-client-ca, or accept that with --insecure."
            )
    credentials = Credentials(
        chain=_certificates(settings.tls_cert, "--tls-cert"),
        key=_read(settings.tls_key, "--tls-key") if settings.tls_key else None,
        client_ca=_certificates(settings.tls_client_ca, "--tls-client-ca"),
        peer_ca=_certificates(settings.tls_peer_ca, "--tls-peer-ca"),
        rights_by_digest={_digest(token): Rights.QUERY for token in query}
        | {_digest(token): Rights.ADMIN for token in admin},
        anonymous=Rights.NONE if query else Rights.QUERY if admin else Rights.ADMIN,
        peer_token=query[0] if query else None,
    )
    if settings.tls_cert and settings.tls_key:
        _check_key(settings.tls_cert, settings.tls_key)
    elif public and (query or admin):
        logs.warning("tokens_without_tls", cure="give --tls-cert and --tls-key")
    return credentials


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read(path: Path, option: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read {option} {path}: {error.strerror}.") from None


def _tokens(path: Path | None, option: str, variable: str) -> list[str]:
    """A source that is given but empty is an error, since it would leave the server open."""
    sources = {variable: os.environ[variable]} if variable in os.environ else {}
    if path:
        sources[f"{option} {path}"] = _read(path, option).decode("utf-8-sig", errors="replace")
    tokens = []
    for source, text in sources.items():
        lines = [line for line in map(str.strip, text.splitlines()) if line]
        if not lines or not all(map(_TOKEN.fullmatch, lines)):
            raise InvalidInputError(f"{source} must hold one token a line, in ASCII and without spaces.")
        tokens += lines
    return tokens


def _certificates(path: Path | None, option: str) -> bytes | None:
    if path is None:
        return None
    pem = _read(path, option)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InvalidInputError(f"{option} {path} holds no certificate in PEM format.") from None
    return pem


def _check_key(certificate: Path, key: Path) -> None:
    """gRPC would only say that it cannot listen."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InvalidInputError(
            f"--tls-key {key} is not the key of --tls-cert {certificate}, in PEM format and unencrypted."
        ) from None


def _system_roots() -> bytes:
    bundle = ssl.get_default_verify_paths().cafile
    return b"\n" + Path(bundle).read_bytes() if bundle else b""
