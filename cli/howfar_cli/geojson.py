"""Results as GeoJSON (RFC 7946), which map viewers open."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar_cli.cells import Cells, joined, joined_spans, number_cells
from howfar_model.errors import InvalidInputError
from howfar_model.results import Info

DECIMALS = 7
"""Of a degree: about a centimetre, as OpenStreetMap has them."""


def check_geojson(info: Info) -> None:
    if not info.coordinates:
        raise InvalidInputError(
            "--geojson needs coordinates. Build the oracle with --coordinates, or from a map."
        )


def _positions(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> Cells:
    return joined("[", number_cells(lon.round(DECIMALS)), ", ", number_cells(lat.round(DECIMALS)), "]")


def _geometries(kind: str, coordinates: Cells, known: NDArray[np.bool_]) -> Cells:
    texts = joined(f'{{"type": "{kind}", "coordinates": ', coordinates, "}")
    return pc.if_else(known, texts, pa.scalar("null", texts.type))


def points(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> Cells:
    return _geometries("Point", _positions(lon, lat), ~np.isnan(lon))


def lines(rows: Iterable[NDArray[np.float64]]) -> Cells:
    """A line needs two positions, so a lone one is repeated. Positions that are not known are left out."""
    known = [line[~np.isnan(line[:, 0])] for line in rows]
    known = [np.repeat(line, 2, axis=0) if len(line) == 1 else line for line in known]
    sizes = np.array([len(line) for line in known], np.int64)
    lon, lat = np.concatenate([np.empty((0, 2)), *known]).T
    return _geometries(
        "LineString", joined("[", joined_spans(_positions(lon, lat), sizes, ", "), "]"), sizes > 0
    )
