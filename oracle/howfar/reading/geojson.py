"""Points in GeoJSON (RFC 7946): one object, or a sequence of them (RFC 8142)."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from howfar.reading.arrow import from_python
from howfar.reading.directions import direction_columns, directions_in
from howfar.reading.sheets import Sheet
from howfar.reading.text.lines import Text
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import as_degrees, is_in_degrees, row_name_column
from howfar_model.points import Points, check_degrees

_START = re.compile(rb'[\s\x1e]*\{\s*"')
_GAP = re.compile(r"[\s\x1e]*")

Feature = dict[str, Any]


def is_geojson(text: Text) -> bool:
    """Whether it starts as an object of JSON does."""
    return bool(_START.match(text.head))


def read_geojson(text: Text, *, properties: bool = False) -> tuple[Points, list[str] | None, Sheet]:
    """The points; their names, which are a property such as `name` or else the features' ids; and a sheet.

    If asked, that has the `properties`, as text.
    """
    features = [feature for each in _objects(text) for feature in _features(each, text.name)]

    def place(at: int) -> str:
        return f"{text.name}, feature {at + 1:,}"

    positions = [_position(each, place(at)) for at, each in enumerate(features)]
    lon, lat = (as_degrees(np.fromiter(map(itemgetter(axis), positions), object), place) for axis in (0, 1))
    check_degrees(lon, lat, place)
    held = [_object(feature.get("properties")) for feature in features]
    keys = list(dict.fromkeys(key for each in held for key in each))
    directing = direction_columns(keys, "", alone=True)
    wanted = range(len(keys)) if properties else directing.values()
    columns = {at: from_python([_text(each.get(keys[at])) for each in held]) for at in wanted}
    sheet = Sheet(text.name, list(map(_text, keys)), columns, place)
    return Points(lon=lon, lat=lat, **directions_in(sheet, directing)), _names(features), sheet


def _objects(text: Text) -> Iterator[Any]:
    content, end = b"".join(text.chunks()).decode(), 0
    decoder = json.JSONDecoder(parse_int=str, parse_float=str)  # a name such as 1.10 stays as it was written
    while (start := _GAP.match(content, end).end()) < len(content):  # type: ignore[union-attr]
        try:
            value, end = decoder.raw_decode(content, start)
        except json.JSONDecodeError as error:
            cause = f"the JSON is truncated or damaged at column {error.colno:,} ({error.msg})"
            raise text.error(error.lineno, f"{cause}. Export it again.") from None
        except RecursionError:
            raise InvalidInputError(f"{text.name} is nested too deeply to be GeoJSON.") from None
        yield value


def _features(value: Any, name: str) -> list[Feature]:
    if not isinstance(value, dict) or not isinstance(kind := value.get("type"), str):
        raise InvalidInputError(
            f"{name} is JSON, but no GeoJSON. Give a FeatureCollection of points, or a table."
        )
    system = _object(_object(value.get("crs")).get("properties")).get("name")
    if system and not is_in_degrees(system):
        raise InvalidInputError(
            f"{name}: the coordinates are in {system!s:.60}. Convert them to longitude and latitude "
            "(EPSG:4326), as with GeoPandas' to_crs(4326)."
        )
    if kind == "FeatureCollection" and isinstance(value.get("features"), list):
        return list(map(_object, value["features"]))
    if kind == "MultiPoint" and isinstance(value.get("coordinates"), list):
        return [{"geometry": {"type": "Point", "coordinates": each}} for each in value["coordinates"]]
    return [value if kind == "Feature" else {"geometry": value}]


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _position(feature: Feature, place: str) -> tuple[Any, Any]:
    geometry = _object(feature.get("geometry"))
    kind, position = geometry.get("type", "Point"), geometry.get("coordinates")
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        (position,) = position  # as QGIS writes the points of a shapefile
    elif kind != "Point":
        raise InvalidInputError(
            f"{place}: it is a {kind!s:.40}, not a Point. Give a point of it, or leave it out."
        )
    if not position:
        return None, None
    if not isinstance(position, list) or len(position) < 2:
        raise InvalidInputError(f"{place}: {position!r:.60} is no position. Give [longitude, latitude].")
    return position[0], position[1]


def _names(features: list[Feature]) -> list[str] | None:
    properties = [_object(feature.get("properties")) for feature in features]
    keys = ["geometry", *dict.fromkeys(key for each in properties for key in each)]
    if (at := row_name_column(keys, points=[0])) is None:
        names = [feature.get("id") for feature in features]
    else:
        names = [each.get(keys[at]) for each in properties]
    if all(name is None for name in names):
        return None
    return list(map(_text, names))


def _text(value: object) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # JSON can spell half of a surrogate pair, which no output could hold.
    return text.encode(errors="replace").decode()
