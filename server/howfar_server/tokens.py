"""Tokens, and what each may do. A line of a token file is `TOKEN [name=NAME] [oracles=NAME,PREFIX*,...]`."""

from __future__ import annotations

import enum
import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from howfar_model.errors import InvalidInputError
from howfar_proto.transport import is_oracle_name
from howfar_server.settings import Settings
from howfar_server.tls import read_file

_SECRET = re.compile(r"[!-~]+")
_OPTION = re.compile(r"(name|oracles)=([!-~]+)")
_FORM = "one token a line, in ASCII and without spaces. It may be followed by name=NAME and oracles=NAME,NAME"


class Rights(enum.IntEnum):
    """Each includes those before it."""

    NONE = 0
    QUERY = 1
    ADMIN = 2


@dataclass(frozen=True, slots=True)
class Token:
    """All of it but the secret."""

    rights: Rights
    name: str | None = None
    oracles: frozenset[str] | None = None
    """The names and patterns that it is limited to."""

    def sees(self, oracle: str) -> bool:
        return self.oracles is None or any(fnmatchcase(oracle, pattern) for pattern in self.oracles)


@dataclass(frozen=True, repr=False)
class Tokens:
    by_digest: dict[bytes, Token]
    """By digest, so that the time of a lookup says nothing about a token."""
    guard_queries: bool = False
    for_peers: str | None = None
    _proved: dict[str, Token] = field(default_factory=dict, compare=False)
    """Headers that have passed, to spare them the digest. A dict compares text only if the hashes match."""

    def find(self, authorization: str) -> Token | None:
        """The token that an `authorization` header proves."""
        if token := self._proved.get(authorization):
            return token
        scheme, _, secret = authorization.partition(" ")
        token = self.by_digest.get(_digest(secret.strip())) if scheme.lower() == "bearer" else None
        if token and secret == secret.strip():  # which leaves few spellings of each
            self._proved[authorization] = token
        return token


def load_tokens(settings: Settings) -> Tokens:
    query = list(_read(settings.query_token_file, "--query-token-file", "HOWFAR_QUERY_TOKEN", Rights.QUERY))
    admin = list(_read(settings.admin_token_file, "--admin-token-file", "HOWFAR_ADMIN_TOKEN", Rights.ADMIN))
    by_digest: dict[bytes, Token] = {}
    for where, secret, token in query + admin:
        if by_digest.get(digest := _digest(secret), token).oracles != token.oracles:
            raise InvalidInputError(f"{where}: this token is listed twice, with different oracles.")
        by_digest[digest] = token
    for_peers = next((secret for _, secret, token in query if token.oracles is None), None)
    if settings.peers and query and not for_peers:
        raise InvalidInputError("--peers needs a query token without oracles=, to fetch the others' records.")
    return Tokens(by_digest, bool(query), for_peers)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _read(path: Path | None, option: str, variable: str, rights: Rights) -> Iterator[tuple[str, str, Token]]:
    """Where each token stands, its secret, and the rest."""
    sources = {variable: os.environ[variable]} if variable in os.environ else {}
    if path:
        sources[f"{option} {path}"] = read_file(path, option).decode("utf-8-sig", errors="replace")
    for source, text in sources.items():
        if not text.strip():  # which would leave the server open
            raise InvalidInputError(f"{source} must hold {_FORM}.")
        for number, line in enumerate(text.splitlines(), 1):
            if line.strip():
                yield (where := f"{source}, line {number}"), *_parse(line, where, rights)


def _parse(line: str, where: str, rights: Rights) -> tuple[str, Token]:
    """No error quotes the line: any word of it may be a secret in the wrong place."""
    secret, *words = line.split()
    options = {match[1]: match[2] for match in map(_OPTION.fullmatch, words) if match}
    if not _SECRET.fullmatch(secret) or len(options) < len(words) or (words and _OPTION.fullmatch(secret)):
        raise InvalidInputError(f"{where}: there must be {_FORM}.")
    oracles = frozenset(options["oracles"].split(",")) if "oracles" in options else None
    if not all(is_oracle_name(pattern.replace("*", "a")) for pattern in oracles or ()):
        raise InvalidInputError(f"{where}: oracles= takes names and patterns, as in oracles=milan,fleet-*.")
    return secret, Token(rights, options.get("name"), oracles)
