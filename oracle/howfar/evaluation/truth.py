"""The true distances between the ids that users ask by, from scipy's Dijkstra."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from howfar.graph.adjacency import tails_of
from howfar.graph.geometry import CLOSED, STREET_UNITS, Streets
from howfar.graph.graph import Graph
from howfar_model.queries import IdArray


class Truth:
    """On a map and among zones, an id is not one vertex: routes leave from one, and arrive at another."""

    def __init__(self, graph: Graph) -> None:
        self.ids: IdArray
        self.directed = graph.directed
        if isinstance(streets := graph.geometry, Streets):
            self.ids, self.edges = streets.junction_ids, len(streets.segments.length)
            self._arcs, self._unit = _with_junctions(graph, streets), STREET_UNITS
            self._departures = graph.vertices + np.arange(self.vertices)
            self._arrivals = self._departures + self.vertices
        else:
            ids, (first, head, weight), zones = graph.ids, graph.forward, graph.zones
            self.ids = ids[zones:] if isinstance(ids, np.ndarray) else ids.to_numpy(zero_copy_only=False)
            self.edges = graph.edges - zones
            self._arcs, self._unit = csr_array((weight, head, first), shape=(graph.vertices,) * 2), 1
            self._departures = np.arange(zones, graph.vertices)
            self._arrivals = np.concatenate([np.arange(zones)[::-1], self._departures[zones:]])
        self.integral = graph.integral and self._unit == 1

    @property
    def vertices(self) -> int:
        return len(self.ids)

    def starts(self) -> NDArray[np.intp]:
        """The positions in `ids` that any arc leaves."""
        return np.flatnonzero(np.diff(self._arcs.indptr)[self._departures])

    def distances_from(self, source: int) -> NDArray[np.float64]:
        """From one position in `ids` to all."""
        true: NDArray[np.float64] = dijkstra(self._arcs, indices=self._departures[source])[self._arrivals]
        true[source] = 0
        return true / self._unit


def _with_junctions(graph: Graph, streets: Streets) -> csr_array:
    """The graph of turns, then a vertex to leave each junction from, then one to arrive at each."""
    segments, junctions = streets.segments, len(streets.junction_ids)
    usable = np.flatnonzero(segments.start != CLOSED)
    turns = tails_of(graph.forward), graph.forward.head, graph.forward.weight
    weight = segments.length[usable >> 1] if graph.measures[0] == "length" else segments.cost[usable]
    leaving = graph.vertices + segments.junction[usable], segments.start[usable], weight
    ends = graph.vertices + junctions + segments.junction[segments.directed_segment ^ 1]
    arriving = np.arange(graph.vertices), ends, np.zeros(graph.vertices)
    tails, heads, weights = (np.concatenate([turns[at], leaving[at], arriving[at]]) for at in range(3))
    return csr_array((weights, (tails, heads)), shape=(graph.vertices + 2 * junctions,) * 2)
