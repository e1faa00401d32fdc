"""A list of edges, and the places of its vertices, as the batches of an upload, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from howfar_model.edges import EdgeList, edge_at, of_one_type
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import Located
from howfar_model.points import check_degrees
from howfar_model.queries import IdArray
from howfar_model.weights import Weights, as_weights
from howfar_proto.arrays import get_array, get_ids, put_array, put_ids
from howfar_proto.v1.build_pb2 import EdgeBatch, Locations

_ID_LISTS = ("sources", "targets", "vertices")
_WEIGHT_LISTS = {"weights": "weights", "second": "second weights"}


def edge_batches(edges: EdgeList, size: int = 1 << 20) -> Iterator[EdgeBatch]:
    """At least one batch, each of at most about `size` bytes."""
    lists = {name: getattr(edges, name) for name in _ID_LISTS}
    weights = zip(_WEIGHT_LISTS, (edges.weights, edges.secondary), strict=True)
    numbers = {name: values for name, values in weights if values is not None}
    rows = max(1, size // (8 * len(numbers) + sum(map(_widest, lists.values()))))
    batch = EdgeBatch(
        declared_directed=edges.directed,
        format=edges.format,
        columns=edges.columns,
        measures=edges.measures,
        direction_column=edges.direction_column,
        closed=edges.closed,
        warnings=edges.warnings,
    )
    for start in range(0, max(1, *map(len, lists.values())), rows):
        for name, ids in lists.items():
            put_ids(getattr(batch, name), ids[start : start + rows])
        for name, values in numbers.items():
            put_array(batch, name, values[start : start + rows])
        yield batch
        batch = EdgeBatch()
    if edges.located is not None:
        yield from (EdgeBatch(located=each) for each in location_batches(edges.located, size))


def edge_list_of(batches: Iterable[EdgeBatch]) -> EdgeList:
    """The edges of all batches, checked."""
    first = EdgeBatch()
    ids: dict[str, list[IdArray]] = {name: [] for name in _ID_LISTS}
    numbers = {name: [np.empty(0)] for name in _WEIGHT_LISTS}
    locations = []
    for number, batch in enumerate(batches, 1):
        first = batch if number == 1 else first
        for name in ids:
            ids[name].append(get_ids(getattr(batch, name)))
        count = len(ids["sources"][-1])
        for name, words in _WEIGHT_LISTS.items():
            numbers[name].append(get_array(batch, name))
            if len(ids["targets"][-1]) != count or len(numbers[name][-1]) not in (0, count):
                raise InvalidInputError(
                    f"edge batch {number} has {count:,} sources, {len(ids['targets'][-1]):,} targets and "
                    f"{len(numbers[name][-1]):,} {words}. Give one of each for every edge, "
                    f"or no {words} at all."
                )
        if batch.HasField("located"):
            locations.append(batch.located)
    sources, targets, vertices = map(_joined, ids.values())
    weights, secondary = (_whole(numbers[name], len(sources), words) for name, words in _WEIGHT_LISTS.items())
    return EdgeList(
        sources=sources,
        targets=targets,
        weights=weights,
        vertices=vertices,
        directed=first.declared_directed if first.HasField("declared_directed") else None,
        format=first.format or "list",
        columns=first.columns,
        direction_column=first.direction_column,
        closed=first.closed,
        secondary=secondary,
        measures=tuple(first.measures),
        located=located_of(locations) if locations else None,
        warnings=tuple(first.warnings),
    )


def location_batches(located: Located, size: int) -> Iterator[Locations]:
    """At least one batch, each of at most about `size` bytes."""
    rows = max(1, size // (16 + _widest(located.ids)))
    for start in range(0, max(1, len(located.ids)), rows):
        batch = Locations()
        put_ids(batch.ids, located.ids[start : start + rows])
        put_array(batch, "lon", located.lon[start : start + rows])
        put_array(batch, "lat", located.lat[start : start + rows])
        yield batch


def located_of(batches: Sequence[Locations]) -> Located:
    """The places in all batches, checked."""
    parts = [get_ids(batch.ids) for batch in batches]
    if any(
        not len(ids) == len(batch.lon) == len(batch.lat) for ids, batch in zip(parts, batches, strict=True)
    ):
        raise InvalidInputError("locations need a longitude and a latitude for each id.")
    ids = _joined(parts)
    lon, lat = (np.concatenate([get_array(batch, axis) for batch in batches]) for axis in ("lon", "lat"))
    check_degrees(lon, lat, lambda at: f"the coordinates of {ids[at]}")
    return Located(ids, lon, lat)


def _widest(ids: IdArray) -> int:
    """The most bytes that one of these ids can take in a message."""
    return 3 + 4 * max(map(len, ids.tolist()), default=0) if ids.dtype == object else 8


def _joined(parts: list[IdArray]) -> IdArray:
    return np.concatenate(of_one_type(parts)) if parts else np.empty(0, np.int64)


def _whole(parts: list[Weights], edges: int, words: str) -> Weights | None:
    values = np.concatenate(parts)
    if len(values) not in (0, edges):
        raise InvalidInputError(f"some edge batches have {words} and others have none. Give them in all.")
    return as_weights(values, edge_at) if len(values) else None
