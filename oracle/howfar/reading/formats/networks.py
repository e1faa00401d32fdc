"""What the formats that list their nodes apart from their edges have in common."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar.reading.arrow import from_python, take, to_numpy
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.ids import IdChunk, as_text
from howfar.reading.source import naming
from howfar.reading.tables import TableCollector
from howfar.reading.text.lines import Text
from howfar.reading.text.rows import places
from howfar_model.cells import SAMPLE_ROWS
from howfar_model.columns import choose_attributes
from howfar_model.directions import DirectionColumn, names_a_direction
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import NAMED_WORDS, NAMING, named_points, own_locations, own_names
from howfar_model.options import ReadOptions
from howfar_model.values import overruled_direction
from howfar_model.weights import Place

Positions = NDArray[np.integer[Any]]


@dataclass
class Elements:
    """The nodes or the edges of a file. An attribute is kept only for those that have it."""

    lines: Sequence[int] | NDArray[np.int64] = ()
    values: defaultdict[str, list[tuple[Positions, pa.StringArray]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    defaults: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list({**self.values, **self.defaults})

    def sample(self, name: str) -> list[str]:
        """The first values that an attribute has."""
        first = [
            value for _, cells in self.values.get(name, ())[:1] for value in cells[:SAMPLE_ROWS].to_pylist()
        ]
        return first or [self.defaults.get(name, "")]

    def column(self, name: str) -> pa.StringArray:
        """An attribute of every element: the default, or else empty, where one lacks it."""
        parts = self.values.get(name, ())
        positions = np.concatenate([np.empty(0, np.int64), *(each for each, _ in parts)])
        which = np.zeros(len(self.lines), np.int64)
        which[positions] = 1 + np.arange(len(positions))
        default = from_python([self.defaults.get(name, "")])
        return take(pa.concat_arrays([default, *(cells for _, cells in parts)]), which)


def edges_between(
    text: Text, options: ReadOptions, format: str, edges: Elements, ends: Sequence[Positions], nodes: int
) -> NumberedEdges:
    """Between positions among the nodes, with the weights that the attributes give."""
    names = edges.names
    with naming(text.name):
        columns = choose_attributes(names, lambda at: edges.sample(names[at]), options, declared=True)
    table = TableCollector(text.name, columns, replace(options, ids=None))
    place = places(text, edges.lines)
    table.add([*ends, *(edges.column(columns.name(at)) for at in columns.values)], place)
    table.ends.add_vertices(np.arange(nodes), place)
    return table.finish(format)


def with_directions(edges: NumberedEdges, one_way: NDArray[np.bool_]) -> NumberedEdges:
    """Among one-way edges, a two-way edge is an arc each way."""
    if one_way.all() or not one_way.any():
        return replace(edges, directed=bool(one_way.any()))
    doubled = edges.take(np.append(np.arange(len(one_way)), np.flatnonzero(~one_way)))
    doubled.tails[len(one_way) :], doubled.heads[len(one_way) :] = (
        edges.heads[~one_way],
        edges.tails[~one_way],
    )
    return replace(doubled, directed=True)


def doubting_directions(numbered: NumberedEdges, edges: Elements, options: ReadOptions) -> NumberedEdges:
    """With a warning for each attribute that would have the edges run otherwise than the file declares."""
    warnings = numbered.warnings
    for name in filter(names_a_direction, edges.names):
        column, coded = DirectionColumn(name), edges.column(name).dictionary_encode()
        column.add_coded(coded.dictionary.to_pylist(), to_numpy(coded.indices), str)
        warnings += overruled_direction(
            column, numbered.tails, numbered.heads, bool(numbered.directed), options
        )
    return replace(numbered, warnings=warnings)


def node_attributes(nodes: Elements) -> dict[str, Sequence[str]]:
    """Those that name a node or place it."""
    names = nodes.names
    used = [*(names[at] for point in named_points(names) for at in point), *set(names) & set(NAMING)]
    return {name: nodes.column(name).to_pylist() for name in used}


def with_nodes(
    edges: NumberedEdges,
    text: Text,
    options: ReadOptions,
    ids: IdChunk,
    attributes: Mapping[str, Sequence[str]],
    place: Place,
    *,
    by_name: bool,
    crs: str | None = None,
) -> NumberedEdges:
    """Give edges between positions the nodes' ids, or their names, and the nodes' coordinates.

    `by_name` is for a format whose ids are mere numbers, and whose writers keep the true ids as labels.
    """
    with naming(text.name):
        written = as_text(ids).to_pylist() if attributes else ()
        names, lost = own_names(written, attributes, options, by_default=by_name)
    chosen = ids if names is None else from_python(names)
    # A loop at each node tells which number it gets.
    numbering = EdgeCollector(text.name, options.ids)
    numbering.add_edges(chosen, chosen, None, place)
    nodes = numbering.finish(edges.format, "")
    if names is not None and len(nodes.ids) < len(names):
        raise InvalidInputError(
            f"{text.name}: two nodes have names that are one number, such as 1 and 1.0. Give --ids string."
        )
    has_text = not isinstance(nodes.ids, np.ndarray)
    final = np.array(take(nodes.ids, nodes.tails).to_pylist(), object) if has_text else nodes.ids[nodes.tails]
    located, unplaced = own_locations(final, attributes, crs, options)
    return replace(
        edges,
        ids=nodes.ids,
        tails=nodes.tails[edges.tails],
        heads=nodes.tails[edges.heads],
        columns=edges.columns if names is None else f"{edges.columns}, {NAMED_WORDS}",
        located=located,
        warnings=(*(text.warnings if has_text else ()), *edges.warnings, *lost, *nodes.warnings, *unplaced),
    )
