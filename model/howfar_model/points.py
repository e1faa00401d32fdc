"""Places on the Earth, which queries take wherever they take ids."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from howfar_model.errors import InvalidInputError

Degrees = NDArray[np.float64]
DEFAULT_WITHIN = 1000.0
DEFAULT_HEADING_RANGE = 45.0
KERB, OPPOSITE = "kerb", "opposite"
DIRECTING = {"heading": math.nan, "heading_range": math.nan, "side": ""}
"""The keywords that give a point a direction, each with the value that gives none."""
_SIDES = {KERB: KERB, "curb": KERB, OPPOSITE: OPPOSITE} | dict.fromkeys(
    ("", "any", "unrestricted", "none", "nan", "<na>"), ""
)
_FULL_TURN = 360


class Points:
    """Longitudes and latitudes, in degrees of WGS 84. Two plain numbers make a single point.

    A point stands for the nearest spot of the graph, which must lie `within` so many metres of it.
    On a map it may also say in which direction it is left and reached, by one value for all or one for each:

    - `heading`: degrees clockwise from north, or NaN for none. A road must run within `heading_range` of it.
    - `side`: "kerb" to have the point on the side that traffic keeps to, "opposite", or None for either.

    >>> stops = Points(lon=[9.19, 9.21], lat=[45.46, 45.47])
    >>> stops[0]
    Points(lon=9.19, lat=45.46)
    """

    __slots__ = ("heading", "heading_range", "lat", "lon", "side", "single", "within")

    def __init__(
        self,
        *,
        lon: ArrayLike,
        lat: ArrayLike,
        within: float = DEFAULT_WITHIN,
        heading: ArrayLike | None = None,
        heading_range: ArrayLike | None = DEFAULT_HEADING_RANGE,
        side: ArrayLike | Sequence[str | None] | None = None,
    ) -> None:
        lons, lats = _degrees(lon, "lon"), _degrees(lat, "lat")
        if lons.shape != lats.shape:
            raise InvalidInputError(
                f"points need a latitude for each longitude, not {lats.size:,} for {lons.size:,}."
            )
        if isinstance(within, bool) or not (isinstance(within, Real) and within >= 0):
            raise InvalidInputError(f"within must be 0 or more metres, not {within!r}.")
        self.single: bool = lons.ndim == 0
        """Whether it goes where one id does, rather than a list of them."""
        self.lon: Degrees = lons.reshape(-1)
        self.lat: Degrees = lats.reshape(-1)
        self.within: float = float(within)
        check_degrees(self.lon, self.lat, _at_position)
        self.heading: Degrees | None = None
        self.heading_range: Degrees | None = None
        """This and `heading` have a value for each point, unless no heading was given."""
        self.side: NDArray[np.str_] | None = None
        """For each point "kerb", "opposite" or "", unless no side was given."""
        if heading is not None:
            self.heading = self._for_each(_degrees(heading, "heading"), "heading")
            widths = np.nan_to_num(_degrees(heading_range, "heading_range"), nan=DEFAULT_HEADING_RANGE)
            self.heading_range = self._for_each(widths, "heading_range")
            check_headings(self.heading, self.heading_range, _at_position)
        if side is not None:
            self.side = self._for_each(as_sides_of_street(side, _at_position), "side")

    def _for_each(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        if values.ndim and values.shape != self.lon.shape:
            raise InvalidInputError(
                f"points need one {name} for all, or one for each, not {values.size:,} for {len(self):,}."
            )
        return np.broadcast_to(values, len(self))

    @property
    def directed(self) -> bool:
        """Whether any has a heading or a side."""
        has_heading = self.heading is not None and not np.isnan(self.heading).all()
        return has_heading or (self.side is not None and bool((self.side != "").any()))

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self, which: int | slice | ArrayLike) -> Points:
        """One point, or some, as numpy indexes."""
        index: Any = which
        return Points(**{name: each[index] for name, each in arrays_of(self).items()}, within=self.within)

    def __repr__(self) -> str:
        if not self.single:
            return f"<{len(self):,} Points>"
        fields = ", ".join(f"{name}={each.item()!r}" for name, each in arrays_of(self).items())
        within = "" if self.within == DEFAULT_WITHIN else f", within={self.within:g}"
        return f"Points({fields}{within})"


class Snapped(NamedTuple):
    """Where each point went, and how far that is. All three are NaN for one that could not be placed."""

    lon: Degrees
    lat: Degrees
    metres: NDArray[np.float64]


def join_points(parts: Sequence[object]) -> Points:
    """One list of the points of several."""
    points = [part for part in parts if isinstance(part, Points)]
    if len(points) < len(parts) or len({part.within for part in points}) != 1:
        raise InvalidInputError("one list holds either ids, or points that all have the same `within`.")
    arrays = list(map(arrays_of, points))
    joined = {
        name: np.concatenate(
            [each[name] if name in each else np.full(len(each["lon"]), DIRECTING[name]) for each in arrays]
        )
        for name in set().union(*arrays)
    }
    return Points(**joined, within=points[0].within)


def arrays_of(points: Points) -> dict[str, Any]:
    """All that they have for each point, by keyword."""
    names = ("lon", "lat", *DIRECTING)
    return {name: each for name in names if (each := getattr(points, name, None)) is not None}


def geo_uri(points: Points, position: int) -> str:
    """One of the points as the command spells it, with the latitude first."""
    lat, lon = (np.format_float_positional(each[position], 7, trim="-") for each in (points.lat, points.lon))
    return f"geo:{lat},{lon}"


def check_degrees(lon: Degrees, lat: Degrees, place: Callable[[int], str]) -> None:
    """Refuse the first coordinate that is empty or off the Earth. `place` names a position, for the user."""
    valid = (np.abs(lon) <= 180) & (np.abs(lat) <= 90)
    if not valid.all():
        position = int(valid.argmin())
        raise InvalidInputError(f"{place(position)}: {_fault(lon[position], lat[position])}")


def check_headings(heading: Degrees, heading_range: Degrees, place: Callable[[int], str]) -> None:
    """NaN passes. A negative heading does not: it is how many receivers say that they have none."""
    for name, values, most in (("heading", heading, _FULL_TURN), ("heading_range", heading_range, 180)):
        if (wrong := (values < 0) | (values > most)).any():
            position = int(wrong.argmax())
            raise InvalidInputError(
                f"{place(position)}: the {name} {values[position]:.10g} is out of range. It must lie "
                f"between 0 and {most} degrees, or be left empty (NaN)."
            )


def as_sides_of_street(given: Any, place: Callable[[int], str]) -> NDArray[np.str_]:
    """Each as KERB, OPPOSITE, or "" for either."""
    # Cut short, since numpy pads every word to the longest.
    words = np.asarray(given if isinstance(given, np.ndarray) else np.array(given, object)).astype("U24")
    sides = np.zeros(words.shape, "U8")
    sides[words == KERB], sides[words == OPPOSITE] = KERB, OPPOSITE
    for word in dict.fromkeys(words[words != sides].tolist()):
        if (side := _SIDES.get(word.strip().lower())) is None:
            raise InvalidInputError(
                f"{place(int((words == word).argmax()))}: {word!r} is no side of a street. "
                f"Give {KERB} or {OPPOSITE}, or leave it empty."
            )
        sides[words == word] = side
    return sides


def _at_position(position: int) -> str:
    return f"the point at position {position}"


def _fault(lon: float, lat: float) -> str:
    if math.isnan(lon) or math.isnan(lat):
        return f"the {'longitude' if math.isnan(lon) else 'latitude'} is empty. Fill it in, or leave it out."
    if min(abs(lon), abs(lat)) > _FULL_TURN:
        return (
            f"{lon:.10g} and {lat:.10g} are out of range for degrees, and look projected. Convert them to "
            "longitude and latitude (EPSG:4326), as with GeoPandas' to_crs(4326) or pyproj."
        )
    if abs(lon) > 180:
        return f"the longitude {lon:.10g} is out of range. It must lie between -180 and 180 degrees."
    swapped = " Are longitude and latitude swapped?" if abs(lat) <= 180 and abs(lon) <= 90 else ""
    return f"the latitude {lat:.10g} is out of range. It must lie between -90 and 90 degrees.{swapped}"


def _degrees(values: Any, name: str) -> Degrees:
    """A copy that cannot change, since it is checked only once."""
    try:
        given: Any = values if type(values) is np.ndarray else np.ma.asarray(values)  # which is slow
        if given.dtype.kind not in "fiuOUT":
            raise TypeError(f"not {given.dtype}")
        degrees: Degrees = np.array(np.ma.filled(given.astype(np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{name} must be degrees, as a number or a list of them: {error}.") from None
    if degrees.ndim > 1:
        raise InvalidInputError(f"{name} must be a flat list, not an array of shape {degrees.shape}.")
    degrees.flags.writeable = False
    return degrees
