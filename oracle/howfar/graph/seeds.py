"""Where trips start and end. Every endpoint is a few vertices, each at an offset: its *seeds*."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN, Vertices

Locations = NDArray[Any]
"""A number for each endpoint: a vertex (int32), or a position on a map (int64). UNKNOWN is neither."""


class Seeds(NamedTuple):
    """Those of endpoint i are `first[i]:first[i + 1]` of the other arrays."""

    first: NDArray[np.int64]
    vertex: NDArray[np.int64]
    """UNKNOWN, for an endpoint that has no answers. A number below that is a vertex outside the graph, which
    has no arcs: two endpoints that share one are joined through it."""
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64]

    @classmethod
    def at(cls, vertices: Vertices) -> Seeds:
        nothing = np.zeros(len(vertices))
        return cls(np.arange(len(vertices) + 1), vertices.astype(np.int64), nothing, nothing)

    def in_graph(self) -> Vertices:
        vertices = self.vertex[: self.first[-1]]
        return vertices[vertices > UNKNOWN].astype(np.int32)


@dataclass(slots=True)
class Endpoints:
    """Sources, or targets if they are `arriving`. Seeds take room, so they are made for a part at a time."""

    locations: Locations
    arriving: bool
    list_seeds: Callable[[Locations, bool], Seeds] | None = None
    """None if the locations are vertices."""

    def __len__(self) -> int:
        return len(self.locations)

    def __getitem__(self, which: slice | NDArray[np.integer]) -> Endpoints:
        return self.at(self.locations[which])

    def at(self, locations: Locations) -> Endpoints:
        return Endpoints(locations, self.arriving, self.list_seeds)

    def seeds(self) -> Seeds:
        return self.list_seeds(self.locations, self.arriving) if self.list_seeds else Seeds.at(self.locations)


class EveryId(Endpoints):
    """The locations from `first` on, so many of them. They are listed only for whoever reads them."""

    def __init__(
        self, first: int, count: int, make: Callable[[Locations], Endpoints], arriving: bool
    ) -> None:
        self._first, self._count, self._make, self.arriving = first, count, make, arriving

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, which: slice | NDArray[np.integer]) -> Endpoints:
        positions = np.arange(*which.indices(self._count)) if isinstance(which, slice) else which
        return self._make((self._first + positions).astype(np.int32))


def in_order(one: Endpoints, other: Endpoints) -> tuple[Endpoints, Endpoints]:
    """The sources, and then the targets."""
    return (other, one) if one.arriving else (one, other)


def side_by_side(us: NDArray[Any], vs: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """A side of one stands in every pair."""
    if len(us) == len(vs):
        return us, vs
    return (np.repeat(us, len(vs)), vs) if len(us) == 1 else (us, np.repeat(vs, len(us)))
