"""What the rows of an update do to a graph: the rules on direction, repeats, loops and new vertices."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.editing import ArcEdits, Floats, edited, find_arcs
from howfar.graph.geometry import Coordinates
from howfar.graph.graph import UNKNOWN, Graph, Vertices
from howfar.records.zones import arrivals
from howfar.updating.changes import EdgeRows
from howfar.updating.versions import SHOWN, Version
from howfar.updating.vertices import ids_at, shown_id, vertices_of, with_vertices
from howfar_model.errors import InvalidInputError
from howfar_model.results import UpdateReport


class _Rows(NamedTuple):
    """Between vertices of the graph. A secondary weight that was not given is NaN."""

    tails: Vertices
    heads: Vertices
    weights: Floats
    secondary: Floats

    def only(self, which: NDArray[np.bool_]) -> _Rows:
        return self if which.all() else _Rows._make(column[which] for column in self)

    def turned(self) -> _Rows:
        return self._replace(tails=self.heads, heads=self.tails)

    def both_ways(self) -> _Rows:
        """Each row, and then its reverse."""
        ends = np.column_stack([self.tails, self.heads])
        return _Rows(ends.ravel(), ends[:, ::-1].ravel(), self.weights.repeat(2), self.secondary.repeat(2))


def _joined(*parts: _Rows) -> _Rows:
    return parts[0] if len(parts) == 1 else _Rows._make(map(np.concatenate, zip(*parts, strict=True)))


def with_edges(
    version: Version, tables: tuple[EdgeRows, ...], *, as_arcs: bool
) -> tuple[Version, UpdateReport]:
    """With `as_arcs`, a row is one-way even if the graph has been undirected so far."""
    vertices, warnings, directed = version.graph.vertices, list[str](), as_arcs or version.graph.directed
    for table in tables:
        _check_weights(version.graph, table, warnings)
        _check_directions(table, directed, warnings)
        version = _with_new_vertices(version, table, warnings)
    graph, unmatched = version.graph, _Unmatched()
    rows = _joined(*(_numbered(graph, table, directed, unmatched, warnings) for table in tables))
    arcs = find_arcs(graph.topology.forward, rows.tails, rows.heads)
    counting = _counting_rows(graph, rows, arcs, directed)
    if not counting.all():
        rows, arcs = rows.only(counting), arcs[counting]

    is_there, stays = arcs >= 0, rows.weights < np.inf
    absent = rows.only(~is_there & ~stays)
    unmatched.add(len(absent.tails), [_edge(graph, absent, row) for row in range(len(absent.tails))[:SHOWN]])
    differs = rows.weights[is_there] != (graph.weights.forward[arcs[is_there]] if graph.weights else 1)
    if graph.secondary:
        rows = _with_secondary(graph, rows, arcs)
        differs |= rows.secondary[is_there] != graph.secondary.forward[arcs[is_there]]
    report = UpdateReport(
        changed=int(np.count_nonzero(differs & stays[is_there])),
        added=int(np.count_nonzero(stays & ~is_there)),
        removed=int(np.count_nonzero(is_there & ~stays)),
        new_vertices=graph.vertices - vertices,
        unmatched=unmatched.count,
        first_unmatched=tuple(unmatched.first[:SHOWN]),
        warnings=tuple(warnings),
    )
    if not (report.changed or report.added or report.removed):
        return version, report
    edits = ArcEdits(*(rows if directed else rows.both_ways()))
    return replace(version, graph=edited(graph, edits, directed=directed)), report


class _Unmatched:
    def __init__(self) -> None:
        self.count, self.first = 0, list[str]()

    def add(self, count: int, first: list[str]) -> None:
        self.count += count
        self.first += first


def _check_weights(graph: Graph, table: EdgeRows, warnings: list[str]) -> None:
    weights = table.edges.weights
    if weights is None and not graph.unweighted:
        raise InvalidInputError(
            f"{table.name}: no column holds weights, but the store's edges have them. Give rows of "
            "u, v and weight, name the column with --weight, or list edges to remove with --remove."
        )
    if weights is not None and graph.reading.weights == "none" and not np.isin(weights, (1, np.inf)).all():
        warnings.append(
            "The store had no weights, so its other edges weigh 1. If the column is no weight, "
            "roll back, and give --unweighted."
        )


def _check_directions(table: EdgeRows, directed: bool, warnings: list[str]) -> None:
    """For a table that says which way its rows run."""
    edges = table.edges
    if edges.direction_column and (directed or edges.closed):
        warnings.append(
            f"Where the column {edges.direction_column!r:.40} closes a direction, the row leaves that "
            "direction as it is. To remove an arc, list it with --remove."
        )
    if edges.directed and not directed:
        tails, heads = edges.tails.astype(np.int64), edges.heads.astype(np.int64)
        if len(lone := np.flatnonzero(~np.isin(heads << 32 | tails, tails << 32 | heads))):
            u, v = (shown_id(edges.ids, ends[lone[0]]) for ends in (tails, heads))
            warnings.append(
                f"The store is undirected, so one-way rows counted both ways: {len(lone):,}, such as "
                f"{u} to {v}. If they should not, build with --directed."
            )


def _with_new_vertices(version: Version, table: EdgeRows, warnings: list[str]) -> Version:
    """Every unknown id is a new vertex, unless it is named only to remove an edge."""
    graph, edges = version.graph, table.edges
    is_new = vertices_of(graph, edges.ids) == UNKNOWN
    if is_new.any() and edges.weights is not None:
        ends, stays = np.array([edges.tails, edges.heads]), edges.weights < np.inf
        is_wanted = np.ones(len(is_new), bool)
        is_wanted[ends[:, ~stays]] = False
        is_wanted[ends[:, stays]] = True
        is_new &= is_wanted
    if not len(new := np.flatnonzero(is_new)):
        return version
    placed = table.coordinates and Coordinates(*(degrees[new] for degrees in table.coordinates))
    if graph.geometry and len(lacking := new[np.isnan(placed.lon)] if placed else new):
        warnings.append(
            f"There are no coordinates for {len(lacking):,} of the new vertices, such as "
            f"{shown_id(edges.ids, lacking[0])}, so no point can stand for them. Give them in --coordinates."
        )
    graph, before = with_vertices(graph, ids_at(edges.ids, new), placed)
    return replace(version, graph=graph, is_built=np.insert(version.is_built, before, False))


def _numbered(
    graph: Graph, table: EdgeRows, directed: bool, unmatched: _Unmatched, warnings: list[str]
) -> _Rows:
    """Without loops, and without the rows that remove an edge of an unknown vertex."""
    edges, count = table.edges, len(table.edges.tails)
    vertices = vertices_of(graph, edges.ids)
    rows = _Rows(
        vertices[edges.tails],
        vertices[edges.heads],
        np.ones(count) if edges.weights is None else edges.weights,
        np.full(count, np.nan) if edges.secondary is None else edges.secondary,
    )
    is_loop, stays = edges.tails == edges.heads, rows.weights < np.inf
    is_edge = ~is_loop & (rows.tails != UNKNOWN) & (rows.heads != UNKNOWN)
    lost = np.flatnonzero(~is_edge & ~stays)
    ends = zip(edges.tails[lost[:SHOWN]], edges.heads[lost[:SHOWN]], strict=True)
    unmatched.add(len(lost), [f"{shown_id(edges.ids, u)} to {shown_id(edges.ids, v)}" for u, v in ends])
    if loops := np.count_nonzero(is_loop & stays):
        warnings.append(f"Loops change no distance, and were dropped: {loops:,}.")
    rows = rows.only(is_edge)
    # On an undirected graph, a table of removals must count over earlier rows for either direction.
    if edges.directed is False if directed else not stays.any():
        rows = rows.both_ways()
    return rows._replace(heads=arrivals(rows.heads, graph.zones))


def _counting_rows(graph: Graph, rows: _Rows, arcs: NDArray[np.int64], directed: bool) -> NDArray[np.bool_]:
    """The last row for each arc, and on an undirected graph only one for its two directions."""
    count, tails, heads = len(arcs), rows.tails, rows.heads
    if not directed:
        arcs = np.append(arcs, find_arcs(graph.topology.forward, heads, tails))
        tails, heads = np.append(tails, heads), np.append(heads, tails)
    new, numbers = np.flatnonzero(arcs < 0), arcs.copy()
    keys = tails[new].astype(np.int64) << 32 | heads[new]
    numbers[new] = graph.topology.arcs + np.unique(keys, return_inverse=True)[1]
    # Rows count from 1 here, since only the pages of zeros that are touched cost anything.
    last, row = np.zeros(graph.topology.arcs + len(new), np.int64), np.arange(1, count + 1)
    np.maximum.at(last, numbers[:count], row)
    counts: NDArray[np.bool_] = last[numbers[:count]] == row
    if directed:
        return counts
    twin = last[numbers[count:]] - 1
    if not (has_twin := counts & (twin >= 0)).any():
        return counts
    for values, what in ((rows.weights, "weight"), (np.nan_to_num(rows.secondary, nan=-1), "second measure")):
        if (uneven := has_twin & (values != values[twin])).any():
            at = int(uneven.argmax())
            raise InvalidInputError(
                f"the changes give {_edge(graph, rows, at)} the {what} {values[at]:.15g}, and the way back "
                f"{values[twin[at]]:.15g}, but the store is undirected. Give each edge one {what}, "
                "or build with --directed."
            )
    return counts & ~(has_twin & (twin < row - 1))


def _with_secondary(graph: Graph, rows: _Rows, arcs: NDArray[np.int64]) -> _Rows:
    """An edge keeps its secondary weight unless its row has one."""
    assert graph.secondary is not None
    secondary, is_open = rows.secondary.copy(), np.isnan(rows.secondary)
    if (lacking := is_open & (arcs < 0) & (rows.weights < np.inf)).any():
        raise InvalidInputError(
            f"the edge from {_edge(graph, rows, int(lacking.argmax()))} is new, so it needs its "
            f"{graph.measures[1]!r:.40} too. Add a column of that name, or name one with --also."
        )
    kept = is_open & (arcs >= 0)
    secondary[kept] = graph.secondary.forward[arcs[kept]]
    return rows._replace(secondary=np.where(rows.weights < np.inf, secondary, 0))


def _edge(graph: Graph, rows: _Rows, at: int) -> str:
    tail, head = rows.tails[at], rows.heads[at]
    head = 2 * graph.zones - 1 - head if head < graph.zones else head
    return f"{shown_id(graph.ids, tail)} to {shown_id(graph.ids, head)}"
