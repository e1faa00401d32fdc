"""A clean graph: a topology, its weights and its ids. Every method builds from one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.components import components_of
from howfar.graph.topology import Adjacency, Topology
from howfar_model.errors import InvalidInputError
from howfar_model.results import Reading
from howfar_model.weights import MAX_EXACT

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
    """An `Adjacency` with a weight for each arc, as kernels take it."""

    first: NDArray[np.int64]
    head: NDArray[np.int32]
    weight: NDArray[np.float64]

    @property
    def adjacency(self) -> Adjacency:
        return Adjacency(self.first, self.head)


def topology_of(forward: Arcs, backward: Arcs) -> Topology:
    """It is undirected if the two are the same object."""
    lists = forward.adjacency
    return Topology(lists, lists if backward is forward else backward.adjacency)


class Weights(NamedTuple):
    """One measure of every arc. A primary weight of infinity closes its arc, which keeps its number."""

    forward: NDArray[np.float64]
    """By arc number."""
    backward: NDArray[np.float64]
    """The same values, in the order of `Topology.backward`."""
    integral: bool
    """Whether every finite one is a whole number."""

    @classmethod
    def on(cls, topology: Topology, by_arc: NDArray[np.float64]) -> Weights:
        if by_arc.shape != (topology.arcs,) or not by_arc.min(initial=0) >= 0:
            raise InvalidInputError(f"each of the {topology.arcs:,} arcs needs one weight, of 0 or more.")
        forward = np.ascontiguousarray(by_arc, np.float64)
        backward = forward[topology.forward_arc]
        if not topology.directed and not np.array_equal(forward, backward):
            raise InvalidInputError("the graph is undirected, so an edge must weigh the same both ways.")
        return cls(forward, backward if topology.directed else forward, all_whole(forward))


def all_whole(weights: NDArray[np.float64]) -> bool:
    """Infinity aside. In pieces, to stop at the first fraction, and to need no second array of this size."""
    pieces = np.array_split(weights, len(weights) // 100_000 + 1)
    return all(((each == np.floor(each)) & ((each <= MAX_EXACT) | (each == np.inf))).all() for each in pieces)


@dataclass(frozen=True, kw_only=True)
class Graph:
    """Vertices are numbered from 0 in the order of their ids: by value, or by UTF-8 bytes."""

    ids: NDArray[np.int64] | pa.LargeStringArray
    topology: Topology
    weights: Weights | None
    """None if every arc weighs 1. Labels and bunches are built only from finite ones."""
    secondary: Weights | None = None
    """Summed along the shortest route: of several, along the one on which that sum is least."""
    known_component: NDArray[np.int32] | None = None
    """`component`, if whoever made the graph had it at hand."""
    one_way_arcs: int
    """Arcs that were read without a reverse of the same weight, and so made the graph directed."""
    uneven_arcs: int = 0
    """Those of them that do have a reverse, of another weight."""
    reading: Reading
    measures: tuple[str, ...] = ()
    """The names of the primary and the secondary weights, where there are both."""
    geometry: Coordinates | Streets | None = None
    zones: int = 0
    """A route may start or end at the ids 1 to `zones`, but not pass through them.

    So each is two vertices: routes leave from z, which no arc enters, and arrive at -z, which none leaves. An
    arc of weight 0 runs from z to -z. So the first `zones` vertices are arrivals, which users never see.
    """

    @cached_property
    def component(self) -> NDArray[np.int32]:
        """Each vertex's connected component, from 0, ignoring direction."""
        return components_of(self.topology) if self.known_component is None else self.known_component

    @property
    def directed(self) -> bool:
        return self.topology.directed

    @property
    def integral(self) -> bool:
        return self.weights is None or self.weights.integral

    @property
    def unweighted(self) -> bool:
        """Whether every arc weighs 1, be it by default or as given."""
        given = self.weights
        return given is None or bool(given.forward.min(initial=1) == 1 == given.forward.max(initial=1))

    @property
    def forward(self) -> Arcs:
        return Arcs(*self.topology.forward, self.weights.forward if self.weights else self.topology.ones)

    @property
    def backward(self) -> Arcs:
        return Arcs(*self.topology.backward, self.weights.backward if self.weights else self.topology.ones)

    def with_weights(
        self, weights: NDArray[np.float64], secondary: NDArray[np.float64] | None = None
    ) -> Graph:
        """The same topology, with these weights by arc number. The secondary ones stay, unless given."""
        kept = self.secondary if secondary is None else Weights.on(self.topology, secondary)
        return replace(self, weights=Weights.on(self.topology, weights), secondary=kept)

    @property
    def nbytes(self) -> int:
        weights = sum(each.forward.nbytes for each in (self.weights, self.secondary) if each)
        return (
            self.topology.nbytes
            + weights * (1 + self.directed)
            + int(self.ids.nbytes)
            + 4 * self.vertices  # for the components
        )

    @property
    def vertices(self) -> int:
        return len(self.ids)

    @property
    def edges(self) -> int:
        return self.topology.arcs // (1 if self.directed else 2)

    @property
    def id_type(self) -> str:
        return "int" if isinstance(self.ids, np.ndarray) else "string"
