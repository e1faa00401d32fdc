"""Calls that are spread over workers and addresses, have deadlines, and are retried where that is safe."""

from __future__ import annotations

import itertools
import math
import random
import re
import threading
from collections.abc import Awaitable, Callable, Hashable, Sequence
from time import monotonic
from typing import Any, TypeVar

import grpc

from howfar_client.endpoints import Endpoint, Metadata
from howfar_client.fast_calls import fast_call
from howfar_client.tracing import with_span
from howfar_client.transport import Blocking, Transport
from howfar_model.errors import (
    DeadlineError,
    HowfarError,
    InvalidInputError,
    OverloadedError,
    UnavailableError,
)
from howfar_model.options import whole_number
from howfar_proto.status import error_of, is_from_howfar
from howfar_proto.v1 import query_pb2
from howfar_proto.v1.build_pb2_grpc import BuildServiceStub
from howfar_proto.v1.query_pb2_grpc import QueryServiceStub

T = TypeVar("T")

_SHORT_PATIENCE = 1.5
"""Seconds of retries where waiting seldom helps: a server that has never answered, a shard with no owner."""
_ONE_ROUND = 1e-9
"""Patience enough for each address to get its turn."""
_REST = 5.0
"""Seconds for which a failed address is passed over, while there are others."""
_CALLS_IN_A_ROW = 16
"""On one connection, while there is nothing to share out: one that was just used is in both ends' caches."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25
_LOST = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.INTERNAL)


class UnreachableError(UnavailableError):
    """No howfar server took the call, as opposed to one that could not answer it."""


class UnheededError(Exception):
    """An attempt got an answer from a server that ignored a part of the question."""


def _outdated(endpoint: Endpoint) -> UnavailableError:
    return UnavailableError(
        f"{endpoint} runs an older howfar, which does not know this question. Upgrade the server."
    )


class Connection:
    """One connection, and so one worker of one server."""

    def __init__(self, endpoint: Endpoint, transport: Transport) -> None:
        self.endpoint = endpoint
        self.channel = transport.channel(endpoint)
        self.rpcs = {**vars(QueryServiceStub(self.channel)), **vars(BuildServiceStub(self.channel))}
        self.rpcs["Check"] = self.channel.unary_unary("/grpc.health.v1.Health/Check")
        if isinstance(transport, Blocking):
            for method in query_pb2.DESCRIPTOR.services_by_name["QueryService"].methods:
                if not (method.client_streaming or method.server_streaming):
                    self.rpcs[method.name] = fast_call(self.channel, method, self.rpcs[method.name])


class Caller:
    """The connections of one client. Safe to share between threads, tasks and event loops."""

    def __init__(
        self,
        transport: Transport,
        endpoints: Sequence[Endpoint],
        metadata: Metadata,
        timeout: float,
        retry_seconds: float,
        connections: int,
    ) -> None:
        if not (isinstance(timeout, int | float) and 0 < timeout <= 1e9):
            raise InvalidInputError(f"the timeout must be a number of seconds above 0, not {timeout!r}.")
        if not (isinstance(retry_seconds, int | float) and retry_seconds >= 0):
            raise InvalidInputError(f"retry_seconds must be a number of 0 or more, not {retry_seconds!r}.")
        self.transport = transport
        self.metadata = metadata
        self.timeout = timeout
        self._patience = retry_seconds
        self.endpoints = endpoints
        self._connections_each = whole_number(connections, "connections", 1, 1024)
        self._turns = itertools.count()
        self._in_flight: list[None] = []  # a count that threads can change without a lock
        self._connections: dict[tuple[Hashable, Endpoint, int], Connection] = {}
        self._resting_until: dict[Endpoint, float] = {}
        self._ever_answered = False
        self._closed = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the same settings, and connections of its own."""
        settings = (self.metadata, self.timeout, self._patience, self._connections_each)
        return Caller, (self.transport, self.endpoints, *settings)

    def only(self, endpoint: Endpoint, connections: int) -> Caller:
        """A view for the calls that must go to one address. Its connections are closed with these."""
        view = object.__new__(Caller)
        vars(view).update(vars(self))
        view.endpoints, view._connections_each = [endpoint], connections
        # As if other calls were in flight, so that each of its own takes the next connection.
        view._turns, view._in_flight = itertools.count(), [None]
        return view

    async def call(self, rpc: str, request: Any) -> Any:
        """The reply to a request that does no harm if it arrives twice."""
        return await self.persist(lambda connection, timeout: self.send(connection, rpc, request, timeout))

    async def call_once(self, rpc: str, request: Any) -> Any:
        """The reply to a request that changes something."""
        return await self.persist_unless(
            lambda connection, timeout: self.send(connection, rpc, request, timeout),
            # An overloaded server turns a call away before it looks at it.
            unsafe=lambda error: not isinstance(error, OverloadedError),
        )

    async def call_each(self, rpc: str, request: Any) -> list[Any]:
        """The replies of those addresses that answer at the first attempt."""
        replies = []
        for endpoint in self.endpoints:
            try:
                replies.append(await self.send(self._connection(endpoint, 0), rpc, request, self.timeout))
            except grpc.RpcError:
                continue
        return replies

    def send(self, connection: Connection, rpc: str, request: Any, timeout: float) -> Awaitable[Any]:
        metadata = with_span(self.metadata)
        return self.transport.settle(connection.rpcs[rpc](request, timeout=timeout, metadata=metadata))

    async def download(
        self, connection: Connection, rpc: str, request: Any, receive: Callable[[Any], None], timeout: float
    ) -> None:
        """One attempt at a stream of replies."""
        options = {"timeout": timeout, "metadata": with_span(self.metadata)}
        await self.transport.download(connection.rpcs[rpc], request, receive, **options)

    async def persist_unless(
        self, attempt: Callable[[Connection, float], Awaitable[T]], unsafe: Callable[[HowfarError], bool]
    ) -> T:
        """As `persist`, but an error for which `unsafe` holds is final."""

        async def probe_and_attempt(connection: Connection, timeout: float) -> T:
            # A failure here is sure to have changed nothing, so a dead address costs no call.
            await self.send(connection, "Check", b"", timeout)
            self._ever_answered = True
            try:
                return await attempt(connection, timeout)
            except grpc.RpcError as failed:
                if not unsafe(error := self._explain(failed, connection.endpoint)):
                    raise
                if isinstance(error, UnavailableError) and not is_from_howfar(failed):
                    cause = str(error).splitlines()[0]
                    error = type(error)(
                        f"{cause}\nThe change may or may not have been made: see `howfar info`."
                    )
                raise error from None

        return await self.persist(probe_and_attempt)

    async def persist(
        self, attempt: Callable[[Connection, float], Awaitable[T]], new_question: bool = False
    ) -> T:
        """Run `attempt` with a connection and the seconds that it may take, until it works or time is up.

        A `new_question` is one that an older server does not know. Another address may have a newer one.
        """
        started, timeout, failures, first_failure = monotonic(), self.timeout, 0, math.inf
        while True:
            connection = self._next_connection(retrying=failures > 0)
            self._in_flight.append(None)
            try:
                result = await attempt(connection, timeout)
            except grpc.RpcError as failed:
                error = self._explain(failed, connection.endpoint)
                patience = self._patience_with(failed, error)
                if new_question and failed.code() == grpc.StatusCode.UNIMPLEMENTED:
                    error, patience = _outdated(connection.endpoint), min(self._patience, _ONE_ROUND)
                if isinstance(error, UnavailableError) and not is_from_howfar(failed):
                    self._resting_until[connection.endpoint] = monotonic() + _REST
            except UnheededError:
                error, patience = _outdated(connection.endpoint), min(self._patience, _ONE_ROUND)
                self._resting_until[connection.endpoint] = monotonic() + _REST
            else:
                self._ever_answered = True
                if self._resting_until:
                    self._resting_until.pop(connection.endpoint, None)
                return result
            finally:
                self._in_flight.pop()
            failures += 1
            now = monotonic()
            first_failure = min(first_failure, now)
            if failures < len(self.endpoints) and patience:
                pause, patience = 0.0, self.timeout  # Every address gets its turn, and at once.
            else:
                pause = min(_FIRST_PAUSE * 2 ** min(failures, 16), _LONGEST_PAUSE) * random.random()
            timeout = started + self.timeout - (now + pause)
            if now + pause - first_failure >= patience or timeout <= 0:
                raise error
            await self.transport.sleep(pause)

    def _patience_with(self, failed: grpc.RpcError, error: HowfarError) -> float:
        """For how many seconds this kind of failure is worth another try."""
        if isinstance(error, OverloadedError):
            return self._patience
        if is_from_howfar(failed):
            self._ever_answered = True
            return min(self._patience, _SHORT_PATIENCE) if type(error) is UnavailableError else 0
        if failed.code() in _LOST:
            return min(self._patience, math.inf if self._ever_answered else _SHORT_PATIENCE)
        return 0

    def _explain(self, failed: grpc.RpcError, endpoint: Endpoint) -> HowfarError:
        error = error_of(failed)
        if isinstance(error, DeadlineError):
            return DeadlineError(
                f"{endpoint} did not answer within {self.timeout:g} s. Try a longer --timeout."
            )
        if is_from_howfar(failed):
            return error
        if failed.code() == grpc.StatusCode.UNIMPLEMENTED:
            return UnreachableError(f"{endpoint} speaks gRPC, but is no howfar server. Check the port.")
        if failed.code() not in _LOST:
            return error
        cause = re.sub(r".*last error: \w+: \S+ ", "", " ".join(str(error).split()))
        scheme = "without TLS" if endpoint.credentials is None else "with TLS, and that the certificates fit"
        return UnreachableError(
            f"cannot reach {endpoint}: {cause:.240}.\nCheck that howfar serves there, {scheme}."
        )

    def _next_connection(self, retrying: bool) -> Connection:
        """Addresses take turns call by call. So do their connections, unless calls come one at a time."""
        lap, place = divmod(next(self._turns), len(self.endpoints))
        endpoint = self.endpoints[place]
        if self._resting_until:
            now, in_turn = monotonic(), (*self.endpoints[place:], *self.endpoints[:place])
            endpoint = next((each for each in in_turn if self._resting_until.get(each, 0) <= now), endpoint)
        number = lap if retrying or self._in_flight else lap // _CALLS_IN_A_ROW
        return self._connection(endpoint, number % self._connections_each)

    def _connection(self, endpoint: Endpoint, number: int) -> Connection:
        if self._closed.is_set():
            raise InvalidInputError("this client is closed. Make a new one.")
        # Made on first use, since a channel belongs to the process, and the event loop, in which it is made.
        key = (self.transport.home(), endpoint, number)
        if (connection := self._connections.get(key)) is None:
            for other in self._connections.copy():
                if self.transport.has_ended(other[0]):
                    self._connections.pop(other, None)
            connection = self._connections.setdefault(key, Connection(endpoint, self.transport))
        return connection

    async def close(self) -> None:
        """The channels of other homes close as they are let go."""
        self._closed.set()
        while self._connections:
            (home, *_), connection = self._connections.popitem()
            if home == self.transport.home():
                await self.transport.settle(connection.channel.close())
