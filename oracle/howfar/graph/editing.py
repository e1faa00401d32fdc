"""Changing a few arcs or vertices of a graph, without sorting the others again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.adjacency import count_twins
from howfar.graph.graph import Graph, Vertices, Weights, all_whole
from howfar.graph.topology import Adjacency, Topology, find_arc
from howfar.kernels.jit import kernel

Floats = NDArray[np.float64]


class ArcEdits(NamedTuple):
    """Arcs that are all different, with their new weights. One of infinite weight is taken out."""

    tails: Vertices
    heads: Vertices
    weights: Floats
    secondary: Floats | None


@kernel
def find_arcs(arcs: Adjacency, tails: Vertices, heads: Vertices) -> NDArray[np.int64]:
    """`find_arc` of each."""
    found = np.empty(len(tails), np.int64)
    for i in range(len(tails)):
        found[i] = find_arc(arcs, tails[i], heads[i])
    return found


def edited(graph: Graph, edits: ArcEdits, *, directed: bool) -> Graph:
    """Unless `directed`, each edge must be given both ways. What does not change stays the same object."""
    if not len(edits.tails):
        return graph
    topology, measures = graph.topology, [graph.weights, graph.secondary]
    if graph.weights is None and ((edits.weights != 1) & (edits.weights < np.inf)).any():
        measures[0] = Weights(topology.ones, topology.ones, True)
    splices = [_Splice(topology.forward, edits.tails, edits.heads, edits.weights)]
    if directed:
        splices.append(_Splice(topology.backward, edits.heads, edits.tails, edits.weights))

    def changed(old: Weights | None, values: Floats | None) -> Weights | None:
        if old is None or values is None:
            return None
        sides = [splice.applied(side, values) for splice, side in zip(splices, old[:2], strict=False)]
        if sides[0] is old.forward:
            return old
        return Weights(sides[0], sides[-1], all_whole(values if old.integral else sides[0]))

    weights, secondary = map(changed, measures, edits[2:])
    graph = replace(graph, weights=weights, secondary=secondary)
    if splices[0].moves_arcs or directed != topology.directed:
        sides = [splice.adjacency() for splice in splices]
        graph = replace(graph, topology=Topology(sides[0], sides[-1]), known_component=None)
    return graph if topology.directed or not directed else _counting_one_way_arcs(graph)


def _counting_one_way_arcs(graph: Graph) -> Graph:
    twins, equal_twins = count_twins(graph.forward, graph.backward)
    return replace(graph, one_way_arcs=graph.topology.arcs - equal_twins, uneven_arcs=twins - equal_twins)


def without_closed_arcs(graph: Graph) -> Graph:
    """For the methods that need finite weights. The other arcs get new numbers."""
    if graph.weights is None or not len(closed := np.flatnonzero(graph.weights.forward == np.inf)):
        return graph
    first, head = graph.topology.forward
    tails, endless = np.searchsorted(first, closed, "right") - 1, graph.weights.forward[closed]
    return edited(
        graph, ArcEdits(tails.astype(np.int32), head[closed], endless, endless), directed=graph.directed
    )


def with_more_vertices(topology: Topology, before: NDArray[np.intp]) -> Topology:
    """A vertex without arcs goes before each of these, which ascend. The arcs keep their numbers."""
    vertices = len(topology.forward.first) - 1
    numbers = np.delete(np.arange(vertices + len(before), dtype=np.int32), before + np.arange(len(before)))
    sides = [
        Adjacency(np.insert(first, before, first[before]), head if before[0] == vertices else numbers[head])
        for first, head in (topology.forward, topology.backward)[: 1 + topology.directed]
    ]
    return Topology(sides[0], sides[-1])


class _Splice:
    """Where some edits fall in one side's arrays."""

    def __init__(self, arcs: Adjacency, tails: Vertices, heads: Vertices, weights: Floats) -> None:
        found, stays = find_arcs(arcs, tails, heads), weights < np.inf
        self._arcs, self._tails, self._heads = arcs, tails, heads
        self._set = np.flatnonzero(stays & (found >= 0))
        self._set_at = found[self._set]
        moved = np.flatnonzero(stays == (found < 0))
        self._moved = moved = moved[np.lexsort((heads[moved], tails[moved]))]
        self._moved_at = found[moved]
        self.moves_arcs = bool(len(moved))

    def applied(self, old: Floats, values: Floats) -> Floats:
        """`old` has a value for each arc, and `values` for each edit."""
        if not self.moves_arcs and np.array_equal(old[self._set_at], values[self._set]):
            return old
        new, at = self._spliced(old, values), self._set_at
        if self.moves_arcs:
            places = np.sort(~self._moved_at[self._moved_at < 0]), self._moved_at[self._moved_at >= 0]
            at = at + np.searchsorted(places[0], at, "right") - np.searchsorted(places[1], at)
        new[at] = values[self._set]
        return new

    def adjacency(self) -> Adjacency:
        growth = np.zeros_like(self._arcs.first)
        np.add.at(growth, self._tails[self._moved] + 1, np.where(self._moved_at < 0, 1, -1))
        return Adjacency(self._arcs.first + np.cumsum(growth), self._spliced(self._arcs.head, self._heads))

    def _spliced(self, old: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
        inserted = np.count_nonzero(self._moved_at < 0)
        new = np.empty(len(old) + 2 * inserted - len(self._moved), old.dtype)
        _splice(old, self._moved_at, values[self._moved], new)
        return new


@kernel
def _splice(old: NDArray[Any], places: NDArray[np.int64], values: NDArray[Any], new: NDArray[Any]) -> None:
    """Leave out what stands at a place, or put a value before `~place`. The places are in order."""
    read = written = 0
    for i in range(len(places) + 1):
        stop = len(old) if i == len(places) else max(places[i], ~places[i])
        source, target = old[read:stop], new[written:]
        for at in range(len(source)):
            target[at] = source[at]
        read, written = stop, written + len(source)
        if i < len(places) and places[i] < 0:
            new[written] = values[i]
            written += 1
        else:
            read += 1
