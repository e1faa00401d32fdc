"""A list of edges as the batches of an upload, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from howfar_model.edges import EdgeList
from howfar_model.errors import InvalidInputError
from howfar_model.queries import IdArray
from howfar_model.weights import as_weights
from howfar_proto.arrays import count_ids, get_array, get_ids, put_array, put_ids
from howfar_proto.v1.build_pb2 import EdgeBatch


def edge_batches(edges: EdgeList, size: int = 1 << 20) -> Iterator[EdgeBatch]:
    """At least one batch, each of at most about `size` bytes."""
    lists = {"sources": edges.sources, "targets": edges.targets, "vertices": edges.vertices}
    rows = max(1, size // (8 + sum(map(_widest, lists.values()))))
    batch = EdgeBatch(declared_directed=edges.directed, format=edges.format, columns=edges.columns)
    for start in range(0, max(1, *map(len, lists.values())), rows):
        for name, ids in lists.items():
            put_ids(getattr(batch, name), ids[start : start + rows])
        if edges.weights is not None:
            put_array(batch, "weights", edges.weights[start : start + rows])
        yield batch
        batch = EdgeBatch()


def edge_list_of(batches: Iterable[EdgeBatch]) -> EdgeList:
    """The edges of all batches, checked."""
    first = EdgeBatch()
    sources, targets, vertices, weights = [], [], [], [np.empty(0)]
    for number, batch in enumerate(batches):
        first = first if number else batch
        counts = count_ids(batch.sources), count_ids(batch.targets), len(batch.weights)
        if counts[1] != counts[0] or counts[2] not in (0, counts[0]):
            raise InvalidInputError(
                "edge batch {} has {:,} sources, {:,} targets and {:,} weights. ".format(number + 1, *counts)
                + "Give one of each for every edge, or no weights at all."
            )
        sources.append(get_ids(batch.sources))
        targets.append(get_ids(batch.targets))
        vertices.append(get_ids(batch.vertices))
        weights.append(get_array(batch, "weights"))
    weighted = sum(map(len, weights))
    if weighted not in (0, sum(map(len, sources))):
        raise InvalidInputError("some edge batches have weights and others have none. Give them in all.")
    return EdgeList(
        sources=_joined(sources),
        targets=_joined(targets),
        weights=as_weights(np.concatenate(weights), "the edge at position {:,}".format) if weighted else None,
        vertices=_joined(vertices),
        directed=first.declared_directed if first.HasField("declared_directed") else None,
        format=first.format or "list",
        columns=first.columns,
    )


def _widest(ids: IdArray) -> int:
    """The most bytes that one of these ids can take in a message."""
    return 3 + 4 * max(map(len, ids.tolist()), default=0) if ids.dtype == object else 8


def _joined(parts: list[IdArray]) -> IdArray:
    if any(part.dtype == object for part in parts):
        parts = [part if part.dtype == object else part.astype(str).astype(object) for part in parts]
    return np.concatenate(parts) if parts else np.empty(0, np.int64)
