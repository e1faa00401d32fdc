"""Errors in OSRM's shape."""

from __future__ import annotations

from http import HTTPStatus

import orjson

from howfar_model.errors import HowfarError, InvalidInputError, LimitError, UnknownOracleError
from howfar_proto.status import describe, kind_of
from howfar_server.web.messages import Reply, http_status
from howfar_server.worker.limits import TooLongError


class OsrmError(InvalidInputError):
    """Each class is named for its code."""


class InvalidUrl(OsrmError): ...


class InvalidService(OsrmError): ...


class InvalidVersion(OsrmError): ...


class InvalidMethod(OsrmError): ...


class InvalidContentType(OsrmError): ...


class InvalidQuery(OsrmError):
    """It cannot be read."""


class InvalidOptions(OsrmError):
    """It can be read, but its parts do not fit together."""


class InvalidValue(OsrmError): ...


class NoSegment(OsrmError): ...


class NoRoute(OsrmError): ...


class NotImplementedHere(OsrmError):
    """Python has taken the name."""


_CODES: dict[type[HowfarError], str] = {
    NotImplementedHere: "NotImplemented",
    LimitError: "TooBig",
    TooLongError: "TooBig",
    UnknownOracleError: "InvalidValue",
    InvalidInputError: "InvalidValue",
}


def failed(error: HowfarError, status: int | None = None) -> Reply:
    """What OSRM has no code for, such as overload, gets the reason that gRPC gives: `Overloaded`."""
    kind = kind_of(error)
    if type(error) in _CODES:
        code, status = _CODES[type(error)], HTTPStatus.BAD_REQUEST
    else:
        code = type(error).__name__ if isinstance(error, OsrmError) else kind.reason.title().replace("_", "")
    return Reply(status or http_status(error), orjson.dumps({"code": code, "message": describe(error)[0]}))
