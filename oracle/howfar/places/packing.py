"""A graph's geometry as the common arrays of a store, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.editing import without_closed_arcs
from howfar.graph.geometry import CLOSED, Coordinates, Segments, Streets
from howfar.graph.graph import Graph
from howfar.kernels.memory import address_of
from howfar.places.islands import joined_to_main
from howfar.places.spatial_index import (
    CONNECTIONS,
    COORDINATES,
    FLAGS,
    ISLANDS,
    MAIN,
    NAME,
    NAME_OFFSETS,
    NAME_TEXT,
    SEGMENTS,
    SHAPE_IDS,
    WAY_IDS,
    mapped,
    stored_name,
)
from howfar.places.sphere import Nodes
from howfar.places.streets import Connections
from howfar.places.tree import build_tree
from howfar.records.ids import IDS, pack_texts, unpack_texts
from howfar.records.zones import arrivals
from howfar_storage.generation import Generation

Arrays = dict[str, NDArray[Any]]
_COSTS = ("cost", "start", "change_first", "change")
"""The fields of Segments that speeds and closures change."""


def about_places(graph: Graph) -> dict[str, Any] | None:
    """What the manifest says of them."""
    if isinstance(streets := graph.geometry, Streets):
        counts = {"junctions": len(streets.junction_ids), "stretches": len(streets.segments.length)}
        return {"streets": True, **counts, **streets.about}
    return {"streets": False} if graph.geometry else None


def pack_geometry(graph: Graph) -> Arrays:
    """All that does not depend on the weights."""
    if not isinstance(streets := graph.geometry, Streets):
        return {COORDINATES: _rows(graph).ravel()}
    costs = [stored_name(SEGMENTS, field) for field in _COSTS]
    return {
        **{name: array for name, array in _named(SEGMENTS, streets.segments).items() if name not in costs},
        **_named(CONNECTIONS, _connections(without_closed_arcs(graph), streets)),
        **dict(zip((NAME_TEXT, NAME_OFFSETS), pack_texts(streets.names), strict=True)),
        NAME: _narrowest(streets.name),
        SHAPE_IDS: _narrowest(streets.shape_ids),
        WAY_IDS: _narrowest(streets.way_ids),
        FLAGS: streets.flags,
    }


def pack_costs(graph: Graph) -> Arrays:
    """Of a map."""
    assert isinstance(graph.geometry, Streets)
    arrays = {field: getattr(graph.geometry.segments, field) for field in _COSTS}
    return {stored_name(SEGMENTS, field): array for field, array in arrays.items() if len(array)}


def pack_spatial_index(graph: Graph) -> Arrays:
    """It depends on which arcs are open, and not on what they weigh."""
    graph = without_closed_arcs(graph)
    if not isinstance(streets := graph.geometry, Streets):
        rows, (leaves, enters) = _rows(graph), joined_to_main(graph, np.ones(graph.vertices))
        main = leaves & enters[arrivals(np.arange(graph.vertices, dtype=np.int32), graph.zones)]
        return _pack_trees(rows, ~np.isnan(rows.sum(axis=1)), main, span=0)
    segments = streets.segments
    nodes = np.diff(segments.shape_first)
    is_open = (segments.cost != CLOSED).reshape(-1, 2).any(axis=1)
    starts_pair = np.repeat(streets.stoppable & is_open, nodes)
    starts_pair[segments.shape_first[1:] - 1] = False
    main = np.repeat(_main_segments(graph, streets), nodes)
    return _pack_trees(np.ascontiguousarray(segments.shape), starts_pair, main, span=1)


def has_every_turn(generation: Generation, graph: Graph) -> bool:
    """Whether a map's geometry was packed while no arc of its graph was closed."""
    return len(generation.array(stored_name(CONNECTIONS, "turn_from"))) == graph.topology.arcs


def unpack_places(generation: Generation) -> Coordinates | Streets | None:
    """The geometry that was packed. A map's larger arrays stay in the store's files."""
    if (about := generation.manifest.oracle.get("places")) is None:
        return None
    array = generation.array
    if not about["streets"]:
        return Coordinates(*array(COORDINATES).reshape(-1, 2).T.copy())
    segments = mapped(generation, SEGMENTS, Segments)
    offsets = array(NAME_OFFSETS)
    return Streets(
        segments=segments._replace(shape=segments.shape.reshape(-1, 2)),
        junction_ids=array(IDS),
        shape_ids=array(SHAPE_IDS).astype(np.int64, copy=False),
        way_ids=array(WAY_IDS).astype(np.int64, copy=False),
        flags=array(FLAGS),
        name=array(NAME).astype(np.int32),
        names=unpack_texts(array(NAME_TEXT), offsets, np.arange(len(offsets) - 1, dtype=np.int32)).tolist(),
        about={key: about[key] for key in about if key not in ("streets", "junctions", "stretches")},
    )


def _named(prefix: str, arrays: NamedTuple) -> Arrays:
    return {stored_name(prefix, name): np.ravel(array) for name, array in arrays._asdict().items()}


def _pack_trees(rows: NDArray[Any], usable: NDArray[np.bool_], main: NDArray[np.bool_], span: int) -> Arrays:
    nodes = Nodes(address_of(rows), rows.dtype == np.int32)
    arrays: Arrays = {}
    for prefix, chosen in ((MAIN, main), (ISLANDS, ~main)):
        arrays |= _named(prefix, build_tree(nodes, np.flatnonzero(usable & chosen).astype(np.int32), span))
    return arrays


def _rows(graph: Graph) -> NDArray[np.float64]:
    assert isinstance(graph.geometry, Coordinates)
    return np.stack(graph.geometry, axis=1, dtype=np.float64)


def _narrowest(numbers: NDArray[np.integer]) -> NDArray[np.integer]:
    fitting = (
        kind for kind in (np.uint16, np.uint32) if 0 <= numbers.min() <= numbers.max() <= np.iinfo(kind).max
    )
    return numbers.astype(next(fitting, np.int64))


def _main_segments(graph: Graph, streets: Streets) -> NDArray[np.bool_]:
    """Those that can be left for the main network, and entered from it, be it by different vertices."""
    start, segment = streets.segments.start, streets.segments.directed_segment >> 1
    to_main, from_main = joined_to_main(graph, 1 / np.bincount(segment)[segment])
    left = (to_main[start] & (start != CLOSED)).reshape(-1, 2).any(axis=1)
    main: NDArray[np.bool_] = left & (np.bincount(segment, from_main, len(left)) > 0)
    return main


def _grouped(keys: NDArray[np.int32], groups: int) -> tuple[NDArray[np.uint32], NDArray[np.int32]]:
    """Where each key's positions start, and the positions by key."""
    first = np.concatenate(([0], np.cumsum(np.bincount(keys, minlength=groups))))
    return first.astype(np.uint32), np.argsort(keys, kind="stable").astype(np.int32)


def _connections(graph: Graph, streets: Streets) -> Connections:
    segments, junctions = streets.segments, len(streets.junction_ids)
    first, head, duration = graph.forward
    if graph.secondary and graph.measures[1] == "duration":
        duration = graph.secondary.forward
    entered = segments.directed_segment[head]
    turn_first, arcs = _grouped(entered, len(segments.cost))
    tails = np.repeat(np.arange(graph.vertices, dtype=np.int32), np.diff(first))
    return Connections(
        *_grouped(segments.junction, junctions),
        *_grouped(segments.junction[segments.directed_segment ^ 1], junctions),
        turn_first,
        tails[arcs],
        (duration - segments.cost[entered])[arcs].astype(np.int32),
    )
