"""What an input may say of its nodes: their names, and where they lie."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import NO_VALUE, as_text
from howfar_model.errors import InvalidInputError
from howfar_model.names import leaning, listed, named_ids, words
from howfar_model.options import ReadOptions
from howfar_model.points import Degrees, check_degrees
from howfar_model.queries import IdArray
from howfar_model.weights import Place

NAMING = ("name", "label")
"""The attributes that hold a node's name."""
NAMED_WORDS = "ids from the nodes' names"

_AXES = (
    (
        "lon|lng|long|longitude?s?|longitudine|längengrad|laengengrad",
        "lat|latitude?s?|latitudine|breitengrad",
    ),
    ("x|xcoord|easting", "y|ycoord|northing"),
)
"""Longitude and latitude, the plainer names first."""
_ROW_NAME = re.compile(r"(?:^| )(?:id|name|label|title|code|ref)$")
_AREA = re.compile(r"\b(?:zip|post|postal|country|state|area) code$")
_IN_DEGREES = re.compile(
    r"(?i)^(?!.*(?:utm|projc|merc)).*(?:\b(?:4326|4269|4258)\b|longlat|latlong|crs84|wgs ?84)", re.DOTALL
)
DEGREES = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?°? ?([NESW]?)", re.IGNORECASE)


class Located(NamedTuple):
    """Where some vertices lie."""

    ids: IdArray
    lon: Degrees
    lat: Degrees


def named_points(names: Sequence[str]) -> list[tuple[int, int]]:
    """Each longitude with its latitude, such as `stop_lon` and `stop_lat`. A source comes before a target."""
    for axes in _AXES:
        lons, lats = (_by_stem(names, axis) for axis in axes)
        if stems := [stem for stem in lons if stem in lats]:
            stems.sort(key=lambda stem: (leaning(stem), stem.startswith("drop"), re.findall(r"\d+", stem)))
            return [(lons[stem], lats[stem]) for stem in stems]
    return []


def _by_stem(names: Sequence[str], axis: str) -> dict[str, int]:
    stems = (re.subn(rf"\b(?:{axis})\b", "", words(name), count=1) for name in names)
    return {stem.strip(): at for at, (stem, found) in enumerate(stems) if found}


def stem_of(longitude: str) -> str:
    """What a column's name says besides its axis: "from" for `from_lon`."""
    return next((stem for axes in _AXES for stem in _by_stem([longitude], axes[0])), "")


def names_degrees(name: str) -> bool:
    """Whether it says longitude or latitude, as `x` and `y` do not."""
    return any(_by_stem([name], axis) for axis in _AXES[0])


def point_columns(names: Sequence[str] | None, first_rows: str) -> tuple[int, int]:
    """The longitude and the latitude of a table with one point a row."""
    points = named_points(names or ())
    bare = [point for point in points if names and " " not in words(names[point[0]])]
    if len(points) != 1 and len(bare) != 1:
        raise InvalidInputError(
            "it is unclear which columns hold the longitude and the latitude. Call them lon and lat, "
            f"in a header. The first rows are: {first_rows}"
        )
    return (bare or points)[0]


def row_name_column(names: Sequence[str], points: Sequence[int]) -> int | None:
    """The column that tells the rows of points apart: one called so, or else the first."""
    named = (
        at for at, name in enumerate(map(words, names)) if _ROW_NAME.search(name) and not _AREA.search(name)
    )
    return next(named, None if 0 in points or not names else 0)


def node_id_column(names: Sequence[str], points: Sequence[int]) -> int:
    """The column of a table of nodes that holds their ids."""
    found = next(iter(named_ids(names)), row_name_column(names, points))
    if found is None:
        raise InvalidInputError(
            f"none of {listed(names)} holds the ids of the vertices. Call that column id."
        )
    return found


def as_degrees(values: NDArray[Any], place: Place) -> Degrees:
    """Numbers, or text such as "9,19" or "45.46° N". What is empty becomes NaN."""
    if values.dtype.kind in "iuf":
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    degrees = np.full(len(values), np.nan)
    for at, text in enumerate(map(as_text, values.tolist())):
        if written := DEGREES.fullmatch(text.replace("−", "-")):
            number = float(written[1].replace(",", "."))
            degrees[at] = -abs(number) if written[2].upper() in ("S", "W") else number
        elif not NO_VALUE.fullmatch(text):
            raise InvalidInputError(
                f"{place(at)}: the coordinate {text!r:.60} is not a number. "
                "Give decimal degrees, such as 45.46."
            )
    return degrees


def is_in_degrees(crs: object) -> bool:
    """Whether a coordinate system, by name or as pyproj's object, has longitudes and latitudes."""
    return bool(getattr(crs, "is_geographic", _IN_DEGREES.match(str(crs))))


def own_locations(
    ids: IdArray, attributes: Mapping[str, Sequence[Any]], crs: object, options: ReadOptions
) -> tuple[Located | None, tuple[str, ...]]:
    """From attributes such as OSMnx's `x` and `y`. Nobody asked for them, so a fault is only a warning."""
    names = list(attributes)
    if options.coordinates is not None or len(points := named_points(names)) != 1:
        return None, ()
    lon_name, lat_name = (names[at] for at in points[0])
    are_plain_axes = not names_degrees(lon_name)
    try:
        if crs and are_plain_axes and not is_in_degrees(crs):
            raise InvalidInputError(
                f"they are projected ({crs!s:.40}). Convert them to longitude and latitude (EPSG:4326), "
                "as with osmnx.project_graph(graph, to_latlong=True)."
            )
        lon, lat = (
            as_degrees(np.fromiter(attributes[name], object), lambda at: f"the node {ids[at]}")
            for name in (lon_name, lat_name)
        )
        known = ~(np.isnan(lon) | np.isnan(lat))
        located = Located(ids[known], lon[known], lat[known])
        check_degrees(located.lon, located.lat, lambda at: f"the node {located.ids[at]}")
    except InvalidInputError as error:
        return None, (
            f"The nodes' {lon_name!r} and {lat_name!r} were left out, so points cannot be asked: {error}",
        )
    if not known.any():
        return None, ()
    doubt = (
        f"The nodes' {lon_name!r} and {lat_name!r} were taken for longitude and latitude, but may be "
        "those of a drawing. If they are, do not ask for points. If not, call them lon and lat, "
        "or give the graph the attribute crs, as EPSG:4326."
    )
    return located, (doubt,) if are_plain_axes and not crs else ()


def own_names(
    numbers: Sequence[Any], attributes: Mapping[str, Sequence[Any]], options: ReadOptions, *, by_default: bool
) -> tuple[Sequence[Any] | None, tuple[str, ...]]:
    """The nodes' names, if they are to be the ids in place of `numbers`; and a warning if they are lost."""
    offered = [attributes[key] for key in NAMING if key in attributes]
    texts = [list(map(as_text, names)) for names in offered]
    usable = [at for at, names in enumerate(texts) if "" not in names and len(set(names)) == len(names)]
    if options.ids == "name":
        if not usable:
            raise InvalidInputError(
                "--ids name needs a `name` or a `label` on every node, and no two alike. Leave it out."
            )
        return offered[usable[0]], ()
    if not any(map(any, texts)) or texts[usable[0] if usable else 0] == list(map(str, numbers)):
        return None, ()
    if not usable:
        lost = f"The nodes' names repeat or are missing, so the ids are their numbers, such as {numbers[0]}."
        return None, (lost,) if by_default else ()
    names = texts[usable[0]]
    if by_default:
        wants_numbers = options.ids == "int" and not all(re.fullmatch(r"-?\d+", name) for name in names)
        return None if wants_numbers else offered[usable[0]], ()
    return None, (
        f"The nodes have names, such as {names[0]!r:.40}, but their ids are such as {numbers[0]}. "
        "To ask by name, give --ids name.",
    )
