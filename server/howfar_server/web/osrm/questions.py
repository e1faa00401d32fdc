"""What a request asks, from its URL or from its JSON."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import InvalidInputError
from howfar_model.points import Points, check_degrees
from howfar_server.web.compression import plain_body
from howfar_server.web.messages import Headers, Request, shown
from howfar_server.web.osrm import polyline
from howfar_server.web.osrm.errors import (
    InvalidOptions,
    InvalidQuery,
    InvalidUrl,
    InvalidValue,
    NotImplementedHere,
)
from howfar_server.web.osrm.options import OPTIONS, lacking
from howfar_server.web.proto_json import parse_json
from howfar_server.worker.requests import check_limit

PATH = re.compile(rb"/([A-Za-z0-9]+)/v([0-9]{1,9})/([A-Za-z0-9_.~%-]+)(?:/|\Z)")
"""The service, the version and the profile."""
FORMS = "Write /{service}/v1/{profile}/{coordinates}?{options}, or POST JSON to /{service}/v1/{profile}."

_EARTH = np.array([180.0, 90.0])
_FOREIGN = re.compile(rb"[^?-~0-9=,;:&().-]")
_DEGREES = rb"-?(?:[0-9]++(?:\.(?![a-z])[0-9]*+)?+|\.[0-9]++)"
_LIST = re.compile(rb"%b,%b(?:;%b,%b)*+" % ((_DEGREES,) * 4))
_POLYLINE = re.compile(rb"polyline(6?)\(([^)]*)\)")
_AFTER_COORDINATES = re.compile(rb"(?:\.(json|flatbuffers))?(?:\?(.+))?")


class Question(NamedTuple):
    profile: str
    line: polyline.Line
    """The coordinates."""
    options: dict[str, Any]
    """Those that were given, checked."""
    reply_headers: Headers

    @property
    def radii(self) -> NDArray[np.float64] | None:
        radii = self.options.get("radiuses")
        return (
            None if radii is None else np.nan_to_num(np.array(radii, np.float64), nan=np.inf, posinf=np.inf)
        )

    @property
    def directed(self) -> Points | None:
        """The coordinates with their `bearings` and `approaches`, if there are any."""
        bearings, sides = self.options.get("bearings"), self.options.get("approaches")
        if not (bearings or sides):
            return None
        headings = np.array([each or (np.nan, np.nan) for each in bearings or [None] * len(self.line)], float)
        lon, lat = self.line.T
        try:
            return Points(lon=lon, lat=lat, heading=headings[:, 0], heading_range=headings[:, 1], side=sides)
        except InvalidInputError:
            raise InvalidOptions(
                "bearings must be from 0 to 360 degrees, with ranges from 0 to 180."
            ) from None


def read_question(request: Request, max_batch: int) -> Question:
    """The request's path must match PATH, with a service that is on offer."""
    path = PATH.match(request.target)
    assert path
    service, rest = path[1].decode(), request.target[path.end() :]
    if bool(rest) == (request.method == "POST"):
        raise InvalidUrl(f"the URL {'goes on' if rest else 'ends'} after the profile. {FORMS}")
    line, options = _from_url(service, rest) if rest else _from_json(service, plain_body(request), max_batch)
    check_limit(len(line), "coordinates", max_batch, "--max-batch")
    _check_together(service, options, len(line))
    try:
        if np.count_nonzero(abs(line) > _EARTH):
            check_degrees(line[:, 0], line[:, 1], "coordinate {}".format)
    except InvalidInputError as error:
        raise (InvalidValue if service == "route" else InvalidOptions)(str(error)) from None
    return Question(unquote_to_bytes(path[3]).decode(errors="replace"), line, options, request.reply_headers)


def _from_url(service: str, text: bytes) -> tuple[polyline.Line, dict[str, Any]]:
    """A polyline may hold a question mark, so the query starts wherever the coordinates end."""
    text = unquote_to_bytes(text)
    if foreign := _FOREIGN.search(text):
        raise InvalidUrl(f"the URL cannot go on with {shown(text[foreign.start() :], 20)}. {FORMS}")
    coordinates = _LIST.match(text) or _POLYLINE.match(text)
    end = coordinates.end() if coordinates else 0
    if not coordinates or not (after := _AFTER_COORDINATES.fullmatch(text, end)):
        raise InvalidQuery(
            f"the coordinates cannot be read from {shown(text[end:], 30)} on. Write them in decimals as "
            "lon,lat;lon,lat, or as polyline(...) or polyline6(...)."
        )
    options = {"format": after[1].decode()} if after[1] else {}
    for pair in after[2].decode().split("&") if after[2] else ():
        name, _, value = pair.partition("=")
        options[name] = _option(service, name, value, is_text=True)
    if coordinates.re is _POLYLINE:
        return _decoded(coordinates), options
    return np.fromstring(coordinates[0].replace(b";", b","), sep=",").reshape(-1, 2), options


def _from_json(service: str, body: bytes, max_batch: int) -> tuple[polyline.Line, dict[str, Any]]:
    try:
        given = parse_json(body, max_batch)
    except InvalidInputError as error:
        raise InvalidQuery(str(error)) from None
    if not isinstance(given, dict) or "coordinates" not in given:
        raise InvalidQuery("the body must be a JSON object with the member coordinates.")
    line = _listed(given.pop("coordinates"))
    return line, {name: _option(service, name, value, is_text=False) for name, value in given.items()}


def _listed(given: Any) -> polyline.Line:
    if isinstance(given, str) and (encoded := _POLYLINE.fullmatch(given.encode())):
        return _decoded(encoded)
    if isinstance(given, list) and set(map(type, given)) <= {list} and set(map(len, given)) <= {2}:
        degrees = list(chain.from_iterable(given))
        if set(map(type, degrees)) <= {int, float}:
            return np.array(degrees, np.float64).reshape(-1, 2)
    raise InvalidQuery('coordinates must be a list of [lon, lat], or "polyline(...)" or "polyline6(...)".')


def _decoded(encoded: re.Match[bytes]) -> polyline.Line:
    return polyline.decode(encoded[2], 6 if encoded[1] else 5)


def _option(service: str, name: str, value: Any, *, is_text: bool) -> Any:
    if (option := OPTIONS[service].get(name)) is None:
        raise InvalidQuery(f"{service} has no option {shown(name)}. It has {', '.join(OPTIONS[service])}.")
    with suppress(ValueError):
        return option.checked(option.from_text(value) if is_text else value)
    instead = f", not {shown(value)}" if is_text else ""
    raise InvalidQuery(f"{name} must be {option.form}{instead}.")


def _check_together(service: str, options: dict[str, Any], count: int) -> None:
    if count < (fewest := 1 if service == "nearest" else 2):
        raise InvalidOptions(f"{service} needs {fewest} or more coordinates, and the request has {count}.")
    for name, value in options.items():
        if OPTIONS[service][name].for_each_coordinate and value and len(value) != count:
            raise InvalidOptions(f"{name} has {len(value):,} entries for {count:,} coordinates.")
        if isinstance(value, np.ndarray) and value.max() >= count:
            raise InvalidOptions(
                f"{name} has {value.max()}, but the coordinates count from 0 to {count - 1}."
            )
    if options and (words := lacking(options)):
        raise NotImplementedHere(f"howfar does not offer {words}, and will not answer as if it did.")
