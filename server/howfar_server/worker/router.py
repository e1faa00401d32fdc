"""gRPC calls by grpcio's public API. Each is answered on a thread of its pool."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, cast

import grpc

from howfar_server.worker.gate import Failure, Gate, Route
from howfar_server.worker.pause import Pause, Pausing
from howfar_server.worker.pools import AtOnce
from howfar_server.worker.records import CallRecord

Context = grpc.ServicerContext
Handler = Any  # a grpc.RpcMethodHandler

_HANDLERS = {
    (False, False): grpc.unary_unary_rpc_method_handler,
    (False, True): grpc.unary_stream_rpc_method_handler,
    (True, False): grpc.stream_unary_rpc_method_handler,
    (True, True): grpc.stream_stream_rpc_method_handler,
}
_AT_ONCE = AtOnce()


class Router(grpc.GenericRpcHandler):
    """Turns a call away before its request is read or a thread of its pool is taken."""

    def __init__(self, gate: Gate, routes: Iterable[Route], pause: Pause) -> None:
        self._gate = gate
        self._routes = {route.path: route for route in routes}
        self._executors = {path: Pausing(route.pool, pause) for path, route in self._routes.items()}

    def service(self, call: grpc.HandlerCallDetails) -> Handler:
        if call.method not in self._routes:
            return None
        route, metadata = self._routes[call.method], cast(Any, call.invocation_metadata)
        record = self._gate.record(route.rpc, route.path, dict(metadata))
        if (failure := self._gate.refusal(route, record)) is None:
            return self._handler(route, record)

        def refuse(_: object, context: Context) -> Iterator[bytes]:
            _end(context, failure)
            return iter(())

        refuse.experimental_thread_pool = _AT_ONCE  # type: ignore[attr-defined]
        return grpc.stream_stream_rpc_method_handler(refuse)

    def _handler(self, route: Route, record: CallRecord) -> Handler:
        """Messages are parsed and written in the pool's thread, rather than in gRPC's only one."""

        def reply(request: Any, context: Context) -> bytes:
            answer = self._gate.answer(route, record, request, context)
            route.pool.leave()
            if isinstance(answer, Failure):
                _end(context, answer)
                context.abort(answer.code, context.details())  # type: ignore[attr-defined]
            return answer

        def stream(request: Any, context: Context) -> Iterator[bytes]:
            with closing(self._gate.answers(route, record, request, context)) as answers:
                for answer in answers:
                    if isinstance(answer, Failure):
                        _end(context, answer)
                    else:
                        yield answer
            route.pool.leave()

        behaviour = stream if route.gives_stream else reply
        behaviour.experimental_thread_pool = self._executors[route.path]  # type: ignore[union-attr]
        return _HANDLERS[route.takes_stream, route.gives_stream](behaviour)


def _end(context: Context, failure: Failure) -> None:
    status = failure.status()
    context.set_trailing_metadata(status.trailing_metadata)
    context.set_code(status.code)
    context.set_details(status.details)
