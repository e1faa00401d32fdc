"""Moving points to the nearest location of a graph, but off its small islands, tunnels and motorways."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS, SegmentFlag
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
from howfar.places.tree import NO_ITEM, Hit, Pending, Tree, hit_on, is_before, nearest_item, new_pending
from howfar_model.points import Degrees

_DETOUR = 1000.0
"""The metres farther that a point goes, for a location on the main network rather than on an island."""
_TUNNEL, _SHUNNED = int(SegmentFlag.TUNNEL), int(SegmentFlag.MOTORWAY | SegmentFlag.PRIVATE)
_TUNNEL_PENALTY, _SHUNNED_PENALTY = 50.0, 30.0
"""Metres added to the distance of such a road. It may be nearest to a house, but does not lead there."""
_ON_THE_ROAD = 0.25
"""A point within so many metres of a road was taken from it, perhaps rounded, and stays there."""


class Trees(NamedTuple):
    nodes: Nodes
    span: int
    main: Tree
    islands: Tree
    shape_first: NDArray[np.int64]
    flags: NDArray[np.uint8]
    """Of each segment. Without any, no item has a penalty."""


SNAP = np.dtype([("item", np.int64), *((name, np.float64) for name in ("share", "lon", "lat", "metres"))])
"""Where a point went: `share` is of the way along the item. NO_ITEM, and NaN for the rest, is nowhere."""
Snaps = Annotated[NDArray[np.void], SNAP]


@inlined
def _limit(metres: float) -> Hit:
    """What every hit within so many metres comes before."""
    return Hit((2 * math.sin(min(metres / EARTH_RADIUS, math.pi) / 2)) ** 2 * (1 + 1e-12), 2**31)


@inlined
def segment_of(shape_first: NDArray[np.int64], row: int) -> int:
    """Whose shape a row is in."""
    low, high = 0, len(shape_first) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if shape_first[middle] <= row else (low, middle)
    return low


@inlined
def _metres(hit: Hit) -> float:
    return EARTH_RADIUS * 2 * math.asin(min(math.sqrt(hit.square) / 2, 1))


@inlined
def _penalty(trees: Trees, hit: Hit) -> float:
    if len(trees.flags) == 0 or _metres(hit) <= _ON_THE_ROAD:
        return 0.0
    flags = trees.flags[segment_of(trees.shape_first, hit.item)]
    return _TUNNEL_PENALTY if flags & _TUNNEL else _SHUNNED_PENALTY if flags & _SHUNNED else 0.0


@inlined
def _preferred(trees: Trees, tree: Tree, frame: Frame, nearest: Hit, limit: Hit, pending: Pending) -> Hit:
    """The hit whose distance and penalty are least. Hits are tried in order, until one has no penalty."""
    best, hit, least = nearest, nearest, math.inf
    while True:
        penalty = _penalty(trees, hit)
        if _metres(hit) + penalty < least:
            best, least = hit, _metres(hit) + penalty
        if penalty == 0:
            return best
        bound = _limit(least) if is_before(_limit(least), limit) else limit
        hit = nearest_item(tree, trees.nodes, trees.span, frame, hit, bound, pending)
        if hit == bound:
            return best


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
    """Snap the points in `order`. If `out` has several places for each, the nearest others follow its own.

    One radius may stand for all. It is quickest if neighbours follow each other, since each bounds the next.
    """
    trees, out = borrowed((trees, out))
    nodes, span, stack, each = trees.nodes, trees.span, new_pending(), len(out) // max(len(lons), 1)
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
        frame, tree, pending = frame_at(lons[point], lats[point]), trees.main, borrowed(stack)
        limit = _limit(radii[point]) if len(radii) > 1 else limit
        near = limit if last == NO_ITEM else hit_on(nodes, span, frame, last)
        hit = nearest_item(
            tree, nodes, span, frame, start, near if is_before(near, limit) else limit, pending
        )
        last = last if hit == limit else hit.item
        metres = _metres(hit)
        if hit == limit or metres > _DETOUR:
            bound = limit if hit == limit else _limit(metres - _DETOUR)
            on_island = nearest_item(trees.islands, nodes, span, frame, start, bound, pending)
            if on_island != bound:
                tree, hit = trees.islands, on_island
        if hit == limit:
            continue
        chosen, rank = _preferred(trees, tree, frame, hit, limit, pending), 1
        _note(nodes, span, frame, chosen.item, out[each * point])
        while rank < each and hit != limit:
            if hit != chosen:
                _note(nodes, span, frame, hit.item, out[each * point + rank])
                rank += 1
            hit = nearest_item(tree, nodes, span, frame, hit, limit, pending)
