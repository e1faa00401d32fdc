"""From the head of a request to one of the services."""

from __future__ import annotations

from functools import partial
from http import HTTPStatus
from typing import Any

import orjson

from howfar_server import rpcs
from howfar_server.tokens import Rights
from howfar_server.web.messages import JSON, Endpoint, RefusedError, Reply, Request, shown
from howfar_server.web.osrm import errors
from howfar_server.web.osrm.options import OPTIONS
from howfar_server.web.osrm.questions import FORMS, PATH, read_question
from howfar_server.web.osrm.services import Services
from howfar_server.worker.gate import Route
from howfar_server.worker.pools import Pool

_LACKING = (b"match", b"trip", b"tile")
_OFFERED = f"It has {', '.join(OPTIONS)}."
_JSON_TEXT = JSON + b"; charset=UTF-8"


class Osrm:
    def __init__(self, services: Services, pool: Pool, max_batch: int) -> None:
        def endpoint(service: str) -> Endpoint:
            parse: Any = partial(read_question, max_batch=max_batch)
            in_parts = service == "table"
            route = Route(
                path=f"/{service}",
                rpc=rpcs.of_osrm(service),
                handler=getattr(services, service),
                parse=parse,
                write=bytes if in_parts else partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY),
                pool=pool,
                needs=Rights.QUERY,
                gives_stream=in_parts,
            )
            return Endpoint(route, errors.failed, _JSON_TEXT)

        self._endpoints = {service.encode(): endpoint(service) for service in OPTIONS}

    def endpoint(self, request: Request) -> Endpoint:
        if request.method not in ("GET", "HEAD", "POST"):
            request.reply_headers[b"allow"] = b"GET, HEAD, POST"
            wrong = errors.InvalidMethod(f"send the request by GET or POST, not by {request.method}.")
            raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, wrong)
        endpoint = self._endpoint_at(request.target)
        if request.method == "POST" and request.media_type != JSON:
            cause = f"the content-type must be {JSON.decode()}, not {shown(request.media_type)}."
            raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, errors.InvalidContentType(cause))
        return endpoint

    def _endpoint_at(self, target: bytes) -> Endpoint:
        error: errors.OsrmError
        if (path := PATH.match(target)) is None:
            error = errors.InvalidUrl(f"{shown(target)} is no URL of this server. {FORMS}")
        elif path[1] in _LACKING:
            error = errors.NotImplementedHere(
                f"howfar does not offer the {path[1].decode()} service. {_OFFERED}"
            )
        elif path[1] not in self._endpoints:
            error = errors.InvalidService(f"this server has no service {shown(path[1])}. {_OFFERED}")
        elif int(path[2]) != 1:
            error = errors.InvalidVersion(f"the version must be v1, not v{int(path[2])}.")
        else:
            return self._endpoints[path[1]]
        raise RefusedError(HTTPStatus.BAD_REQUEST, error)

    def refusal(self, refused: RefusedError) -> Reply:
        return errors.failed(refused.error, refused.status)
