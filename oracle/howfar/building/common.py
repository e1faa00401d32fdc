"""The arrays that every server gets, in parts that an update can leave alone.

The parts lie in the common file, where the releases look for them. But in a store that answers from its
graph, each is a file of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from howfar.graph.geometry import Streets
from howfar.graph.graph import Graph
from howfar.places.packing import pack_costs, pack_geometry, pack_spatial_index
from howfar.records.ids import pack_ids
from howfar_storage.arrays import Arrays
from howfar_storage.manifest import common_file

IDS_FILE, GEOMETRY_FILE, SPATIAL_INDEX_FILE, COSTS_FILE = map(
    common_file, ("ids", "geometry", "spatial-index", "costs")
)


def common_parts(graph: Graph) -> dict[str, Callable[[], Arrays]]:
    """What packs each part that the graph has, by the name of its file."""
    packers: dict[str, Callable[[Graph], Arrays]] = {IDS_FILE: pack_ids}
    if graph.geometry:
        packers |= {GEOMETRY_FILE: pack_geometry, SPATIAL_INDEX_FILE: pack_spatial_index}
    if isinstance(graph.geometry, Streets):
        packers[COSTS_FILE] = pack_costs
    return {name: partial(pack, graph) for name, pack in packers.items()}
