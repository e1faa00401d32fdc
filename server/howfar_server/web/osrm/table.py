"""The reply of the table service, a block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from howfar.asking.stops import DURATION, LENGTH, Stops
from howfar.graph.geometry import EARTH_RADIUS
from howfar_server.web.osrm.errors import InvalidOptions
from howfar_server.web.osrm.questions import Question
from howfar_server.web.osrm.waypoints import waypoints

Cells = NDArray[np.float64]

_BLOCK_CELLS = 2**17
_MOST_KEPT_CELLS = 2**20
"""JSON has all the durations before the distances. A larger table is worked out once for each."""
_NUMBERS_AT_ONCE = 2**15  # they are written with the GIL held
_WAYPOINTS_AT_ONCE = 2**10
_LEAST_FACTOR, _MOST_FACTOR = 1e-9, 1e9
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
        self.rows, self.columns = (len(question.points if side is None else side) for side in self._sides)

    def parts(self, stops: Stops) -> Iterator[bytes]:
        sources, targets = (stops if side is None else stops[side] for side in self._sides)
        rows = max(_BLOCK_CELLS // self.columns, 1)
        kept = self._measures or [DURATION]
        is_small = self.rows * self.columns <= _MOST_KEPT_CELLS
        whole = list(sources.matrix_blocks(targets, kept, self.rows)) if is_small else []

        def blocks(measure: int) -> Iterator[tuple[int, Cells]]:
            """With the number of its first row."""
            if whole:
                return enumerate([whole[0][kept.index(measure)]])
            made = (block[0] for block in sources.matrix_blocks(targets, [measure], rows))
            return zip(range(0, self.rows, rows), made, strict=True)

        yield b'{"code":"Ok"'
        for measure in self._measures:
            finished = (self._finished(stops, measure, top, block) for top, block in blocks(measure))
            yield from _member(_MEMBERS[measure], _in_slices(finished))
        if self._speed:
            gaps = (np.argwhere(np.isinf(block)) + np.array((top, 0)) for top, block in blocks(kept[0]))
            yield from _member(b"fallback_speed_cells", _in_slices(gaps))
        if not self._question.options.get("skip_waypoints"):
            yield from self._waypoints(sources, targets)
        yield b"}"

    def _finished(self, stops: Stops, measure: int, top: int, block: Cells) -> Cells:
        """In tenths, with the fallback and the scale. What stays infinite is written as null."""
        if self._speed:
            rows, columns = np.nonzero(np.isinf(block))
            metres, block = self._as_the_crow_flies(stops, top + rows, columns), block.copy()
            block[rows, columns] = metres / self._speed if measure == DURATION else metres
        tenths: Cells = block * (
            10 * self._question.options.get("scale_factor", 1) if measure == DURATION else 10
        )
        return np.divide(np.rint(tenths, out=tenths), 10, out=tenths)

    def _as_the_crow_flies(self, stops: Stops, *cells: NDArray[np.int64]) -> Cells:
        is_snapped = self._question.options.get("fallback_coordinate") == "snapped"
        where = stops.snaps if is_snapped else self._question.points
        ends = (end if side is None else side[end] for end, side in zip(cells, self._sides, strict=True))
        (lon, lat), (other_lon, other_lat) = (np.radians((where.lon[end], where.lat[end])) for end in ends)
        across = np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
        haversine = np.minimum(np.sin((other_lat - lat) / 2) ** 2 + across, 1)
        metres: Cells = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine))
        return metres

    def _waypoints(self, sources: Stops, targets: Stops) -> Iterator[bytes]:
        def slices(stops: Stops) -> Iterator[Any]:
            for start in range(0, len(stops), _WAYPOINTS_AT_ONCE):
                yield waypoints(stops[start : start + _WAYPOINTS_AT_ONCE], self._question)

        both = list(slices(sources)) if sources is targets and len(sources) <= _WAYPOINTS_AT_ONCE else None
        yield from _member(b"sources", both or slices(sources))
        yield from _member(b"destinations", both or slices(targets))


def _in_slices(blocks: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    for block in blocks:
        rows = max(_NUMBERS_AT_ONCE // block.shape[1], 1)
        yield from (np.ascontiguousarray(block[top : top + rows]) for top in range(0, len(block), rows))


def _member(name: bytes, slices: Iterable[Any]) -> Iterator[bytes]:
    """One JSON array, from consecutive slices of it. None of them may be empty."""
    yield b',"%b":[' % name
    for number, items in enumerate(slices):
        written = orjson.dumps(items, option=orjson.OPT_SERIALIZE_NUMPY)
        yield b"".join((b"," if number else b"", memoryview(written)[1:-1]))
    yield b"]"
