"""LGL: a line `# VERTEX`, and below it one of its neighbours a line, with or without a weight."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from howfar.reading.arrow import from_python, matches, take
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.ragged import ragged_rows
from howfar.reading.text.lines import Block, Text
from howfar.reading.text.numbers import WeightParser, is_number
from howfar.reading.text.rows import Dialect
from howfar_model.columns import refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

_DIALECT = Dialect(markers="", quotes=False)
_MARK = re.compile(rb"(?m)^[ \t]*#")
_LINE = re.compile(r"#[ \t]*([^\s#]+)|([^\s#%,;|]+)(?:[ \t]+([-+.\deE]+|inf))?", re.IGNORECASE)
_SAMPLE_BYTES = 1 << 18


def _first_lists(text: Text) -> list[tuple[str, list[str], list[str]]]:
    """Each vertex with its neighbours and their weights, or nothing if any of the first lines is not LGL."""
    *lines, last = text.head[:_SAMPLE_BYTES].decode(errors="replace").split("\n")
    lists: list[tuple[str, list[str], list[str]]] = []
    for line in filter(None, map(str.strip, lines + [last] * (len(text.head) <= _SAMPLE_BYTES))):
        if not (found := _LINE.fullmatch(line)) or not (lists or found[1]):
            return []
        if found[1]:
            lists.append((found[1], [], []))
        else:
            lists[-1][1].append(found[2])
            lists[-1][2].append(found[3] or "")
    return lists


def lgl_evidence(text: Text) -> tuple[bool, tuple[str, ...]]:
    """Whether the text is LGL, and a warning if it may be. With weights, it is also a table with comments."""
    lists = _first_lists(text)
    vertices = {vertex for vertex, _, _ in lists}
    neighbours = {name for _, names, _ in lists for name in names}
    has_many = sum(bool(names) for _, names, _ in lists) > 1
    if not any(any(weights) for _, _, weights in lists):
        return len(lists) > 1 and bool(neighbours), ()
    if has_many and vertices & neighbours:
        return True, ()
    repeats = any(len(set(names)) < len(names) for _, names, _ in lists)
    if repeats or all(map(is_number, vertices)) != all(map(is_number, neighbours)):
        return False, ()
    doubt = "reads both as LGL and as a table of edges with comments"
    if has_many:
        raise InvalidInputError(f"{text.name} {doubt}. Say which with --format lgl or --format edges.")
    return False, (f"The file {doubt}, and was read as a table. If it is LGL, give --format lgl.",)


def read_lgl(text: Text, options: ReadOptions) -> NumberedEdges:
    """LGL declares no direction: igraph writes the arcs of a directed graph just as it writes edges."""
    refuse_options(options, "an LGL file", "source", "target", "weight", "also", "header")
    edges, weights = EdgeCollector(text.name, options.ids), WeightParser()
    vertex, width = from_python([]), 0
    blocks = (Block(_MARK.sub(b"# ", block.data), block.line) for block in text.blocks())
    for rows in ragged_rows(text, blocks, _DIALECT):
        opens = matches(rows.column(0), "^#$")
        owners = len(vertex) + np.cumsum(opens) - 1
        rows.require((owners >= 0) & (~opens | (rows.widths == 2)), "'# VERTEX', as in LGL")
        listed = rows[~opens]
        edges.add_vertices(rows[opens].column(1), rows[opens].place)
        vertices = pa.concat_arrays([vertex, rows[opens].column(1)])
        vertex = vertices[-1:]
        listed.require(listed.widths <= 2, "a neighbour, and at most a weight")
        if len(listed) and not options.unweighted:
            width = width or listed.widths[0]
            alike = f"a neighbour {'and' if width == 2 else 'without'} a weight, as above, or --unweighted"
            listed.require(listed.widths == width, alike)
        values = weights.parse(listed.column(1), listed.place) if width == 2 else None
        edges.add_edges(take(vertices, owners[~opens]), listed.column(0), values, listed.place)
    weights.finish()
    numbered = edges.finish("lgl", f"a list of neighbours a vertex, {'with' if width == 2 else 'no'} weights")
    encoding = () if isinstance(numbered.ids, np.ndarray) else text.warnings
    return replace(numbered, warnings=(*encoding, *numbered.warnings))
