"""All that lies within some distance of one endpoint, on any store that has its graph."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.seeds import Seeds
from howfar.index.search.dijkstra import SEARCHES, SETTLED_COUNT, Rules, Search, advance, beyond, start, wipe
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import kernel
from howfar.kernels.meter import start_meter
from howfar.kernels.signatures import unchecked
from howfar.records.graph import StoredGraph


class Reached(NamedTuple):
    """The vertices, nearest first, so each comes after its parent. Sums are in the store's units."""

    vertex: Vertices
    distance: NDArray[np.float64]
    secondary: NDArray[np.float64] | None
    parent: Vertices | None
    """As `Search.parent`. The last two are there if the rules ask for them."""


@kernel
def settle_within(search: Search, rules: Rules, seeds: Seeds, endpoint: int, within: float) -> int:
    """Returns how many it has settled. Their labels outlast the wiping."""
    search, seeds = borrowed((search, seeds))
    start_meter(search.meter)
    start(search, rules, seeds, endpoint, beyond(within))
    advance(search, rules, beyond(within), np.int64(2**62))  # type: ignore[arg-type]
    settled = search.counts[SETTLED_COUNT]
    wipe(search)
    return int(settled)


_settle_within = unchecked(settle_within)


def reach(graph: StoredGraph, rules: Rules, seeds: Seeds, endpoint: int, within: float = math.inf) -> Reached:
    """In time that follows the answer's size. `within` is in the store's units, give or take rounding."""

    def run(search: Search) -> Reached:
        settled = _settle_within(search, rules, seeds, endpoint, float(within))
        vertex = search.order[:settled].copy()
        return Reached(
            vertex,
            search.distance[vertex],
            search.secondary[vertex] if rules.secondary else None,
            search.parent[vertex] if rules.parents else None,
        )

    return SEARCHES[rules.secondary].lend(graph.vertices, run)
