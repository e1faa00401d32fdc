"""The one place that chooses a kernel: the cheapest that the index offers, within a bound on memory.

No choice has a threshold. One kernel takes over from another where their costs meet, so one more endpoint
never makes a question much slower.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.seeds import Endpoints, in_order
from howfar.index.protocol import (
    Cells,
    FillRows,
    Index,
    MatrixKernel,
    NearestKernel,
    PairKernel,
    Query,
    Wanted,
)

MEMORY = 2**27
"""About the most bytes that a call holds, beside its endpoints and its answer."""
_SLICE_NANOSECONDS = 2e6
_REPEATED_SHARE = 0.1
"""Of the work, what may be done again for each block of rows, if memory allows that little."""
_TRANSPOSING, _SELECTING, _WEIGHING = 2, 5, 1.5  # nanoseconds a cell
_FEWEST_COLUMNS, _PAIRS_AT_ONCE = 2**9, 2**15
_MOST_REMEMBERED = 2**10
Option = TypeVar("Option")
PlainSearch = Callable[[Query, Endpoints, Wanted, PairKernel, float], NearestKernel | None]
"""search(query, candidates, wanted, the kernel for pairs, the nanoseconds of the next best way)"""


class MatrixPlan(NamedTuple):
    kernel: MatrixKernel
    transposed: bool
    """Whether the kernel prepares the question's rows, and its columns stream past them."""
    tile: int
    """Endpoints that are prepared at a time."""
    step: int
    """Endpoints that a thread takes past a tile at a time."""
    kept: int
    """Columns that stay prepared from one block of rows to the next."""
    rows: int
    """That are worked out together: a multiple of those that are asked for at a time."""
    nanoseconds: float


def cheapest(options: Iterable[tuple[float, str, Option]]) -> Option:
    """Of some costs, names and options. Tests replace this, to force each kernel in turn."""
    return min(options, key=lambda option: option[0])[2]


class Planner:
    def __init__(self, index: Index, search: PlainSearch | None = None) -> None:
        self._index, self._search = index, search
        self._remembered: dict[Any, Any] = {}  # to choose takes longer than a small question does

    def pairs(self, query: Query) -> PairKernel:
        if (kernel := self._remembered.get(query)) is None:
            kernels = self._index.pair_kernels(query)
            kernel = self._remember(query, cheapest((each.cost.cell, each.name, each) for each in kernels))
        return kernel

    def matrix(self, query: Query, rows: int, columns: int, rows_asked: int) -> MatrixPlan:
        """For a matrix that is handed out `rows_asked` at a time. Neither side is empty."""
        if (plan := self._remembered.get(key := (query, rows, columns, rows_asked))) is None:
            plans = self._matrix_plans(query, rows, columns, min(rows_asked, rows))
            named = (
                (each.nanoseconds, each.kernel.name + ", transposed" * each.transposed, each)
                for each in plans
            )
            plan = self._remember(key, cheapest(named))
        return plan

    def nearest(
        self, query: Query, origins: int, others: Endpoints, rows_asked: int, wanted: Wanted, may_search: bool
    ) -> NearestKernel | None:
        """None if it is cheaper to select from the rows of a matrix."""
        key = query, origins, len(others), type(others), rows_asked, wanted, may_search
        if (choice := self._remembered.get(key)) is None:
            choice = self._remember(
                key, [self._nearest(query, origins, others, rows_asked, wanted, may_search)]
            )
        kernel: NearestKernel | None = choice[0]
        return kernel

    def _nearest(
        self, query: Query, origins: int, others: Endpoints, rows_asked: int, wanted: Wanted, may_search: bool
    ) -> NearestKernel | None:
        candidates = len(others)

        def costed(each: NearestKernel) -> tuple[float, str, NearestKernel | None]:
            return each.cost.call + origins * each.cost.row + candidates * each.cost.column, each.name, each

        by_matrix = self.matrix(query, origins, candidates, rows_asked).nanoseconds
        options = list(map(costed, self._index.nearest_kernels(query, candidates, wanted)))
        options.append((by_matrix + _SELECTING * origins * candidates, "matrix", None))
        if self._search and may_search and query.measures == 1:
            search = self._search(query, others, wanted, self.pairs(query), min(each[0] for each in options))
            if search and candidates * search.cost.column_bytes <= MEMORY:
                options.append(costed(search))
        return cheapest(options)

    def sums_by_search(
        self, query: Query, origins: int, sites: int, rows_asked: int, cost: Callable[[float], float]
    ) -> bool:
        """Or else from the rows of a matrix. `cost` is that of the searches, given that of the matrix."""
        by_matrix = self.matrix(query, origins, sites, rows_asked).nanoseconds + _WEIGHING * origins * sites
        return cheapest([(by_matrix, "matrix", False), (cost(by_matrix), "search", True)])

    def by_trees(self, trips: NDArray[np.int64], route: float, tree: float) -> NDArray[np.bool_]:
        """For origins with so many trips each: whether one tree costs less than a route for each trip."""
        return trips * route > tree

    def _matrix_plans(self, query: Query, rows: int, columns: int, rows_asked: int) -> Iterator[MatrixPlan]:
        for kernel in [_by_pairs(self.pairs(query), rows), *self._index.matrix_kernels(query, rows, columns)]:
            yield _plan(kernel, False, query.measures, rows, columns, rows_asked)
        for kernel in self._index.matrix_kernels(query, columns, rows):
            yield _plan(kernel, True, query.measures, rows, columns, rows_asked)

    def _remember(self, key: object, choice: Option) -> Option:
        if len(self._remembered) >= _MOST_REMEMBERED:
            self._remembered.clear()
        self._remembered[key] = choice
        return choice


def _plan(
    kernel: MatrixKernel, transposed: bool, measures: int, rows: int, columns: int, asked: int
) -> MatrixPlan:
    """Half of the memory is for prepared endpoints, and half for rows that wait to be handed out."""
    cost = kernel.cost
    fitting = max(int(MEMORY / 2 / max(cost.column_bytes, 1)), 1)
    tile = min(kernel.batch, fitting, rows if transposed else columns)
    step = math.ceil(_SLICE_NANOSECONDS / (cost.row + tile * cost.cell))
    if transposed:
        kept, once, each_row = 0, 0.0, cost.column + columns * (cost.cell + _TRANSPOSING)
        each_block = columns * cost.row + cost.call * math.ceil(columns / step)
    else:
        tiles, kept = math.ceil(columns / tile), columns if columns <= fitting else fitting // tile * tile
        once, each_row = kept * cost.column, tiles * (cost.row + cost.call / step) + columns * cost.cell
        each_block = (columns - kept) * cost.column + tiles * cost.call
    wished = min(each_block / each_row / _REPEATED_SHARE, MEMORY / 2 / (8 * measures * columns))
    together = asked * max(int(wished / asked), 1)
    blocks = max(rows / (min(together, tile) if transposed else together), 1)
    return MatrixPlan(
        kernel, transposed, tile, step, kept, together, once + blocks * each_block + rows * each_row
    )


def _by_pairs(kernel: PairKernel, rows: int) -> MatrixKernel:
    """The cells share nothing but their records, which a narrow tile keeps in the cache from row to row."""

    def prepare(columns: Endpoints) -> FillRows:
        def fill(rows: Endpoints) -> Cells:
            repeated = rows.at(rows.locations.repeat(len(columns)))
            tiled = columns if len(rows) == 1 else columns.at(np.tile(columns.locations, len(rows)))
            return kernel.answer(*in_order(repeated, tiled)).reshape(-1, len(rows), len(columns))

        return fill

    tile = kernel.batch if rows == 1 else max(_PAIRS_AT_ONCE // rows, _FEWEST_COLUMNS)
    return MatrixKernel("pairs", kernel.cost, prepare, tile)
