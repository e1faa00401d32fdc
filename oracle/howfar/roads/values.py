"""The numbers in OpenStreetMap's tags. Each function gives None for a value that it cannot understand."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from howfar.roads.zones import IN_MILES, ZONES

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
_KMH = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": 1.609344, "knots": 1.852}
_METRES_OR_TONNES = {
    "": 1,
    "m": 1,
    "mt": 1,
    "cm": 0.01,
    "t": 1,
    "kg": 0.001,
    "st": 0.9072,
    "lt": 1.016,
    "lbs": 0.0004536,
}
_SIZES_BY_NAME = {
    **dict.fromkeys(("none", "no", "default", "unsigned", "no_sign", "no_indications"), math.inf),
    "below_default": 3.5,  # too low for a lorry of full height, by an amount that nobody has measured
}
_SLOWEST_LIMIT = 1
"""In km/h. A lower one is a mapper's mistake."""


def _amount(text: str, units: Mapping[str, float]) -> float | None:
    found = re.fullmatch(rf"{_NUMBER}\s*(\D*)", text.lower())
    return float(found[1].replace(",", ".")) * units[found[2]] if found and found[2] in units else None


def speed_limit(text: str, zones: Mapping[str, float]) -> float | None:
    """In km/h, from `50`, `30 mph`, `IT:urban` or `DE:zone30`. Of several, the lowest.

    `zones` has a profile's own limits by name, which go before the usual ones.
    """
    limits = (_one_speed_limit(part.strip(), zones) for part in re.split("[;|]", text))
    return min((limit for limit in limits if limit and limit >= _SLOWEST_LIMIT), default=None)


def _one_speed_limit(text: str, zones: Mapping[str, float]) -> float | None:
    region, _, zone = text.partition(":") if ":" in text else ("", "", text)
    region, zone = region.upper(), zone.lower()
    country = region.partition("-")[0]
    for name in (text, f"{region}:{zone}", f"{country}:{zone}", zone):
        if limit := zones.get(name) or ZONES.get(name):
            return limit
    number = re.sub("^(?:zone|speed):?", "", zone)
    return _amount(f"{number} mph" if country in IN_MILES and number.isdigit() else number, _KMH)


def size_limit(text: str) -> float | None:
    """In metres or tonnes, from `3.5`, `3500 kg` or `6'7"`. Of several, the lowest. `none` is infinite."""
    return min(filter(None, (_one_size_limit(part.strip()) for part in text.split(";"))), default=None)


def _one_size_limit(text: str) -> float | None:
    if found := re.fullmatch(rf"""{_NUMBER}\s*(?:'|ft)\s*(?:{_NUMBER}\s*(?:"|''|in)?)?""", text):
        feet, inches = (float(each.replace(",", ".")) for each in found.groups("0"))
        return feet * 0.3048 + inches * 0.0254
    return _SIZES_BY_NAME.get(text) or _amount(text, _METRES_OR_TONNES)


def duration(text: str) -> float | None:
    """In seconds, from `MM`, `HH:MM`, `HH:MM:SS` or `PT1H30M`. Of several, the shortest."""
    return min(filter(None, (_one_duration(part.strip()) for part in text.split(";"))), default=None)


def _one_duration(text: str) -> float | None:
    if found := re.fullmatch(r"(\d{1,3}):(\d\d?)(?::(\d\d?))?", text):
        parts = (None, *found.groups())
    elif found := re.fullmatch(r"P(?:(\d{1,2})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,6})S)?)?", text):
        parts = found.groups()
    else:
        return _amount(text, {"": 60, "min": 60, "mins": 60, "minutes": 60, "h": 3600})
    return sum(int(part or 0) * unit for part, unit in zip(parts, (86_400, 3600, 60, 1), strict=True))
