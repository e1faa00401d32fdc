"""Plain HTTP calls, and raw sockets for the requests that no client would send."""

import contextlib
import http.client
import json
import socket
from typing import NamedTuple

from tests.roads.towns import DEGREES_A_BLOCK

SERVICE = "/howfar.v1.QueryService"
JSON = {"content-type": "application/json"}
HTTP = {"http": "127.0.0.1:0"}


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body, parse_constant=lambda name: 1 / 0)  # NaN and Infinity are not JSON


def fetch(address, target, body=None, headers=None, method=None, tls=None):
    """A body that is not bytes is sent as JSON."""
    kind = {"context": tls} if tls else {}
    opened = (http.client.HTTPSConnection if tls else http.client.HTTPConnection)(address, timeout=60, **kind)
    with contextlib.closing(opened) as connection:
        text = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        sent = (JSON if body is not None else {}) | (headers or {})
        connection.request(method or ("GET" if body is None else "POST"), target, text, sent)
        return _whole(connection.getresponse())


def call(server, rpc, body=None, headers=None, tls=None, **fields):
    return fetch(server.http, f"{SERVICE}/{rpc}", fields if body is None else body, headers, tls=tls)


def one_pair(server, **options):
    return call(server, "Query", oracle="line", source="0", target="7", **options)


def raw(server, sent=b"", small_window=False):
    """A socket that has sent these bytes."""
    host, port = server.http.rsplit(":", 1)
    caller = socket.socket()
    caller.settimeout(60)
    if small_window:
        caller.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    caller.connect((host, int(port)))
    caller.sendall(sent)
    return caller


def posting(rpc, body, *headers):
    """The bytes of a call."""
    text = json.dumps(body).encode()
    lines = [
        f"POST {SERVICE}/{rpc} HTTP/1.1",
        "content-type: application/json",
        f"content-length: {len(text)}",
    ]
    return "\r\n".join([*lines, *headers, "", ""]).encode() + text


def answer_on(caller):
    response = http.client.HTTPResponse(caller)
    response.begin()
    return _whole(response)


def rest_of(caller):
    """All that comes until the connection ends, however it does."""
    chunks = []
    with contextlib.suppress(ConnectionError):
        while chunk := caller.recv(1 << 20):
            chunks.append(chunk)
    return b"".join(chunks)


def _whole(response):
    return Answer(response.status, response.headers, response.read())


def at(*spots):
    """Coordinates for a URL, from blocks east and north in a town."""
    return ";".join(f"{east * DEGREES_A_BLOCK:.7f},{north * DEGREES_A_BLOCK:.7f}" for east, north in spots)


def large_table(side, options="annotations=duration,distance"):
    """The URL of a table whose point i lies i / side of a block along the town's first street."""
    return f"/table/v1/town/{at(*((1 + i / side, 0) for i in range(side)))}?{options}"
