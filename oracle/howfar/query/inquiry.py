"""One call to an oracle: its options, checked, and its questions in terms of arrays.

The library's `Oracle` and the server both ask through this. Large results come in parts, on demand.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from howfar.engine import SLICE, Engine
from howfar.graph.graph import UNKNOWN
from howfar.index.strategy import Distances
from howfar.kernels.threads import in_slices, thread_count
from howfar.kernels.vectors import ROUNDING
from howfar.query.locating import Locator, Spots
from howfar.query.nearest import Search
from howfar.query.routing import find_paths
from howfar.query.rulers import ByLabels, ByStrategy, ruler_for, side_by_side
from howfar.records.zones import arrivals
from howfar_model.errors import InvalidInputError
from howfar_model.options import whole_number
from howfar_model.paths import PathArrays
from howfar_model.points import Points, Snapped
from howfar_model.queries import IdArray, PlaceArray, check_nearest

Nearest = tuple[NDArray[np.int64], IdArray, Distances]
"""Positions among the origins, the candidates, and their distances."""


class Inquiry:
    """Distances have one more axis than the question, in front, with an entry for each measure."""

    def __init__(
        self,
        engine: Engine,
        *,
        strategy: str | None = None,
        lenient: bool = False,
        threads: int | None = None,
        measures: Sequence[str] = (),
    ) -> None:
        self._engine, self._strategy = engine, engine.strategy_named(strategy)
        self._threads = thread_count(threads)
        self._measures = [self._measure_named(name) for name in measures] or [0]
        self._locator = Locator(engine, lenient, self._threads)
        self._ruler = ruler_for(engine, self._strategy, self._measures, self._threads)

    def _measure_named(self, name: str) -> int:
        offered = self._engine.info.measures
        if name not in offered:
            cure = (
                f"It has {' and '.join(map(repr, offered))}."
                if offered
                else "Build it with --also for a second."
            )
            raise InvalidInputError(f"this oracle has no measure {name!r}. {cure}")
        return offered.index(name)

    def distances(self, sources: PlaceArray, targets: PlaceArray) -> Distances:
        """The sides are those of `as_sides`."""
        engine = self._engine
        plain = isinstance(self._ruler, ByStrategy) and len(self._measures) == 1
        if not (plain and engine.whole and len(sources) == len(targets)):
            return self._ruler.pairs(*self._locator.pairs(sources, targets))
        # Each thread finds its own ids, which are then still in its cache.
        bound, locator, out = (
            engine.local(self._strategy),
            self._locator._replace(threads=1),
            np.empty(len(sources)),
        )

        def answer(part: slice) -> None:
            us, vs = locator.pairs(sources[part], targets[part], part.start)
            bound.answer(us, arrivals(vs, engine.zones), out[part])

        in_slices(answer, len(out), SLICE, self._threads)
        return out[None]

    def bounds(self, sources: PlaceArray, targets: PlaceArray) -> tuple[Distances, Distances]:
        """For one measure, and without that axis."""
        engine, (us, vs) = self._engine, self._locator.pairs(sources, targets)
        if isinstance(self._ruler, ByStrategy):
            us, vs = side_by_side(us, vs)
            return engine.bounds(self._strategy, us, arrivals(vs, engine.zones), self._threads)
        (upper,) = self._ruler.pairs(us, vs)
        return upper * (1 if engine.view.ties[self._measures[0]] == 1 else 1 - ROUNDING), upper

    def matrix_blocks(self, sources: PlaceArray, targets: PlaceArray, cells: int) -> Iterator[Distances]:
        us = self._locator.spots(sources)
        vs = us if targets is sources else self._locator.spots(targets)
        rows = whole_number(cells, "cells", 1, 2**63) // len(vs) if len(vs) else len(us)
        return self._ruler.blocks(us, vs, max(rows, 1))

    def nearest(
        self,
        origins: PlaceArray,
        candidates: PlaceArray | None,
        count: int | None,
        within: float | None,
        reverse: bool,
    ) -> Iterator[Nearest]:
        """At least one part, in order of the origins. Candidates that are points are named by position."""
        check_nearest(count, within)
        engine, spots, reach = (
            self._engine,
            self._locator.spots(origins),
            math.inf if within is None else within,
        )
        if candidates is None:
            others = self._all_within(spots, reach, reverse)
        elif isinstance(candidates, Points):
            others = self._locator.spots(candidates)
        else:
            others = np.sort(self._locator.spots(candidates))
            others = others[np.diff(others, prepend=UNKNOWN) > 0]
        search = Search(
            engine=engine,
            ruler=self._ruler,
            by_hubs=self._strategy == "tightest" and self._measures == [0] and engine.has_labels,
            candidates=others,
            count=len(others) if count is None else min(int(count), len(others)),
            within=float(reach),
            reverse=bool(reverse),
        )

        def named(positions: NDArray[np.int64]) -> IdArray:
            return positions if isinstance(candidates, Points) else engine.ids.ids_of(others[positions])

        def parts() -> Iterator[Nearest]:
            nothing = np.empty(0, np.int64)
            yield nothing, named(nothing), np.empty(0)
            for origin, candidate, distance in search.parts(spots):
                yield origin, named(candidate), distance

        return parts()

    def _all_within(self, origins: Spots, reach: float, reverse: bool) -> Spots:
        """Every id's number. Around one spot of a map, only those that a quicker look does not rule out."""
        engine, spatial = self._engine, self._engine.streets
        if not spatial or len(origins) != 1 or reach == math.inf or self._measures != [0]:
            return engine.numbers()
        ways, every = spatial.ways(origins, reverse), np.arange(engine.vertices, dtype=np.int32)
        limit = reach * ByLabels(engine, [0], 1).unit * (1 + ROUNDING)
        by_vertex = ByStrategy(engine, self._strategy, 1, self._threads)
        near = np.zeros(engine.vertices, bool)
        for (block,) in by_vertex.blocks(ways.ends.vertices(), every, 1, reverse):
            near |= block[0] <= limit
        return spatial.junctions_around(origins, every[near])

    def paths(self, sources: PlaceArray, targets: PlaceArray) -> PathArrays:
        return find_paths(self._locator, sources, targets)

    def snap(self, places: PlaceArray) -> Snapped:
        snaps = self._locator.snaps(places)
        return Snapped(snaps.lon, snaps.lat, snaps.metres)

    def contains(self, places: PlaceArray) -> NDArray[np.bool_]:
        known: NDArray[np.bool_] = self._locator._replace(lenient=True).spots(places) != UNKNOWN
        return known
