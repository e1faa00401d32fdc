"""The ASGI application: it finds each request's endpoint, and takes it through the gate."""

from __future__ import annotations

import re
from http import HTTPStatus
from typing import Any

from howfar_proto.status import kind_of
from howfar_server import rpcs
from howfar_server.settings import Settings
from howfar_server.web.admission import Admission
from howfar_server.web.connection import ARRIVAL
from howfar_server.web.exchange import Exchange, Receive, Send
from howfar_server.web.messages import Api, RefusedError, Reply, Request
from howfar_server.web.origins import Origins
from howfar_server.worker.calls import CallerGoneError
from howfar_server.worker.gate import Gate
from howfar_server.worker.records import HEADERS, CallRecord

_SERVING = Reply(HTTPStatus.OK, b'{"status":"SERVING"}')
_NOT_SERVING = Reply(HTTPStatus.SERVICE_UNAVAILABLE, b'{"status":"NOT_SERVING"}')
_HEADERS = [(name, name.encode()) for name in HEADERS]
_AUTHORITY = re.compile(rb"\Ahttps?://[^/]*", re.IGNORECASE)
_RPC = re.compile(rb"/\w+\.")  # a service's name has its package in front


class App:
    def __init__(self, settings: Settings, gate: Gate, admission: Admission, connect: Api, osrm: Api) -> None:
        self._max_message, self._gate, self._admission = settings.max_message, gate, admission
        self._connect, self._osrm = connect, osrm
        self._origins = Origins(settings.http_origins)
        self.is_draining = False
        self.calls: set[object] = set()
        """Those that are past the gate, the ones that wait for their callers included."""

    def refusal(self, target: bytes, refused: RefusedError, record: CallRecord | None = None) -> Reply:
        (record or self._gate.record(rpcs.OTHER, "", {})).end(kind_of(refused.error).code.name)
        return self._api(target).refusal(refused)

    def _api(self, target: bytes) -> Api:
        return self._connect if _RPC.match(target) else self._osrm

    async def __call__(self, scope: dict[str, Any], receive: Receive, send: Send) -> None:
        connection, target, ticket = scope[ARRIVAL]
        if target[:1] != b"/":
            target = _AUTHORITY.sub(b"", target)
        request, record = Request(scope["method"], target, sent := dict(scope["headers"])), None
        headers = {name: sent[key].decode("latin-1") for name, key in _HEADERS if key in sent}
        exchange, gate, behind = (
            Exchange(connection, request, receive, send),
            self._gate,
            self._admission.take(ticket),
        )
        if self.is_draining:
            request.reply_headers[b"connection"] = b"close"
        try:
            self._origins.admit(request)
            if reply := self._reply_without_call(request):
                return await exchange.reply(reply)
            endpoint = self._api(target).endpoint(request)
            route = endpoint.route
            record = exchange.record = gate.record(route.rpc, route.path, headers)
            if failure := gate.refusal(route, record, behind):
                return await exchange.end(endpoint, failure)
            self.calls.add(exchange)
            await exchange.read(self._max_message)
            outcome = exchange.try_in_place(gate, endpoint)
            # The pool may have filled while the body came.
            if outcome is None and (outcome := gate.refusal(route, record, behind)) is None:
                return await exchange.answer_in_pool(gate, endpoint)
            await exchange.end(endpoint, outcome)
        except RefusedError as refused:
            record = record or gate.record(rpcs.OTHER, "", headers)
            await exchange.reply(self.refusal(target, refused, record))
        except CallerGoneError:
            exchange.record.end("CANCELLED")
        finally:
            self.calls.discard(exchange)

    def _reply_without_call(self, request: Request) -> Reply | None:
        if request.method == "OPTIONS":
            request.reply_headers[b"allow"] = b"GET, HEAD, POST, OPTIONS"
            return Reply(HTTPStatus.OK, b"{}")
        if request.target.startswith(b"/healthz") and request.target[8:9] in b"?":
            return _NOT_SERVING if self.is_draining else _SERVING
        return None
