"""A map, asked about points that are snapped once, for a reply that says where they went and how far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.seeds import Endpoints
from howfar.index.protocol import Cells
from howfar.kernels.signatures import unchecked
from howfar.places.approaches import ANY_APPROACH
from howfar.places.itineraries import Crossings, Itinerary, crossings, itinerary
from howfar.places.spatial_index import SnappedPoints
from howfar.places.tracing import Line, Trips
from howfar.query.context import QueryContext
from howfar.query.distances import distances_between
from howfar.query.endpoints import endpoints_at
from howfar.query.engine import Engine
from howfar.query.matrix import blocks_between
from howfar.query.paths import trips_between
from howfar.query.through import without_turning
from howfar_model.errors import InvalidInputError
from howfar_model.points import Points

DURATION, LENGTH = "duration", "length"
_ANY_RADIUS, _NO_LINE = np.array([np.inf]), np.empty((0, 2))
_itinerary, _crossings = unchecked(itinerary), unchecked(crossings)


class Leg(NamedTuple):
    """Its sums are infinite if there is no route."""

    seconds: float
    metres: float
    line: Line
    trip: Trips | None = None


class Map:
    def __init__(self, engine: Engine) -> None:
        if engine.streets is None:
            raise InvalidInputError("this oracle was not built from a map.")
        self._engine, self.streets = engine, engine.streets
        self.profile = engine.info.profile or ""
        self.weight = engine.info.measures[0]
        """The measure that its routes are shortest by."""

    def stops(
        self,
        line: Line,
        radii: NDArray[np.float64] | None = None,
        each: int = 1,
        directed: Points | None = None,
    ) -> SnappedPoints:
        """For checked rows of longitude and latitude. With `each` above 1, also their next nearest spots.

        They take the headings and sides of the `directed` points.
        """
        lon, lat = np.ascontiguousarray(line.T, np.float64)
        radii = _ANY_RADIUS if radii is None else np.ascontiguousarray(radii, np.float64)
        approaches = ANY_APPROACH if directed is None else self.streets.approaches(directed)
        return self.streets.snap(lon, lat, radii, each=each, approaches=approaches)

    def without_turning(self, stops: SnappedPoints) -> SnappedPoints:
        """The same stops, for a route that leaves each in the direction in which it came."""
        return without_turning(
            self.streets, stops, lambda us, vs: distances_between(*self._between(us, vs, ()))[0]
        )

    def matrix_blocks(
        self, sources: SnappedPoints, targets: SnappedPoints, measures: Sequence[str], rows: int
    ) -> Iterator[Cells]:
        return blocks_between(*self._between(sources, targets, measures), rows)

    def legs(self, stops: SnappedPoints, *, lines: bool, trips: bool = False) -> list[Leg]:
        """From each stop to the next. They have their `lines` and `trips` only if asked."""
        starts, ends = stops.part(slice(-1)), stops.part(slice(1, None))
        if not (lines or trips):
            sums = distances_between(*self._between(starts, ends, (DURATION, LENGTH)))
            return [Leg(seconds, metres, _NO_LINE) for seconds, metres in sums.T.tolist()]
        found, secondaries = trips_between(self._engine, starts, ends)
        by_name = dict(zip(self._engine.info.measures, (found.lengths, secondaries), strict=True))
        traces = self.streets.trace(found)
        drawn = [traces.line[start:stop] for start, stop in pairwise(traces.line_first.tolist())]
        each = [found.only(leg) if trips else None for leg in range(len(drawn))]
        return list(map(Leg, by_name[DURATION].tolist(), by_name[LENGTH].tolist(), drawn, each))

    def itinerary(self, trip: Trips) -> Itinerary:
        return _itinerary(self.streets.segments, self.streets.connections, self.streets.trees.nodes, trip)

    def crossings(self, trip: Trips) -> Crossings:
        return _crossings(self.streets.segments, self.streets.connections, self.streets.trees.nodes, trip)

    def _between(
        self, sources: SnappedPoints, targets: SnappedPoints, measures: Sequence[str]
    ) -> tuple[QueryContext, Endpoints, Endpoints]:
        context = QueryContext(self._engine, threads=1, measures=measures)
        return (
            context,
            endpoints_at(context, sources.locations, False),
            endpoints_at(context, targets.locations, True),
        )
