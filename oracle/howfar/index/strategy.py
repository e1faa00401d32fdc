"""What a strategy is, and the one batch loop that runs them all."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.index.protocol import Distances
from howfar.kernels.jit import inlined, keeping_gil, kernel
from howfar.records.ids import Ints, find_int
from howfar.records.view import Need, View

OFFSETS, HEADS, PROBES = range(3)
"""The stages of prefetching. Each may read what the one before has prefetched."""
_STAGE = 16  # pairs between two stages: enough to cover a miss to memory
_LEAD = 3 * _STAGE


class Answer(NamedTuple):
    """A distance, and the work that it took. The batch loop drops the counts, so they cost it nothing."""

    distance: float
    probes: int
    """Look-ups in a bunch."""
    steps: int
    """Turns of the strategy's loops."""


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """One way to read records. Its kernels get distinct vertices, with u < v on an undirected graph."""

    columns: tuple[str, ...]
    """What it reads of each of the two vertices."""
    bind: Callable[[View], Any]
    """Makes a named tuple of addresses and numbers, the first argument of the kernels."""
    answer: Callable[[Any, int, int], Answer]
    """answer(records, u, v), inlined."""
    prefetch: Callable[[Any, int, int, int], None]
    """prefetch(records, u, v, stage), inlined."""
    further: Callable[[View, Vertices], Need] | None = None
    """The other records that it reads for these vertices, once theirs are in the view."""

    @cached_property
    def answer_pairs(self) -> Callable[[Any, bool, Vertices, Vertices, Distances], None]:
        """answer_pairs(records, directed, us, vs, out). A negative vertex is unknown, and gives NaN."""
        answer, prefetch = self.answer, self.prefetch

        def answer_pairs(records: Any, directed: bool, us: Vertices, vs: Vertices, out: Distances) -> None:
            # A pair goes through the three stages of prefetching on its way to being answered.
            pairs = _ordered(us, vs, directed)
            for i in range(len(out) + _LEAD):
                u, v = _pair(pairs, i + _LEAD)
                if u >= 0:
                    prefetch(records, u, v, OFFSETS)
                u, v = _pair(pairs, i + 2 * _STAGE)
                if u >= 0:
                    prefetch(records, u, v, HEADS)
                u, v = _pair(pairs, i + _STAGE)
                if u >= 0:
                    prefetch(records, u, v, PROBES)
                if i >= _LEAD:
                    u, v = _pair(pairs, i)
                    out[i - _LEAD] = math.nan if u < 0 else 0.0 if u == v else answer(records, u, v).distance

        return kernel(answer_pairs, answer, prefetch)

    @cached_property
    def answer_ids(self) -> Callable[[Any, bool, Ints, int, int], float]:
        """answer_ids(records, directed, ids, u, v): one pair of integer ids, or NaN if one is unknown."""
        answer, prefetch = self.answer, self.prefetch

        def answer_ids(records: Any, directed: bool, ids: Ints, source: int, target: int) -> float:
            u, v = find_int(ids, source), find_int(ids, target)
            if u < 0 or v < 0 or u == v:
                return 0.0 if u >= 0 and v >= 0 else math.nan
            u, v = (u, v) if directed or u < v else (v, u)
            prefetch(records, u, v, HEADS)
            return answer(records, u, v).distance

        return keeping_gil(kernel(answer_ids, answer, prefetch))

    @cached_property
    def count_work(self) -> Callable[[Any, bool, Vertices, Vertices, NDArray[np.int64]], None]:
        """count_work(records, directed, us, vs, out): the probes and the steps of each pair, in two rows."""
        answer = self.answer

        def count_work(
            records: Any, directed: bool, us: Vertices, vs: Vertices, out: NDArray[np.int64]
        ) -> None:
            pairs = _ordered(us, vs, directed)
            for i in range(len(us)):
                u, v = _pair(pairs, i + _LEAD)
                if u >= 0 and u != v:
                    _, out[0, i], out[1, i] = answer(records, u, v)

        return kernel(count_work, answer)


@inlined
def _ordered(us: Vertices, vs: Vertices, directed: bool) -> Vertices:
    """The pairs, side by side and with blanks at both ends. A fixed order makes every strategy symmetric."""
    pairs = np.empty(2 * (len(us) + 2 * _LEAD), np.int32)
    for blank in range(2 * _LEAD):
        pairs[blank] = pairs[len(pairs) - 1 - blank] = -1
    for i in range(len(us)):
        in_order = directed & (vs[i] >= 0) | (us[i] < vs[i])
        pairs[2 * (i + _LEAD)] = us[i] if in_order else vs[i]
        pairs[2 * (i + _LEAD) + 1] = vs[i] if in_order else us[i]
    return pairs


@inlined
def _pair(pairs: Vertices, i: int) -> tuple[int, int]:
    """u is negative if either end is unknown."""
    return np.int64(pairs[np.uint64(2 * i)]), np.int64(pairs[np.uint64(2 * i + 1)])  # type: ignore[return-value]
