"""A service by the Connect protocol: each of its RPCs, in JSON and in protobuf's own encoding.

Connect frames the messages of a stream. So that curl can make every call, plain JSON is taken for those too:
a stream is then an array.
"""

from __future__ import annotations

import base64
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl

import orjson
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.descriptor_pb2 import MethodOptions

from howfar_model.errors import HowfarError, InvalidInputError
from howfar_proto.status import describe, kind_of
from howfar_server import rpcs
from howfar_server.web import proto_json
from howfar_server.web.compression import is_gzip, plain_body, unpacked
from howfar_server.web.exchange import error_of
from howfar_server.web.messages import JSON, Endpoint, Parts, RefusedError, Reply, Request, http_status, shown
from howfar_server.worker.gate import Failure, Route

_PROTO, _FRAMED_JSON, _FRAMED_PROTO = (
    b"application/proto",
    b"application/connect+json",
    b"application/connect+proto",
)
_FRAME = struct.Struct(">BI")
"""Flags, and the length of the message that follows."""
_COMPRESSED, _LAST_FRAME = 1, 2


class Connect:
    """`routes` are those of gRPC for the same service."""

    def __init__(self, service: ServiceDescriptor, routes: Iterable[Route], max_batch: int) -> None:
        self._service = service
        self._posted: dict[bytes, dict[bytes, Endpoint]] = {}
        self._fetched: dict[bytes, dict[bytes, Endpoint]] = {}
        for route in routes:
            method, path = service.methods_by_name[route.rpc], route.path.encode()
            encodings = _Encodings(method, replace(route, rpc=rpcs.of_connect(route.rpc)), max_batch)
            streams = route.takes_stream or route.gives_stream
            self._posted[path] = encodings.of_stream() if streams else encodings.of_one(plain_body)
            if not streams and method.GetOptions().idempotency_level == MethodOptions.NO_SIDE_EFFECTS:
                self._fetched[path] = encodings.of_one(_message_in_url)

    def endpoint(self, request: Request) -> Endpoint:
        path = request.target.partition(b"?")[0]
        if path not in self._posted:
            names = ", ".join(self._service.methods_by_name)
            cause = f"{shown(path)} is not offered over HTTP. Only {self._service.full_name} is: {names}."
            raise RefusedError(HTTPStatus.NOT_FOUND, InvalidInputError(cause))
        if request.method == "POST":
            offered, wanted, what = self._posted[path], request.media_type, "content-type"
        elif request.method == "GET" and path in self._fetched:
            encoding = _parameters(request).get(b"encoding", b"json")
            offered, wanted, what = self._fetched[path], b"application/" + encoding, "encoding"
        else:
            request.reply_headers[b"allow"] = b"GET, POST" if path in self._fetched else b"POST"
            cause = f"send this call by POST, not by {request.method}."
            raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, InvalidInputError(cause))
        if wanted not in offered:
            cause = f"the {what} must be {b' or '.join(offered).decode()}, not {shown(wanted)}."
            raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, InvalidInputError(cause))
        return offered[wanted]

    def refusal(self, refused: RefusedError) -> Reply:
        described = _described(refused.error)
        if refused.status == HTTPStatus.NOT_FOUND:
            described = {"code": "unimplemented", "message": described["message"]}
        return Reply(refused.status, orjson.dumps(described))


class _Encodings:
    """The endpoints of one RPC, by content type."""

    def __init__(self, method: MethodDescriptor, route: Route, max_batch: int) -> None:
        self._route = route
        self._json = partial(proto_json.parse_json, max_batch=max_batch)
        self._read, self._write = proto_json.reader(method.input_type), proto_json.writer(method.output_type)

    def of_one(self, message_of: Callable[[Request], bytes]) -> dict[bytes, Endpoint]:
        route, read, json = self._route, self._read, self._json
        as_json = self._with(lambda request: read(json(message_of(request))), self._write)
        as_proto = self._with(lambda request: route.parse(message_of(request)), route.write)
        return {JSON: Endpoint(as_json, _failed), _PROTO: Endpoint(as_proto, _failed, _PROTO)}

    def of_stream(self) -> dict[bytes, Endpoint]:
        def framed(kind: bytes, parse: Callable[[bytes], Any], write: Callable[[Any], bytes]) -> Endpoint:
            route = self._with(lambda request: self._given(map(parse, _unframed(request))), write)
            return Endpoint(route, partial(_failed_stream, kind), kind, _framed)

        return {
            JSON: Endpoint(self._with(self._plain, self._write), _failed, JSON, _as_array),
            _FRAMED_JSON: framed(_FRAMED_JSON, lambda text: self._read(self._json(text)), self._write),
            _FRAMED_PROTO: framed(_FRAMED_PROTO, self._route.parse, self._route.write),
        }

    def _with(self, parse: Callable[[Any], Any], write: Callable[[Any], bytes]) -> Route:
        return replace(self._route, parse=parse, write=write, takes_stream=False)

    def _plain(self, request: Request) -> Any:
        value = self._json(plain_body(request))
        is_array = self._route.takes_stream and isinstance(value, list)
        return self._given(map(self._read, value if is_array else [value]))

    def _given(self, messages: Iterator[Any]) -> Any:
        """What the handler takes."""
        if self._route.takes_stream:
            return messages
        if (message := next(messages, None)) is None or next(messages, None) is not None:
            raise InvalidInputError("this RPC takes exactly one message.")
        return message


def _parameters(request: Request) -> dict[bytes, bytes]:
    pairs = parse_qsl(request.target.partition(b"?")[2].decode("latin-1"), True, encoding="latin-1")
    return {name.encode("latin-1"): value.encode("latin-1") for name, value in pairs}


def _message_in_url(request: Request) -> bytes:
    parameters = _parameters(request)
    if (message := parameters.get(b"message")) is None:
        raise InvalidInputError("a call by GET needs its request in the URL, as in ?message={}.")
    if parameters.get(b"base64") == b"1":
        message = _from_base64(message)
    return unpacked(message, request.max_message) if is_gzip(parameters.get(b"compression")) else message


def _from_base64(message: bytes) -> bytes:
    try:
        return base64.b64decode(message.rstrip(b"=") + b"=" * (-len(message.rstrip(b"=")) % 4), b"-_", True)
    except ValueError:
        raise InvalidInputError("the message in the URL is not valid base64.") from None


def _unframed(request: Request) -> Iterator[bytes]:
    body, stop, before = plain_body(request), 0, 0
    known_flags = (0, _COMPRESSED) if is_gzip(request.headers.get(b"connect-content-encoding")) else (0,)
    while stop < len(body):
        flags, size = _FRAME.unpack(body[stop : stop + _FRAME.size].ljust(_FRAME.size, b"\xff"))
        start, stop = stop + _FRAME.size, stop + _FRAME.size + size
        if flags not in known_flags or stop > len(body):
            raise InvalidInputError(
                "each message of a stream must be whole, after a zero byte and its length in four bytes. "
                "That byte may be 1 for gzip, if connect-content-encoding says so. "
                "Without such frames, send it as application/json."
            )
        message = unpacked(body[start:stop], request.max_message, before) if flags else body[start:stop]
        before += len(message)
        yield message


def _framed(parts: Parts) -> Parts:
    error = None
    for part in parts:
        if isinstance(part, Failure):
            error = error_of(part)
        else:
            yield _FRAME.pack(0, len(part)) + part
    yield _last_frame(error)


def _last_frame(error: HowfarError | None) -> bytes:
    ending = orjson.dumps({"error": _described(error)} if error else {})
    return _FRAME.pack(_LAST_FRAME, len(ending)) + ending


def _as_array(parts: Parts) -> Parts:
    before = b"["
    for part in parts:
        yield part if isinstance(part, Failure) else before + part
        before = b",\n"
    yield b"[]" if before == b"[" else b"]"


def _failed(error: HowfarError) -> Reply:
    return Reply(http_status(error), orjson.dumps(_described(error)))


def _failed_stream(content_type: bytes, error: HowfarError) -> Reply:
    return Reply(HTTPStatus.OK, _last_frame(error), content_type)


def _described(error: HowfarError) -> dict[str, Any]:
    message, info = describe(error)
    detail = {
        "type": info.DESCRIPTOR.full_name,
        "value": base64.b64encode(info.SerializeToString()).rstrip(b"=").decode(),
        "debug": {"reason": info.reason, "domain": info.domain, "metadata": dict(info.metadata)},
    }
    return {"code": kind_of(error).code.name.lower(), "message": message, "details": [detail]}
