"""Any input as a Graph."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from howfar.graph.graph import Graph
from howfar.reading.arrow import from_python
from howfar.reading.assemble import NumberedEdges, assemble
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.detection import asked_format, detect_format, is_parquet, open_text
from howfar.reading.formats.dimacs import read_dimacs
from howfar.reading.formats.graphml import read_graphml
from howfar.reading.formats.matrix_market import read_matrix_market
from howfar.reading.formats.metis import looks_like_metis, read_metis
from howfar.reading.formats.table import read_table
from howfar.reading.ids import IdChunk
from howfar.reading.source import File, Source, is_file, open_source
from howfar.reading.text.numbers import WeightParser
from howfar_model.columns import direction_column, refuse_options
from howfar_model.edges import EdgeList, edge_at, edge_list
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions
from howfar_model.queries import IdArray, as_ids
from howfar_model.weights import as_weights

_READERS = {"dimacs": read_dimacs, "metis": read_metis, "mtx": read_matrix_market, "graphml": read_graphml}
_FIXED_WEIGHTS = ("dimacs", "metis", "mtx", "scipy")
_UNIX_SECONDS = 6e8, 2.1e9
"""From 1989 to 2036."""


def read_graph(
    source: object, options: ReadOptions, *, name: str | None = None, max_unpacked_bytes: int | None = None
) -> Graph:
    """Read a path, "-" for standard input, a binary file, or anything that `edge_list` takes.

    `name` stands for the file in messages, and helps to detect its format.
    """
    if isinstance(source, Graph):
        return source
    refuse_options(options, "a graph that is not an OpenStreetMap file", "profile")
    if not (isinstance(source, Source) or is_file(source)):
        edges = _number_edges(edge_list(source, options), options, name or "the graph")
        return assemble(_doubting_times(edges, options), options.directed)
    format = asked_format(options.format)
    with open_source(cast(File, source), name, max_unpacked_bytes) as opened:
        edges = _read_file(opened, format, options)
    graph = assemble(_doubting_times(edges, options), options.directed)
    if edges.format == "metis" and graph.directed and options.directed is None:
        raise InvalidInputError(
            f"{opened.name}: METIS lists each edge at both its ends with one weight, "
            f"but {graph.one_way_arcs:,} "
            "neighbours here do not match. Correct the file, or read it with --directed or --undirected."
        )
    return graph


def _doubting_times(edges: NumberedEdges, options: ReadOptions) -> NumberedEdges:
    """In a temporal network, the third column or `time` says when an edge arose, not how long it is."""
    weights = edges.weights
    if weights is None or not len(weights) or options.weight is not None or edges.format in _FIXED_WEIGHTS:
        return edges
    for per_second in (1, 1e3):
        low, high = (per_second * each for each in _UNIX_SECONDS)
        if low <= weights[0] <= high and low <= weights.min() < weights.max() <= high:
            doubt = (
                f"All weights look like Unix timestamps, such as {weights[0]:.0f}. If they are, give "
                "--unweighted. If they are not, name their column with --weight."
            )
            return replace(edges, warnings=(*edges.warnings, doubt))
    return edges


def _read_file(source: Source, format: str | None, options: ReadOptions) -> NumberedEdges:
    if format == "parquet" or (format is None and is_parquet(source)):
        return _read_parquet(source, options)
    text = open_text(source)
    if format is None:
        format = detect_format(source, text)
        if format == "edges" and looks_like_metis(text, source.suffix):
            format = "metis"
    return _READERS[format](text, options) if format in _READERS else read_table(text, options, format)


def _read_parquet(source: Source, options: ReadOptions) -> NumberedEdges:
    # Imported here because loading Parquet's libraries would slow down every other format.
    from howfar.reading.formats.parquet import ParquetTable, parquet_ids, parquet_weights

    table = ParquetTable(source, options)
    chosen = table.columns(options)
    edges, parser = EdgeCollector(source.name, options.ids), WeightParser()
    for (sources, targets, *weight), place in table.batches([at for at in chosen[:3] if at is not None]):
        weights = parquet_weights(weight[0], place, parser) if weight else None
        edges.add_edges(parquet_ids(sources, place), parquet_ids(targets, place), weights, place)
    parser.finish()
    return edges.finish("parquet", chosen.words, direction_column=direction_column(table.names))


def _chunk(ids: IdArray) -> IdChunk:
    try:
        return from_python(ids.tolist()) if ids.dtype == object else ids
    except UnicodeEncodeError as error:
        raise InvalidInputError(f"the id {error.object!r:.60} is not valid Unicode. Correct it.") from None


def _number_edges(listed: EdgeList, options: ReadOptions, name: str) -> NumberedEdges:
    sources, targets, vertices = map(as_ids, (listed.sources, listed.targets, listed.vertices))
    weights = None if listed.weights is None or options.unweighted else np.asarray(listed.weights)
    if len(sources) != len(targets) or (weights is not None and len(weights) != len(sources)):
        raise InvalidInputError("every edge needs a source and a target, and either all or none a weight.")
    # In memory an id has a type of its own, and the caller expects the same back.
    has_text = any(ids.dtype == object for ids in (sources, targets, vertices))
    edges = EdgeCollector(name, options.ids or ("string" if has_text else None))
    edges.add_edges(
        _chunk(sources), _chunk(targets), None if weights is None else as_weights(weights, edge_at), edge_at
    )
    edges.add_vertices(_chunk(vertices), lambda _: name)
    return edges.finish(listed.format, listed.columns, directed=listed.directed)
