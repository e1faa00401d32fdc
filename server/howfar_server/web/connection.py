"""uvicorn's HTTP/1.1 connection, with what it lacks. Only this file goes below ASGI.

It takes URLs of over 64 KiB, bounds a request's head, keeps the body of a request that offers HTTP/2, ends
a reply by closing for callers that cannot read chunks, and tells admission when it waits for its caller.
"""

from __future__ import annotations

import asyncio
import math
import socket
import struct
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from http import HTTPStatus
from time import monotonic
from typing import Any

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

from howfar_model.errors import DeadlineError, HowfarError, InvalidInputError, LimitError
from howfar_server.web.admission import Admission
from howfar_server.web.messages import Headers, RefusedError, Reply, http_status

MOST_HEADER_BYTES = 64 << 10
_MOST_PIPELINED = 256
ARRIVAL = "howfar.arrival"
"""The key in a request's scope of its connection, its target and its ticket."""


class Connection(HttpToolsProtocol):
    def __init__(
        self,
        admission: Admission,
        max_url: int,
        refusal: Callable[[bytes, RefusedError], Reply],
        **uvicorns: Any,
    ) -> None:
        super().__init__(**uvicorns)
        self._admission, self._max_url, self._refusal = admission, max_url, refusal
        self._target, self._head_bytes = b"", 0
        self._unanswered: deque[RequestResponseCycle] = deque()
        self._since = monotonic()
        self._in_head = self._is_answering = False
        self.received = 0
        self.is_stalled = False
        self.is_open = True

    @property
    def waited_since(self) -> float:
        return math.inf if self._is_answering and not self.is_stalled else self._since

    @property
    def closes_after_reply(self) -> bool:
        """Then the reply needs no chunks, which VROOM and callers in HTTP/1.0 cannot read."""
        return not (self._unanswered and self._unanswered[0].keep_alive)

    def whole_body(self) -> bytes | None:
        """Of the request that is being answered, if it has all come."""
        cycle = self._unanswered[0]
        return None if cycle.more_body else bytes(cycle.body)

    def begin_answering(self) -> None:
        """The request has all come, so until the reply ends it is the caller that waits."""
        self._is_answering, self.received = True, 0
        if self.flow.read_paused and not self.pipeline:
            self.flow.resume_reading()  # or a caller that hangs up would go unnoticed

    def send_at_once(self, reply: Reply, headers: Headers) -> bool:
        """The usual reply, for a third of what ASGI's two messages cost. Returns whether it was usual."""
        if self.is_stalled or not self.is_open or b"connection" in headers:
            return False
        cycle = self._unanswered[0]
        if not cycle.keep_alive or cycle.scope["method"] == "HEAD":
            return False
        self.transport.write(_written(reply, (*cycle.default_headers, *headers.items())))
        cycle.response_started = cycle.response_complete = True
        self.on_response_complete()
        return True

    def expect_bare(self, size: int, *, is_last: bool) -> None:
        """Let so many bytes of the reply go out as they are, with neither a length nor chunks.

        Closing ends such a reply. So until its last part, even the worker's death must reset the connection.
        """
        cycle = self._unanswered[0]
        cycle.chunked_encoding, cycle.expected_content_length = False, size
        self._reset_on_close(not is_last)

    def cut(self) -> None:
        """End the connection in a way that no caller takes for the end of a reply."""
        self._reset_on_close(True)
        self.transport.abort()

    def _reset_on_close(self, resets: bool) -> None:
        if self.is_open and (own := self.transport.get_extra_info("socket")):
            with suppress(OSError):  # the caller has just gone
                own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", resets, 0))

    def dismiss(self, reason: HowfarError) -> None:
        if self.received:
            late = isinstance(reason, DeadlineError)
            self._refuse(RefusedError(HTTPStatus.REQUEST_TIMEOUT if late else http_status(reason), reason))
        if self.transport.get_write_buffer_size():
            self.cut()
        else:
            self.transport.close()  # which sends what TLS has to say
            self.transport.abort()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._admission.enter(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._admission.leave(self)
        self._abandon()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        self.is_stalled, self._since = True, monotonic()
        super().pause_writing()

    def resume_writing(self) -> None:
        self.is_stalled, self._since = False, monotonic()
        super().resume_writing()

    def data_received(self, data: bytes) -> None:
        if not self.is_open:
            return
        self.received += len(data)
        try:
            self._parse(data)
        except RefusedError as refused:
            self._refuse(refused)

    def _parse(self, data: bytes) -> None:
        was_in_head, head = self._in_head, self.headers
        try:
            self.parser.feed_data(data)
        except HttpParserUpgrade as upgrade:
            if self.parser.get_method() == b"CONNECT":
                raise _malformed("this server is no proxy") from None
            again = self._head_without_upgrade()
            self.parser = HttpRequestParser(self)  # after `Connection: close`, the old one reads no more
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn has it
            self._parse(again + data[upgrade.args[0] :])
        except HttpParserError as error:
            cause = error.__context__
            raise (cause if isinstance(cause, RefusedError) else _malformed(str(error))) from None
        if was_in_head and self._in_head and head is self.headers:
            self._head_bytes += len(data)  # the parser gathers each header unseen
            self._check_headers(self._head_bytes - len(self._target))

    def _head_without_upgrade(self) -> bytes:
        """The parser skips the body of a request that offers HTTP/2, as Java and `curl --http2` do."""
        lines = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self._target, version, b"".join(lines))

    def on_message_begin(self) -> None:
        if len(self._unanswered) >= _MOST_PIPELINED:
            raise _malformed("too many requests were sent ahead")
        super().on_message_begin()
        self._target, self._head_bytes, self._in_head = b"", 0, True
        if not self.is_stalled:
            self._since = monotonic()

    def on_url(self, url: bytes) -> None:
        self._target += url
        if len(self._target) > self._max_url:
            limit = LimitError(
                f"the URL is longer than {self._max_url:,} bytes, this server's limit. "
                "Send the request by POST, or raise the limit with --max-url."
            )
            raise RefusedError(HTTPStatus.REQUEST_URI_TOO_LONG, limit)

    def on_headers_complete(self) -> None:
        if self.received > MOST_HEADER_BYTES:
            self._check_headers(sum(len(name) + len(value) for name, value in self.headers))
        if not self.parser.should_upgrade():
            self._in_head, self.url = False, b"/"  # uvicorn's own parser of URLs counts in 16 bits
            self.scope[ARRIVAL] = self, self._target, self._admission.ticket()  # type: ignore[literal-required]
            super().on_headers_complete()
            self._unanswered.append(self.cycle)

    def on_message_complete(self) -> None:
        if not self._in_head:
            super().on_message_complete()

    def on_response_complete(self) -> None:
        self._unanswered.popleft()
        self._is_answering, self._since = False, monotonic()
        if not self._in_head:
            self.received = 0
        if self.pipeline:
            super().on_response_complete()
        else:
            self.flow.resume_reading()  # with no timer: admission sees to idle connections

    def _check_headers(self, size: int) -> None:
        if size > MOST_HEADER_BYTES:
            limit = LimitError(
                f"the headers are longer than {MOST_HEADER_BYTES:,} bytes, this server's limit."
            )
            raise RefusedError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, limit)

    def _refuse(self, refused: RefusedError) -> None:
        """Closing now would reset a caller that is still sending, before it has read why."""
        ahead = self._unanswered
        if ahead and (self._in_head or self._is_answering or len(ahead) > 1 or ahead[0].response_started):
            self.cut()  # another reply has its turn
        elif self.is_open and not self.transport.is_closing():
            self.transport.write(_written(self._refusal(self._target, refused), [(b"connection", b"close")]))
            self.flow.resume_reading()
            if self.transport.can_write_eof():
                self.transport.write_eof()
        self._abandon()

    def _abandon(self) -> None:
        """uvicorn would tell only the last of several requests."""
        self.is_open, self.received = False, 0
        for cycle in self._unanswered:
            cycle.disconnected = True
            cycle.message_event.set()


def _written(reply: Reply, headers: Iterable[tuple[bytes, bytes]]) -> bytes:
    status, body, content_type = reply
    others = b"".join([b"%b: %b\r\n" % header for header in headers])
    form = b"%bcontent-type: %b\r\ncontent-length: %d\r\n%b\r\n%b"
    return form % (STATUS_LINE[status], content_type, len(body), others, body)


def _malformed(cause: str) -> RefusedError:
    error = InvalidInputError(f"the request is not valid HTTP/1.1: {cause.lower()}.")
    return RefusedError(HTTPStatus.BAD_REQUEST, error)
