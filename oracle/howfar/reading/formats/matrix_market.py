"""Matrix Market: each stored entry of a square, sparse matrix is an edge from its row to its column."""

from __future__ import annotations

import re

from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.declared import add_declared_vertices, counts, header_line, wrong_count
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import WeightParser, vertex_numbers
from howfar.reading.text.rows import Dialect, read_rows
from howfar_model.columns import refuse_options
from howfar_model.edges import check_declared_size
from howfar_model.options import ReadOptions

_DIALECT = Dialect(quotes=False)
_BANNER = re.compile(
    rb"\s*%+ ?matrixmarket\s+matrix\s+(coordinate|array)"
    rb"\s+(real|double|integer|unsigned-integer|pattern|complex)"
    rb"\s+(general|symmetric|skew-symmetric|hermitian)\s"
)
_WIDTHS = {"pattern": 2, "complex": 4}


def _read_banner(text: Text, options: ReadOptions) -> tuple[str, str]:
    """The kind of the values, and the symmetry."""
    if not (banner := _BANNER.match(text.head[:1000].lower())):
        raise text.error(
            1,
            "a Matrix Market file starts with a line like '%%MatrixMarket matrix coordinate real general'. "
            "Add it, or name another format with --format.",
        )
    storage, values, symmetry = (word.decode() for word in banner.groups())
    if storage == "array":
        raise text.error(
            1, "a dense matrix does not say which of its zeros are edges. Save it in coordinate form."
        )
    if (values == "complex" or symmetry == "skew-symmetric") and not options.unweighted:
        kind = "complex" if values == "complex" else "negative on one side of the diagonal"
        raise text.error(1, f"the values are {kind}, so they are no weights. Ignore them with --unweighted.")
    return values, symmetry


def read_matrix_market(text: Text, options: ReadOptions) -> NumberedEdges:
    """Vertices keep their numbers from 1 as ids."""
    refuse_options(options, "a Matrix Market file", "source", "target", "weight", "also", "header")
    values, symmetry = _read_banner(text, options)
    line, words = header_line(text, _DIALECT.markers)
    if len(counts(words)) != 3:
        raise text.error(
            line, f"expected 'ROWS COLUMNS ENTRIES', not {' '.join(words)!r:.60}. Correct the line."
        )
    vertices, columns, declared = counts(words)
    if vertices != columns:
        raise text.error(
            line, f"an adjacency matrix must be square, but this one is {vertices:,} by {columns:,}."
        )
    check_declared_size(vertices, declared, text.at(line))
    weighted = values != "pattern" and not options.unweighted

    edges, weights = EdgeCollector(text.name, options.ids), WeightParser()
    for rows in read_rows(text, line + 1, _DIALECT, _WIDTHS.get(values, 3), range(2 + weighted)):
        sources, targets = (vertex_numbers(cells, vertices, rows.place) for cells in rows.columns[:2])
        edges.add_edges(
            sources, targets, weights.parse(rows.columns[2], rows.place) if weighted else None, rows.place
        )
    weights.finish()
    if edges.rows != declared:
        raise wrong_count(text, line, declared, edges.rows, "entries")
    add_declared_vertices(edges, text, line, vertices)
    meaning = f"source row, target column, {'weight value' if weighted else 'no weights'}"
    return edges.finish("mtx", meaning, directed=symmetry == "general")
