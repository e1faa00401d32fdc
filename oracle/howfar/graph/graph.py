"""A clean graph in compressed rows: what every method builds from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.results import Reading

if TYPE_CHECKING:
    import pyarrow as pa

    from howfar.graph.geometry import Coordinates, Streets

NO_VERTEX = -1
UNKNOWN = -1
"""Stands for an id or a point that was not found. Its answers are NaN."""
Vertices = NDArray[np.int32]


def one_way_words(one_way: int, uneven: int) -> str:
    """What makes a graph directed. A user would not call an arc one-way if it has a reverse at all."""
    words = f"{one_way - uneven:,} one-way arc{'s' * (one_way - uneven != 1)}"
    return f"{words} and {uneven:,} whose reverse has another weight" if uneven else words


class Arcs(NamedTuple):
    """The arcs out of v are `first[v]:first[v + 1]`, sorted by head, without loops or repeats."""

    first: NDArray[np.int64]
    head: NDArray[np.int32]
    weight: NDArray[np.float64]


class Secondary(NamedTuple):
    """A secondary weight for each arc, in the order of `Graph.forward` and of `Graph.backward`.

    It is summed along the shortest route: of several, along the one on which its sum is least.
    """

    forward: NDArray[np.float64]
    backward: NDArray[np.float64]
    integral: bool


@dataclass(frozen=True, kw_only=True)
class Graph:
    """Vertices are numbered from 0 in the order of their ids: by value, or by UTF-8 bytes."""

    ids: NDArray[np.int64] | pa.LargeStringArray
    forward: Arcs
    """An undirected edge is here twice, once from each end."""
    backward: Arcs
    """The arcs reversed. The very same object as `forward` when the graph is undirected."""
    component: NDArray[np.int32]
    """Each vertex's connected component, from 0, ignoring direction."""
    integral: bool
    """Whether every weight is a whole number."""
    one_way_arcs: int
    """Arcs without a reverse twin of the same weight. The graph is directed if there is any."""
    uneven_arcs: int = 0
    """Those of them that do have a reverse, of another weight."""
    reading: Reading
    secondary: Secondary | None = None
    measures: tuple[str, ...] = ()
    """The names of the weight and of the secondary weight, where there is a second."""
    geometry: Coordinates | Streets | None = None
    zones: int = 0
    """A route may start or end at the ids 1 to `zones`, but not pass through them.

    So each is two vertices: routes leave from z, which no arc enters, and arrive at -z, which none leaves. An
    arc of weight 0 runs from z to -z. So the first `zones` vertices are arrivals, which users never see.
    """

    @property
    def directed(self) -> bool:
        return self.one_way_arcs > 0

    @property
    def vertices(self) -> int:
        return len(self.ids)

    @property
    def edges(self) -> int:
        return len(self.forward.head) // (1 if self.directed else 2)

    @property
    def id_type(self) -> str:
        return "int" if isinstance(self.ids, np.ndarray) else "string"
