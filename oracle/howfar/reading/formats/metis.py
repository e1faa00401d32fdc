"""METIS: a header `N M [FMT [NCON]]`, then one line a vertex with its neighbours."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from howfar.reading.arrow import take
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.declared import add_declared_vertices, counts, header_line, wrong_count
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import WeightParser, vertex_numbers
from howfar.reading.text.rows import Cells, Dialect, places, split_cells
from howfar_model.columns import refuse_options
from howfar_model.edges import check_declared_size
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

_DIALECT = Dialect(quotes=False, max_cells=None)
_SAMPLE_LINES = 1000
_SAMPLE_BYTES = 1 << 18
_TABLE_SUFFIXES = (".csv", ".tsv", ".edges", ".edgelist", ".el")


class _Header(NamedTuple):
    line: int
    vertices: int
    edges: int
    leading: int
    """Numbers about the vertex itself, which open each line: its size and its weights."""
    stride: int
    """Numbers for each neighbour: 2 with edge weights."""


def _read_header(text: Text) -> _Header | None:
    line, words = header_line(text, _DIALECT.markers)
    numbers = counts(words)
    if not 2 <= len(numbers) <= 4:
        return None
    vertices, edges, code, constraints = numbers + [0] * (4 - len(numbers))
    if not re.fullmatch("[01]{3}", flags := f"{code:03}") or constraints >= 2**20:
        return None
    has_size, has_vertex_weights, has_edge_weights = map(int, flags)
    return _Header(
        line, vertices, edges, has_size + has_vertex_weights * max(constraints, 1), 1 + has_edge_weights
    )


def looks_like_metis(text: Text, suffix: str) -> bool:
    """METIS has no mark of its own, but few tables of edges happen to be symmetric lists of neighbours."""
    if suffix in _TABLE_SUFFIXES or (header := _read_header(text)) is None:
        return False
    data = text.look_ahead().data
    body = data.split(b"\n", header.line)[-1]
    *lines, rest = body[:_SAMPLE_BYTES].decode(errors="replace").split("\n", _SAMPLE_LINES)
    rows = [line.split() for line in lines if not line.lstrip().startswith(("%", "#"))]
    widths = {len(row) for row in rows if row} | {len(header_line(text, _DIALECT.markers)[1])}
    lists = [counts(row[header.leading :: header.stride]) for row in rows]
    arcs = Counter((tail, head) for tail, heads in enumerate(lists, 1) for head in heads)
    in_range = all(1 <= head <= header.vertices and tail <= header.vertices for tail, head in arcs)
    if suffix == ".graph" and (len(widths) > 1 or (arcs and in_range and header.edges >= arcs.total() / 2)):
        return True
    is_whole = not rest and len(body) < _SAMPLE_BYTES
    inner = [(tail, head) for tail, head in arcs if head != tail and (is_whole or head <= len(rows))]
    if not (in_range and all((head, tail) in arcs for tail, head in inner)):
        return False
    if not (inner and arcs.total() == 2 * header.edges if is_whole else inner or len(widths) > 2):
        return False
    if len(widths) == 1:
        raise InvalidInputError(
            f"{text.name} reads both as METIS and as a table of edges. "
            "Say which with --format metis or --format edges."
        )
    return True


def _check_lines(text: Text, split: Cells, header: _Header, first_vertex: int) -> None:
    vertex = first_vertex + np.arange(len(split.lines))
    if (surplus := (vertex > header.vertices) & (split.filled > 0)).any():
        raise text.error(
            split.lines[surplus.argmax()],
            f"the METIS header declares {header.vertices:,} vertices, "
            "but there are more lines (an empty one counts). "
            "Correct the file, or give --format edges if it is a table of edges.",
        )
    listed = split.filled - header.leading
    if (short := (vertex <= header.vertices) & ((listed < 0) | (listed % header.stride != 0))).any():
        missing = "the vertex's own weights" if listed[short.argmax()] < 0 else "its last neighbour's weight"
        raise text.error(
            split.lines[short.argmax()],
            f"the row is short: it lacks {missing}, which the METIS header calls for. Complete it, "
            "or correct fmt.",
        )


def read_metis(text: Text, options: ReadOptions) -> NumberedEdges:
    """Vertices keep their numbers from 1 as ids. Their own sizes and weights play no part in distances."""
    refuse_options(options, "a METIS file", "source", "target", "weight", "also", "header")
    if (header := _read_header(text)) is None:
        raise text.error(
            header_line(text, _DIALECT.markers)[0],
            "a METIS file starts with 'VERTICES EDGES [FMT [NCON]]', "
            "where FMT is up to three digits of 0 or 1. "
            "Correct the line, or name another format with --format.",
        )
    check_declared_size(header.vertices, header.edges, text.at(header.line))
    weighted = header.stride == 2 and not options.unweighted

    edges, weights = EdgeCollector(text.name, options.ids), WeightParser()
    lines_read = loops = 0
    for block in text.blocks(header.line + 1):
        split = split_cells(block, _DIALECT)
        _check_lines(text, split, header, lines_read + 1)
        degrees = np.maximum(split.filled - header.leading, 0) // header.stride
        rows = np.repeat(np.arange(len(degrees)), degrees)
        rank = np.arange(len(rows)) - (np.cumsum(degrees) - degrees)[rows]
        cells = split.starts[rows] + header.leading + header.stride * rank
        place = places(text, split.lines[rows])
        sources, targets = (
            lines_read + 1 + rows,
            vertex_numbers(take(split.cells, cells), header.vertices, place),
        )
        edges.add_edges(
            sources, targets, weights.parse(take(split.cells, cells + 1), place) if weighted else None, place
        )
        lines_read += len(degrees)
        loops += int(np.count_nonzero(sources == targets))
    weights.finish()
    # Writers differ on whether a loop is listed once or twice.
    if 2 * header.edges not in (edges.rows, edges.rows + loops):
        raise wrong_count(text, header.line, 2 * header.edges, edges.rows, "neighbours (two an edge)")
    add_declared_vertices(edges, text, header.line, header.vertices)
    columns = f"a line of neighbours a vertex, {'with' if weighted else 'no'} weights"
    return edges.finish("metis", columns, directed=True)
