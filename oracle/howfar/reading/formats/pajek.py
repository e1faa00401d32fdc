"""Pajek: `*Vertices N` with their labels, and then sections of arcs or edges, as rows, lists or a matrix."""

from __future__ import annotations

import html
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar.reading.arrow import matches, take
from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import EdgeCollector
from howfar.reading.formats.declared import counts, wrong_count
from howfar.reading.formats.networks import Elements, Positions, with_directions, with_nodes
from howfar.reading.formats.ragged import Ragged, ragged_rows
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import WeightParser, vertex_numbers
from howfar.reading.text.rows import Dialect, places
from howfar_model.columns import refuse_options
from howfar_model.edges import check_declared_size
from howfar_model.options import ReadOptions
from howfar_model.weights import Place

_DIALECT = Dialect(markers="%#", max_cells=None)
_NOT_THE_NETWORK = ("partition", "vector", "permutation", "cluster", "hierarchy")
"""A project file has these beside its network, each with a `*Vertices` of its own."""
_NO_WEIGHT = r"(?i)^(?:|[wcpsal]|a[p12]|[hk][12]|l[prca]|lphi|fos|font|\[.*)$"
"""What may follow the two ends in place of a weight: how to draw the edge, or when it exists."""
_ZERO = r"^[+-]?0*\.?0*$"


class _PajekFile:
    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text, self._options = text, options
        self._section, self._section_line = "network", 0
        self._vertices, self._vertices_line, self._first_mode = 0, 0, 0
        self._labels = Elements()
        self._edges, self._weights = EdgeCollector(text.name, None), WeightParser()
        self._one_way: list[NDArray[np.bool_]] = [np.empty(0, bool)]
        self._is_weighed: list[NDArray[np.bool_]] = [np.empty(0, bool)]
        self._matrix_cells, self._has_times = 0, False

    def start(self, line: int, words: list[str]) -> None:
        """A line that starts with a star."""
        self._check_matrix()
        section, *numbers = " ".join(words).removeprefix("*").lower().split() or [""]
        section = section.partition(":")[0]
        if section == "vertices" and self._section in _NOT_THE_NETWORK:
            return
        if section in ("network", "vertices") and self._vertices_line:
            raise self._text.error(line, "a second network starts here. Give a file with one.")
        if section == "vertices" and (sizes := counts(numbers[:2]) or counts(numbers[:1])):
            self._vertices, self._first_mode, self._vertices_line = sizes[0], sum(sizes[1:]), line
        elif section != "network" and section not in _NOT_THE_NETWORK:
            if not self._vertices_line:
                raise self._lacks_vertices(line)
            if section not in ("arcs", "edges", "arcslist", "edgeslist", "matrix"):
                raise self._text.error(
                    line,
                    f"{words[0]!r:.40} is not supported. The sections of edges are *Arcs, *Edges, "
                    "*Arcslist, *Edgeslist and *Matrix.",
                )
        self._section, self._section_line, self._matrix_cells = section, line, 0

    def _lacks_vertices(self, line: int) -> Exception:
        return self._text.error(
            line, "a Pajek network starts with '*Vertices N'. Add it, or name another format with --format."
        )

    def add(self, rows: Ragged) -> None:
        """Lines of the current section."""
        if not len(rows) or self._section in _NOT_THE_NETWORK:
            return
        if self._section == "network":
            raise self._lacks_vertices(rows.lines[0])
        if self._section == "matrix":
            self._add_matrix(rows)
            return
        firsts = self._positions(rows.column(0), rows.place)
        if self._section == "vertices":
            self._labels.values["label"].append((firsts, rows.column(1)))
        elif self._section.endswith("list"):
            owners, cells = rows.cells_from(1)
            place = places(self._text, rows.lines[owners])
            self._add_edges(firsts[owners], self._positions(cells, place), None, place)
        else:
            rows.require(rows.widths >= 2, "the two ends of an edge")
            self._has_times |= bool(matches(rows.cells_from(2)[1], r"^\[[0-9]").any())
            self._add_edges(firsts, self._positions(rows.column(1), rows.place), rows.column(2), rows.place)

    def _positions(self, cells: pa.StringArray, place: Place) -> Positions:
        return vertex_numbers(cells, self._vertices, place) - 1

    @property
    def _matrix_shape(self) -> tuple[int, int]:
        """In a network of two modes, the rows are the first and the columns the second."""
        return self._first_mode or self._vertices, self._vertices - self._first_mode

    def _add_matrix(self, rows: Ragged) -> None:
        owners, cells = rows.cells_from(0)
        filled = np.flatnonzero(~matches(cells, _ZERO))
        tails, heads = np.divmod(self._matrix_cells + filled, max(self._matrix_shape[1], 1))
        self._matrix_cells += len(cells)
        self._add_edges(
            tails,
            self._first_mode + heads,
            take(cells, filled),
            places(self._text, rows.lines[owners[filled]]),
        )

    def _check_matrix(self) -> None:
        rows, columns = self._matrix_shape
        if self._section == "matrix" and self._matrix_cells != rows * columns:
            raise wrong_count(self._text, self._section_line, rows * columns, self._matrix_cells, "cells")

    def _add_edges(
        self, tails: Positions, heads: Positions, values: pa.StringArray | None, place: Place
    ) -> None:
        is_weighed = np.zeros(len(tails), bool)
        if values is not None and not self._options.unweighted:
            given = np.flatnonzero(is_weighed := ~matches(values, _NO_WEIGHT))
            self._weights.parse(take(values, given), lambda at: place(given[at]))
        self._edges.add_edges(tails, heads, None, place)
        self._is_weighed.append(is_weighed)
        is_two_way = self._section.startswith("edges") or (self._section == "matrix" and self._first_mode > 0)
        self._one_way.append(np.full(len(tails), not is_two_way))

    def _weighed(self, edges: NumberedEdges) -> NumberedEdges:
        """An edge without a weight has the weight 1."""
        if not (is_weighed := np.concatenate(self._is_weighed)).any():
            return edges
        weights = np.ones(len(is_weighed))
        weights[is_weighed] = self._weights.whole()
        return replace(edges, weights=weights, columns="weights as given, else 1")

    def finish(self) -> NumberedEdges:
        text, vertices = self._text, self._vertices
        if not self._vertices_line:
            raise self._lacks_vertices(1)
        self._check_matrix()
        check_declared_size(vertices, self._edges.rows, text.at(self._vertices_line))

        def place(_: int) -> str:
            return text.at(self._vertices_line)

        self._edges.add_vertices(np.arange(vertices), place)
        edges = with_directions(
            self._weighed(self._edges.finish("pajek", "no weights")), np.concatenate(self._one_way)
        )
        if self._has_times:
            timeless = "The times at which edges exist, such as [1-3], were skipped: every edge was read."
            edges = replace(edges, warnings=(timeless,))
        self._labels.lines = range(vertices)
        labels = {
            key: list(map(html.unescape, self._labels.column(key).to_pylist())) for key in self._labels.names
        }
        return with_nodes(edges, text, self._options, np.arange(1, vertices + 1), labels, place, by_name=True)


def read_pajek(text: Text, options: ReadOptions) -> NumberedEdges:
    """The vertices' labels are the ids, if all have one of their own. Their x and y are only a drawing's."""
    refuse_options(options, "a Pajek network", "source", "target", "weight", "also", "header")
    network = _PajekFile(text, options)
    for rows in ragged_rows(text, text.blocks(), _DIALECT):
        start = 0
        for star in np.flatnonzero(matches(rows.column(0), r"^\*")).tolist():
            network.add(rows[start:star])
            network.start(rows.lines[star], rows.words(star))
            start = star + 1
        network.add(rows[start:])
    return network.finish()
