"""Which web pages may call the server."""

from __future__ import annotations

from collections.abc import Iterable
from http import HTTPStatus

from howfar_model.errors import PermissionDeniedError
from howfar_server.web.messages import RefusedError, Request, shown

_PREFLIGHT = {
    b"access-control-allow-methods": b"GET, HEAD, POST",
    b"access-control-max-age": b"7200",
}


class Origins:
    """A call from another origin is refused, not just hidden from the page: it would still cost its work."""

    def __init__(self, listed: Iterable[str]) -> None:
        self._listed = {origin.encode() for origin in listed}

    def admit(self, request: Request) -> None:
        headers, reply = request.headers, request.reply_headers
        if self._listed:
            reply[b"vary"] = b"origin"
        if (origin := headers.get(b"origin")) is None or origin.partition(b"://")[2] == headers.get(b"host"):
            return
        if origin not in self._listed and b"*" not in self._listed:
            cause = f"pages from {shown(origin)} may not call this server. List the origin in --http-origins."
            raise RefusedError(HTTPStatus.FORBIDDEN, PermissionDeniedError(cause))
        reply[b"access-control-allow-origin"] = origin if origin in self._listed else b"*"
        reply[b"access-control-expose-headers"] = b"howfar-generation, retry-after"
        if request.method == "OPTIONS":
            reply |= _PREFLIGHT
            reply[b"access-control-allow-headers"] = headers.get(b"access-control-request-headers", b"")
