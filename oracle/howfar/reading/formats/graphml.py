"""GraphML, as a stream of XML events. Entities are refused, never expanded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from xml.parsers import expat

import numpy as np

from howfar.reading.arrow import from_python, positions_among
from howfar.reading.assemble import NumberedEdges
from howfar.reading.formats.networks import (
    Elements,
    doubting_directions,
    edges_between,
    node_attributes,
    with_directions,
    with_nodes,
)
from howfar.reading.ids import MAX_ID_BYTES
from howfar.reading.text.lines import MAX_LINE_BYTES, Text
from howfar.reading.text.rows import places
from howfar_model.cells import SAMPLE_ROWS
from howfar_model.columns import refuse_options
from howfar_model.directions import names_a_direction
from howfar_model.errors import InvalidInputError
from howfar_model.names import names_a_weight, words
from howfar_model.options import ReadOptions

_MAX_DEPTH = 100
_MAX_VALUE = MAX_ID_BYTES
"""No name is longer, so the rest of a longer value, such as a street's geometry, need not be kept."""


class _Listed:
    """The nodes, the edges or the graphs of a file, as they turn up."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self.names: dict[str, str] = {}
        """Of the attributes, by their keys."""
        self.values: defaultdict[str, dict[int, str]] = defaultdict(dict)
        self.defaults: dict[str, str] = {}

    def elements(self) -> Elements:
        elements = Elements(self.lines, defaults=self.defaults)
        for name, values in self.values.items():
            elements.values[name].append((np.fromiter(values, np.int64), from_python(list(values.values()))))
        return elements


class _Document:
    """Of an attribute of the edges that is no weight or direction, only the first values are kept."""

    def __init__(self, text: Text, may_matter: Callable[[str], bool]) -> None:
        self.listed = {"node": _Listed(), "edge": _Listed(), "graph": _Listed()}
        self.nodes: list[str] = []
        self.sources: list[str] = []
        self.targets: list[str] = []
        self.one_way: list[bool] = []
        self._text = text
        self._may_matter = cache(may_matter)
        self._within: list[int] = []
        """The position of each node, edge or graph that is open."""
        self._open: list[str] = []
        self._directed: list[bool] = []
        self._graphs = 0
        self._key = self._value = ""
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.AttlistDeclHandler = self._refuse_entity
        self._parser.EntityDeclHandler = self._parser.SkippedEntityHandler = self._refuse_entity

    def parse(self) -> None:
        fed = 0
        try:
            for chunk in self._text.chunks():
                # XML allows nothing before its declaration, but editors put blank lines there.
                if not fed and (declaration := chunk.lstrip()).startswith(b"<?xml"):
                    end = chunk.find(b"?>") + 2
                    chunk = b"\n" * chunk.count(b"\n", 0, end) + chunk[end:] if end > 1 else declaration
                self._parser.Parse(chunk)
                fed += len(chunk)
                if fed - self._parser.CurrentByteIndex > MAX_LINE_BYTES:
                    raise self._text.too_long(self._parser.CurrentLineNumber, "tag")
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise self._text.error(
                error.lineno, f"the XML is truncated or broken ({cause}). Fetch or save the file again."
            ) from None

    def _error(self, message: str) -> InvalidInputError:
        return self._text.error(self._parser.CurrentLineNumber, message)

    def _refuse_entity(self, *_: object) -> None:
        raise self._error("XML entities are not expanded. Save the file without a DOCTYPE.")

    def _required(self, attributes: dict[str, str], name: str) -> str:
        if name not in attributes:
            raise self._error(f"the <{self._open[-1]}> has no {name}. Add it.")
        return attributes[name].strip()

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], self._open[-1] if self._open else None
        self._open.append(tag)
        if tag == "data":
            self._key, self._value = attributes.get("key", ""), ""
        elif parent is None and tag != "graphml":
            raise self._error(
                f"<{tag:.40}> is not GraphML. Convert the file, or name its format with --format."
            )
        elif len(self._open) > _MAX_DEPTH:
            raise self._error(f"elements are nested more than {_MAX_DEPTH} deep. Flatten the graph.")
        elif "data" in self._open:
            pass  # Editors keep markup of their own here.
        elif tag in ("node", "edge", "hyperedge") and parent != "graph":
            raise self._error(f"the <{tag}> stands outside a <graph>. Move it there.")
        elif tag in self.listed:
            self._within.append(len(lines := self.listed[tag].lines))
            lines.append(self._parser.CurrentLineNumber)
            if tag == "edge":
                self._start_edge(attributes)
            elif tag == "node":
                self.nodes.append(self._required(attributes, "id"))
            else:
                self._start_graph(attributes, parent)
        elif tag == "hyperedge":
            raise self._error("hyperedges are not supported. Replace them with edges.")
        elif tag == "key":
            self._key = self._required(attributes, "id")
            for kind, listed in self.listed.items():
                if attributes.get("for", "all") in (kind, "all"):
                    listed.names[self._key] = attributes.get("attr.name", self._key)
        elif tag == "default":
            self._value = ""

    def _start_edge(self, attributes: dict[str, str]) -> None:
        self.sources.append(self._required(attributes, "source"))
        self.targets.append(self._required(attributes, "target"))
        own = attributes.get("directed")
        self.one_way.append(self._directed[-1] if own is None else own.strip().lower() in ("true", "1"))

    def _start_graph(self, attributes: dict[str, str], parent: str | None) -> None:
        self._graphs += parent == "graphml"
        if self._graphs > 1:
            raise self._error("a second graph starts here. Give a file with one graph.")
        direction = attributes.get("edgedefault", "undirected").strip().lower()
        if direction not in ("directed", "undirected"):
            raise self._error(f"edgedefault is {direction!r:.40}. Make it 'directed' or 'undirected'.")
        self._directed.append(direction == "directed")

    def _characters(self, characters: str) -> None:
        if len(self._value) <= _MAX_VALUE:
            self._value = (self._value + characters).lstrip()

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if "data" in self._open:
            return
        if tag in self.listed:
            self._within.pop()
            if tag == "graph":
                self._directed.pop()
        elif tag in ("data", "default"):
            value = self._value.strip() if len(self._value) <= _MAX_VALUE else self._value[:20] + "..."
            if tag == "default":
                for each in self.listed.values():
                    if self._key in each.names:
                        each.defaults[each.names[self._key]] = value
            elif listed := self.listed.get(kind := self._open[-1]):
                values = listed.values[name := listed.names.get(self._key, self._key)]
                if kind != "edge" or len(values) < SAMPLE_ROWS or self._may_matter(name):
                    values[self._within[-1]] = value


def read_graphml(text: Text, options: ReadOptions) -> NumberedEdges:
    """Nested graphs are flattened. A node that only an edge names is a node too."""
    refuse_options(options, "a GraphML file", "source", "target", "header")
    asked = {words(str(name).casefold()) for name in (options.weight, options.also) if name is not None}
    document = _Document(
        text, lambda name: names_a_weight(name) or names_a_direction(name) or words(name.casefold()) in asked
    )
    document.parse()
    nodes, edges, graphs = (listed.elements() for listed in document.listed.values())

    ids, ends = from_python(document.nodes), document.sources + document.targets
    positions = positions_among(ids, from_python(ends))
    if len(unlisted := np.flatnonzero(positions < 0)):
        ids = from_python([*document.nodes, *(ends[at] for at in unlisted)])
        nodes.lines = np.append(np.array(nodes.lines, np.int64), np.tile(edges.lines, 2)[unlisted])
        positions[unlisted] = len(document.nodes) + np.arange(len(unlisted))
    numbered = edges_between(text, options, "graphml", edges, np.split(positions, 2), len(ids))
    numbered = doubting_directions(
        with_directions(numbered, np.array(document.one_way, bool)), edges, options
    )
    attributes, place = node_attributes(nodes), places(text, nodes.lines)
    return with_nodes(
        numbered, text, options, ids, attributes, place, by_name=False, crs=graphs.sample("crs")[0]
    )
