"""A graph's geometry as the common arrays of a store, and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    stored_name,
)
from howfar.places.sphere import Nodes
from howfar.places.streets import Connections
from howfar.places.tree import build_tree
from howfar.records.ids import IDS, pack_texts, unpack_texts
from howfar.records.zones import arrivals
from howfar_storage.generation import Generation

Arrays = dict[str, NDArray[Any]]


def pack_places(graph: Graph) -> tuple[Arrays, dict[str, Any] | None]:
    """The arrays, and what the manifest says of them."""
    if isinstance(graph.geometry, Coordinates):
        return _pack_coordinates(graph, graph.geometry), {"streets": False}
    if isinstance(streets := graph.geometry, Streets):
        counts = {"junctions": len(streets.junction_ids), "stretches": len(streets.segments.length)}
        return _pack_streets(graph, streets), {"streets": True, **counts, **streets.about}
    return {}, None


def unpack_places(generation: Generation) -> Coordinates | Streets | None:
    """The inverse of `pack_places`. A map's larger arrays stay in the store's files."""
    if (about := generation.manifest.oracle.get("places")) is None:
        return None
    array = generation.array
    if not about["streets"]:
        return Coordinates(*array(COORDINATES).reshape(-1, 2).T.copy())
    segments = Segments._make(array(stored_name(SEGMENTS, field)) for field in Segments._fields)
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


def _pack_coordinates(graph: Graph, coordinates: Coordinates) -> Arrays:
    rows = np.stack(coordinates, axis=1, dtype=np.float64)
    leaves, enters = joined_to_main(graph, np.ones(graph.vertices))
    main = leaves & enters[arrivals(np.arange(graph.vertices, dtype=np.int32), graph.zones)]
    return {COORDINATES: rows.ravel(), **_pack_trees(rows, ~np.isnan(rows.sum(axis=1)), main, span=0)}


def _pack_streets(graph: Graph, streets: Streets) -> Arrays:
    segments = streets.segments
    nodes = np.diff(segments.shape_first)
    is_open = (segments.cost != CLOSED).reshape(-1, 2).any(axis=1)
    starts_pair = np.repeat(streets.stoppable & is_open, nodes)
    starts_pair[segments.shape_first[1:] - 1] = False
    main = np.repeat(_main_segments(graph, streets), nodes)
    return {
        **_named(SEGMENTS, segments),
        **_named(CONNECTIONS, _connections(graph, streets)),
        **_pack_trees(np.ascontiguousarray(segments.shape), starts_pair, main, span=1),
        **dict(zip((NAME_TEXT, NAME_OFFSETS), pack_texts(streets.names), strict=True)),
        NAME: _narrowest(streets.name),
        SHAPE_IDS: _narrowest(streets.shape_ids),
        WAY_IDS: _narrowest(streets.way_ids),
        FLAGS: streets.flags,
    }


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
