"""DIMACS and PACE: a line `p PROBLEM VERTICES EDGES`, and then one edge a line."""

from __future__ import annotations

import re

import numpy as np

from howfar.reading.arrow import matches, offsets_and_bytes, shown
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.declared import add_declared_vertices, counts, header_line, wrong_count
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import WeightParser, vertex_numbers
from howfar.reading.text.rows import Dialect, Rows, read_rows
from howfar_model.columns import refuse_options
from howfar_model.edges import check_declared_size
from howfar_model.options import ReadOptions

_PACE_PROBLEMS = ("tw", "td", "tdp", "tww", "ds", "cep")
_LETTERS = {"sp": "a", "edge": "e", "edges": "e", "col": "e"} | dict.fromkeys(_PACE_PROBLEMS, "")
"""What each problem's edges start with. Only `a` is one-way."""
_COMMENT = "c#%"
_DIALECT = Dialect(markers=_COMMENT + "ndvx", comment=rf"[{_COMMENT}]|[ndv][ \t]|x [A-Z]", quotes=False)
"""Lines n, d, v and x describe the vertices, and play no part in distances."""


def read_dimacs(text: Text, options: ReadOptions) -> NumberedEdges:
    """Vertices keep their numbers from 1 as ids."""
    refuse_options(options, "a DIMACS or PACE file", "source", "target", "weight", "also", "header")
    line, words = header_line(text, _COMMENT)
    if len(words) != 4 or words[0] != "p" or words[1] not in _LETTERS or not counts(words[2:]):
        raise text.error(
            line,
            "a DIMACS graph starts with 'p sp VERTICES ARCS', 'p edge VERTICES EDGES' or 'p tw VERTICES "
            f"EDGES', not {' '.join(words)!r:.60}. Correct the line, or name another format with --format.",
        )
    letter, (vertices, declared) = _LETTERS[words[1]], counts(words[2:])
    check_declared_size(vertices, declared, text.at(line))
    weighted_row = rf"(?m)^[ \t]*{letter}[ \t]*[0-9]+(?:[ \t]+[^\s#]+){{2}}"
    has_weights = letter == "a" or re.search(weighted_row.encode(), text.head) is not None
    weighted, first = has_weights and not options.unweighted, len(letter)

    edges, weights = EdgeCollector(text.name, options.ids), WeightParser()
    for rows in read_rows(text, line + 1, _DIALECT, first + 2 + has_weights, range(first + 2 + weighted)):
        if letter:
            _check_letters(text, rows, letter)
        edges.add_edges(
            vertex_numbers(rows.columns[first], vertices, rows.place),
            vertex_numbers(rows.columns[first + 1], vertices, rows.place),
            weights.parse(rows.columns[first + 2], rows.place) if weighted else None,
            rows.place,
        )
    weights.finish()
    found, two_way = edges.rows, letter != "a" or options.directed is False
    miscounted = wrong_count(text, line, declared, found, "arcs" if letter == "a" else "edges")
    if found != declared and not (two_way and (declared == 2 * found or found == 2 * declared)):
        raise miscounted
    add_declared_vertices(edges, text, line, vertices)
    halved = (
        f"The header declares {declared:,} edges and the file has {found:,}, so it was taken to count each "
        "edge twice. If not, half of the file is missing."
    )
    shape = f"{letter} source target{' weight' * weighted}".strip()
    numbered = edges.finish(
        "dimacs" if letter else "pace",
        f"'{shape}' lines{'' if weighted else ', no weights'}",
        directed=letter == "a",
        warnings=(halved,) if found < declared else (),
    )
    if found > declared and not _listed_both_ways(numbered):
        raise miscounted
    return numbered


def _check_letters(text: Text, rows: Rows, letter: str) -> None:
    letters = rows.columns[0]
    if offsets_and_bytes(letters)[1].tobytes() != letter.encode() * len(letters):
        at = int(matches(letters, f"^{letter}$").argmin())
        raise text.error(
            rows.lines[at], f"the line starts with {shown(letters, at)}, not {letter!r}. Correct it."
        )


def _listed_both_ways(edges: NumberedEdges) -> bool:
    tails, heads = edges.tails.astype(np.int64), edges.heads.astype(np.int64)
    return np.array_equal(np.sort(tails << 32 | heads), np.sort(heads << 32 | tails))
