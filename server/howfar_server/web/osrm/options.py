"""The options of each service, and how each is written in a URL and in JSON."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_DECIMAL = re.compile(r"-?(?:[0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_INDICES = re.compile(r"[0-9]{1,15}+(?:;[0-9]{1,15}+)*+")
_BEARING = re.compile(r"-?[0-9]{1,5},-?[0-9]{1,5}")
_FLAGS = {"true": True, "false": False}


class Option(NamedTuple):
    """Text is first turned into what JSON would have. Either function raises ValueError for a bad value."""

    form: str
    """In words, for an error."""
    from_text: Callable[[str], Any]
    checked: Callable[[Any], Any]
    for_each_coordinate: bool = False


def _require(holds: object, value: Any) -> Any:
    if not holds:
        raise ValueError
    return value


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _plain(text: str) -> Any:
    """A flag or a number, or else the text itself."""
    if _DECIMAL.fullmatch(text):
        return int(text) if text.isdigit() else float(text)
    return _FLAGS.get(text, text)


def _single(form: str, holds: Callable[[Any], object], from_text: Callable[[str], Any] = _plain) -> Option:
    return Option(form, from_text, lambda value: _require(holds(value), value))


def _one_of(*words: str) -> Option:
    return _single(" or ".join(words), words.__contains__, str)


def _some_of(*words: str, or_flag: bool) -> Option:
    """True stands for all the words."""

    def checked(value: Any) -> set[str]:
        if isinstance(value, bool):
            return set(words * value)
        return set(_require(isinstance(value, list) and all(word in words for word in value), value))

    def from_text(text: str) -> Any:
        return _FLAGS[text] if or_flag and text in _FLAGS else text.split(",")

    return Option(f"a list of {', '.join(words)}", from_text, checked)


def _for_each(one: Option) -> Option:
    """Where an entry is left empty, it is None."""

    def checked(values: Any) -> list[Any] | None:
        listed = _require(isinstance(values, list), values)
        return [None if value is None else one.checked(value) for value in listed] or None

    def from_text(text: str) -> list[Any]:
        return [one.from_text(entry) if entry else None for entry in text.split(";")]

    return Option(f"a list of {one.form}, with an entry for each coordinate", from_text, checked, True)


def _indices_from(text: str) -> list[int]:
    return [] if text == "all" else list(map(int, _require(_INDICES.fullmatch(text), text).split(";")))


def _indices(values: Any) -> Any:
    """None stands for all."""
    _require(isinstance(values, list) and set(map(type, values)) <= {int}, values)
    if not values:
        return None
    return np.array(_require(min(values) >= 0 and max(values) < 2**63, values), np.int64)


def _radius(value: Any) -> float:
    """OSRM takes -1 for no limit too."""
    return math.inf if value in ("unlimited", -1) else _require(_is_number(value) and value >= 0, value)


def _bearing_from(text: str) -> list[int]:
    return list(map(int, _require(_BEARING.fullmatch(text), text).split(",")))


def _is_bearing(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(_is_number(each) and abs(each) < 1e6 for each in value)
    )


_FLAG = _single("true or false", lambda value: isinstance(value, bool))
_NUMBER = _single("a number", _is_number)
_POSITIONS = Option("a list of the coordinates' positions, from 0", _indices_from, _indices)

_GENERAL = {
    "radiuses": _for_each(Option("metres or unlimited", _plain, _radius)),
    "hints": _for_each(_single("text", lambda value: isinstance(value, str), str)),
    "bearings": _for_each(_single("a bearing and a range in degrees", _is_bearing, _bearing_from)),
    "approaches": _for_each(_one_of("unrestricted", "curb", "opposite")),
    "exclude": _single(
        "a list of classes", lambda value: isinstance(value, list), lambda text: text and text.split(",")
    ),
    "snapping": _one_of("default", "any"),
    "format": _one_of("json", "flatbuffers"),
    "generate_hints": _FLAG,
    "skip_waypoints": _FLAG,
}
OPTIONS = {
    "table": {
        "sources": _POSITIONS,
        "destinations": _POSITIONS,
        "annotations": _some_of("duration", "distance", or_flag=False),
        "fallback_speed": _NUMBER,
        "fallback_coordinate": _one_of("input", "snapped"),
        "scale_factor": _NUMBER,
        **_GENERAL,
    },
    "route": {
        "geometries": _one_of("polyline", "polyline6", "geojson"),
        "overview": _one_of("simplified", "full", "by_legs", "false"),
        "waypoints": _POSITIONS,
        "alternatives": _single(
            "true, false or a count", lambda value: isinstance(value, int) and value >= 0
        ),
        "continue_straight": _single(
            "true, false or default", lambda value: isinstance(value, bool) or value == "default"
        ),
        "steps": _FLAG,
        "annotations": _some_of(
            "duration", "distance", "nodes", "speed", "weight", "datasources", or_flag=True
        ),
        **_GENERAL,
    },
    "nearest": {"number": _single("a count", lambda value: type(value) is int and value >= 0), **_GENERAL},
}


def lacking(options: dict[str, Any]) -> str | None:
    """The first option that would change the answer, and that howfar does not have."""
    if options.get("snapping") == "any":
        return "snapping=any"
    return "the flatbuffers format" if options.get("format") == "flatbuffers" else None
