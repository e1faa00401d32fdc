"""For each origin, the sum of the values of the sites within reach. The matrix is never held.

Any index can give it from blocks of the matrix. An exact store that has its graph can also search from
neighbouring origins together (query/together.py), in time that follows what is within reach.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from copy import copy
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Endpoints
from howfar.kernels.jit import kernel
from howfar.query import planner
from howfar.query.context import QueryContext
from howfar.query.decay import Curve, to_shares
from howfar.query.endpoints import endpoints_at, locate
from howfar.query.matrix import blocks_between
from howfar.query.together import Neighbours
from howfar_model.analysis import check_decay
from howfar_model.queries import PlaceArray

Table = Annotated[NDArray[np.float64], 2]
_CELLS = 2**18
_BYTES_OF_A_SITE_ON_A_MAP = 2**11  # its seeds, and their table


def aggregate(
    context: QueryContext,
    origins: PlaceArray,
    sites: PlaceArray,
    values: Table,
    within: float | None,
    decay: str,
    reverse: bool,
) -> Iterator[Table]:
    """Blocks of sums, with a row for each origin in turn, and a column for each of `values`.

    There is at least one. An empty block is a pause in the work, at which a server can turn to other calls.
    """
    check_decay(within, decay)
    curve = Curve.of(decay, within, context.engine.view.ties[context.measures[0]])
    if context.measures == [0] and within is not None:  # so that a matrix's searches stop there too
        context = copy(context)
        context.query = context.query._replace(within=curve.limit)
    starts, found = locate(context, origins), locate(context, sites)
    distinct, which = np.unique(found[found != UNKNOWN], return_inverse=True)
    merged = np.zeros((len(distinct), values.shape[1]))
    np.add.at(merged, which, values[found != UNKNOWN])
    others, pause = endpoints_at(context, distinct, not reverse), np.empty((0, values.shape[1]))
    band = max(planner.MEMORY // (64 + 32 * values.shape[1]), 1)
    tile = planner.MEMORY // _BYTES_OF_A_SITE_ON_A_MAP if context.query.seeded else len(others) + 1

    def blocks() -> Iterator[Table]:
        yield pause
        for top in range(0, len(starts), band):
            locations, position = np.unique(starts[top : top + band], return_inverse=True)
            sums, unknown = np.zeros((len(locations), values.shape[1])), int(locations[0] == UNKNOWN)
            sums[:unknown], known = np.nan, endpoints_at(context, locations[unknown:], bool(reverse))
            for left in range(0, len(others) if sums[unknown:].size else 0, tile):
                some = slice(left, left + tile)
                for _ in _add_sums(context, known, others[some], merged[some], curve, sums[unknown:]):
                    yield pause
            yield sums[position]

    return blocks()


def _add_sums(
    context: QueryContext, origins: Endpoints, sites: Endpoints, values: Table, curve: Curve, sums: Table
) -> Iterator[None]:
    rows = max(_CELLS * context.threads // len(sites), 1)
    left = yield from _by_searches(context, origins, sites, values, curve, sums, rows)
    for number, (block,) in enumerate(blocks_between(context, origins[left], sites, rows)):
        some = left[number * rows : (number + 1) * rows]
        sums[some] += _weighed_sums(np.ascontiguousarray(block), curve, values)
        yield


def _by_searches(
    context: QueryContext,
    origins: Endpoints,
    sites: Endpoints,
    values: Table,
    curve: Curve,
    sums: Table,
    rows: int,
) -> Generator[None, None, NDArray[np.int64]]:
    """Returns the positions of the origins that it leaves to the matrix."""
    engine = context.engine
    if engine.graph and engine.is_exact and context.measures == [0]:  # a search goes by the first
        neighbours = Neighbours(engine.view, engine.graph, origins, sites, curve)
        if engine.planner.sums_by_search(context.query, len(origins), len(sites), rows, neighbours.cost):
            return (yield from neighbours.add_sums(values, sums, context.threads))
    return np.arange(len(origins))


@kernel
def _weighed_sums(block: Table, curve: Curve, values: Table) -> Table:
    """It overwrites the block."""
    sums = np.zeros((len(block), values.shape[1]))
    for row in range(len(block)):
        to_shares(curve, block[row], len(values))
        for column in range(values.shape[1]):
            total = 0.0
            for site in range(len(values)):
                total += block[row, site] * values[site, column]
            sums[row, column] = total
    return sums
