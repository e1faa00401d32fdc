"""From the chosen columns of a table to its edges: weights, directions, and the doubts about them."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar_model.columns import Columns
from howfar_model.directions import BACKWARD, BOTH, CLOSED, FORWARD, DirectionColumn
from howfar_model.edges import EdgeList, check_secondary
from howfar_model.errors import InvalidInputError
from howfar_model.names import from_osmnx, words
from howfar_model.options import ReadOptions
from howfar_model.weights import WeightColumn, Weights

Numbers = TypeVar("Numbers", bound=WeightColumn)
Ends = NDArray[Any]
"""Ids of one type, or numbers that stand for them."""

_KEYED_SHARE = 0.9
_GLANCE = 10_000


class EdgeValues(Generic[Numbers]):
    """A reader fills `numbers`, by the columns' positions, and `direction`, and then calls `edges`."""

    def __init__(
        self, columns: Columns, options: ReadOptions, kind: type[Numbers], *, expect_commas: bool = False
    ) -> None:
        self._columns, self._asked = columns, options.directed
        signed = {*columns.back, *columns.back.values()}
        self.numbers = {
            at: kind(
                option="--also" if at == columns.also else "--weight",
                signed=at in signed,
                expect_commas=expect_commas,
            )
            for at in columns.values
            if at != columns.direction
        }
        self.direction = DirectionColumn("" if columns.direction is None else columns.name(columns.direction))

    def edges(self, sources: Ends, targets: Ends) -> EdgeList:
        """A row is an edge; or, where a column gives it a direction, an arc for each way that is open."""
        columns = self._columns
        numbers = {at: column.whole() for at, column in self.numbers.items()}
        weights, secondary = (None if at is None else numbers[at] for at in (columns.weight, columns.also))
        warnings = [each for column in self.numbers.values() for each in column.spelling.warnings()]
        if columns.may_hold_keys and weights is not None and _look_like_keys(sources, targets, weights):
            warnings.append(
                "The third column was read as weights, but it looks like the keys of a multigraph's edges: "
                "0, and then 1 and 2 for parallel ones. If so, give the graph itself, or --unweighted. "
                "If not, give --weight 3."
            )
        if (
            self._asked
            and columns.direction is not None
            and not columns.back
            and self._hides_two_way(sources, targets)
        ):
            warnings.append(
                f"The column {self.direction.name!r:.40} was not used: every edge was read as one-way, "
                "as --directed asks. Leave that out for the column to count."
            )
        edges = EdgeList(
            sources,
            targets,
            weights,
            secondary=secondary,
            columns=columns.words,
            warnings=(*columns.warnings, *warnings),
        )
        if columns.also is not None:
            first = "edges" if columns.weight is None else columns.name(columns.weight)
            edges = replace(edges, measures=(first, columns.name(columns.also)))
        if columns.back or (columns.direction is not None and self._asked is None):
            edges = self._as_arcs(edges, numbers)
        check_secondary(edges)
        return edges

    def _hides_two_way(self, sources: Ends, targets: Ends) -> bool:
        try:
            two_way = self.direction.finish() == BOTH
        except InvalidInputError:
            return False  # Then --directed is the cure that was offered.
        return bool(_lacking_twins(sources, targets, two_way).any())

    def _open_ways(self, numbers: dict[int, Weights]) -> tuple[NDArray[np.uint8], int]:
        """For each row, and the column that says so."""
        columns = self._columns
        if columns.back:
            ahead, back = next(iter(columns.back.items()))
            ways = (FORWARD * np.isfinite(numbers[ahead]) + BACKWARD * np.isfinite(numbers[back])).astype(
                np.uint8
            )
            if (ways != BOTH).any() or columns.direction is None or self._asked is not None:
                return ways, back
        assert columns.direction is not None
        return self.direction.finish(), columns.direction

    def _as_arcs(self, edges: EdgeList, numbers: dict[int, Weights]) -> EdgeList:
        columns = self._columns
        sources: Ends = edges.sources
        targets: Ends = edges.targets
        ways, deciding = self._open_ways(numbers)
        edges = replace(edges, direction_column=columns.name(deciding))
        two_way = ways == BOTH
        mirrored = two_way & _differ(sources, targets)
        # OSMnx lists a two-way street from both its ends, and the two rows may differ in weight.
        if not columns.back and "type" not in words(edges.direction_column):
            lacking = _lacking_twins(sources, targets, two_way)
            mirrored = lacking if from_osmnx(columns.names or ()) or not lacking.any() else mirrored
        if not columns.back and two_way.all() and (mirrored == _differ(sources, targets)).all():
            return replace(edges, directed=False)
        closed = ways == CLOSED
        ahead, back = (ways & FORWARD) > 0, (ways == BACKWARD) | mirrored

        def both_ways(at: int | None) -> Weights | None:
            if at is None:
                return None
            return np.concatenate([numbers[at][ahead], numbers[columns.back.get(at, at)][back]])

        return replace(
            edges,
            sources=np.concatenate([sources[ahead], targets[back]]),
            targets=np.concatenate([targets[ahead], sources[back]]),
            weights=both_ways(columns.weight),
            vertices=np.concatenate([sources[closed], targets[closed]]),
            closed=int(closed.sum()),
            secondary=both_ways(columns.also),
            directed=True,
        )


def overruled_direction(
    column: DirectionColumn, sources: Ends, targets: Ends, directed: bool, options: ReadOptions
) -> tuple[str, ...]:
    """The warning for an attribute such as `oneway`, where the graph declares another direction.

    The column may be shorter than the arcs, of which it then describes the first.
    """
    ways = column.stated()
    if options.directed is False or not len(ways):
        return ()
    if directed:
        lacking = _lacking_twins(sources, targets, np.ones(len(sources), bool))[: len(ways)]
        edges = np.count_nonzero(lacking & (ways & BACKWARD > 0))
        fault = "open the way back, but the graph is directed and has no such arc. Add the arcs back"
    else:
        edges = np.count_nonzero((ways == FORWARD) | (ways == BACKWARD))
        fault = "be one-way, but the graph is undirected. Make it directed"
    if not edges:
        return ()
    return (
        f"The attribute {column.name!r:.40} was not used: by it, {edges:,} of the edges would {fault}, "
        "give the edges as a table, in which it counts, or make every edge two-way with --undirected.",
    )


def _differ(sources: Ends, targets: Ends) -> NDArray[np.bool_]:
    return np.asarray(sources != targets, bool)


def _pair_numbers(sources: Ends, targets: Ends) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A number for each row's pair of ends, and the number that its reverse would have."""
    ends = np.concatenate([sources, targets])
    if ends.dtype == object:
        numbers = dict(zip(dict.fromkeys(ends), count()))
        ends = np.fromiter(map(numbers.get, ends), np.int64, len(ends))
    elif not 0 <= ends.min(initial=0) <= ends.max(initial=0) < 2**31:
        ends = np.unique(ends, return_inverse=True)[1]
    tails, heads = np.split(ends.astype(np.int64, copy=False), 2)
    return tails << 32 | heads, heads << 32 | tails


def _lacking_twins(sources: Ends, targets: Ends, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the rows whose reverse is not among them."""
    pairs, reverses = _pair_numbers(sources[among], targets[among])
    lacking = among.copy()
    pairs.sort()
    lacking[among] = pairs[np.searchsorted(pairs[:-1], reverses)] != reverses
    return lacking


def _look_like_keys(sources: Ends, targets: Ends, weights: Weights) -> bool:
    """A multigraph numbers the edges between two nodes from 0. So nearly every pair has an edge with 0."""
    sources, targets, weights = (each[:_GLANCE] for each in (sources, targets, weights))
    if weights.min(initial=1) > 0 or (weights != np.floor(weights)).any() or weights.max() > len(weights):
        return False
    pairs = np.minimum(*_pair_numbers(sources, targets))
    return bool(np.isin(pairs, pairs[weights == 0]).mean() >= _KEYED_SHARE)
