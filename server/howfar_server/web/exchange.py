"""One request and its reply. It holds a thread and a place in its pool only while a handler works for it."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import closing
from contextvars import Context
from functools import partial
from http import HTTPStatus
from time import monotonic
from typing import Any

from howfar_model.errors import (
    DeadlineError,
    HowfarError,
    InvalidInputError,
    OverloadedError,
    UnauthenticatedError,
)
from howfar_server.web.compression import is_gzip
from howfar_server.web.connection import Connection
from howfar_server.web.messages import Endpoint, Parts, RefusedError, Reply, Request, shown
from howfar_server.worker.calls import IN_PLACE, MOST_BYTES_IN_PLACE, Call, CallerGoneError, NeedsThread
from howfar_server.worker.gate import Failure, Gate
from howfar_server.worker.limits import too_long
from howfar_server.worker.pools import Pool
from howfar_server.worker.records import CallRecord

Receive = Callable[[], Awaitable[Any]]
Send = Callable[[Any], Awaitable[None]]
Piece = tuple[bytes | Failure, bool]
"""Some of a reply's body, and whether more may follow."""

_OK = HTTPStatus.OK.value
_PIECE_BYTES = 256 << 10


class Exchange:
    __slots__ = ("_connection", "_deadline", "_is_read", "_receive", "_send", "record", "request")
    record: CallRecord
    """Set once it is known which call this is."""

    def __init__(self, connection: Connection, request: Request, receive: Receive, send: Send) -> None:
        self._connection, self.request, self._receive, self._send = connection, request, receive, send
        self._is_read = (
            b"content-length" not in request.headers and b"transfer-encoding" not in request.headers
        )
        self._deadline = math.inf

    def is_active(self) -> bool:
        return self._connection.is_open and monotonic() < self._deadline

    def time_remaining(self) -> float:
        return max(self._deadline - monotonic(), 0)

    async def read(self, limit: int) -> None:
        """Fill in the request's body."""
        headers, self.request.max_message = self.request.headers, limit
        if (timeout := headers.get(b"connect-timeout-ms")) is not None:
            self._deadline = monotonic() + _milliseconds(timeout) / 1000
        if not self._is_read:
            try:
                is_gzip(headers.get(b"content-encoding"))
            except InvalidInputError as error:
                self.request.reply_headers[b"accept-encoding"] = b"gzip"
                raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, error) from None
            body = self._connection.whole_body()
            self._is_read = body is not None and len(body) <= limit
            self.request.body = body if body is not None and self._is_read else await self._gather(limit)
        self._connection.begin_answering()

    async def _gather(self, limit: int) -> bytes:
        chunks: list[bytes] = []
        size, announced = 0, int(self.request.headers.get(b"content-length", 0))
        while max(size, announced) <= limit:
            if self._is_read:
                return b"".join(chunks)
            if (message := await self._receive())["type"] != "http.request":
                raise CallerGoneError
            chunks.append(message["body"])
            size, self._is_read = size + len(message["body"]), not message["more_body"]
        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_long("the body", limit))

    def try_in_place(self, gate: Gate, endpoint: Endpoint) -> bytes | Failure | None:
        """None if the call needs time."""
        request = self.request
        if len(request.target) + len(request.body) > MOST_BYTES_IN_PLACE or self._deadline <= monotonic():
            return None
        try:
            if not endpoint.route.gives_stream:
                return gate.answer(endpoint.route, self.record, request, IN_PLACE)
            return _next_piece(_parts(gate, endpoint, self.record, request, IN_PLACE), math.inf)[0]
        except NeedsThread:
            return None

    async def answer_in_pool(self, gate: Gate, endpoint: Endpoint) -> None:
        """Each piece is made once the last but one has gone out, so a slow reader costs little memory."""
        pool, context = endpoint.route.pool, Context()
        with closing(_parts(gate, endpoint, self.record, self.request, self)) as parts:
            piece, more = await _in_pool(pool, context, parts)
            if isinstance(piece, Failure) or not more:
                await self.end(endpoint, piece)
                return
            bare = self._connection.closes_after_reply
            await self._send_part(self._head(_OK, endpoint.content_type), bare)
            while not isinstance(piece, Failure) and self._connection.is_open:
                await self._send_part({"type": "http.response.body", "body": piece, "more_body": more}, bare)
                if not more:
                    return
                piece, more = await _in_pool(pool, context, parts)
        await self._cut()

    async def _send_part(self, message: dict[str, Any], bare: bool) -> None:
        if bare:
            self._connection.expect_bare(
                len(message.get("body", b"")), is_last=not message.get("more_body", True)
            )
        await self._send(message)

    async def _cut(self) -> None:
        """The status has gone out, so only a broken reply can say that the call has failed."""
        self._connection.cut()
        while (await self._receive())["type"] == "http.request":
            pass

    async def end(self, endpoint: Endpoint, outcome: bytes | Failure) -> None:
        if not isinstance(outcome, Failure):
            await self.reply(Reply(_OK, outcome, endpoint.content_type))
            return
        if isinstance(outcome.error, OverloadedError):
            self.request.reply_headers[b"retry-after"] = b"1"
        if isinstance(outcome.error, UnauthenticatedError):
            self.request.reply_headers[b"www-authenticate"] = b"Bearer"
        await self.reply(endpoint.failed(error_of(outcome)))

    async def reply(self, reply: Reply) -> None:
        status, body, content_type = reply
        headers = self.request.reply_headers
        if self._is_read and self._connection.send_at_once(reply, headers):
            return
        headers[b"content-length"] = b"%d" % len(body)
        if is_early := not self._is_read:
            headers[b"connection"] = b"close"
        await self._send(self._head(status, content_type))
        await self._send({"type": "http.response.body", "body": body, "more_body": is_early})
        if is_early:  # closing now would reset a caller that is still sending, before it has read why
            while (await self._receive()).get("more_body"):
                self._connection.received = 0
            await self._send({"type": "http.response.body"})

    def _head(self, status: int, content_type: bytes) -> dict[str, Any]:
        headers = [(b"content-type", content_type), *self.request.reply_headers.items()]
        return {"type": "http.response.start", "status": status, "headers": headers}


def error_of(failure: Failure) -> HowfarError:
    """A caller that has gone reads nothing, so one that reads this has run out of time."""
    return failure.error or DeadlineError("the call took longer than its connect-timeout-ms.")


def _milliseconds(timeout: bytes) -> int:
    if not (timeout.isdigit() and len(timeout) <= 10):
        cause = f"connect-timeout-ms must be a whole number of up to 10 digits, not {shown(timeout)}."
        raise RefusedError(HTTPStatus.BAD_REQUEST, InvalidInputError(cause))
    return int(timeout)


def _parts(gate: Gate, endpoint: Endpoint, record: CallRecord, request: Request, call: Call) -> Parts:
    if not endpoint.route.gives_stream:
        yield gate.answer(endpoint.route, record, request, call)
        return
    with closing(gate.answers(endpoint.route, record, request, call)) as answers:
        yield from endpoint.framed(answers)


def _next_piece(parts: Parts, enough: float) -> Piece:
    gathered, size = [], 0
    for part in parts:
        if isinstance(part, Failure):
            return part, False
        gathered.append(part)
        size += len(part)
        if size >= enough and len(gathered) > 1:  # a reply of one part keeps its length
            return b"".join(gathered), True
    return b"".join(gathered), False


def _in_pool(pool: Pool, context: Context, parts: Parts) -> asyncio.Future[Piece]:
    """The handler keeps its context, though each piece may be made on another thread."""
    loop = asyncio.get_running_loop()
    made: asyncio.Future[Piece] = loop.create_future()

    def make() -> None:
        try:
            settle = partial(made.set_result, context.run(_next_piece, parts, _PIECE_BYTES))
        except Exception as error:
            settle = partial(made.set_exception, error)
        pool.leave()
        loop.call_soon_threadsafe(settle)

    pool.submit(make)
    return made
