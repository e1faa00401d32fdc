"""What every kind of index offers: its kernels for each shape of question, and roughly what each costs.

An index never chooses among its kernels. The planner does (query/planner.py).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Endpoints, Seeds
from howfar.records.ids import Ints

Distances = NDArray[np.float64]
Cells = Annotated[Distances, 3]
"""By measure, row and column. A cell is inf where there is no route, and NaN for an unknown endpoint."""
FillRows = Callable[[Endpoints], Cells]
ONE_TO_MANY = "one to many"
"""The name of a matrix kernel whose rows share nothing, so that each can be asked of other servers."""


class Query(NamedTuple):
    """What a call asks of the index, apart from its endpoints."""

    strategy: str
    measures: int
    """1 for the distance, and 2 for the sum of the secondary weights beside it."""
    seeded: bool
    """Whether the endpoints lie between the vertices, as on a map."""
    within: float = math.inf
    """A kernel may stop at this distance. For a longer one it may give any that is longer too."""

    @property
    def plain(self) -> bool:
        return self.measures == 1 and not self.seeded


class Cost(NamedTuple):
    """Nanoseconds on one thread. The rows of a matrix stream past its columns, which are prepared first."""

    cell: float
    row: float = 0
    column: float = 0
    call: float = 0
    column_bytes: float = 0
    """What a prepared column holds."""


class PairKernel(NamedTuple):
    name: str
    cost: Cost
    answer: Callable[[Endpoints, Endpoints], Distances]
    """answer(sources, targets), by measure and pair."""
    batch: int
    """The most pairs to give it at a time."""


class MatrixKernel(NamedTuple):
    """The columns are targets and the rows sources, or the other way round."""

    name: str
    cost: Cost
    prepare: Callable[[Endpoints], FillRows]
    batch: int
    """The most columns to prepare at a time: a *tile*."""


class Shortlist(NamedTuple):
    """Positions among some origins, which ascend, and among the candidates."""

    origin: NDArray[np.int64]
    candidate: NDArray[np.int64]
    distance: Distances


class Wanted(NamedTuple):
    """The nearest few, within a distance, and any other within `slack` times the last of them."""

    nearest: int
    within: float
    slack: float


class Shortlister(Protocol):
    @property
    def candidates(self) -> int:
        """How many it took, from the first. Its memory allowed no more."""

    def shortlists(self, origins: Endpoints) -> Iterator[Shortlist]:
        """At least the candidates that are wanted, in any order. No origin is in two parts."""


class NearestKernel(NamedTuple):
    """Its rows are the origins, and its columns the candidates."""

    name: str
    cost: Cost
    prepare: Callable[[Endpoints, Wanted, int], Shortlister]
    """prepare(candidates, wanted, most bytes)"""


class BestSeeds(NamedTuple):
    """For each pair, the sums along its best route, and the positions of the seeds that the route joins."""

    sums: Annotated[Distances, 2]
    """By measure and pair."""
    seeds: Annotated[NDArray[np.int64], 2]
    """The sources' and the targets'."""


class Routes(NamedTuple):
    """Route i is `vertices[starts[i]:starts[i + 1]]`. Where there is none, it is empty and its length inf."""

    starts: NDArray[np.int64]
    vertices: Vertices
    lengths: Distances


class Index(ABC):
    """Immutable, so threads may share it. Its sums are in the units of an answer: see `View.unit`."""

    is_bounded = True
    """Whether a pair takes a short time, however far apart its ends are."""

    @abstractmethod
    def pair_kernels(self, query: Query) -> list[PairKernel]:
        """At least one. The planner makes a matrix from any of them."""

    def matrix_kernels(self, query: Query, rows: int, columns: int) -> list[MatrixKernel]:
        """Those whose cells share some work. The planner makes a search for the nearest from any of them."""
        return []

    def nearest_kernels(self, query: Query, candidates: int, wanted: Wanted) -> list[NearestKernel]:
        """Those that do not look at every candidate for every origin."""
        return []

    def expect(self, query: Query, rows: Endpoints, columns: Endpoints) -> None:  # noqa: B027
        """Kernels are about to get these a part at a time. What has to be fetched can come in one round."""

    def one_pair(self, strategy: str, ids: Ints) -> Callable[[int, int], float] | None:
        """The distance between two ids of this table, or NaN for an unknown one, with no array made."""
        return None

    def lower_bounds(self, us: Vertices, vs: Vertices) -> Distances | None:
        """Where an approximate index knows better ones than its stretch gives."""
        return None

    def best_seeds(self, sources: Seeds, targets: Seeds, measures: int) -> BestSeeds:
        """Every index that takes a map or secondary weights has this."""
        raise NotImplementedError

    def routes(self, us: Vertices, vs: Vertices) -> Routes:
        """Every index whose `info.paths` is true has this. An unknown vertex gives a length of NaN."""
        raise NotImplementedError
