"""DIMACS: `p sp N M` and arcs `a U V W`, or `p edge N M` and undirected edges `e U V`."""

from __future__ import annotations

import re

from howfar.reading.arrow import matches, offsets_and_bytes, shown
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.declared import add_declared_vertices, counts, header_line, wrong_count
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import WeightParser, vertex_numbers
from howfar.reading.text.rows import Dialect, read_rows
from howfar_model.columns import refuse_options
from howfar_model.edges import check_declared_size
from howfar_model.options import ReadOptions

_DIALECT = Dialect(markers="c#%", comment="[c#%]", quotes=False)
_LETTERS = {"sp": "a", "edge": "e", "edges": "e", "col": "e"}


def read_dimacs(text: Text, options: ReadOptions) -> NumberedEdges:
    """Vertices keep their numbers from 1 as ids."""
    refuse_options(options, "a DIMACS file", "source", "target", "weight", "header")
    line, words = header_line(text, _DIALECT.markers)
    if len(words) != 4 or words[0] != "p" or words[1] not in _LETTERS or not counts(words[2:]):
        raise text.error(
            line,
            "a DIMACS graph starts with 'p sp VERTICES ARCS' or 'p edge VERTICES EDGES', "
            f"not {' '.join(words)!r:.60}. Correct the line, or name another format with --format.",
        )
    letter, (vertices, declared) = _LETTERS[words[1]], counts(words[2:])
    check_declared_size(vertices, declared, text.at(line))
    has_weights = letter == "a" or re.search(rb"(?m)^[ \t]*e(?:[ \t]+[^\s#]+){3}", text.head) is not None
    weighted = has_weights and not options.unweighted

    edges, weights = EdgeCollector(text.name, options.ids), WeightParser()
    for rows in read_rows(text, line + 1, _DIALECT, 3 + has_weights, range(3 + weighted)):
        letters, sources, targets = rows.columns[:3]
        if offsets_and_bytes(letters)[1].tobytes() != letter.encode() * len(letters):
            at = int(matches(letters, f"^{letter}$").argmin())
            raise text.error(
                rows.lines[at], f"the line starts with {shown(letters, at)}, not {letter!r}. Correct it."
            )
        edges.add_edges(
            vertex_numbers(sources, vertices, rows.place),
            vertex_numbers(targets, vertices, rows.place),
            weights.parse(rows.columns[3], rows.place) if weighted else None,
            rows.place,
        )
    weights.finish()
    if edges.rows != declared:
        raise wrong_count(text, line, declared, edges.rows, "arcs" if letter == "a" else "edges")
    add_declared_vertices(edges, text, line, vertices)
    columns = (
        f"'{letter} source target weight' lines"
        if weighted
        else f"'{letter} source target' lines, no weights"
    )
    return edges.finish("dimacs", columns, directed=letter == "a")
