"""Finding ids among those of a graph, and giving new ones their places in its order."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.graph.editing import with_more_vertices
from howfar.graph.geometry import Coordinates
from howfar.graph.graph import UNKNOWN, Graph, Vertices
from howfar.reading.arrow import take, to_numpy
from howfar_model.edges import MAX_VERTICES
from howfar_model.errors import InvalidInputError, LimitError

Ids: TypeAlias = NDArray[np.int64] | pa.LargeStringArray
"""Ascending."""


def ids_at(ids: Ids, positions: NDArray[np.integer]) -> Ids:
    return ids[positions] if isinstance(ids, np.ndarray) else take(ids, positions)


def shown_id(ids: Ids, position: int) -> str:
    return str(ids[position]) if isinstance(ids, np.ndarray) else f"{ids[position].as_py()!r:.60}"


def vertices_of(graph: Graph, ids: Ids) -> Vertices:
    """UNKNOWN for an id that the graph lacks, or hides."""
    places = np.minimum(_places(graph.ids, ids), graph.vertices - 1)
    there = ids_at(graph.ids, places)
    is_known = there == ids if isinstance(ids, np.ndarray) else to_numpy(pc.equal(there, ids))
    return np.where(is_known & (places >= graph.zones), places, UNKNOWN).astype(np.int32)


def with_vertices(graph: Graph, ids: Ids, coordinates: Coordinates | None) -> tuple[Graph, NDArray[np.intp]]:
    """The graph with these new ids, and the vertex before which each one went."""
    before = _places(graph.ids, ids)
    if before[0] < 2 * graph.zones:
        raise InvalidInputError(
            f"the new vertex {ids[0]} would lie among the zones, whose ids go up to "
            f"{graph.ids[2 * graph.zones - 1]}. Give it a higher id, or rebuild."
        )
    if graph.vertices + len(ids) > MAX_VERTICES:
        raise LimitError(f"the graph would have more than {MAX_VERTICES:,} vertices, which is the limit.")
    if isinstance(ids, np.ndarray):
        merged = np.insert(graph.ids, before, ids)
    else:
        order = np.insert(np.arange(graph.vertices), before, graph.vertices + np.arange(len(ids)))
        merged = take(pa.concat_arrays([graph.ids, ids]), order)
    geometry, topology = graph.geometry, with_more_vertices(graph.topology, before)
    if isinstance(geometry, Coordinates):
        degrees = zip(geometry, coordinates or Coordinates(*np.full((2, len(ids)), np.nan)), strict=True)
        geometry = Coordinates(*(np.insert(old, before, new) for old, new in degrees))
    return replace(graph, ids=merged, topology=topology, known_component=None, geometry=geometry), before


def _places(known: Ids, sought: Ids) -> NDArray[np.intp]:
    """How many known ids come before each. Text is bisected for all of them at once."""
    if isinstance(known, np.ndarray):
        return np.searchsorted(known, sought)
    places = np.zeros(len(sought), np.intp)
    for bit in reversed(range(len(known).bit_length())):
        further = np.minimum(places + (1 << bit), len(known))
        places = np.where(to_numpy(pc.less(take(known, further - 1), sought)), further, places)
    return places
