"""Where the servers are, and the credentials to show them."""

from __future__ import annotations

import ipaddress
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from howfar_model.errors import InvalidInputError
from howfar_proto.transport import BULK_OPTIONS, bearer, silence_options

File = str | os.PathLike[str]
Metadata = tuple[tuple[str, str], ...] | None

_HOST_AND_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):([0-9]{1,5})/?")
_TOKEN = re.compile(r"[!-~]+")
_TOKEN_OPTIONS = re.compile(r"\s+(?:name|oracles)=\S+")
_SCHEMES = {"grpc": False, "grpcs": True}

_CHANNEL_OPTIONS = (
    *BULK_OPTIONS,
    ("grpc.max_receive_message_length", -1),
    # A connection of its own for each channel, since a server's workers share out connections, not calls.
    ("grpc.use_local_subchannel_pool", 1),
    # For a host name with several addresses, such as a headless service.
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.service_config_disable_resolution", 1),
    # The caller retries by itself: only it can move to another connection.
    ("grpc.enable_retries", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
)
_SILENCE_AMONG_SEVERAL, _SILENCE_ALONE = 2.5, 15.0


class Certificates(NamedTuple):
    """In PEM. They are kept as text, so that a client can travel to a process that lacks the files."""

    trusted: bytes | None
    key: bytes | None
    chain: bytes | None

    def __repr__(self) -> str:
        return "<certificates>"


class Endpoint(NamedTuple):
    """One address of a server."""

    host: str
    port: int
    credentials: Certificates | None
    silence_seconds: float

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def channel_options(self) -> tuple[tuple[str, int | str], ...]:
        # gRPC would send even loopback traffic to the proxy that the environment names.
        proxy = ("grpc.enable_http_proxy", int(not _is_loopback(self.host)))
        return (*_CHANNEL_OPTIONS, *silence_options(self.silence_seconds), proxy)

    def patient(self) -> Endpoint:
        """For a call that cannot move elsewhere, and whose data may hold up the replies to pings."""
        return self._replace(silence_seconds=max(self.silence_seconds, _SILENCE_ALONE))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"


def endpoints_of(
    addresses: str | Iterable[str],
    tls: bool | None,
    ca: File | None,
    cert: File | None,
    key: File | None,
    silence_seconds: float | None,
) -> list[Endpoint]:
    """TLS is on if `tls` or a scheme says so. If neither says anything, it is on if any file is named."""
    wishes = set() if tls is None else {tls}
    if ca or cert or key:
        wishes.add(True)
    found = []
    for address in (addresses if isinstance(addresses, str) else ",".join(addresses)).split(","):
        scheme, _, rest = address.strip().rpartition("://")
        match = _HOST_AND_PORT.fullmatch(rest)
        if not match or not 0 < int(match[2]) < 2**16 or (scheme and scheme not in _SCHEMES):
            raise InvalidInputError(f"{address!r} is no server's address. Write one like 127.0.0.1:50051.")
        if scheme:
            wishes.add(_SCHEMES[scheme])
        found.append((match[1], int(match[2])))
    if len(wishes) > 1:
        raise InvalidInputError(
            "TLS is asked for and also turned off. With certificates, write grpcs://HOST:PORT."
        )
    ca = ca or os.environ.get("HOWFAR_CA")
    if not (cert or key):
        cert, key = os.environ.get("HOWFAR_CLIENT_CERT"), os.environ.get("HOWFAR_CLIENT_KEY")
    secure = wishes.pop() if wishes else bool(ca or cert or key)
    credentials = _credentials(ca, cert, key) if secure else None
    distinct = dict.fromkeys(found)
    if silence_seconds is None:
        # With nowhere else to go, giving up early would only cut off a slow link.
        silence_seconds = _SILENCE_AMONG_SEVERAL if len(distinct) > 1 else _SILENCE_ALONE
    if not (isinstance(silence_seconds, int | float) and 1.5 <= silence_seconds <= 1e6):
        raise InvalidInputError(f"silence_seconds must be from 1.5 to 1000000, not {silence_seconds!r}.")
    return [Endpoint(host, port, credentials, silence_seconds) for host, port in distinct]


def _credentials(ca: File | None, cert: File | None, key: File | None) -> Certificates:
    if bool(cert) != bool(key):
        raise InvalidInputError("mutual TLS needs both a certificate and its key: --cert and --key.")
    return Certificates(_pem(ca, "CERTIFICATE"), _pem(key, "PRIVATE KEY"), _pem(cert, "CERTIFICATE"))


def _pem(file: File | None, label: str) -> bytes | None:
    if not file:
        return None
    content = _read(file, label.lower())
    if f"{label}-----".encode() not in content:
        raise InvalidInputError(f"{os.fspath(file)} holds no {label.lower()} in PEM form.")
    return content


def _read(file: File, what: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise InvalidInputError(
            f"cannot read the {what} file {os.fspath(file)!r:.200}: {error.strerror}."
        ) from None


def token_metadata(token: str | None, token_file: File | None) -> Metadata:
    """What presents the token, if there is one. No message ever shows it."""
    if token is not None and token_file is not None:
        raise InvalidInputError("give a token or a token file, not both.")
    if token is None and token_file is None:
        token = os.environ.get("HOWFAR_TOKEN") or None
        token_file = os.environ.get("HOWFAR_TOKEN_FILE") or None
    if token is None:
        if token_file is None:
            return None
        # A server's file may list several tokens, with options, and serves a client just as well.
        lines = map(str.strip, _read(token_file, "token").decode("utf-8-sig", "replace").splitlines())
        token = _TOKEN_OPTIONS.sub("", next(filter(None, lines), ""))
    if not _TOKEN.fullmatch(token.strip()):
        raise InvalidInputError("the token is empty, or has a space or a character outside ASCII.")
    return bearer(token.strip())
