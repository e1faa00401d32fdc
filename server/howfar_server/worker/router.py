"""What every call passes through: rights, admission, errors and metrics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from howfar_model.errors import (
    HowfarError,
    InvalidInputError,
    OverloadedError,
    PermissionDeniedError,
    UnauthenticatedError,
)
from howfar_proto.status import status_of
from howfar_server import tally
from howfar_server.credentials import Credentials, Rights
from howfar_server.link import as_howfar_error
from howfar_server.worker.backlog import PROBE, Backlog
from howfar_server.worker.lanes import AtOnce, Lane

Context = grpc.ServicerContext
Handler = Any  # a grpc.RpcMethodHandler

CURRENT_CALL: ContextVar[Context] = ContextVar("call")
"""For code that the library calls back."""
_HANDLERS = {
    (False, False): grpc.unary_unary_rpc_method_handler,
    (False, True): grpc.unary_stream_rpc_method_handler,
    (True, False): grpc.stream_unary_rpc_method_handler,
    (True, True): grpc.stream_stream_rpc_method_handler,
}
_AT_ONCE = AtOnce()
_OK = grpc.StatusCode.OK
_DEADLINE_SLACK = 0.05  # the caller's clock starts first, and it hangs up when that one runs out


class CallerGoneError(Exception):
    """The call was cancelled, or its deadline has passed."""


def check_active(context: Context) -> None:
    """gRPC does not interrupt a handler, so a long one asks."""
    if not context.is_active():
        raise CallerGoneError


class _Route(NamedTuple):
    rpc: str
    handler: Handler
    lane: Lane
    needs: Rights
    closed: HowfarError | None


class Router(grpc.GenericRpcHandler):
    """Turns a call away before its request is read or a thread of its lane is taken."""

    def __init__(self, credentials: Credentials, root: Path, backlog: Backlog) -> None:
        self._backlog = backlog
        self._credentials = credentials
        self._root = root
        self._routes: dict[str, _Route] = {}

    def add(
        self,
        service: ServiceDescriptor,
        servicer: object,
        lane: Lane,
        needs: Rights,
        *,
        closed: HowfarError | None = None,
        own_lanes: dict[str, Lane] | None = None,
    ) -> None:
        """Route each RPC to the servicer's method of the same name, or answer all with `closed`."""
        for method in service.methods:
            its_lane = (own_lanes or {}).get(method.name, lane)
            handler = self._handler(method, getattr(servicer, method.name), its_lane)
            route = _Route(method.name, handler, its_lane, needs, closed)
            self._routes[f"/{service.full_name}/{method.name}"] = route

    def service(self, call: grpc.HandlerCallDetails) -> Handler:
        if (route := self._routes.get(call.method)) is None:
            if call.method == PROBE:
                self._backlog.probe_came()
            return None
        behind, lane = self._backlog.take(), route.lane
        error = self._denial(route.needs, call) if route.needs > self._credentials.anonymous else None
        error = error or route.closed
        if error is None and (lane.is_full() or (behind and lane.sheds)):
            error = OverloadedError(lane.when_full)
        if error is None:
            return route.handler

        def refuse(_: object, context: Context) -> Iterator[bytes]:
            tally.calls.append((route.rpc, self._fail(context, error), None))
            return iter(())

        refuse.experimental_thread_pool = _AT_ONCE  # type: ignore[attr-defined]
        return grpc.stream_stream_rpc_method_handler(refuse)

    def _denial(self, needs: Rights, call: grpc.HandlerCallDetails) -> HowfarError | None:
        header = next((str(value) for key, value in call.invocation_metadata if key == "authorization"), None)
        if header is None:
            return UnauthenticatedError("this call needs a token. Send one as 'authorization: Bearer TOKEN'.")
        if (rights := self._credentials.rights_of(header)) is None:
            return UnauthenticatedError("this server does not know the call's token.")
        if rights < needs:
            return PermissionDeniedError("this call needs an admin token, and the one given may only query.")
        return None

    def _handler(
        self, method: MethodDescriptor, behave: Callable[[Any, Context], Any], lane: Lane
    ) -> Handler:
        """Messages are parsed and written here, in the lane's thread, rather than in gRPC's only one."""
        rpc, request_class = method.name, GetMessageClass(method.input_type)

        def parse_one(request: bytes) -> Message:
            try:
                return request_class.FromString(request)
            except DecodeError:
                raise InvalidInputError(
                    f"the request is not a valid {method.input_type.full_name}."
                ) from None

        parse: Callable[[Any], Any] = (
            (lambda many: map(parse_one, many)) if method.client_streaming else parse_one
        )

        def end(code: grpc.StatusCode, began: float) -> None:
            lane.leave()
            tally.calls.append((rpc, code, perf_counter() - began))

        def reply(request: Any, context: Context) -> bytes:
            began = perf_counter()
            CURRENT_CALL.set(context)
            try:
                response: bytes = behave(parse(request), context).SerializeToString()
            except Exception as error:
                end(code := self._fail(context, error), began)
                context.abort(code, context.details())  # type: ignore[attr-defined]
            end(_OK, began)
            return response

        def stream(request: Any, context: Context) -> Iterator[bytes]:
            began, code = perf_counter(), None
            CURRENT_CALL.set(context)
            try:
                for response in behave(parse(request), context):
                    yield response.SerializeToString()
                code = _OK
            except Exception as error:
                code = self._fail(context, error)
            finally:
                end(code or _why_gone(context), began)

        behaviour = stream if method.server_streaming else reply
        behaviour.experimental_thread_pool = lane  # type: ignore[union-attr]
        return _HANDLERS[method.client_streaming, method.server_streaming](behaviour)

    def _fail(self, context: Context, error: Exception) -> grpc.StatusCode:
        if isinstance(error, CallerGoneError | grpc.RpcError):
            code = _why_gone(context)
            context.set_code(code)
            context.set_details("the caller has gone.")
            return code
        status = status_of(without(self._root, as_howfar_error(error)))
        context.set_trailing_metadata(status.trailing_metadata)
        context.set_code(status.code)
        context.set_details(status.details)
        return status.code


def without(root: Path, error: HowfarError) -> HowfarError:
    """The same error, with stores called by their names: callers know nothing of the server's paths."""
    if len(error.args) == 1 and root.name and f"{root}/" in str(error):
        return type(error)(str(error).replace(f"{root}/", ""))
    return error


def _why_gone(context: Context) -> grpc.StatusCode:
    late = context.time_remaining() < _DEADLINE_SLACK
    return grpc.StatusCode.DEADLINE_EXCEEDED if late else grpc.StatusCode.CANCELLED
