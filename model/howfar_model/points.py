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
_FULL_TURN = 360


class Points:
    """Longitudes and latitudes, in degrees of WGS 84. Two plain numbers make a single point.

    A point stands for the nearest spot of the graph, which must lie `within` so many metres of it.

    >>> stops = Points(lon=[9.19, 9.21], lat=[45.46, 45.47])
    >>> stops[0]
    Points(lon=9.19, lat=45.46)
    """

    __slots__ = ("lat", "lon", "single", "within")

    def __init__(self, *, lon: ArrayLike, lat: ArrayLike, within: float = DEFAULT_WITHIN) -> None:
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
        check_degrees(self.lon, self.lat, lambda position: f"the point at position {position}")

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self, which: int | slice | ArrayLike) -> Points:
        """One point, or some, as numpy indexes."""
        index: Any = which
        return Points(lon=self.lon[index], lat=self.lat[index], within=self.within)

    def __repr__(self) -> str:
        if not self.single:
            return f"<{len(self):,} Points>"
        within = "" if self.within == DEFAULT_WITHIN else f", within={self.within:g}"
        return f"Points(lon={self.lon[0]}, lat={self.lat[0]}{within})"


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
    lon, lat = np.concatenate([(part.lon, part.lat) for part in points], axis=1)
    return Points(lon=lon, lat=lat, within=points[0].within)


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
