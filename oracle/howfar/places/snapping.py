"""Moving points to the nearest location of a graph, but off its small islands, tunnels and motorways."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS, SegmentFlag, segment_of
from howfar.graph.searches import as_int
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.places.approaches import (
    BACKWARD,
    FORWARD,
    ON_THE_ROAD,
    Approach,
    Approaches,
    approach_of,
    directions,
)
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
_TUNNEL, _MOTORWAY, _PRIVATE = map(int, (SegmentFlag.TUNNEL, SegmentFlag.MOTORWAY, SegmentFlag.PRIVATE))
_TUNNEL_PENALTY, _SHUNNED_PENALTY = 50.0, 30.0
"""Metres added to the distance of such a road. It may be nearest to a house, but does not lead there."""
_SETTING_OUT_PENALTY = 0.02
"""A point with a heading at a junction goes to the road that leads there, from which it may still turn."""


class Trees(NamedTuple):
    nodes: Nodes
    span: int
    main: Tree
    islands: Tree
    shape_first: NDArray[np.int64]
    cost: NDArray[np.int32]
    flags: NDArray[np.uint8]
    """Of each segment. Without any, no item has a penalty."""


SNAP = np.dtype(
    [("item", "i4"), ("directions", "i4"), *((name, "f8") for name in ("share", "lon", "lat", "metres"))]
)
"""Where a point went: `share` is of the way along the item. NO_ITEM, and NaN for the floats, is nowhere."""
Snaps = Annotated[NDArray[np.void], SNAP]


@inlined
def _limit(metres: float) -> Hit:
    """What every hit within so many metres comes before."""
    return Hit((2 * math.sin(min(metres / EARTH_RADIUS, math.pi) / 2)) ** 2 * (1 + 1e-12), 2**31)


@inlined
def _metres(hit: Hit) -> float:
    return EARTH_RADIUS * 2 * math.asin(min(math.sqrt(hit.square) / 2, 1))


@inlined
def _penalty(trees: Trees, frame: Frame, approach: Approach, hit: Hit) -> float:
    penalty, shunned = 0.0, _MOTORWAY | _PRIVATE
    if approach.has_heading:  # it is on its way, which may well be a motorway
        shunned = _PRIVATE
        allowed = directions(approach, trees.nodes, frame, hit.item)
        if allowed in (FORWARD, BACKWARD):
            behind = hit_on(trees.nodes, as_int(0), frame, hit.item + (allowed == BACKWARD))
            penalty = _SETTING_OUT_PENALTY * (_metres(behind) - _metres(hit) < _SETTING_OUT_PENALTY)
    if len(trees.flags) == 0 or _metres(hit) <= ON_THE_ROAD:
        return penalty
    flags = trees.flags[segment_of(trees.shape_first, hit.item)]
    return penalty + (_TUNNEL_PENALTY if flags & _TUNNEL else _SHUNNED_PENALTY if flags & shunned else 0.0)


@inlined
def _preferred(
    trees: Trees, tree: Tree, frame: Frame, approach: Approach, nearest: Hit, limit: Hit, pending: Pending
) -> Hit:
    """The hit whose distance and penalty are least. Hits are tried in order, until one has no penalty."""
    best, hit, least = nearest, nearest, math.inf
    while True:
        penalty = _penalty(trees, frame, approach, hit)
        if _metres(hit) + penalty < least:
            best, least = hit, _metres(hit) + penalty
        if penalty == 0:
            return best
        bound = _limit(least) if is_before(_limit(least), limit) else limit
        hit = nearest_item(tree, trees.nodes, trees.span, frame, approach, hit, bound, pending)
        if hit == bound:
            return best


@inlined
def _note(nodes: Nodes, span: int, frame: Frame, approach: Approach, item: int, snap: Any) -> None:
    closest, share = closest_between(seen_from(frame, nodes, item), seen_from(frame, nodes, item + span))
    at_node = share == 0 or share == 1
    snap.lon, snap.lat = node_at(nodes, item + int(share)) if at_node else degrees_of(frame, closest)
    snap.item, snap.share, snap.metres = item, share, metres_to(closest)
    snap.directions = directions(approach, nodes, frame, item)


@kernel
def snap_points(
    trees: Trees,
    lons: Degrees,
    lats: Degrees,
    radii: NDArray[np.float64],
    approaches: Approaches,
    order: NDArray[np.int64],
    out: Snaps,
) -> None:
    """Snap the points in `order`. If `out` has several places for each, the nearest others follow its own.

    One radius may stand for all. It is quickest if neighbours follow each other, since each bounds the next.
    """
    trees, approaches, out = borrowed((trees, approaches, out))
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
        approach = approach_of(approaches, point, trees.shape_first, trees.cost)
        last_fits = last != NO_ITEM and directions(approach, nodes, frame, last) > 0
        near = hit_on(nodes, span, frame, last) if last_fits else limit
        hit = nearest_item(
            tree, nodes, span, frame, approach, start, near if is_before(near, limit) else limit, pending
        )
        last = last if hit == limit else hit.item
        metres = _metres(hit)
        if hit == limit or metres > _DETOUR:
            bound = limit if hit == limit else _limit(metres - _DETOUR)
            on_island = nearest_item(trees.islands, nodes, span, frame, approach, start, bound, pending)
            if on_island != bound:
                tree, hit = trees.islands, on_island
        if hit == limit:
            continue
        chosen, rank = _preferred(trees, tree, frame, approach, hit, limit, pending), 1
        _note(nodes, span, frame, approach, chosen.item, out[each * point])
        while rank < each and hit != limit:
            if hit != chosen:
                _note(nodes, span, frame, approach, hit.item, out[each * point + rank])
                rank += 1
            hit = nearest_item(tree, nodes, span, frame, approach, hit, limit, pending)
