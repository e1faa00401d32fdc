"""The numbers in OpenStreetMap's tags. Each function gives None for a value that it cannot understand."""

from __future__ import annotations

import re
from collections.abc import Mapping

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_KMH = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": 1.609344, "knots": 1.852}
_METRES_OR_TONNES = {
    "": 1,
    "m": 1,
    "cm": 0.01,
    "ft": 0.3048,
    "t": 1,
    "kg": 0.001,
    "st": 0.9072,
    "lbs": 0.0004536,
}
_SLOWEST_LIMIT = 1
"""In km/h. A lower one is a mapper's mistake."""


def _amount(text: str, units: Mapping[str, float]) -> float | None:
    found = re.fullmatch(rf"{_NUMBER}\s*(\D*)", text.lower())
    return float(found[1].replace(",", ".")) * units[found[2]] if found and found[2] in units else None


def speed_limit(text: str, zones: Mapping[str, float]) -> float | None:
    """In km/h, from `50`, `30 mph`, `IT:urban` or `DE:zone30`. Of several, the lowest."""
    limits = []
    for part in map(str.strip, re.split("[;|]", text)):
        zone = part.partition(":")[2]
        limit = zones.get(part) or zones.get(zone) or _amount(re.sub("^zone:?", "", zone) or part, _KMH)
        if limit and limit >= _SLOWEST_LIMIT:
            limits.append(limit)
    return min(limits, default=None)


def size_limit(text: str) -> float | None:
    """In metres or tonnes, from `3.5`, `3500 kg` or `6'7"`."""
    if found := re.fullmatch(r"""(\d{1,9})'\s*(?:(\d{1,9})")?""", text):
        return int(found[1]) * 0.3048 + int(found[2] or 0) * 0.0254
    return _amount(text, _METRES_OR_TONNES) or None


def duration(text: str) -> float | None:
    """In seconds, from `MM`, `HH:MM`, `HH:MM:SS` or `PT1H30M`."""
    if found := re.fullmatch(r"(\d{1,3}):(\d\d?)(?::(\d\d?))?", text):
        parts = (None, *found.groups())
    elif found := re.fullmatch(r"P(?:(\d{1,2})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,6})S)?)?", text):
        parts = found.groups()
    else:
        return _amount(text, {"": 60, "min": 60, "h": 3600}) or None
    return sum(int(part or 0) * unit for part, unit in zip(parts, (86_400, 3600, 60, 1), strict=True)) or None
