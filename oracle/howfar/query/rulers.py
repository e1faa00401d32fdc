"""The two ways to measure between spots: by a strategy's kernels, or by merged labels.

Answers have one more axis than the question, in front: one entry for each measure that was asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from howfar.engine import Engine
from howfar.graph.geometry import STREET_UNITS
from howfar.graph.graph import Vertices
from howfar.graph.seeds import Ends
from howfar.index.labels.merged import Meetings, Merged, meet_pairs, merge
from howfar.index.labels.tiles import Tile
from howfar.index.strategy import Distances
from howfar.kernels.threads import in_slices
from howfar.query.locating import Spots
from howfar.records.zones import arrivals

MERGED_AT_ONCE = 2**9
"""Ends whose merged labels stay in the cache."""
_TILE_COLUMNS = 2**11
_KEPT_COLUMNS = 2**15  # the tiles of more would take hundreds of megabytes, so they are made anew each block
_FEWEST_MERGED = 8  # rows and columns, below which merging costs more than it saves
_NO_VERTICES = np.empty(0, np.int32)


class Ruler(Protocol):
    def pairs(self, us: Spots, vs: Spots) -> Distances:
        """Either side may be a single spot, which then stands in every pair."""

    def blocks(self, us: Spots, vs: Spots, rows: int, reverse: bool = False) -> Iterator[Distances]:
        """A matrix, so many rows at a time. With `reverse`, a cell is the way from its column to its row."""


def ruler_for(engine: Engine, strategy: str, measures: Sequence[int], threads: int) -> Ruler:
    if engine.streets or any(measures):
        return ByLabels(engine, measures, threads)
    return ByStrategy(engine, strategy, len(measures), threads)


def side_by_side(us: Spots, vs: Spots) -> tuple[Spots, Spots]:
    if len(us) == len(vs):
        return us, vs
    return (np.repeat(us, len(vs)), vs) if len(us) == 1 else (us, np.repeat(vs, len(us)))


@dataclass(frozen=True)
class ByStrategy:
    engine: Engine
    strategy: str
    copies: int
    """How often the one measure was named."""
    threads: int

    def pairs(self, us: Vertices, vs: Vertices) -> Distances:
        vs = arrivals(vs, self.engine.zones)
        if 1 in (len(us), len(vs)) and self.engine.spreads(max(len(us), len(vs))):
            reverse = len(us) > 1
            one, many = (vs, us) if reverse else (us, vs)
            return self._copied(self.engine.spread(one, many, reverse))
        return self._copied(self.engine.distances(self.strategy, *side_by_side(us, vs), self.threads))

    def blocks(self, us: Vertices, vs: Vertices, rows: int, reverse: bool = False) -> Iterator[Distances]:
        view, reverse = self.engine.view, reverse and self.engine.view.directed
        few_rows = len(us) < _FEWEST_MERGED
        if (self.engine.spreads(len(vs)) and (few_rows or len(vs) > _KEPT_COLUMNS)) or (reverse and few_rows):
            return self._row_by_row(us, vs, rows, reverse)
        if reverse or (view.compact and min(len(us), len(vs)) >= _FEWEST_MERGED):
            return ByLabels(self.engine, [0] * self.copies, self.threads).blocks(us, vs, rows, reverse)
        vs = arrivals(vs, self.engine.zones)
        return map(self._copied, self.engine.matrix_blocks(self.strategy, us, vs, rows, self.threads))

    def _row_by_row(self, us: Vertices, vs: Vertices, rows: int, reverse: bool) -> Iterator[Distances]:
        for start in range(0, len(us), rows):
            ones = us[start : start + rows, None]
            block = np.empty((self.copies, len(ones), len(vs)))
            for row, one in enumerate(ones):
                block[:, row] = self.pairs(vs, one) if reverse else self.pairs(one, vs)
            yield block

    def _copied(self, distances: Distances) -> Distances:
        return distances[None] if self.copies == 1 else np.stack([distances] * self.copies)


@dataclass(frozen=True)
class ByLabels:
    """For spots between vertices, for the secondary measure, and for a matrix of compact labels."""

    engine: Engine
    measures: Sequence[int]
    threads: int

    @property
    def unit(self) -> int:
        """How many of the store's units make one of an answer's."""
        return STREET_UNITS if self.engine.streets else 1

    def ends(self, spots: Spots, arriving: bool) -> Ends:
        if self.engine.streets:
            return self.engine.streets.ways(spots, arriving).ends
        return Ends.at(arrivals(spots, self.engine.zones) if arriving else spots)

    def merger(self, ends: Ends, arriving: bool) -> Callable[[slice], Merged]:
        """Gives the labels of any part of the ends. Records that are held elsewhere are fetched once, now."""
        vertices = _NO_VERTICES if self.engine.whole else ends.vertices()
        sources, targets = (_NO_VERTICES, vertices) if arriving else (vertices, _NO_VERTICES)
        view, *labellings = self.engine.labellings(sources, targets, any(self.measures))
        return lambda part: merge(labellings[arriving], ends.part(part), view.ties)

    def meetings(self, sources: Ends, targets: Ends) -> Meetings:
        out = Meetings(*np.empty((2, sources.size)), *np.empty((2, sources.size), np.int64))
        up, down = self.merger(sources, False), self.merger(targets, True)

        def meet(part: slice) -> None:
            meet_pairs(
                up(part), down(part), self.engine.view.ties, Meetings._make(each[part] for each in out)
            )

        in_slices(meet, sources.size, MERGED_AT_ONCE, self.threads)
        return out

    def pairs(self, us: Spots, vs: Spots) -> Distances:
        if len(us) != len(vs):
            reverse = len(us) != 1
            return next(self.blocks(*((vs, us) if reverse else (us, vs)), 1, reverse))[:, 0]
        out = np.empty((len(self.measures), len(us)))
        for start in range(0, len(us), _KEPT_COLUMNS):
            part = slice(start, start + _KEPT_COLUMNS)
            met = self.meetings(self.ends(us[part], False), self.ends(vs[part], True))
            out[:, part] = [met[measure] / self.unit for measure in self.measures]
        return out

    def blocks(self, us: Spots, vs: Spots, rows: int, reverse: bool = False) -> Iterator[Distances]:
        sums = max(self.measures) + 1

        def tile_at(left: int) -> Tile:
            ends = self.ends(vs[left : left + _TILE_COLUMNS], not reverse)
            return Tile(self.merger(ends, not reverse)(slice(None)), sums, self.engine.view.ties)

        tiles = cache(tile_at) if len(vs) <= _KEPT_COLUMNS and len(us) > rows else tile_at

        def block_for(spots: Spots) -> Distances:
            block, labels = (
                np.empty((sums, len(spots), len(vs))),
                self.merger(self.ends(spots, reverse), reverse),
            )
            for left in range(0, len(vs), _TILE_COLUMNS):

                def fill(part: slice, left: int = left, tile: Tile = tiles(left)) -> None:  # noqa: B008
                    tile.fill(labels(part), float(self.unit), block, part.start, left)

                in_slices(fill, len(spots), MERGED_AT_ONCE // 4, self.threads)
            return block if list(self.measures) == list(range(sums)) else block[list(self.measures)]

        return (block_for(us[start : start + rows]) for start in range(0, len(us), rows))
