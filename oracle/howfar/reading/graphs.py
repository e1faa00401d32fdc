"""Any input as a Graph."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

from howfar.graph.graph import Graph
from howfar.reading.assemble import NumberedEdges, assemble
from howfar.reading.collector import number_edges
from howfar.reading.formats import FORMATS
from howfar.reading.formats.detection import asked_format, detect_format, is_parquet, open_text
from howfar.reading.formats.lgl import lgl_evidence
from howfar.reading.formats.metis import looks_like_metis
from howfar.reading.parts import Parts, has_parts
from howfar.reading.source import File, Source, open_source
from howfar.reading.zones import with_zones
from howfar_model.columns import refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.objects import edge_list, is_file
from howfar_model.options import MAP_OPTIONS, ReadOptions
from howfar_model.parts import names_parts

_FIXED_WEIGHTS = ("dimacs", "metis", "mtx", "scipy", "tntp")
_UNIX_SECONDS = 6e8, 2.1e9
"""From 1989 to 2036."""


def read_graph(
    source: object, options: ReadOptions, *, name: str | None = None, max_unpacked_bytes: int | None = None
) -> Graph:
    """Read a path, "-" for standard input, a binary file, a table in parts, or what `edge_list` takes.

    `name` stands for the file in messages, and helps to detect its format.
    """
    if isinstance(source, Graph):
        return source
    edges, name = read_edges(source, options, name=name, max_unpacked_bytes=max_unpacked_bytes)
    graph = _completed(edges, options)
    if edges.format == "metis" and graph.directed and options.directed is None:
        raise InvalidInputError(
            f"{name}: METIS lists each edge at both its ends with one weight, "
            f"but {graph.one_way_arcs:,} "
            "neighbours here do not match. Correct the file, or read it with --directed or --undirected."
        )
    return graph


def read_edges(
    source: object, options: ReadOptions, *, name: str | None = None, max_unpacked_bytes: int | None = None
) -> tuple[NumberedEdges, str | None]:
    """The rows of what `read_graph` takes, in their order, and what messages call it."""
    refuse_options(options, "a graph that is not an OpenStreetMap file", *MAP_OPTIONS)
    if names_parts(source):
        edges = _read_parts(source, options)
    elif isinstance(source, Source) or is_file(source):
        format = asked_format(options.format)
        with open_source(cast(File, source), name, max_unpacked_bytes) as opened:
            edges, name = _read_file(opened, format, options), opened.name
    else:
        edges = number_edges(edge_list(source, options), options, name or "the graph")
    return _doubting_times(edges, options), name


def _completed(edges: NumberedEdges, options: ReadOptions) -> Graph:
    graph = assemble(edges, options.directed, options.threads)
    if (given := edges.located if options.coordinates is None else options.coordinates) is not None:
        from howfar.reading.coordinates import with_coordinates  # Most builds need none of its readers.

        graph = with_coordinates(graph, given)
    return with_zones(graph, edges.zones)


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


def _read_parts(given: object, options: ReadOptions) -> NumberedEdges:
    from howfar.reading.formats.parquet import read_parts  # As in FORMATS, only when it is needed.

    return read_parts(Parts(given), options)


def _read_file(source: Source, format: str | None, options: ReadOptions) -> NumberedEdges:
    if has_parts(source):
        return _read_parts(source, options)
    if format == "parquet" or (format is None and is_parquet(source)):
        return FORMATS["parquet"].read(source, options)
    text, doubts = open_text(source), tuple[str, ...]()
    if format is None:
        format = detect_format(source, text)
        if format == "edges":
            is_lgl, doubts = lgl_evidence(text)
            format = "lgl" if is_lgl else "metis" if looks_like_metis(text, source.suffix) else format
    edges = FORMATS[format].read(text, replace(options, format=format))
    return replace(edges, warnings=(*doubts, *edges.warnings))
