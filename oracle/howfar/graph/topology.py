"""Which arcs there are, whatever they weigh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined, kernel


class Adjacency(NamedTuple):
    """The neighbours of v are `head[first[v]:first[v + 1]]`, ascending, without v itself or repeats."""

    first: NDArray[np.int64]
    head: NDArray[np.int32]


@dataclass(frozen=True)
class Topology:
    """An arc's number is its position in `forward.head`. New weights leave it as it is."""

    forward: Adjacency
    """An undirected edge is two arcs, one from each end."""
    backward: Adjacency
    """The arcs reversed. The very same object as `forward` when the graph is undirected."""

    @property
    def directed(self) -> bool:
        return self.backward is not self.forward

    @property
    def arcs(self) -> int:
        return len(self.forward.head)

    @cached_property
    def forward_arc(self) -> NDArray[np.int64]:
        """The number of the arc at each position of `backward.head`. If undirected, of each arc's reverse."""
        numbers = np.empty(self.arcs, np.int64)
        _number_reversed(self.forward.head, self.backward.first.copy(), numbers)
        return numbers

    @cached_property
    def ones(self) -> NDArray[np.float64]:
        """The weights of an unweighted graph. Only a method that reads weights pays for them."""
        return np.ones(self.arcs)

    @property
    def nbytes(self) -> int:
        """With the arrays that have been asked for so far."""
        asked_for = (each for each in vars(self).values() if isinstance(each, np.ndarray))
        return sum(each.nbytes for each in (*self.forward, *(self.backward * self.directed), *asked_for))


@inlined
def find_arc(arcs: Any, tail: int, head: int) -> int:
    """Its number in an `Adjacency` or `Arcs`. If it is not there, `~position` for where it would stand."""
    arc, count = arcs.first[tail], arcs.first[tail + 1] - arcs.first[tail]
    while count > 1:
        half = count >> 1
        arc += half * (arcs.head[arc + half] <= head)
        count -= half
    return int(arc if count and arcs.head[arc] == head else ~(arc + (count > 0 and arcs.head[arc] < head)))


@kernel
def _number_reversed(head: NDArray[np.int32], free: NDArray[np.int64], numbers: NDArray[np.int64]) -> None:
    """Arcs are numbered by tail, which is also their order in each reversed list."""
    for arc in range(len(head)):
        numbers[free[head[arc]]] = arc
        free[head[arc]] += 1
