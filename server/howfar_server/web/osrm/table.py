"""The reply of the table service, a block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS
from howfar.kernels.decimals import json_rows
from howfar.places.spatial_index import SnappedPoints
from howfar.query.stops import DURATION, LENGTH, Map
from howfar_server.web.osrm.errors import InvalidOptions
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.waypoints import waypoints

Cells = NDArray[np.float64]

_BLOCK_CELLS = 2**16
_MOST_KEPT_CELLS = 2**20
"""JSON has all the durations before the distances. A larger table is worked out once for each."""
_WAYPOINTS_AT_ONCE = 2**10
_LEAST_FACTOR, _MOST_FACTOR = 1e-4, 1e4  # so that every cell can be written
_MEMBERS = {DURATION: b"durations", LENGTH: b"distances"}
_WORDS = {"duration": DURATION, "distance": LENGTH}


class Table:
    def __init__(self, question: Question) -> None:
        self._question, options = question, question.options
        for name in ("fallback_speed", "scale_factor"):
            if not _LEAST_FACTOR <= options.get(name, 1) <= _MOST_FACTOR:
                raise InvalidOptions(f"{name} must be above 0: from {_LEAST_FACTOR:g} to {_MOST_FACTOR:g}.")
        self._speed: float | None = options.get("fallback_speed")
        self._measures = sorted(_WORDS[word] for word in options.get("annotations", ["duration"]))
        self._sides = [options.get(name) for name in ("sources", "destinations")]
        self.rows, self.columns = (len(question.line if side is None else side) for side in self._sides)

    def parts(self, map: Map, stops: SnappedPoints) -> Iterator[bytes]:
        sources, targets = (stops if side is None else stops.part(side) for side in self._sides)
        rows = max(_BLOCK_CELLS // self.columns, 1)
        kept = self._measures or [DURATION]
        is_small = self.rows * self.columns <= _MOST_KEPT_CELLS
        whole = list(map.matrix_blocks(sources, targets, kept, self.rows)) if is_small else []

        def blocks(measure: str) -> Iterator[tuple[int, Cells]]:
            """With the number of its first row."""
            tops = range(0, self.rows, rows)
            if whole:
                return ((top, whole[0][kept.index(measure), top : top + rows]) for top in tops)
            made = (block[0] for block in map.matrix_blocks(sources, targets, [measure], rows))
            return zip(tops, made, strict=True)

        yield b'{"code":"Ok"'
        for measure in self._measures:
            factor = self._question.options.get("scale_factor", 1) if measure == DURATION else 1
            filled = (self._filled(stops, measure, top, block) for top, block in blocks(measure))
            yield from _member(_MEMBERS[measure], (json_rows(block, factor) for block in filled))
        if self._speed:
            gaps = (np.argwhere(np.isinf(block)) + np.array((top, 0)) for top, block in blocks(kept[0]))
            yield from _member(b"fallback_speed_cells", (_items(np.ascontiguousarray(each)) for each in gaps))
        if not self._question.options.get("skip_waypoints"):
            yield from self._waypoints(map, sources, targets)
        yield b"}"

    def _filled(self, stops: SnappedPoints, measure: str, top: int, block: Cells) -> Cells:
        """With the fallback, where there is no route."""
        if self._speed:
            rows, columns = np.nonzero(np.isinf(block))
            metres, block = self._as_the_crow_flies(stops, top + rows, columns), block.copy()
            block[rows, columns] = metres / self._speed if measure == DURATION else metres
        return block

    def _as_the_crow_flies(self, stops: SnappedPoints, *cells: NDArray[np.int64]) -> Cells:
        is_snapped = self._question.options.get("fallback_coordinate") == "snapped"
        lons, lats = (stops.snaps["lon"], stops.snaps["lat"]) if is_snapped else self._question.line.T
        ends = (end if side is None else side[end] for end, side in zip(cells, self._sides, strict=True))
        (lon, lat), (other_lon, other_lat) = (np.radians((lons[end], lats[end])) for end in ends)
        across = np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
        haversine = np.minimum(np.sin((other_lat - lat) / 2) ** 2 + across, 1)
        metres: Cells = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine))
        return metres

    def _waypoints(self, map: Map, sources: SnappedPoints, targets: SnappedPoints) -> Iterator[bytes]:
        def slices(stops: SnappedPoints) -> Iterator[memoryview]:
            for start in range(0, len(stops.locations), _WAYPOINTS_AT_ONCE):
                yield _items(
                    waypoints(map, stops.part(slice(start, start + _WAYPOINTS_AT_ONCE)), self._question)
                )

        both = list(slices(sources)) if sources is targets and self.rows <= _WAYPOINTS_AT_ONCE else None
        yield from _member(b"sources", both or slices(sources))
        yield from _member(b"destinations", both or slices(targets))


def _items(listed: Any) -> memoryview:
    return memoryview(orjson.dumps(listed, option=orjson.OPT_SERIALIZE_NUMPY))[1:-1]


def _member(name: bytes, slices: Iterable[memoryview]) -> Iterator[bytes]:
    """One JSON array, from the text of consecutive slices of it."""
    yield b',"%b":[' % name
    for number, items in enumerate(filter(None, slices)):
        yield b"".join((b"," if number else b"", items))
    yield b"]"
