"""Moving points to the nearest spot of a graph, and off its small islands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS
from howfar.graph.searches import as_int
from howfar.kernels.jit import inlined, kernel
from howfar.places.sphere import Nodes, closest_between, degrees_of, frame_at, metres_to, node_at, seen_from
from howfar.places.tree import NO_ITEM, Hit, Tree, nearest_item, new_pending

_DETOUR = 1000.0
"""The metres farther that a point goes, for a spot on the main network rather than on an island."""


class Index(NamedTuple):
    nodes: Nodes
    span: int
    main: Tree
    islands: Tree


class Snaps(NamedTuple):
    """Where points went. One that found nothing has NO_ITEM, and NaN for the rest."""

    item: NDArray[np.int64]
    share: NDArray[np.float64]
    """Of the way along the item's segment."""
    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    metres: NDArray[np.float64]

    @classmethod
    def empty(cls, count: int) -> Snaps:
        return cls(np.full(count, NO_ITEM), *np.full((4, count), np.nan))

    def part(self, which: slice | NDArray[np.bool_]) -> Snaps:
        return Snaps._make(each[which] for each in self)


@inlined
def _limit(metres: float) -> Hit:
    """What every hit within so many metres comes before."""
    return Hit((2 * math.sin(min(metres / EARTH_RADIUS, math.pi) / 2)) ** 2 * (1 + 1e-12), 2**31)


@kernel
def snap_points(
    index: Index, lon: NDArray[np.float64], lat: NDArray[np.float64], within: float, each: int, out: Snaps
) -> None:
    """Find `each` spots for every point: the one that it stands for, and then the next nearest."""
    nodes, span, pending, limit = index.nodes, index.span, new_pending(), _limit(within)
    for point in range(len(lon)):
        frame, after = frame_at(lon[point], lat[point]), Hit(-1.0, as_int(NO_ITEM))
        tree, hit = index.main, limit
        for place in range(each * point, each * point + each):
            hit = limit
            for on_islands in range(2 if place == each * point else 1):
                bound = limit
                if on_islands and hit != limit:
                    metres = EARTH_RADIUS * 2 * math.asin(min(math.sqrt(hit.square) / 2, 1))
                    if metres <= _DETOUR:
                        break
                    bound = _limit(metres - _DETOUR)
                searched = index.islands if on_islands else tree
                found = nearest_item(searched, nodes, span, frame, after, bound, pending)
                if found != bound:
                    tree, hit = searched, found
            if hit == limit:
                break
            closest, share = closest_between(
                seen_from(frame, nodes, hit.item), seen_from(frame, nodes, hit.item + span)
            )
            at_node = share == 0 or share == 1
            out.lon[place], out.lat[place] = (
                node_at(nodes, hit.item + int(share)) if at_node else degrees_of(frame, closest)
            )
            out.item[place], out.share[place], out.metres[place] = hit.item, share, metres_to(closest)
            after = hit
