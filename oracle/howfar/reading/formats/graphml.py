"""GraphML, as a stream of XML events. Entities are refused, never expanded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from xml.parsers import expat

from howfar.reading.arrow import from_python
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.source import naming
from howfar.reading.text.lines import MAX_LINE_BYTES, Text
from howfar.reading.text.numbers import WeightParser
from howfar.reading.text.rows import places
from howfar_model.columns import choose_attributes, refuse_options
from howfar_model.errors import InvalidInputError
from howfar_model.names import names_a_weight
from howfar_model.options import ReadOptions

_MAX_DEPTH = 100
_MAX_VALUE = 400
"""No number is longer, so the rest of a longer value, such as a street's geometry, need not be kept."""


class _Document:
    """The nodes and edges of a file, with those values of the edges that may be weights."""

    def __init__(self, text: Text, may_be_weight: Callable[[str], bool]) -> None:
        self.nodes: list[str] = []
        self.node_lines: list[int] = []
        self.sources: list[str] = []
        self.targets: list[str] = []
        self.edge_lines: list[int] = []
        self.one_way: list[bool] = []
        self.values: defaultdict[str, dict[int, str]] = defaultdict(dict)
        """By attribute, then by edge. Of one that cannot be the weight, only the first."""
        self.defaults: dict[str, str] = {}
        self._text = text
        self._may_be_weight = cache(may_be_weight)
        self._names: dict[str, str] = {}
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
        elif tag == "graph":
            self._start_graph(attributes, parent)
        elif tag in ("node", "edge", "hyperedge") and parent != "graph":
            raise self._error(f"the <{tag}> stands outside a <graph>. Move it there.")
        elif tag == "edge":
            self.sources.append(self._required(attributes, "source"))
            self.targets.append(self._required(attributes, "target"))
            self.edge_lines.append(self._parser.CurrentLineNumber)
            own = attributes.get("directed")
            self.one_way.append(self._directed[-1] if own is None else own.strip().lower() in ("true", "1"))
        elif tag == "node":
            self.nodes.append(self._required(attributes, "id"))
            self.node_lines.append(self._parser.CurrentLineNumber)
        elif tag == "hyperedge":
            raise self._error("hyperedges are not supported. Replace them with edges.")
        elif tag == "key":
            self._key = self._required(attributes, "id")
            if attributes.get("for", "all") in ("edge", "all"):
                self._names[self._key] = attributes.get("attr.name", self._key)
        elif tag == "default":
            self._value = ""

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
        if tag == "graph":
            self._directed.pop()
        elif tag in ("data", "default"):
            value = self._value.strip() if len(self._value) <= _MAX_VALUE else self._value[:20] + "..."
            if tag == "default" and self._key in self._names:
                self.defaults[self._names[self._key]] = value
            elif self._open[-1] == "edge":
                name = self._names.get(self._key, self._key)
                if name not in self.values or self._may_be_weight(name):
                    self.values[name][len(self.sources) - 1] = value


def read_graphml(text: Text, options: ReadOptions) -> NumberedEdges:
    """Nested graphs are flattened. Among directed edges, an undirected one is an arc each way."""
    refuse_options(options, "a GraphML file", "source", "target", "header")
    asked = str(options.weight).strip().casefold()
    document = _Document(text, lambda name: names_a_weight(name) or name.strip().casefold() == asked)
    document.parse()
    names = list({**document.values, **document.defaults})

    def sample(at: int) -> list[str]:
        return [next(iter(document.values[names[at]].values()), document.defaults.get(names[at], ""))]

    with naming(text.name):
        columns = choose_attributes(names, sample, options, declared=True)
    chosen = None if columns.weight is None else columns.weight - 2

    directed = any(document.one_way)
    listed = range(len(document.sources))
    two_way = [edge for edge in listed if directed and not document.one_way[edge]]
    order = [*listed, *two_way]
    place = places(text, [document.edge_lines[edge] for edge in order])
    weights = None
    if chosen is not None:
        parser, values = WeightParser(), document.values[names[chosen]]
        default = document.defaults.get(names[chosen], "")
        weights = parser.parse(from_python([values.get(edge, default) for edge in order]), place)
        parser.finish()

    edges = EdgeCollector(text.name, options.ids)
    edges.add_vertices(from_python(document.nodes), places(text, document.node_lines))
    sources = from_python(document.sources + [document.targets[edge] for edge in two_way])
    targets = from_python(document.targets + [document.sources[edge] for edge in two_way])
    edges.add_edges(sources, targets, weights, place)
    return edges.finish(
        "graphml", columns.words, directed=directed, warnings=(*text.warnings, *columns.warnings)
    )
