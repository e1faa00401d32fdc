"""Points that are placed on a map once, for a reply that says where they went as well as how far it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from howfar.asking.routing import paths_on_streets
from howfar.asking.rulers import ByLabels
from howfar.engine import Engine
from howfar.places.atlas import StreetAtlas
from howfar.places.snapping import Snaps
from howfar.places.streets import Spots
from howfar.places.tree import NO_ITEM
from howfar.queries.strategy import Distances
from howfar_model.errors import InvalidInputError
from howfar_model.paths import PathArrays
from howfar_model.points import Points

DURATION, LENGTH = 0, 1
"""The measures of a map."""


@dataclass(frozen=True, slots=True)
class Stops:
    """Only `placed` and `snaps` mean anything for a stop that found no street."""

    engine: Engine
    atlas: StreetAtlas
    snaps: Snaps
    spots: Spots

    @classmethod
    def at(cls, engine: Engine, points: Points, radii: NDArray[np.float64] | None, each: int = 1) -> Stops:
        """`radii` narrow `points.within`, point by point, but only up to the first that then finds nothing.

        With `each` above 1, every point also gives its next nearest spots.
        """
        if (atlas := engine.streets) is None:
            raise InvalidInputError("this oracle was not built from a map.")
        snaps = atlas.snap(points, each=each)
        if radii is not None:
            # An island may lie nearer than the main network does.
            for position in np.flatnonzero((snaps.metres.reshape(-1, each) > radii[:, None]).any(axis=1)):
                point = Points(lon=points.lon[position], lat=points.lat[position], within=radii[position])
                for column, again in zip(snaps, atlas.snap(point, each=each), strict=True):
                    column.reshape(-1, each)[position] = again
                if snaps.item[each * position] == NO_ITEM:
                    break
        return cls(engine, atlas, snaps, atlas.spots_of(snaps))

    def __len__(self) -> int:
        return len(self.spots)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.int64]) -> Stops:
        return Stops(self.engine, self.atlas, self.snaps.part(which), self.spots[which])

    @property
    def placed(self) -> NDArray[np.bool_]:
        found: NDArray[np.bool_] = self.snaps.item != NO_ITEM
        return found

    def street_names(self) -> list[str]:
        return self.atlas.street_names(self.snaps)

    def nodes(self) -> NDArray[np.int64]:
        """Rows of the map's ids of the two nodes that each stop lies between."""
        return self.atlas.segment_ids(self.snaps)

    def matrix_blocks(self, targets: Stops, measures: Sequence[int], rows: int) -> Iterator[Distances]:
        """By measure, row and column."""
        return ByLabels(self.engine, measures, 1).blocks(self.spots, targets.spots, rows)

    def leg_sums(self) -> Distances:
        """By measure, from each stop to the next."""
        return ByLabels(self.engine, [DURATION, LENGTH], 1).pairs(self.spots[:-1], self.spots[1:])

    def legs(self) -> PathArrays:
        self.engine.check_paths()
        starts, ends = self[:-1], self[1:]
        return paths_on_streets(self.engine, self.atlas, starts.spots, ends.spots, starts.snaps, ends.snaps)
