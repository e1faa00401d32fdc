"""Points that are placed on a map once, for a reply that says where they went as well as how far it is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.engine import Engine
from howfar.index.strategy import Distances
from howfar.kernels.jit import entry_point
from howfar.places.snapping import Snaps
from howfar.places.spatial_index import StreetIndex
from howfar.places.streets import Spots
from howfar.places.tracing import Line
from howfar.query import streetwise
from howfar.query.routing import paths_on_streets
from howfar.query.rulers import ByLabels
from howfar_model.errors import InvalidInputError

DURATION, LENGTH = 0, 1
"""The measures of a map."""
_NO_RADII, _NO_SPOTS, _NO_ROWS = np.empty(0), np.empty(0, np.int64), np.empty((0, 2))
_MOST_SMALL_SIDE = 128


class Stops(NamedTuple):
    """The spot of one that found no street is negative."""

    snaps: Snaps
    spots: Spots

    def part(self, which: slice | NDArray[np.bool_] | NDArray[np.int64]) -> Stops:
        return Stops(self.snaps.part(which), self.spots[which])


class Leg(NamedTuple):
    """Its sums are infinite if there is no route."""

    seconds: float
    metres: float
    line: Line


class Map:
    """A map, asked about stops. With all the shards at hand, small questions take a short way."""

    def __init__(self, engine: Engine) -> None:
        if engine.streets is None:
            raise InvalidInputError("this oracle was not built from a map.")
        self._engine, spatial = engine, engine.streets
        self.spatial: StreetIndex = spatial
        examples: tuple[object, ...] = (
            spatial.index,
            spatial.segments,
            _NO_ROWS,
            _NO_RADII,
            _NO_SPOTS,
            _NO_ROWS,
        )
        self._place = entry_point(streetwise.place, *examples)
        if engine.whole:
            view, up, down = engine.labellings(np.empty(0, np.int32), np.empty(0, np.int32), secondaries=True)
            self._network = streetwise.Network(
                spatial.segments, spatial.links, spatial.index.nodes, up, down, view.ties
            )
            examples = self._network, _NO_SPOTS, _NO_SPOTS, np.empty((0, 0, 0))
            self._fill_table = entry_point(streetwise.fill_table, *examples)
            if engine.router:
                examples = self._network, engine.router, _NO_SPOTS, Snaps.empty(0), 0
                self._draw_leg = entry_point(streetwise.draw_leg, *examples)

    def stops(self, line: Line, radii: NDArray[np.float64] | None = None, each: int = 1) -> Stops:
        """For checked rows of longitude and latitude. With `each` above 1, also their next nearest spots."""
        spatial, line = self.spatial, np.ascontiguousarray(line, np.float64)
        radii = _NO_RADII if radii is None else np.ascontiguousarray(radii, np.float64)
        item, reals = np.empty(each * len(line), np.int64), np.empty((4, each * len(line)))
        spots = self._place(spatial.index, spatial.segments, line, radii, item, reals)
        return Stops(Snaps(item, reals[0], reals[1], reals[2], reals[3]), spots)

    def matrix_blocks(self, us: Spots, vs: Spots, measures: Sequence[int], rows: int) -> Iterator[Distances]:
        """By measure, row and column. The measures ascend."""
        if not (
            self._engine.whole and len(us) <= min(rows, _MOST_SMALL_SIDE) and len(vs) <= _MOST_SMALL_SIDE
        ):
            return ByLabels(self._engine, measures, 1).blocks(us, vs, rows)
        self._fill_table(self._network, us, vs, block := np.empty((measures[-1] + 1, len(us), len(vs))))
        return iter([block[measures[0] :]])

    def legs(self, stops: Stops, *, lines: bool) -> list[Leg]:
        """From each stop to the next. Unless their `lines` are asked for, those may be empty."""
        engine, (snaps, spots) = self._engine, stops
        if engine.whole and (router := engine.router):
            legs = [
                Leg(*self._draw_leg(self._network, router, spots, snaps, i)) for i in range(len(spots) - 1)
            ]
            if not lines or all(len(leg.line) or leg.seconds == math.inf for leg in legs):
                return legs
        if not lines:
            sums = ByLabels(engine, [DURATION, LENGTH], 1).pairs(spots[:-1], spots[1:])
            return [Leg(seconds, metres, _NO_ROWS) for seconds, metres in sums.T.tolist()]
        engine.check_paths()
        starts, ends = snaps.part(slice(-1)), snaps.part(slice(1, None))
        paths = paths_on_streets(engine, self.spatial, spots[:-1], spots[1:], starts, ends)
        assert paths.secondaries is not None and paths.line is not None
        drawn = np.split(paths.line, paths.line_first[1:-1])
        return list(map(Leg, paths.lengths.tolist(), paths.secondaries.tolist(), drawn))
