"""The nearest candidates of many origins, in memory that does not grow with origins × candidates.

A quick way makes a shortlist, which may hold too many. One rule then picks from it, for every method.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from howfar.engine import Engine
from howfar.index.labels.inverted import invert
from howfar.index.labels.shortlists import Shortlist, pick_nearest, rank, shortlist_nearest
from howfar.kernels.vectors import ROUNDING
from howfar.query.locating import Spots
from howfar.query.rulers import MERGED_AT_ONCE, ByLabels, Ruler

_CELLS = 2**18
_ORIGINS = 2**15
"""Those whose records a shard server fetches together."""
_FEWEST_ORIGINS = 32  # below this, sorting the candidates' labels costs more than it saves
_SMALL_SHARE = 1 / 16  # of the candidates: to list more, scanning them all is quicker


@dataclass(frozen=True, kw_only=True)
class Search:
    engine: Engine
    ruler: Ruler
    by_hubs: bool
    """Whether the ruler's answer is the least distance over the hubs that two labels share."""
    candidates: Spots
    count: int
    within: float
    reverse: bool

    @property
    def _slack(self) -> float:
        """Float sums depend on their order, so a shortlist leaves room, and is measured again by pairs."""
        view = self.engine.view
        return 1.0 if view.integral and view.ties.secondary == 1 else 1 + ROUNDING

    def parts(self, origins: Spots) -> Iterator[Shortlist]:
        """Positions in `origins` and in the candidates: by origin, nearest first, and ties to the lower."""
        if not (self.count and len(self.candidates)):
            return
        selective = self.count <= _SMALL_SHARE * len(self.candidates) or self.within < math.inf
        quick = self.by_hubs and selective and len(origins) >= _FEWEST_ORIGINS
        for origin, candidate, distance in (self._by_buckets if quick else self._by_rows)(origins):
            if self._slack > 1:
                ends = origins[origin], self.candidates[candidate]
                (distance,) = self.ruler.pairs(*(ends[::-1] if self.reverse else ends))
            entries = Shortlist(origin, candidate, distance)
            kept = pick_nearest(entries, self.count, self.within)
            yield Shortlist._make(each[:kept].copy() for each in entries)

    def _by_rows(self, origins: Spots) -> Iterator[Shortlist]:
        rows = max(_CELLS // len(self.candidates), 1)
        for start in range(0, len(origins), _ORIGINS):
            blocks = self.ruler.blocks(origins[start : start + _ORIGINS], self.candidates, rows, self.reverse)
            for number, (block,) in enumerate(blocks):
                reach = np.full((len(block), 1), self.within)
                if self.count < len(self.candidates):
                    reach = np.fmin(reach, np.partition(block, self.count - 1)[:, self.count - 1, None])
                (cells,) = np.nonzero((block <= np.minimum(reach * self._slack, np.finfo(float).max)).ravel())
                origin, candidate = np.divmod(cells, block.shape[1])
                yield Shortlist(start + number * rows + origin, candidate, block.ravel()[cells])

    def _by_buckets(self, origins: Spots) -> Iterator[Shortlist]:
        labels, size = ByLabels(self.engine, [0], 1), len(self.candidates)
        merged = labels.merger(labels.ends(self.candidates, not self.reverse), not self.reverse)
        ranking = rank(invert(merged(slice(None))), size, self.count)
        reach = self.within * labels.unit * (1 + ROUNDING)
        out = Shortlist._make(np.empty(size + _CELLS, kind) for kind in (np.int64, np.int64, np.float64))
        for start in range(0, len(origins), _ORIGINS):
            ends = labels.ends(origins[start : start + _ORIGINS], self.reverse)
            merged = labels.merger(ends, self.reverse)
            for first in range(0, ends.size, MERGED_AT_ONCE):
                part, done = merged(slice(first, first + MERGED_AT_ONCE)), 0
                while done < len(part.first) - 1:
                    done, listed = shortlist_nearest(part, done, ranking, reach, self._slack, out)
                    origin, candidate, distance = Shortlist._make(each[:listed] for each in out)
                    yield Shortlist(start + first + origin, candidate, distance / labels.unit)
