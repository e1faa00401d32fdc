"""Moving points to the nearest location of a graph, and off its small islands."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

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
from howfar_model.points import Degrees

_DETOUR = 1000.0
"""The metres farther that a point goes, for a location on the main network rather than on an island."""


class Trees(NamedTuple):
    nodes: Nodes
    span: int
    main: Tree
    islands: Tree


SNAP = np.dtype([("item", np.int64), *((name, np.float64) for name in ("share", "lon", "lat", "metres"))])
"""Where a point went: `share` is of the way along the item. NO_ITEM, and NaN for the rest, is nowhere."""
Snaps = Annotated[NDArray[np.void], SNAP]


@inlined
def _limit(metres: float) -> Hit:
    """What every hit within so many metres comes before."""
    return Hit((2 * math.sin(min(metres / EARTH_RADIUS, math.pi) / 2)) ** 2 * (1 + 1e-12), 2**31)


@inlined
def _note(nodes: Nodes, span: int, frame: Frame, item: int, snap: Any) -> None:
    closest, share = closest_between(seen_from(frame, nodes, item), seen_from(frame, nodes, item + span))
    at_node = share == 0 or share == 1
    snap.lon, snap.lat = node_at(nodes, item + int(share)) if at_node else degrees_of(frame, closest)
    snap.item, snap.share, snap.metres = item, share, metres_to(closest)


@kernel
def snap_points(
    trees: Trees,
    lons: Degrees,
    lats: Degrees,
    radii: NDArray[np.float64],
    order: NDArray[np.int64],
    out: Snaps,
) -> None:
    """Snap the points in `order`. If `out` has several places for each, the next nearest follow its own.

    One radius may stand for all. It is quickest if neighbours follow each other, since each bounds the next.
    """
    trees, out = borrowed((trees, out))
    nodes, span, pending, each = trees.nodes, trees.span, new_pending(), len(out) // max(len(lons), 1)
    last, start = as_int(NO_ITEM), Hit(-1.0, as_int(NO_ITEM))
    limit = _limit(radii[0]) if len(radii) else start
    for point in order:
        for snap in out[each * point : each * (point + 1)]:
            snap.item, snap.share, snap.lon, snap.lat, snap.metres = (
                NO_ITEM,
                math.nan,
                math.nan,
                math.nan,
                math.nan,
            )
        frame, tree = frame_at(lons[point], lats[point]), trees.main
        limit = _limit(radii[point]) if len(radii) > 1 else limit
        near = limit if last == NO_ITEM else hit_on(nodes, span, frame, last)
        hit = nearest_item(
            tree, nodes, span, frame, start, near if is_before(near, limit) else limit, pending
        )
        last = last if hit == limit else hit.item
        metres = EARTH_RADIUS * 2 * math.asin(min(math.sqrt(hit.square) / 2, 1))
        if hit == limit or metres > _DETOUR:
            bound = limit if hit == limit else _limit(metres - _DETOUR)
            on_island = nearest_item(trees.islands, nodes, span, frame, start, bound, pending)
            if on_island != bound:
                tree, hit = trees.islands, on_island
        for rank in range(each):
            if rank:
                hit = nearest_item(tree, nodes, span, frame, hit, limit, pending)
            if hit == limit:
                break
            _note(nodes, span, frame, hit.item, out[each * point + rank])
