"""What a strategy is, and the one batch loop that runs them all."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined, kernel
from howfar.records.remote import Need, Vertices
from howfar.records.view import View

Distances = NDArray[np.float64]
Matrix = Annotated[Distances, 2]
FillRows = Callable[[Vertices, Matrix], None]
"""Fills the rows of a matrix for these sources."""

OFFSETS, HEADS, PROBES = range(3)
"""The stages of prefetching. Each may read what the one before has prefetched."""
_STAGE = 8  # pairs between two stages: enough to cover a miss to memory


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
    """Makes the *index*: a named tuple of addresses and numbers, the first argument of the kernels."""
    answer: Callable[[Any, int, int], Answer]
    """answer(index, u, v), inlined."""
    prefetch: Callable[[Any, int, int, int], None]
    """prefetch(index, u, v, stage), inlined."""
    further: Callable[[View, Vertices], Need] | None = None
    """The other records that it reads for these vertices, once theirs are in the view."""
    share_targets: Callable[[View, Vertices, int], FillRows | None] | None = None
    """Prepares targets for this many sources, if the cells of a matrix can share enough work."""

    @cached_property
    def answer_pairs(self) -> Callable[[Any, bool, Vertices, Vertices, Distances], None]:
        """answer_pairs(index, directed, us, vs, out). A negative vertex is unknown, and gives NaN."""
        answer, prefetch = self.answer, self.prefetch

        def answer_pairs(index: Any, directed: bool, us: Vertices, vs: Vertices, out: Distances) -> None:
            # A pair goes through the three stages of prefetching on its way to being answered.
            for i in range(-3 * _STAGE, len(out)):
                u, v = _pair(us, vs, i + 3 * _STAGE, directed)
                if u >= 0:
                    prefetch(index, u, v, OFFSETS)
                u, v = _pair(us, vs, i + 2 * _STAGE, directed)
                if u >= 0:
                    prefetch(index, u, v, HEADS)
                u, v = _pair(us, vs, i + _STAGE, directed)
                if u >= 0:
                    prefetch(index, u, v, PROBES)
                if i >= 0:
                    u, v = _pair(us, vs, i, directed)
                    out[i] = math.nan if u < 0 else 0.0 if u == v else answer(index, u, v).distance

        return kernel(answer_pairs, answer, prefetch)

    @cached_property
    def count_work(self) -> Callable[[Any, bool, Vertices, Vertices, NDArray[np.int64]], None]:
        """count_work(index, directed, us, vs, out): the probes and the steps of each pair, in two rows."""
        answer = self.answer

        def count_work(
            index: Any, directed: bool, us: Vertices, vs: Vertices, out: NDArray[np.int64]
        ) -> None:
            for i in range(len(us)):
                u, v = _pair(us, vs, i, directed)
                if u >= 0 and u != v:
                    _, out[0, i], out[1, i] = answer(index, u, v)

        return kernel(count_work, answer)


@inlined
def _pair(us: Vertices, vs: Vertices, i: int, directed: bool) -> tuple[int, int]:
    """The i-th pair in a fixed order, which makes every strategy symmetric. u is negative if there is none."""
    place = np.uint64(i)
    if place >= np.uint64(len(us)):
        return -1, -1
    u, v = np.int64(us[place]), np.int64(vs[place])
    low, high = min(u, v), max(u, v)
    return (u, v) if directed and low >= 0 else (low, high)  # type: ignore[return-value]
