"""What a server shows, and what it asks of callers."""

from __future__ import annotations

import enum
import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from howfar_model.errors import InvalidInputError
from howfar_server import logs
from howfar_server.settings import Settings
from howfar_server.tls import Tls, load_tls, read_file

_TOKEN = re.compile(r"[!-~]+")


class Rights(enum.IntEnum):
    """Each includes those before it."""

    NONE = 0
    QUERY = 1
    ADMIN = 2


@dataclass(frozen=True, repr=False)
class Tokens:
    rights_by_digest: dict[bytes, Rights]
    """By digest, so that the time of a lookup says nothing about a token."""
    for_peers: str | None


@dataclass(frozen=True, repr=False)
class Credentials:
    """The files may change while the server runs, but not which of them there are."""

    tls: Tls | None
    tokens: Tokens
    anonymous: Rights
    """The rights of a call without a token."""

    def rights_of(self, authorization: str) -> Rights | None:
        """The rights that an `authorization` header proves, or None if it is no known token."""
        scheme, _, token = authorization.partition(" ")
        return (
            self.tokens.rights_by_digest.get(_digest(token.strip())) if scheme.lower() == "bearer" else None
        )


OPEN = Credentials(None, Tokens({}, None), Rights.ADMIN)


def load_credentials(settings: Settings, *, public: bool, public_http: bool = False) -> Credentials:
    """Read what the settings name. `public` says whether other machines can reach gRPC's port."""
    tokens = load_tokens(settings)
    query, admin = tokens.for_peers is not None, Rights.ADMIN in tokens.rights_by_digest.values()
    if settings.allow_build and not admin:
        cure = "Give admin tokens with --admin-token-file or HOWFAR_ADMIN_TOKEN"
        if query:
            raise InvalidInputError(f"queries need a token, so --allow-build needs one too. {cure}.")
        if public and not settings.tls_client_ca and not settings.insecure:
            raise InvalidInputError(
                f"--allow-build on {settings.listen} would let anyone who can reach it replace or delete "
                f"oracles. {cure}, require certificates with --tls-client-ca, or accept that with --insecure."
            )
    tls = load_tls(settings)
    if tls is None and (public or public_http) and (query or admin):
        logs.warning("tokens_without_tls", cure="give --tls-cert and --tls-key")
    return Credentials(tls, tokens, Rights.NONE if query else Rights.QUERY if admin else Rights.ADMIN)


def load_tokens(settings: Settings) -> Tokens:
    query = _tokens(settings.query_token_file, "--query-token-file", "HOWFAR_QUERY_TOKEN")
    admin = _tokens(settings.admin_token_file, "--admin-token-file", "HOWFAR_ADMIN_TOKEN")
    rights = dict.fromkeys(map(_digest, query), Rights.QUERY) | dict.fromkeys(
        map(_digest, admin), Rights.ADMIN
    )
    return Tokens(rights, query[0] if query else None)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _tokens(path: Path | None, option: str, variable: str) -> list[str]:
    """A source that is given but empty is an error, since it would leave the server open."""
    sources = {variable: os.environ[variable]} if variable in os.environ else {}
    if path:
        sources[f"{option} {path}"] = read_file(path, option).decode("utf-8-sig", errors="replace")
    tokens = []
    for source, text in sources.items():
        lines = [line for line in map(str.strip, text.splitlines()) if line]
        if not lines or not all(map(_TOKEN.fullmatch, lines)):
            raise InvalidInputError(f"{source} must hold one token a line, in ASCII and without spaces.")
        tokens += lines
    return tokens
