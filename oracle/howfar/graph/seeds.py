"""The ends of trips. Each reaches the graph through a few vertices, at some distance from each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN, Vertices


class Ends(NamedTuple):
    """The ways out of end i, or into it, are `first[i]:first[i + 1]` of the other arrays."""

    first: NDArray[np.int64]
    via: NDArray[np.int64]
    """A vertex; UNKNOWN, for an end that has no answers; or below that, a hub outside the graph."""
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]

    @classmethod
    def at(cls, vertices: NDArray[np.integer]) -> Ends:
        nothing = np.zeros(len(vertices))
        return cls(np.arange(len(vertices) + 1), vertices.astype(np.int64), nothing, nothing)

    @property
    def size(self) -> int:
        return len(self.first) - 1

    def part(self, which: slice) -> Ends:
        start, stop, _ = which.indices(self.size)
        return self._replace(first=self.first[start : stop + 1])

    def vertices(self) -> Vertices:
        """Those whose labels the ends need."""
        via = self.via[self.first[0] : self.first[-1]]
        return via[via > UNKNOWN].astype(np.int32)
