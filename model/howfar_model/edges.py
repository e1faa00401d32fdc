"""Graphs in memory as plain arrays of edges. Each kind is known by its methods, so none is imported."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import chain
from numbers import Number
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.columns import (
    attribute_words,
    choose_attribute,
    choose_columns,
    is_quantity,
    refuse_options,
)
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.options import ReadOptions
from howfar_model.queries import IdArray, as_ids
from howfar_model.weights import as_weights

MAX_VERTICES = 2**31 - 2
MAX_ISOLATED = 10_000_000
"""Vertices that a header or a matrix's shape may declare beyond two an edge."""
_ARC_VIEW = re.compile("(?:Out|In)(?:Multi)?Edge(?:Data)?View")
"""What networkx calls the `edges` of a directed graph."""


@dataclass(frozen=True)
class EdgeList:
    """Edges as they were given, loops and repeats included."""

    sources: IdArray
    targets: IdArray
    weights: NDArray[np.float64] | None = None
    vertices: IdArray = field(default_factory=lambda: np.empty(0, np.int64))
    """Ids to keep even if they have no edge."""
    directed: bool | None = None
    """What the input declares. A plain table declares nothing."""
    format: str = "list"
    columns: str = ""
    """Where the ends and the weights came from, in words."""


def check_declared_size(vertices: int, edges: int, place: str) -> None:
    """Refuse a declared number of vertices before anything is allocated for them."""
    if vertices > MAX_VERTICES:
        raise LimitError(f"{place}: {vertices:,} vertices are declared, and the limit is {MAX_VERTICES:,}.")
    if vertices > 2 * edges + MAX_ISOLATED:
        raise LimitError(
            f"{place}: {vertices:,} vertices are declared for only {edges:,} edges, and the limit is "
            f"{MAX_ISOLATED:,} without an edge. Correct the count, or give the edges as a table."
        )


def edge_list(graph: object, options: ReadOptions) -> EdgeList:
    """The edges of a networkx graph, a sparse matrix, a pandas or Arrow table, or a list of edges.

    The options that choose columns are used up here. `directed` and `ids` are left to the build.
    """
    if isinstance(graph, EdgeList):
        return graph
    refuse_options(options, "a graph in memory", "format", "header")
    if hasattr(graph, "is_multigraph"):
        return _from_networkx(graph, options)
    if hasattr(graph, "tocoo"):
        return _from_sparse(graph, options)
    if hasattr(graph, "column_names") and hasattr(graph, "column"):
        return _from_arrow(graph, options)
    if hasattr(graph, "columns") and hasattr(graph, "iloc"):
        return _from_pandas(graph, options)
    if isinstance(graph, np.ndarray) and (graph.ndim == 2 or graph.dtype.names):
        return _from_numpy(graph, options)
    if type(graph).__name__.endswith("MultiEdgeView"):
        raise InvalidInputError(
            "a multigraph's edges end in their keys, not their weights. Give the graph itself."
        )
    # Iterating over a mapping would lose the weights, which are its values. `graph.edges` is a set too.
    if isinstance(graph, Iterable) and (
        isinstance(graph, Set) or not isinstance(graph, Mapping | str | bytes)
    ):
        listed = _from_rows(list(graph), options)
        return replace(listed, directed=True) if _ARC_VIEW.fullmatch(type(graph).__name__) else listed
    raise InvalidInputError(
        f"cannot read a graph from {type(graph).__name__}. Give a file's path, a networkx graph, "
        "a scipy sparse "
        "matrix, a pandas or Arrow table, or a list of (source, target) or (source, target, weight)."
    )


def edge_at(position: int) -> str:
    """Where an edge stands in a list, for a message."""
    return f"the edge at position {position:,}"


def _objects(items: Iterable[Any]) -> NDArray[np.object_]:
    return np.fromiter(items, object)


def _is_numeric(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "OU":
        return values.dtype.kind in "iufm"
    first = next((value for value in values if value is not None and value == value), None)
    if isinstance(first, str):
        return is_quantity(first)
    return isinstance(first, Number | timedelta) and not isinstance(first, bool)


def _from_columns(
    names: Sequence[str] | None,
    width: int,
    column: Callable[[int], NDArray[Any]],
    options: ReadOptions,
    kind: str,
) -> EdgeList:
    first_rows = zip(*(column(at)[:2].tolist() for at in range(min(width, 8))), strict=True)
    shown = " / ".join(
        f"{', '.join(map(str, row)):.80}" for row in chain([names] if names else [], first_rows)
    )
    chosen = choose_columns(names, width, lambda at: _is_numeric(column(at)), options, shown)
    return EdgeList(
        sources=as_ids(column(chosen.source)),
        targets=as_ids(column(chosen.target)),
        weights=None if chosen.weight is None else as_weights(column(chosen.weight), edge_at),
        format=kind,
        columns=chosen.words,
    )


def _from_arrow(table: Any, options: ReadOptions) -> EdgeList:
    def column(at: int) -> NDArray[Any]:
        values = table.column(at)
        # numpy would turn integers with gaps into floats.
        return _objects(values.to_pylist()) if values.null_count else values.to_numpy(zero_copy_only=False)

    return _from_columns(table.column_names, len(table.column_names), column, options, "arrow")


def _from_pandas(frame: Any, options: ReadOptions) -> EdgeList:
    if len(frame) > 1 and list(frame.columns) == list(frame.index[: len(frame.columns) + 1]):
        _refuse_square(frame.to_numpy(), options)
    # OSMnx and groupby keep the ends in the index.
    if frame.index.nlevels > 1 and not set(frame.index.names) & {None, *frame.columns}:
        frame = frame.reset_index()

    def column(at: int) -> NDArray[Any]:
        values = frame.iloc[:, at]
        return np.asarray(values.to_numpy(object, na_value=None) if values.hasnans else values)

    names = [str(name) for name in frame.columns]
    unnamed = names == [str(at) for at in range(len(names))]
    return _from_columns(None if unnamed else names, len(names), column, options, "pandas")


def _refuse_square(array: NDArray[Any], options: ReadOptions) -> None:
    if options.source is None and (len(array) > 3 or not array.diagonal().any()):
        raise InvalidInputError(
            "a square array may be an adjacency matrix or a list of edges. Give a matrix as "
            "scipy.sparse.csr_array(array), or name the columns of a list with --source and --target."
        )


def _from_numpy(array: NDArray[Any], options: ReadOptions) -> EdgeList:
    if names := array.dtype.names:
        return _from_columns(names, len(names), lambda at: array[names[at]], options, "numpy")
    array = np.asarray(array)
    if len(array) == array.shape[1]:
        _refuse_square(array, options)
    return _from_columns(None, array.shape[1], lambda at: array[:, at], options, "numpy")


def _from_rows(rows: list[Any], options: ReadOptions) -> EdgeList:
    if not rows:
        return EdgeList(as_ids([]), as_ids([]))
    kinds = set(map(type, rows))
    if all(issubclass(kind, Mapping) for kind in kinds):
        keys = list(dict.fromkeys(chain.from_iterable(rows)))
        names = [str(key) for key in keys]
        return _from_columns(names, len(keys), lambda at: _attribute(rows, keys[at]), options, "list")
    if strange := {kind for kind in kinds if not issubclass(kind, tuple | list | np.ndarray)}:
        at = next(at for at, row in enumerate(rows) if type(row) in strange)
        raise InvalidInputError(
            f"{edge_at(at)} is {rows[at]!r:.60}. Give each edge as (source, target) or (source, target, "
            "weight)."
        )
    widths = np.fromiter(map(len, rows), np.int64, len(rows))
    if at := int(np.argmax(widths != widths[0])):
        raise InvalidInputError(
            f"{edge_at(at)} has {widths[at]} items, but the first has {widths[0]}. "
            "Give every edge the same ones."
        )
    if widths[0] > 2 and isinstance(rows[0][-1], Mapping):
        refuse_options(options, "edges with attributes", "source", "target")
        return _from_attributed(rows, options, edge_at)
    fields = getattr(rows[0], "_fields", None)
    return _from_columns(
        fields, int(widths[0]), lambda at: _objects(map(itemgetter(at), rows)), options, "list"
    )


def _attribute(records: Iterable[Any], key: object) -> NDArray[np.object_]:
    return _objects(record.get(key) for record in records)


def _from_attributed(edges: list[Any], options: ReadOptions, place: Callable[[int], str]) -> EdgeList:
    """From (source, target, ..., attributes), as networkx lists edges."""
    records = [edge[-1] if isinstance(edge[-1], Mapping) else {} for edge in edges]
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    names = [str(key) for key in keys]
    chosen = choose_attribute(names, lambda at: _is_numeric(_attribute(records, keys[at])), options)
    return EdgeList(
        sources=as_ids(map(itemgetter(0), edges)),
        targets=as_ids(map(itemgetter(1), edges)),
        weights=None if chosen is None else as_weights(_attribute(records, keys[chosen]), place),
        columns=attribute_words(names, chosen),
    )


def _from_networkx(graph: Any, options: ReadOptions) -> EdgeList:
    refuse_options(options, "a networkx graph", "source", "target")
    try:
        nodes = as_ids(graph)
    except InvalidInputError as error:
        raise InvalidInputError(
            f"node {error} Rename the nodes first: networkx.relabel_nodes(graph, str)."
        ) from None
    if nodes.dtype == object and len(set(nodes)) < len(nodes):
        names, counts = np.unique(nodes, return_counts=True)
        name = names[counts.argmax()]
        raise InvalidInputError(f"the nodes {name} and {name!r} would be one vertex. Rename one of them.")
    edges = list(graph.edges(data=True))
    listed = _from_attributed(edges, options, lambda at: f"the edge {edges[at][:2]!r}")
    isolated = np.fromiter((degree == 0 for _, degree in graph.degree), bool, len(nodes))
    return replace(listed, vertices=nodes[isolated], directed=graph.is_directed(), format="networkx")


def _from_sparse(matrix: Any, options: ReadOptions) -> EdgeList:
    refuse_options(options, "a sparse matrix", "source", "target", "weight")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InvalidInputError(
            f"an adjacency matrix must be square, but this one has the shape {matrix.shape}."
        )
    check_declared_size(matrix.shape[0], matrix.nnz, "the matrix")
    entries = matrix.tocoo()
    rows, columns, values = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
    # The zeros that fill out a block, and a stored False, are no edges. Any other stored zero is one.
    if matrix.format == "bsr" or values.dtype == bool:
        rows, columns, values = (each[values != 0] for each in (rows, columns, values))
    isolated = np.ones(matrix.shape[0], bool)
    isolated[rows] = isolated[columns] = False
    weighted = not options.unweighted
    return EdgeList(
        sources=rows,
        targets=columns,
        weights=as_weights(values, lambda at: f"the entry ({rows[at]}, {columns[at]})") if weighted else None,
        vertices=np.flatnonzero(isolated),
        directed=True,
        format="scipy",
        columns=f"source row, target column, {'weight value' if weighted else 'no weights'}",
    )
