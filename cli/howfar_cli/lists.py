"""The ids and points that a verb is given, as arguments or in files, and their names in its output."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from howfar_model.errors import InvalidInputError, UnknownVertexError, UnplacedPointError
from howfar_model.options import ReadOptions
from howfar_model.points import DEFAULT_WITHIN, Points, check_degrees, geo_uri
from howfar_model.queries import IdArray, Place, PlaceArray, as_ids
from howfar_model.results import Info

if TYPE_CHECKING:
    from howfar import Oracle
    from howfar.reading.points import NamedPoints
    from howfar_client import RemoteOracle

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s*"
_GEO = re.compile(rf"geo:{_NUMBER},{_NUMBER}(?:,{_NUMBER})?((?:;[^;?]*)*)(?:\?z=[0-9.]+)?", re.IGNORECASE)
_OTHER_SYSTEM = re.compile(r";crs=(?!wgs84(?:;|$))", re.IGNORECASE)
_GIVE_POINTS = "give points: as geo:45.46,9.19, or in a table with the columns lon and lat."


class Listed(NamedTuple):
    places: PlaceArray
    names: IdArray
    """An id's is itself. A point's is that of its row, or else the row's number from 1."""

    @property
    def single(self) -> Place:
        """The first, as a query takes one id or point."""
        return self.places[0] if isinstance(self.places, Points) else self.name

    @property
    def name(self) -> int | str:
        first: int | str = self.names[:1].tolist()[0]
        return first


@dataclass(frozen=True)
class Lister:
    oracle: Oracle | RemoteOracle
    info: Info
    within: float | None

    @property
    def _within(self) -> float:
        return DEFAULT_WITHIN if self.within is None else self.within

    def arguments(self, *texts: str) -> Listed:
        is_point = [self._is_point(text) for text in texts]
        if not any(is_point):
            ids = as_ids(
                [int(t) if self.info.id_type == "int" and _INTEGER.fullmatch(t) else t for t in texts]
            )
            return Listed(ids, ids)
        if not all(is_point):
            raise InvalidInputError("one list holds either ids or points, not both.")
        lat, lon = np.array([_degrees(text) for text in texts]).T
        check_degrees(lon, lat, lambda position: f"{texts[position]} (latitude first)")
        return Listed(Points(lon=lon, lat=lat, within=self._within), as_ids(texts))

    def file(self, file: str, column: str | None, header: bool | None) -> Listed:
        from howfar.reading.points import read_ids_or_points

        options = ReadOptions(ids=self.info.id_type, source=column, header=header)
        return self._listed(read_ids_or_points(file, options, self.info))

    def pairs(
        self, file: str, source: str | None, target: str | None, header: bool | None
    ) -> Sequence[Listed]:
        from howfar.reading.points import read_pairs_or_points

        options = ReadOptions(ids=self.info.id_type, source=source, target=target, header=header)
        return [self._listed(side) for side in read_pairs_or_points(file, options, self.info)]

    def _is_point(self, text: str) -> bool:
        """An id that is spelled like a point wins."""
        if text[:4].lower() != "geo:":
            return False
        return self.info.id_type == "int" or (self.info.coordinates and text not in self.oracle)

    def _listed(self, read: IdArray | NamedPoints) -> Listed:
        if isinstance(read, np.ndarray):
            return Listed(read, read)
        points = Points(lon=read.points.lon, lat=read.points.lat, within=self._within)
        if read.names is None:
            return Listed(points, np.arange(1, len(points) + 1))
        return Listed(points, np.array([name or str(row) for row, name in enumerate(read.names, 1)], object))


def _degrees(uri: str) -> tuple[float, float]:
    match = _GEO.fullmatch(uri)
    if not match or _OTHER_SYSTEM.search(match[4]):
        raise InvalidInputError(
            f"{uri} is no point. Write geo:LATITUDE,LONGITUDE in degrees of WGS 84, as in geo:45.46,9.19."
        )
    return float(match[1]), float(match[2])


@contextmanager
def naming_unknown(**lists: Listed) -> Iterator[None]:
    """Say where an unknown id or point stands, counting from 1 as people do. The keywords name the lists."""
    try:
        yield
    except UnknownVertexError as error:
        at, is_point = error.position, isinstance(error, UnplacedPointError)
        role = next(
            (role for role, each in lists.items() if _spelling(each.places, at) == str(error.vertex)), ""
        )
        name = (
            f", {lists[role].names[at]!r}" if role and is_point and lists[role].names.dtype == object else ""
        )
        where = f" ({role} number {at + 1:,}{name})" * bool(role)
        words = [
            f"the point {error.vertex}{where} cannot be placed."
            if is_point
            else f"vertex {error.vertex!r}{where} is not in the graph.",
            error.detail.replace("`within`", "--snap-within").replace("give points.", _GIVE_POINTS),
            f"To go on without such {'points' if is_point else 'vertices'}, give --missing nan." * bool(role),
        ]
        raise InvalidInputError(" ".join(filter(None, words))) from None


def _spelling(places: PlaceArray, position: int) -> str | None:
    if position >= len(places):
        return None
    return geo_uri(places, position) if isinstance(places, Points) else str(places[position])
