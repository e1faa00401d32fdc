"""A column of points as GeoPandas, QGIS and PostGIS write it: well-known text or well-known binary."""

from __future__ import annotations

import re
import struct
from contextlib import suppress

import pyarrow as pa

from howfar.reading.arrow import from_python
from howfar_model.errors import InvalidInputError
from howfar_model.names import words
from howfar_model.weights import Place

_NAME = re.compile(r"geometry|(?:the )?geom|wkt(?: geom)?|wkb geometry")
_TEXT = re.compile(
    r"(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?(?:\(+ *([^\s,()]+) +([^\s,()]+)[^,()]*\)+|EMPTY)|", re.IGNORECASE
)
_HAS_SRID = 0x20000000
"""PostGIS's flag in the type of a geometry."""


def names_geometry(name: str) -> bool:
    """Whether this is a usual name for such a column."""
    return bool(_NAME.fullmatch(words(name)))


def axes_of(cells: pa.Array, place: Place) -> tuple[pa.Array, pa.Array]:
    """Longitudes and latitudes as text, which is empty where a cell is."""
    lons, lats = list[str](), list[str]()
    for at, cell in enumerate(cells.to_pylist()):
        if (point := _point(cell or "")) is None:
            raise InvalidInputError(
                f"{place(at)}: the geometry {cell!r:.40} is no point, as POINT (9.19 45.46) is. "
                "Give a point of it, or name a column of ids with --column."
            )
        lons.append(point[0])
        lats.append(point[1])
    return from_python(lons), from_python(lats)


def _point(cell: object) -> tuple[str, str] | None:
    if isinstance(cell, str) and (written := _TEXT.fullmatch(cell)):
        return written[1] or "", written[2] or ""
    with suppress(ValueError, struct.error):
        binary = cell if isinstance(cell, bytes) else str(cell).encode()  # bytes may pass for text by chance
        if binary.startswith(b"0"):
            binary = bytes.fromhex(binary.decode())
        order = "<" if binary[:1] == b"\1" else ">"
        (kind,) = struct.unpack_from(order + "I", binary, 1)
        if (kind & 0xFFFF) % 1000 == 1:  # a point, also with a height or a measure
            lon, lat = struct.unpack_from(order + "dd", binary, 9 if kind & _HAS_SRID else 5)
            return repr(lon), repr(lat)
    return None
