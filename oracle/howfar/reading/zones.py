"""Zones, which no route may pass through, as pairs of vertices: see `Graph.zones`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import tails_of
from howfar.graph.geometry import Coordinates
from howfar.graph.graph import Graph
from howfar.reading.assemble import NumberedEdges, assemble


def with_zones(graph: Graph, zones: int) -> Graph:
    """Make zones of the first vertices, whose ids must be positive integers."""
    if not zones:
        return graph
    arcs, own = graph.forward, np.arange(zones, dtype=np.int32)
    tails, heads = np.append(tails_of(arcs), own), np.append(arcs.head, own)

    def padded(weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.append(weights, np.zeros(zones))

    split = NumberedEdges(
        ids=np.append(-graph.ids[:zones][::-1], graph.ids),
        tails=(zones + tails).astype(np.int32),
        heads=np.where(heads < zones, zones - 1 - heads, zones + heads).astype(np.int32),
        weights=padded(arcs.weight),
        secondary=None if graph.secondary is None else padded(graph.secondary.forward),
        measures=graph.measures,
        format=graph.reading.format,
        directed=True,
    )
    geometry = graph.geometry
    if isinstance(geometry, Coordinates):
        geometry = Coordinates(*(np.append(np.full(zones, np.nan), degrees) for degrees in geometry))
    words = f"{graph.reading.direction}; no route passes through a zone (up to {graph.ids[zones - 1]})"
    return replace(
        assemble(split), zones=zones, geometry=geometry, reading=replace(graph.reading, direction=words)
    )
