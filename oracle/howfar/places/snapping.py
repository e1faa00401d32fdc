"""Moving points to the nearest spot of a graph, and off its small islands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS
from howfar.graph.searches import as_int
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.sphere import (
    Frame,
    Nodes,
    closest_between,
    degrees_of,
    frame_at,
    metres_to,
    node_at,
    seen_from,
)
from howfar.places.tree import NO_ITEM, Hit, Tree, hit_on, is_before, nearest_item, new_pending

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
    """Of the way along the item's node pair."""
    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    metres: NDArray[np.float64]

    @classmethod
    def empty(cls, count: int) -> Snaps:
        return cls(np.full(count, NO_ITEM), *np.full((4, count), np.nan))

    def part(self, which: slice | NDArray[np.bool_] | NDArray[np.int64]) -> Snaps:
        return Snaps._make(each[which] for each in self)


@inlined
def _limit(metres: float) -> Hit:
    """What every hit within so many metres comes before."""
    return Hit((2 * math.sin(min(metres / EARTH_RADIUS, math.pi) / 2)) ** 2 * (1 + 1e-12), 2**31)


@inlined
def _note(nodes: Nodes, span: int, frame: Frame, item: int, out: Snaps, place: int) -> None:
    closest, share = closest_between(seen_from(frame, nodes, item), seen_from(frame, nodes, item + span))
    at_node = share == 0 or share == 1
    out.lon[place], out.lat[place] = (
        node_at(nodes, item + int(share)) if at_node else degrees_of(frame, closest)
    )
    out.item[place], out.share[place], out.metres[place] = item, share, metres_to(closest)


@kernel
def snap_points(
    index: Index, points: Nodes, order: NDArray[np.int64], within: float, each: int, out: Snaps
) -> None:
    """Find `each` spots for every point: the one that it stands for, and then the next nearest.

    It is quickest if neighbours follow each other in `order`: the spot of one then bounds the next search.
    """
    index, out = borrowed((index, out))
    nodes, span, pending, limit = index.nodes, index.span, new_pending(), _limit(within)
    last, start = as_int(NO_ITEM), Hit(-1.0, as_int(NO_ITEM))
    for point in order:
        lon, lat = node_at(points, point)
        frame, tree = frame_at(lon, lat), index.main
        near = limit if last == NO_ITEM else hit_on(nodes, span, frame, last)
        hit = nearest_item(
            tree, nodes, span, frame, start, near if is_before(near, limit) else limit, pending
        )
        last = last if hit == limit else hit.item
        metres = EARTH_RADIUS * 2 * math.asin(min(math.sqrt(hit.square) / 2, 1))
        if hit == limit or metres > _DETOUR:
            bound = limit if hit == limit else _limit(metres - _DETOUR)
            on_island = nearest_item(index.islands, nodes, span, frame, start, bound, pending)
            if on_island != bound:
                tree, hit = index.islands, on_island
        for rank in range(each):
            if rank:
                hit = nearest_item(tree, nodes, span, frame, hit, limit, pending)
            if hit == limit:
                break
            _note(nodes, span, frame, hit.item, out, each * point + rank)
