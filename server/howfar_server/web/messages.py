"""What the server and its two protocols tell each other."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple, Protocol

import grpc

from howfar_model.errors import HowfarError
from howfar_proto.status import kind_of
from howfar_server.worker.gate import Failure, Route
from howfar_server.worker.limits import TooLongError

JSON = b"application/json"
Headers = dict[bytes, bytes]
Parts = Generator[bytes | Failure, None, None]
"""The body of a reply, as it is made."""

# As the Connect protocol has them.
_STATUS_BY_CODE = {
    grpc.StatusCode.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    grpc.StatusCode.FAILED_PRECONDITION: HTTPStatus.BAD_REQUEST,
    grpc.StatusCode.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    grpc.StatusCode.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    grpc.StatusCode.NOT_FOUND: HTTPStatus.NOT_FOUND,
    grpc.StatusCode.ABORTED: HTTPStatus.CONFLICT,
    grpc.StatusCode.RESOURCE_EXHAUSTED: HTTPStatus.TOO_MANY_REQUESTS,
    grpc.StatusCode.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED: HTTPStatus.GATEWAY_TIMEOUT,
}


@dataclass(slots=True)
class Request:
    method: str
    target: bytes
    """The path and the query, as they were sent."""
    headers: Headers
    """By their names in lower case."""
    body: bytes = b""
    """As it was sent, so perhaps compressed."""
    max_message: int = 0
    reply_headers: Headers = field(default_factory=dict)
    """For the reply, whichever way the call ends."""

    @property
    def media_type(self) -> bytes:
        return self.headers.get(b"content-type", b"").partition(b";")[0].strip().lower()


class Reply(NamedTuple):
    """A whole one."""

    status: int
    body: bytes
    content_type: bytes = JSON


class RefusedError(Exception):
    """A request fails before it comes to a handler, for a reason that HTTP has a status for."""

    def __init__(self, status: int, error: HowfarError) -> None:
        self.status, self.error = status, error


def _as_they_are(parts: Parts) -> Parts:
    return parts


class Endpoint(NamedTuple):
    """One call in one encoding. Its route parses a whole `Request`."""

    route: Route
    failed: Callable[[HowfarError], Reply]
    content_type: bytes = JSON
    framed: Callable[[Parts], Parts] = _as_they_are
    """Makes a body of a stream of messages. A failure that it lets through cuts the connection."""


class Api(Protocol):
    def endpoint(self, request: Request) -> Endpoint:
        """By the request's head. May raise RefusedError."""

    def refusal(self, refused: RefusedError) -> Reply: ...


def http_status(error: HowfarError) -> int:
    if isinstance(error, TooLongError):
        return HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    return _STATUS_BY_CODE.get(kind_of(error).code, HTTPStatus.INTERNAL_SERVER_ERROR)


def shown(text: bytes | str, most: int = 60) -> str:
    """A caller's own words, for an error."""
    start = text[:most].decode(errors="replace") if isinstance(text, bytes) else text[:most]
    return repr(start + "..." * (len(text) > most))
