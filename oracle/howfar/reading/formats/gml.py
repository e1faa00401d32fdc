"""GML: keys and values, of which `graph [ node [ id 1 ] edge [ source 1 target 2 ] ]` is the heart."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import matches, positions_among, shown, strings, take, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.formats.networks import (
    Elements,
    Positions,
    doubting_directions,
    edges_between,
    node_attributes,
    with_directions,
    with_nodes,
)
from howfar.reading.text.lines import MAX_LINE_BYTES, Block, Text
from howfar.reading.text.rows import places
from howfar_model.cells import is_numeric
from howfar_model.columns import refuse_options
from howfar_model.names import names_a_weight
from howfar_model.options import ReadOptions

_OPEN, _CLOSE, _QUOTE, _SPACE, _NEWLINE = b'[]" \n'
_COMMENT = re.compile(rb'("[^"]*+"?)|#.*')
_IN_FILE, _IN_GRAPH, _IN_ELEMENT = range(3)
_TRUE = "(?i)^(?:1|true)$"
_TRUNCATED = "The file may be truncated: fetch or save it again."


class _Pairs(NamedTuple):
    """Keys with their values. The pairs of a list follow it, one level deeper."""

    keys: pa.StringArray
    values: pa.StringArray
    opens_list: NDArray[np.bool_]
    depth: NDArray[np.int64]
    lines: NDArray[np.int64]

    def are(self, key: str, depth: int) -> NDArray[np.bool_]:
        return matches(self.keys, f"^{key}$") & np.equal(self.depth, depth)


def _tokens(characters: NDArray[np.uint8]) -> tuple[Positions, Positions]:
    """Where each word, bracket and string starts and ends, but for a last string that is still open."""
    is_quote = characters == _QUOTE
    quoted = np.logical_xor.accumulate(is_quote)
    is_bracket = ((characters == _OPEN) | (characters == _CLOSE)) & ~quoted
    is_word = ((characters > _SPACE) | quoted) & ~is_bracket
    goes_on = np.append(is_word[:-1] & is_word[1:], quoted[-1:])
    ends = np.flatnonzero((is_word | is_bracket) & ~goes_on) + 1
    return np.flatnonzero((is_word | is_bracket) & ~np.append(False, goes_on[:-1]))[: len(ends)], ends


def _pairs(text: Text) -> Iterator[_Pairs]:
    """Block by block, cut only between the graph's elements."""
    rest, depth = Block(b"", 1), 0
    for block in text.blocks():
        if len(rest.data) > MAX_LINE_BYTES:
            raise text.too_long(rest.line, "element")
        data = rest.data + block.data
        data = _COMMENT.sub(rb"\1", data) if b"#" in data else data
        characters = np.frombuffer(data, np.uint8)
        starts, ends = _tokens(characters)
        line_ends = np.flatnonzero(characters == _NEWLINE)
        lines, first = rest.line + np.searchsorted(line_ends, starts), characters[starts]
        depths = depth + np.cumsum((first == _OPEN).astype(np.int64) - (first == _CLOSE))
        if depths.min(initial=0) < 0:
            raise text.error(lines[np.argmax(depths < 0)], "this ] closes nothing. Remove it.")
        is_value = np.cumsum(first != _CLOSE) % 2 == 0
        if (misplaced := np.where(is_value, False, (first == _OPEN) | (first == _CLOSE))).any():
            raise _no_pair(text, lines[misplaced.argmax()])
        count = np.flatnonzero(is_value & (depths <= _IN_GRAPH)).max(initial=-1) + 1
        kept = np.flatnonzero(first[:count] != _CLOSE)
        keys, values, quotes = kept[::2], kept[1::2], first == _QUOTE
        # The gaps between the tokens are cells too, so that no byte is copied.
        cells = strings(data, np.append(np.column_stack([starts + quotes, ends - quotes]), len(data)))
        pairs = _Pairs(
            take(cells, 2 * keys), take(cells, 2 * values), first[values] == _OPEN, depths[keys], lines[keys]
        )
        if (is_no_key := quotes[keys] | ~matches(pairs.keys, r"^[\pL_]")).any():
            raise _no_pair(text, pairs.lines[is_no_key.argmax()])
        yield pairs
        end, depth = (ends[count - 1], depths[count - 1]) if count else (0, depth)
        rest = Block(data[end:], rest.line + int(np.searchsorted(line_ends, end)))
    if depth or rest.data.strip():
        line = rest.line + rest.data.count(b"\n", 0, len(rest.data) - len(rest.data.lstrip()))
        raise text.error(line, f"a bracket or a quote is still open when the GML ends. {_TRUNCATED}")


def _no_pair(text: Text, line: int) -> Exception:
    return text.error(
        line, 'GML has a key and then one value, as in weight 2 or label "New York". Correct this line.'
    )


def _gather(text: Text, elements: Elements, pairs: _Pairs, kind: str) -> None:
    """Add the lists called `kind`, with the values that stand directly in them."""
    is_one = pairs.are(kind, _IN_GRAPH) & pairs.opens_list
    parent = np.maximum.accumulate(np.where(pairs.depth < _IN_ELEMENT, np.arange(len(is_one)), 0))
    own = np.flatnonzero((pairs.depth == _IN_ELEMENT) & is_one[parent] & ~pairs.opens_list)
    positions = (len(elements.lines) + np.cumsum(is_one) - 1)[own]
    elements.lines = np.append(np.asarray(elements.lines, np.int64), pairs.lines[is_one])
    keys = take(pairs.keys, own).dictionary_encode()
    which = to_numpy(keys.indices)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which)))
    for key, group in zip(keys.dictionary.to_pylist(), groups, strict=False):
        if (key in ("id", "source", "target") or names_a_weight(key)) and not np.diff(positions[group]).all():
            line = pairs.lines[own[group[1 + np.diff(positions[group]).argmin()]]]
            raise text.error(line, f"the {kind} has a second {key}. Remove one.")
        elements.values[key].append(
            (positions[group], pc.utf8_trim_whitespace(take(pairs.values, own[group])))
        )


def _taken(text: Text, elements: Elements, kind: str, key: str) -> pa.StringArray:
    """A value that every element must have, and that is no attribute."""
    cells = elements.column(key)
    if (is_empty := matches(cells, "^$")).any():
        raise text.error(elements.lines[int(is_empty.argmax())], f"the {kind} has no {key}. Add it.")
    elements.values.pop(key, None)
    return cells


def _ends(text: Text, ids: pa.StringArray, edges: Elements, key: str) -> Positions:
    cells = _taken(text, edges, "edge", key)
    if (ends := positions_among(ids, cells)).min(initial=0) < 0:
        at = int(ends.argmin())
        raise text.error(
            edges.lines[at], f"no node has the id {shown(cells, at)}. Add it, or correct the edge."
        )
    return ends


def _weighing_by_value(edges: Elements, options: ReadOptions) -> ReadOptions:
    """Many GML files, Gephi's among them, call the weight `value`."""
    is_open = options.weight is None and not options.unweighted and options.also != "value"
    if is_open and is_numeric(edges.sample("value")) and not any(map(names_a_weight, edges.names)):
        return replace(options, weight="value")
    return options


def read_gml(text: Text, options: ReadOptions) -> NumberedEdges:
    """The nodes' labels are the ids, if all have one of their own: that is where networkx keeps them."""
    refuse_options(options, "a GML file", "source", "target", "header")
    nodes, edges, about, graphs = Elements(), Elements(), dict[str, str](), list[int]()
    for pairs in _pairs(text):
        graphs += pairs.lines[pairs.are("graph", _IN_FILE)].tolist()
        if len(graphs) > 1:
            raise text.error(graphs[1], "a second graph starts here. Give a file with one graph.")
        for at in np.flatnonzero(pairs.are("(?:directed|crs)", _IN_GRAPH)).tolist():
            about[pairs.keys[at].as_py()] = pairs.values[at].as_py()
        _gather(text, nodes, pairs, "node")
        _gather(text, edges, pairs, "edge")
    if not graphs:
        raise text.error(1, "a GML file holds 'graph [ ... ]'. Add it, or name another format with --format.")

    ids = _taken(text, nodes, "node", "id")
    if (repeats := positions_among(ids, ids) != np.arange(len(ids))).any():
        at = int(repeats.argmax())
        raise text.error(nodes.lines[at], f"a second node has the id {shown(ids, at)}. Give each its own.")
    ends = [_ends(text, ids, edges, key) for key in ("source", "target")]
    edges.defaults["directed"] = about.get("directed", "0")
    one_way = matches(edges.column("directed"), _TRUE)
    edges.values.pop("directed", None)
    edges.defaults.clear()
    numbered = edges_between(text, _weighing_by_value(edges, options), "gml", edges, ends, len(ids))
    attributes = {name: list(map(html.unescape, values)) for name, values in node_attributes(nodes).items()}
    place = places(text, nodes.lines)
    numbered = doubting_directions(with_directions(numbered, one_way), edges, options)
    return with_nodes(numbered, text, options, ids, attributes, place, by_name=True, crs=about.get("crs"))
