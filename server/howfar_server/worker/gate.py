"""What every call passes through, whichever way it came in: rights, admission, errors and records."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from howfar.kernels.checkpoints import watch
from howfar_model.errors import (
    HowfarError,
    InvalidInputError,
    OverloadedError,
    PermissionDeniedError,
    UnauthenticatedError,
    UnknownOracleError,
)
from howfar_proto.status import Status, kind_of, status_of
from howfar_proto.transport import is_oracle_name
from howfar_server.credentials import Credentials
from howfar_server.link import as_howfar_error
from howfar_server.tokens import Rights
from howfar_server.worker.backlog import Backlog
from howfar_server.worker.calls import CURRENT_CALL, IN_PLACE, Call, CallerGoneError, take_time
from howfar_server.worker.pools import Pool
from howfar_server.worker.records import CURRENT_RECORD, UNDER_WAY, CallRecord, Headers, Recorder
from howfar_server.worker.scope import in_scope

_DEADLINE_SLACK = 0.05  # the caller's clock starts first, and it hangs up when that one runs out


@dataclass(frozen=True, slots=True, kw_only=True)
class Route:
    """One kind of call. The same handler in another encoding is a route with another `parse` and `write`."""

    path: str
    rpc: str
    """Its name in the metrics."""
    handler: Callable[[Any, Call], Any]
    parse: Callable[[bytes], Any]
    write: Callable[[Any], bytes]
    pool: Pool
    needs: Rights
    takes_stream: bool = False
    gives_stream: bool = False
    closed: HowfarError | None = None
    """What every call is refused with, if this server does not offer it."""


class Failure(NamedTuple):
    """How a call ends that is not answered. The error may be shown to the caller."""

    code: grpc.StatusCode
    error: HowfarError | None
    """None if the caller has gone."""

    def status(self) -> Status:
        return status_of(self.error) if self.error else Status(self.code, "the caller has gone.", ())


def routes_of(
    service: ServiceDescriptor,
    servicer: object,
    pool: Pool,
    needs: Rights,
    *,
    closed: HowfarError | None = None,
    own_pools: dict[str, Pool] | None = None,
) -> list[Route]:
    """For each RPC, in protobuf's encoding, the servicer's method of the same name."""
    return [
        Route(
            path=f"/{service.full_name}/{method.name}",
            rpc=method.name,
            handler=getattr(servicer, method.name),
            parse=_parser(GetMessageClass(method.input_type)),
            write=GetMessageClass(method.output_type).SerializeToString,
            pool=(own_pools or {}).get(method.name, pool),
            needs=needs,
            takes_stream=method.client_streaming,
            gives_stream=method.server_streaming,
            closed=closed,
        )
        for method in service.methods
    ]


def _parser(message: Any) -> Callable[[bytes], Any]:
    def parse(request: bytes) -> Any:
        try:
            return message.FromString(request)
        except DecodeError:
            raise InvalidInputError(f"the request is not a valid {message.DESCRIPTOR.full_name}.") from None

    return parse


class Gate:
    """A transport has a call's record made, and asks for a `refusal` before it reads the request. It holds a
    place in the route's pool from then until it has the `answer`, or the last of the `answers`. Each of the
    three that ends the call also ends its record.
    """

    def __init__(
        self,
        credentials: Credentials,
        root: Path,
        backlog: Backlog,
        recorder: Recorder,
        unknown: Callable[[str], HowfarError] = UnknownOracleError,
    ) -> None:
        """`unknown` gives the error for an oracle that is not there."""
        self.credentials = credentials
        self._root = root
        self._backlog = backlog
        self._recorder = recorder
        self._unknown = unknown

    def record(self, rpc: str, path: str, headers: Headers) -> CallRecord:
        credentials, authorization = self.credentials, headers.get("authorization")
        token = (authorization and credentials.tokens.find(authorization)) or credentials.anonymous
        return self._recorder.begin(rpc, path, headers, token)

    def refusal(self, route: Route, record: CallRecord, behind: bool | None = None) -> Failure | None:
        """A transport other than gRPC says itself whether it is `behind` with its queue."""
        if self._backlog.is_probe(record.authorization):
            return Failure(grpc.StatusCode.CANCELLED, None)
        if behind is None:
            behind = self._backlog.take(route.path)
        pool, error = route.pool, self._denial(record) if route.needs > record.token.rights else route.closed
        if error is None and (pool.is_full() or (behind and pool.sheds)):
            error = OverloadedError(pool.when_full)
        if error is None:
            return None
        record.end((code := kind_of(error).code).name)
        return Failure(code, error)

    def answer(self, route: Route, record: CallRecord, request: Any, call: Call) -> bytes | Failure:
        """`request` is bytes, or an iterator of them if the route takes a stream. May raise NeedsThread."""
        began = perf_counter()
        try:
            reply = route.write(self._handle(route, record, request, call))
        except Exception as error:
            failure = self._failure(error, call)
            record.end(failure.code.name, perf_counter() - began)
            return failure
        record.end("OK", perf_counter() - began)
        return reply

    def answers(
        self, route: Route, record: CallRecord, request: Any, call: Call
    ) -> Generator[bytes | Failure, None, None]:
        """As `answer`, for a route that gives a stream. A failure comes last. Close it to stop early."""
        began, failure = perf_counter(), None
        try:
            yield from map(route.write, self._handle(route, record, request, call))
        except GeneratorExit:
            record.end(_gone(call).code.name, perf_counter() - began)
            raise
        except Exception as error:
            failure = self._failure(error, call)
        record.end(failure.code.name if failure else "OK", perf_counter() - began)
        if failure:
            yield failure

    def _handle(self, route: Route, record: CallRecord, request: Any, call: Call) -> Any:
        CURRENT_RECORD.set(record)
        watch(partial(take_time, call))  # a search that goes on and on leaves its place, and heeds the caller
        if call is not IN_PLACE:
            CURRENT_CALL.set(call)
            UNDER_WAY.add(record)
            if not call.is_active():
                raise CallerGoneError
        parse = route.parse
        if record.token.oracles or route.needs is Rights.ADMIN:
            parse = partial(self._parse_and_check, route, record)
        return route.handler(map(parse, request) if route.takes_stream else parse(request), call)

    def _parse_and_check(self, route: Route, record: CallRecord, request: Any) -> Any:
        """A query's oracle goes on its record when it is found. That of a change need not exist."""
        message = route.parse(request)
        if route.needs is Rights.ADMIN and is_oracle_name(name := getattr(message, "oracle", "")):
            record.oracle = name
        if record.token.oracles:
            # Over HTTP, the messages of a stream come in one request.
            if isinstance(message, Iterator):
                return map(partial(in_scope, record.token, self._unknown), message)
            in_scope(record.token, self._unknown, message)
        return message

    def _denial(self, record: CallRecord) -> HowfarError:
        if record.authorization is None:
            return UnauthenticatedError("this call needs a token. Send one as 'authorization: Bearer TOKEN'.")
        if self.credentials.tokens.find(record.authorization) is None:
            return UnauthenticatedError("this server does not know the call's token.")
        return PermissionDeniedError("this call needs an admin token, and the one given may only query.")

    def _failure(self, error: Exception, call: Call) -> Failure:
        if isinstance(error, CallerGoneError | grpc.RpcError):
            return _gone(call)
        shown = without(self._root, as_howfar_error(error))
        # Its traceback would keep the call's buffers and its generation until a full collection.
        return Failure(kind_of(shown).code, shown.with_traceback(None))


def without(root: Path, error: HowfarError) -> HowfarError:
    """The same error, with stores called by their names: callers know nothing of the server's paths."""
    if len(error.args) == 1 and root.name and f"{root}/" in str(error):
        return type(error)(str(error).replace(f"{root}/", ""))
    return error


def _gone(call: Call) -> Failure:
    late = call.time_remaining() < _DEADLINE_SLACK
    return Failure(grpc.StatusCode.DEADLINE_EXCEEDED if late else grpc.StatusCode.CANCELLED, None)
