"""Graphs in memory as lists of edges. Each kind is known by its methods, so none is imported."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import is_numeric
from howfar_model.columns import refuse_options, weight_by_position
from howfar_model.directions import names_a_direction
from howfar_model.edges import EdgeList, check_declared_size, edge_at
from howfar_model.errors import InvalidInputError
from howfar_model.frames import (
    MISFITS,
    Frame,
    as_frame,
    computed,
    from_records,
    from_tuples,
    is_from_pyarrow,
    objects,
    unreadable_as_error,
)
from howfar_model.names import labels_rows, named_ends, names_no_weight
from howfar_model.networks import from_igraph, from_networkit, from_networkx, from_rustworkx
from howfar_model.options import MAP_OPTIONS, ReadOptions
from howfar_model.parts import names_parts
from howfar_model.queries import as_ids
from howfar_model.tables import attributed_edges, table_edges
from howfar_model.weights import as_weights

_NETWORKS = {
    "is_multigraph": from_networkx,
    "get_edgelist": from_igraph,
    "weighted_edge_list": from_rustworkx,
    "iterEdgesWeights": from_networkit,
}
"""By a method that only that library's graphs have."""
_ARC_VIEW = re.compile("(?:Out|In)(?:Multi)?Edge(?:Data)?View")
"""What networkx calls the `edges` of a directed graph."""


def is_file(source: object) -> bool:
    """Whether this is one file, by path or open, rather than parts, or a graph or a table in memory."""
    if isinstance(source, str | os.PathLike):
        return not names_parts(source)
    is_dataset = is_from_pyarrow(source) and hasattr(source, "schema")
    return not is_dataset and callable(getattr(source, "read", None))


def edge_list(graph: Any, options: ReadOptions) -> EdgeList:
    """The edges of a graph, a sparse matrix, a table or a list.

    The options that choose columns are used up here. `directed` and the ids' type are left to the build.
    """
    if isinstance(graph, EdgeList):
        return graph
    refuse_options(options, "a graph in memory", "format", "header", *MAP_OPTIONS)
    # What the user's own function raises is for the user to see.
    with unreadable_as_error(graph, *(() if callable(options.weight) else MISFITS)):
        return _edges_of(computed(graph), options)


def _edges_of(graph: Any, options: ReadOptions) -> EdgeList:
    for method, read in _NETWORKS.items():
        if hasattr(type(graph), method):
            refuse_options(options, "a graph whose edges have attributes", "source", "target")
            return read(graph, options)
    refuse_names(options, "a table or a matrix")
    if hasattr(graph, "tocoo"):
        return _from_sparse(graph, options)
    if (frame := as_frame(graph)) is not None:
        _refuse_adjacency(graph, options)
        return (_from_query if frame.kind == "cursor" else table_edges)(frame, options)
    if hasattr(graph, "iloc") and len(graph) and isinstance(graph.index[0], tuple):
        return _from_series(graph, options)
    if type(graph).__name__.endswith("MultiEdgeView"):
        raise InvalidInputError(
            "a multigraph's edges end in their keys, not their weights. Give the graph itself."
        )
    # Iterating over a mapping would lose the weights, which are its values. `graph.edges` is a set too.
    if isinstance(graph, Iterable) and (
        isinstance(graph, Set) or not isinstance(graph, Mapping | str | bytes)
    ):
        directed = True if _ARC_VIEW.fullmatch(type(graph).__name__) else None
        edges = _from_rows(list(graph), _level_names(graph), options, directed)
        return replace(edges, directed=True) if directed else edges
    raise InvalidInputError(
        f"cannot read a graph from {type(graph).__name__}. Give the path of a file or a folder; a networkx, "
        "igraph, rustworkx or NetworKit graph; a scipy sparse matrix; a pandas, polars, Dask or Arrow table; "
        "or a list of (source, target) or (source, target, weight)."
    )


def refuse_names(options: ReadOptions, kind: str) -> None:
    """For input that says nothing of its nodes."""
    if options.ids == "name":
        raise InvalidInputError(
            f"--ids name does not apply to {kind}, whose nodes have no names. Leave it out."
        )


def _level_names(index: Any) -> list[str] | None:
    """Of a pandas MultiIndex, if each level has one."""
    names = getattr(index, "names", [None])
    return None if None in names else [str(name) for name in names]


def _refuse_adjacency(table: Any, options: ReadOptions) -> None:
    array: NDArray[Any]
    if isinstance(table, np.ndarray) and table.ndim == 2 and len(table) == table.shape[1]:
        array = np.asarray(table)
    elif (
        hasattr(table, "iloc")
        and len(table) > 1
        and list(table.columns) == list(table.index[: table.shape[1] + 1])
    ):
        array = table.to_numpy()
    else:
        return
    if options.source is None and (len(array) > 3 or not array.diagonal().any()):
        raise InvalidInputError(
            "a square array may be an adjacency matrix or a list of edges. Give a matrix as "
            "scipy.sparse.csr_array(array), or name the columns of a list with --source and --target."
        )


def _from_query(frame: Frame, options: ReadOptions) -> EdgeList:
    """Whoever selects two ends and a number means a weight, though it is called `count(*)`."""
    names = frame.names or ()
    is_triple = len(names) == 3 and any(sorted(ends) == [0, 1] for ends in named_ends(names))
    if not is_triple or options.weight is not None or options.also is not None or options.unweighted:
        return table_edges(frame, options)
    is_other = any(names_it(names[2]) for names_it in (names_no_weight, names_a_direction, labels_rows))
    if is_other or not is_numeric(frame.sample(2)):
        return table_edges(frame, options)
    edges = table_edges(frame, replace(options, weight=names[2]))
    return replace(edges, warnings=(*weight_by_position(names[2]), *edges.warnings))


def _from_series(series: Any, options: ReadOptions) -> EdgeList:
    """The values are the weights, and the index holds the ends: by their names, or else first."""
    ends = rows_of_one_width(list(series.index))
    width, levels = len(ends[0]), _level_names(series.index)
    if not (levels and named_ends(levels)) and options.source is options.target is None:
        options = replace(options, source=1, target=2)
    if options.weight is None and not options.unweighted:
        options = replace(options, weight=width + 1)
    index, values = from_tuples(ends, None), as_frame(series.reset_index(drop=True).to_frame())
    assert values is not None
    names = levels and [*levels, "weight" if series.name is None else str(series.name)]
    return table_edges(
        Frame(
            "pandas",
            names,
            width + 1,
            lambda at, rows: index.column(at, rows) if at < width else values.column(0, rows),
        ),
        options,
    )


def rows_of_one_width(rows: list[Any]) -> list[Any]:
    """The same rows, if all are sequences of one length."""
    if strange := {kind for kind in set(map(type, rows)) if not issubclass(kind, tuple | list | np.ndarray)}:
        at = next(at for at, row in enumerate(rows) if type(row) in strange)
        raise InvalidInputError(
            f"{edge_at(at)} is {rows[at]!r:.60}. Give each edge as (source, target) or (source, target, "
            "weight), or give a list of files that exist."
        )
    widths = np.fromiter(map(len, rows), np.int64, len(rows))
    if at := int(np.argmax(widths != widths[0])):
        raise InvalidInputError(
            f"{edge_at(at)} has {widths[at]} items, but the first has {widths[0]}. "
            "Give every edge the same ones."
        )
    return rows


def _from_rows(
    rows: list[Any], names: Sequence[str] | None, options: ReadOptions, directed: bool | None
) -> EdgeList:
    if not rows:
        return EdgeList(as_ids([]), as_ids([]))
    if all(issubclass(kind, Mapping) for kind in set(map(type, rows))):
        return table_edges(from_records(rows), options)
    first = rows_of_one_width(rows)[0]
    if len(first) > 2 and isinstance(first[-1], Mapping):
        refuse_options(options, "edges with attributes", "source", "target")
        sources, targets = (objects(map(itemgetter(end), rows)) for end in (0, 1))
        attributes = [row[-1] if isinstance(row[-1], Mapping) else {} for row in rows]
        return attributed_edges(sources, targets, attributes, options, edge_at, directed)
    return table_edges(from_tuples(rows, getattr(first, "_fields", names)), options)


def _from_sparse(matrix: Any, options: ReadOptions) -> EdgeList:
    refuse_options(options, "a sparse matrix", "source", "target", "weight", "also")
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
