"""Zones: vertices at which a route may start or end, but which it never passes through.

Zone z is two vertices. Routes leave that with the id z, and arrive at that with the hidden id -z.
Ids are sorted, so the arrivals come first, and mirror the zones that follow them.
"""

from __future__ import annotations

import numpy as np

from howfar.graph.graph import UNKNOWN, Vertices
from howfar.records.ids import IdTable
from howfar_model.queries import IdArray


def arrivals(vertices: Vertices, zones: int) -> Vertices:
    """Where a route to each of these vertices ends."""
    if not zones:
        return vertices
    return np.where((zones <= vertices) & (vertices < 2 * zones), 2 * zones - 1 - vertices, vertices)


def departures(vertices: Vertices, zones: int) -> Vertices:
    """The inverse of `arrivals`."""
    return np.where(vertices < zones, 2 * zones - 1 - vertices, vertices) if zones else vertices


class ZonedIds:
    def __init__(self, ids: IdTable, zones: int) -> None:
        self._ids, self._zones = ids, zones

    def find(self, ids: IdArray) -> tuple[Vertices, int]:
        vertices, _ = self._ids.find(ids)
        vertices[unknown := vertices < self._zones] = UNKNOWN
        return vertices, int(unknown.argmax()) if unknown.any() else UNKNOWN

    def find_one(self, vertex_id: int | str) -> int:
        vertex = self._ids.find_one(vertex_id)
        return vertex if vertex >= self._zones else UNKNOWN

    def twin_of(self, vertex_id: int | str) -> int | str | None:
        twin = self._ids.twin_of(vertex_id)
        return None if twin is None or self.find_one(twin) == UNKNOWN else twin

    def ids_of(self, vertices: Vertices) -> IdArray:
        return self._ids.ids_of(vertices)
