"""gRPC calls without a hand-over between threads. Only this file goes below grpcio's public API.

grpcio's Python layer passes a call between threads several times, which costs far more than a small answer.
Here one thread polls a completion queue of its own on the same server, reads each request, answers it in
place, and sends metadata, message and status in one batch. A call that needs time moves to its pool.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import grpc

from howfar_model.errors import InvalidInputError
from howfar_proto.status import error_of
from howfar_server import logs
from howfar_server.credentials import OPEN
from howfar_server.tokens import Rights
from howfar_server.worker.backlog import Backlog
from howfar_server.worker.calls import IN_PLACE, MOST_BYTES_IN_PLACE, Call, NeedsThread, take_time
from howfar_server.worker.gate import Failure, Gate, Route
from howfar_server.worker.pause import Pause
from howfar_server.worker.pools import Pool
from howfar_server.worker.records import Recorder

Event = Any
"""What a completion queue gives. Its `tag` is the function to call with it."""
_Last = bytes | Failure | None
"""The message or the failure that a call ends with."""

_NO_FLAGS = 0
_OK = grpc.StatusCode.OK
_TRIAL_SECONDS = 10
_CALLS_IN_A_RUN = 16
_AT_ONCE = 1.0  # a deadline that is long past


class FastTransport:
    """Takes over those of the routes that have one request. Make it before the server starts."""

    def __init__(self, server: grpc.Server, gate: Gate, routes: Iterable[Route], pause: Pause) -> None:
        self.core: Any = import_module("grpc._cython.cygrpc")
        self.gate, self._pause = gate, pause
        self.ready: list[_Exchange] = []
        """The calls whose requests have been read. They wait only while the queue has more to give."""
        self._arrivals = {
            route.path: partial(self._arrived, route) for route in routes if not route.takes_stream
        }
        self._server = server._state.server  # type: ignore[attr-defined]
        self._queue = self.core.CompletionQueue()
        self._server.register_completion_queue(self._queue)
        for path in self._arrivals:
            self._server.register_method(path)

    def start(self) -> None:
        """Once the server has started."""
        for path in self._arrivals:
            self._expect(path)
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        """Once the server has stopped."""
        self._queue.shutdown()

    def _expect(self, path: str) -> None:
        try:
            self._server.request_registered_call(self._queue, self._queue, path, self._arrivals[path])
        except ValueError:
            return  # the server is stopping

    def _serve(self) -> None:
        """Each step is taken for a run of calls: its code is then in the cache, and replies share a write."""
        kinds, poll = self.core.CompletionType, self._queue.poll
        shutdown, timeout = kinds.queue_shutdown, kinds.queue_timeout
        while (event := poll(_AT_ONCE if self.ready else None)).completion_type != shutdown:
            is_idle = event.completion_type == timeout
            if not is_idle:
                _guarded(event.tag, event)
            del event  # the server cannot stop while one of its calls is referred to
            if is_idle or len(self.ready) >= _CALLS_IN_A_RUN:
                self._answer_ready()

    def _answer_ready(self) -> None:
        ready, self.ready = self.ready, []
        for step in (_Exchange.answer, _Exchange.reply):
            for exchange in ready:
                _guarded(step, exchange)

    def _arrived(self, route: Route, event: Event) -> None:
        if event.success:
            try:
                if route.pool.is_full():
                    self._answer_ready()  # which frees their places
                self._pause.hold(route.pool, _Exchange(self, route, event).begin)
            finally:
                self._expect(route.path)


class _Exchange:
    """One call. Only the operations under way refer to it, so it goes when the last is done."""

    _request: bytes
    _last: _Last
    _cancelled = _in_pool = _answering = False

    def __init__(self, transport: FastTransport, route: Route, arrival: Event) -> None:
        self._transport, self._core, self._gate, self._route = (
            transport,
            transport.core,
            transport.gate,
            route,
        )
        self._record = transport.gate.record(route.rpc, route.path, dict(arrival.invocation_metadata))
        self._call = arrival.call
        self._deadline: float = arrival.call_details.deadline

    def is_active(self) -> bool:
        return not self._cancelled and time.time() < self._deadline

    def time_remaining(self) -> float:
        return max(self._deadline - time.time(), 0)

    def begin(self) -> None:
        if failure := self._gate.refusal(self._route, self._record):
            self._end(failure)
        else:
            self._route.pool.calls.add(self)
            self._call.start_server_batch((self._core.ReceiveMessageOperation(_NO_FLAGS),), self._received)

    def _received(self, event: Event) -> None:
        self._request = request = event.batch_operations[0].message()
        if request is None:
            # A caller that hangs up is a success. Otherwise, gRPC has refused the message for its size.
            self._record.end("CANCELLED" if event.success else "RESOURCE_EXHAUSTED")
            self._end_with(None, grpc.StatusCode.UNIMPLEMENTED, "this RPC takes exactly one message.")
        elif len(request) > MOST_BYTES_IN_PLACE or time.time() >= self._deadline:
            self._move_to_pool(self._answer_slowly)
        else:
            self._transport.ready.append(self)
            return
        self._route.pool.calls.discard(self)

    def answer(self) -> None:
        route = self._route
        try:
            if not route.gives_stream:
                self._last = self._gate.answer(route, self._record, self._request, IN_PLACE)
            elif len(answers := list(self._gate.answers(route, self._record, self._request, IN_PLACE))) > 1:
                self._move_to_pool(partial(self._stream, answers))  # each must wait for the one before
            else:
                self._last = answers[0] if answers else None
        except NeedsThread:
            self._move_to_pool(self._answer_slowly)
        finally:
            route.pool.calls.discard(self)

    def reply(self) -> None:
        if not self._in_pool:
            self._end(self._last)

    def _move_to_pool(self, work: Callable[[], _Last]) -> None:
        self._in_pool = True
        self._call.start_server_batch((self._core.ReceiveCloseOnServerOperation(_NO_FLAGS),), self._closed)
        self._route.pool.submit(self._finish, work)

    def _closed(self, event: Event) -> None:
        self._cancelled = event.batch_operations[0].cancelled()

    def _finish(self, work: Callable[[], _Last]) -> None:
        last = work()
        self._route.pool.leave()
        self._end(last)

    def _answer_slowly(self) -> _Last:
        if not self._route.gives_stream:
            return self._gate.answer(self._route, self._record, self._request, self)
        with closing(self._gate.answers(self._route, self._record, self._request, self)) as answers:
            return self._stream(answers)

    def _stream(self, answers: Iterable[bytes | Failure]) -> Failure | None:
        """Each message is made once the one before has gone out, so a slow reader costs no memory."""
        sent: SimpleQueue[bool] = SimpleQueue()
        for answer in answers:
            if isinstance(answer, Failure):
                return answer
            self._call.start_server_batch(self._sending(answer), lambda event: sent.put(event.success))
            if not sent.get():
                return Failure(grpc.StatusCode.CANCELLED, None)
        return None

    def _sending(self, message: bytes | None) -> list[Any]:
        operations = [] if self._answering else [self._core.SendInitialMetadataOperation(None, _NO_FLAGS)]
        self._answering = True
        if message is not None:
            operations.append(self._core.SendMessageOperation(message, _NO_FLAGS))
        return operations

    def _end(self, last: _Last) -> None:
        if isinstance(last, Failure):
            self._end_with(None, *last.status())
        else:
            self._end_with(last, _OK, "")

    def _end_with(
        self, message: bytes | None, code: grpc.StatusCode, details: str, trailers: Any = None
    ) -> None:
        core, operations = self._core, self._sending(message)
        number = 0 if code is _OK else code.value[0]
        operations.append(core.SendStatusFromServerOperation(trailers, number, details.encode(), _NO_FLAGS))
        if not self._in_pool:
            operations.append(core.ReceiveCloseOnServerOperation(_NO_FLAGS))
        self._call.start_server_batch(operations, _ignore)


def _guarded(step: Callable[[Any], None], subject: object) -> None:
    """A fault in one call must not end the thread that serves them all."""
    try:
        step(subject)
    except Exception as error:
        logs.internal_error(error)


def _ignore(_: Event) -> None:
    pass


def why_unfit(folder: Path) -> str | None:
    """Try each way through this file on a server of its own, whose socket goes in `folder`."""
    try:
        _try_out(f"unix:{folder / f'trial-{os.getpid()}.sock'}")
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


def _try_out(address: str) -> None:
    def echo(request: bytes, call: Call) -> bytes:
        if request == b"slowly":
            take_time(call)
            assert call.time_remaining() < 2 * _TRIAL_SECONDS, "the deadline was lost"
        if not request:
            raise InvalidInputError("nothing")
        return request

    same: Callable[[bytes], bytes] = bytes
    one = Route(
        path="/Trial/One", rpc="", handler=echo, parse=same, write=same, pool=Pool(4, ""), needs=Rights.NONE
    )
    many = replace(one, path="/Trial/Many", handler=lambda *given: [echo(*given)] * 2, gives_stream=True)
    server = grpc.server(ThreadPoolExecutor(1))
    transport = FastTransport(server, Gate(OPEN, Path(), Backlog(4), Recorder()), [one, many], Pause())
    server.add_insecure_port(address)
    server.start()
    try:
        transport.start()
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            ask: Any = partial(channel.unary_unary(one.path), timeout=_TRIAL_SECONDS)
            replies = [ask(b"now"), ask(b"slowly")]
            for request in (b"now", b"slowly"):
                replies += channel.unary_stream(many.path, same, same)(request, timeout=_TRIAL_SECONDS)
            try:
                ask(b"")
            except grpc.RpcError as failed:
                replies.append(repr(error_of(failed)))
    finally:
        if server.stop(0).wait(_TRIAL_SECONDS):
            transport.close()
    if replies != [
        b"now",
        b"slowly",
        b"now",
        b"now",
        b"slowly",
        b"slowly",
        repr(InvalidInputError("nothing")),
    ]:
        raise RuntimeError(f"the trial calls gave {replies}")
