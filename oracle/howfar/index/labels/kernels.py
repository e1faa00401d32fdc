"""The kernels that any labels get, and what they cost. An index only has to merge its endpoints' labels."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from howfar.graph.seeds import Endpoints
from howfar.index.labels.merged import Merged
from howfar.index.labels.ranking import RankedCandidates
from howfar.index.labels.tiles import Tile
from howfar.index.protocol import Cost, FillRows, MatrixKernel, NearestKernel, Wanted
from howfar.records.view import View


class Merger(NamedTuple):
    merge: Callable[[Endpoints], Merged]
    nanoseconds: float
    """For one endpoint."""
    hubs: float
    """In the merged label of a typical endpoint."""


def tiles_kernel(view: View, merger: Merger, measures: int) -> MatrixKernel:
    merge, nanoseconds, hubs = merger

    def prepare(columns: Endpoints) -> FillRows:
        tile = Tile(merge(columns), measures, view.ties)
        return lambda rows: tile.fill(merge(rows), view.unit)

    cost = Cost(
        cell=0.06 * hubs,
        row=nanoseconds + 5 * hubs,
        column=nanoseconds + 22 * hubs,
        call=40_000,
        column_bytes=(26 + 16 * measures) * hubs,
    )
    return MatrixKernel("tiles", cost, prepare, 2**11)


def ranking_kernel(view: View, merger: Merger, candidates: int, wanted: Wanted) -> NearestKernel:
    merge, nanoseconds, hubs = merger
    listed = min(wanted.nearest, candidates if wanted.within == float("inf") else candidates / 16)
    cost = Cost(
        0, row=nanoseconds + 10 * hubs + 150 * listed, column=nanoseconds + 3500 + 10 * hubs, call=100_000
    )
    return NearestKernel("ranking", cost, lambda *given: RankedCandidates(merge, view.unit, *given))
