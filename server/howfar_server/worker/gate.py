"""What every call passes through, whichever way it came in: rights, admission, errors and metrics."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from howfar_model.errors import (
    HowfarError,
    InvalidInputError,
    OverloadedError,
    PermissionDeniedError,
    UnauthenticatedError,
)
from howfar_proto.status import Status, kind_of, status_of
from howfar_server import counters
from howfar_server.credentials import Credentials, Rights
from howfar_server.link import as_howfar_error
from howfar_server.worker.backlog import Backlog
from howfar_server.worker.calls import CURRENT_CALL, IN_PLACE, Call, CallerGoneError
from howfar_server.worker.pools import Pool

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
    """A transport asks for a `refusal` before it reads a request, and holds a place in the route's pool
    from then until it has the `answer`, or the last of the `answers`. Each call is counted here, once.
    """

    def __init__(self, credentials: Credentials, root: Path, backlog: Backlog) -> None:
        self.credentials = credentials
        self._root = root
        self._backlog = backlog

    def refusal(self, route: Route, authorization: str | None, behind: bool | None = None) -> Failure | None:
        """A transport other than gRPC says itself whether it is `behind` with its queue."""
        if self._backlog.is_probe(authorization):
            return Failure(grpc.StatusCode.CANCELLED, None)
        pool, error = route.pool, None
        if behind is None:
            behind = self._backlog.take(route.path)
        if route.needs > self.credentials.anonymous:
            error = self._denial(route.needs, authorization)
        error = error or route.closed
        if error is None and (pool.is_full() or (behind and pool.sheds)):
            error = OverloadedError(pool.when_full)
        if error is None:
            return None
        counters.count_call(route.rpc, (code := kind_of(error).code).name, None)
        return Failure(code, error)

    def answer(self, route: Route, request: Any, call: Call) -> bytes | Failure:
        """`request` is bytes, or an iterator of them if the route takes a stream. May raise NeedsThread."""
        began = perf_counter()
        try:
            reply = route.write(_handle(route, request, call))
        except Exception as error:
            failure = self._failure(error, call)
            counters.count_call(route.rpc, failure.code.name, perf_counter() - began)
            return failure
        counters.count_call(route.rpc, "OK", perf_counter() - began)
        return reply

    def answers(self, route: Route, request: Any, call: Call) -> Generator[bytes | Failure, None, None]:
        """As `answer`, for a route that gives a stream. A failure comes last. Close it to stop early."""
        began, failure = perf_counter(), None
        try:
            yield from map(route.write, _handle(route, request, call))
        except GeneratorExit:
            counters.count_call(route.rpc, _gone(call).code.name, perf_counter() - began)
            raise
        except Exception as error:
            failure = self._failure(error, call)
        counters.count_call(route.rpc, failure.code.name if failure else "OK", perf_counter() - began)
        if failure:
            yield failure

    def _denial(self, needs: Rights, authorization: str | None) -> HowfarError | None:
        if authorization is None:
            return UnauthenticatedError("this call needs a token. Send one as 'authorization: Bearer TOKEN'.")
        if (rights := self.credentials.rights_of(authorization)) is None:
            return UnauthenticatedError("this server does not know the call's token.")
        if rights < needs:
            return PermissionDeniedError("this call needs an admin token, and the one given may only query.")
        return None

    def _failure(self, error: Exception, call: Call) -> Failure:
        if isinstance(error, CallerGoneError | grpc.RpcError):
            return _gone(call)
        shown = without(self._root, as_howfar_error(error))
        # Its traceback would keep the call's buffers and its generation until a full collection.
        return Failure(kind_of(shown).code, shown.with_traceback(None))


def _handle(route: Route, request: Any, call: Call) -> Any:
    if call is not IN_PLACE:
        CURRENT_CALL.set(call)
        if not call.is_active():
            raise CallerGoneError
    return route.handler(map(route.parse, request) if route.takes_stream else route.parse(request), call)


def without(root: Path, error: HowfarError) -> HowfarError:
    """The same error, with stores called by their names: callers know nothing of the server's paths."""
    if len(error.args) == 1 and root.name and f"{root}/" in str(error):
        return type(error)(str(error).replace(f"{root}/", ""))
    return error


def _gone(call: Call) -> Failure:
    late = call.time_remaining() < _DEADLINE_SLACK
    return Failure(grpc.StatusCode.DEADLINE_EXCEEDED if late else grpc.StatusCode.CANCELLED, None)
