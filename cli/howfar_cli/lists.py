"""The ids and points that a verb is given, as arguments or in files, and their names in its output."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from howfar_cli.printing import warn
from howfar_model.errors import InvalidInputError, UnknownVertexError, UnplacedPointError
from howfar_model.options import ReadOptions
from howfar_model.points import DEFAULT_WITHIN, DIRECTING, Points, arrays_of, check_degrees, geo_uri
from howfar_model.queries import IdArray, Place, PlaceArray, as_ids
from howfar_model.results import Info

if TYPE_CHECKING:  # one pair is asked without pyarrow, which takes longer to import than all else
    import pyarrow as pa

    from howfar import Oracle
    from howfar.reading.idlists import ListFile, NamedPoints
    from howfar.reading.sheets import Sheet
    from howfar_client import RemoteOracle

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s*"
_GEO = re.compile(rf"geo:{_NUMBER},{_NUMBER}(?:,{_NUMBER})?((?:;[^;?]*)*)(?:\?z=[0-9.]+)?", re.IGNORECASE)
_OTHER_SYSTEM = re.compile(r";crs=(?!wgs84(?:;|$))", re.IGNORECASE)
_GIVE_POINTS = "give points: as geo:45.46,9.19, or in a table with the columns lon and lat."


@dataclass(frozen=True)
class Listed:
    places: PlaceArray
    labels: IdArray | pa.StringArray
    """An id's is itself. A point's is the name of its row, or else the row's number from 1."""
    sheet: Sheet | None = None
    """The columns of its file, if the lister was asked for them."""

    @cached_property
    def names(self) -> IdArray:
        """The labels in numpy, which costs a Python object for each that is text."""
        labels = self.labels
        return labels if isinstance(labels, np.ndarray) else np.array(labels.to_pylist(), object)

    def rows_of(self, found: IdArray) -> NDArray[np.int64]:
        """Where the candidates that `nearest` gave stand in this list: ids first, and points by position."""
        import pyarrow.compute as pc

        from howfar_cli.cells import as_arrow

        if isinstance(self.places, Points):
            return found.astype(np.int64)
        ids = as_arrow(self.places)
        return np.asarray(pc.index_in(as_arrow(found).cast(ids.type), ids), np.int64)

    def numbers(
        self, column: str, option: str, *, signed: bool = True, optional: bool = False
    ) -> NDArray[np.float64]:
        """A column of its file, as `Sheet.numbers` reads it. The list must have been read with `others`."""
        if self.sheet is None:
            raise InvalidInputError(f"{option} names a column of a file. Give one, or leave it out.")
        told = len(self.sheet.warnings)
        values = self.sheet.numbers(column, option, signed=signed, optional=optional)
        warn(self.sheet.warnings[told:])
        return values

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
        return Listed(Points(lon=lon, lat=lat, within=self._within, **_directions(texts)), as_ids(texts))

    def file(self, file: str, column: str | None, header: bool | None, *, others: bool = False) -> Listed:
        """With `others`, the file's other columns are read too."""
        from howfar.reading.points import read_ids_or_points

        options = ReadOptions(ids=self.info.id_type, source=column, header=header)
        read = read_ids_or_points(file, options, self.info, self.oracle.contains, others=others)
        return self._lists(read, others)[0]

    def pairs(
        self, file: str, source: str | None, target: str | None, header: bool | None, *, others: bool = False
    ) -> Sequence[Listed]:
        """The sources and the targets, which share their file's columns."""
        from howfar.reading.points import read_pairs_or_points

        options = ReadOptions(ids=self.info.id_type, source=source, target=target, header=header)
        return self._lists(
            read_pairs_or_points(file, options, self.info, self.oracle.contains, others=others), others
        )

    def _is_point(self, text: str) -> bool:
        """An id that is spelled like a point wins."""
        if text[:4].lower() != "geo:":
            return False
        return self.info.id_type == "int" or (self.info.coordinates and text not in self.oracle)

    def _lists(self, read: ListFile, others: bool) -> list[Listed]:
        warn(read.sheet.warnings)
        sheet = read.sheet if others else None
        return [
            Listed(side, side, sheet)
            if isinstance(side, np.ndarray)
            else Listed(Points(**arrays_of(side.points), within=self._within), _labels(side), sheet)
            for side in read.sides
        ]


def _labels(read: NamedPoints) -> IdArray | pa.StringArray:
    import pyarrow.compute as pc

    from howfar.reading.arrow import lengths, to_arrow

    numbers = np.arange(1, len(read.points) + 1)
    if read.names is None or lengths(read.names).all():
        return numbers if read.names is None else read.names
    return pc.if_else(pc.equal(read.names, ""), to_arrow(numbers).cast("string"), read.names)


def _degrees(uri: str) -> tuple[float, float]:
    match = _GEO.fullmatch(uri)
    if not match or _OTHER_SYSTEM.search(match[4]):
        raise InvalidInputError(
            f"{uri} is no point. Write geo:LATITUDE,LONGITUDE in degrees of WGS 84, as in geo:45.46,9.19."
        )
    return float(match[1]), float(match[2])


def _directions(uris: Sequence[str]) -> dict[str, Any]:
    """As keywords of `Points`, from parameters such as in geo:45.46,9.19;heading=90;side=kerb."""
    given = [dict(re.findall(r";(\w+)=([^;?]*)", uri.lower())) for uri in uris]
    named = (name for name in DIRECTING if any(name in each for each in given))
    return {name: [each.get(name) for each in given] for name in named}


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
