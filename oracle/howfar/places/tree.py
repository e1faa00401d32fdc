"""The spatial index: a packed tree of boxes in space, over node pairs in the order of a Hilbert curve.

An *item* is a row of the nodes. It stands for that node alone, or for the node pair from it to the next row.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS
from howfar.graph.searches import as_int
from howfar.kernels.boxes import GROUP, boxes_within
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import trailing_zeros
from howfar.places.approaches import Approach, directions
from howfar.places.sphere import (
    Frame,
    Nodes,
    Vector,
    closest_between,
    dot,
    frame_at,
    from_centre,
    may_lie_within,
    node_at,
    seen_from,
)

FANOUT = GROUP
NO_ITEM = -1
_MOST_PENDING = 11 * FANOUT  # eleven levels hold 2^33 items
_FLOAT32_SLACK = 2**-22
_CURVE_BITS = 26
Boxes = Annotated[NDArray[np.float32], 3]
"""By group of siblings; the three lows and then the three highs; and sibling."""


class Tree(NamedTuple):
    """A heap: the children of box b are the boxes from `FANOUT * (b + 1)`, and the first FANOUT are roots.

    The last `leaves` boxes have FANOUT items each instead, in the order of `items`.
    """

    items: NDArray[np.int32]
    boxes: Boxes


class Hit(NamedTuple):
    """Hits are ordered as tuples are, so no two tie."""

    square: float
    """Of the straight distance, through the unit sphere."""
    item: int


class Pending(NamedTuple):
    """The stack of a search."""

    box: NDArray[np.int64]
    square: NDArray[np.float64]


def build_tree(nodes: Nodes, items: NDArray[np.int32], span: int) -> Tree:
    """`span` is 1 if items are node pairs, else 0."""
    items = items[np.argsort(curve_positions(nodes, items), kind="stable")]
    leaves = -(-len(items) // FANOUT)
    # Every group but the first hangs from a box, and all other boxes are leaves.
    groups = max(-(-(leaves - 1) // (FANOUT - 1)), 1)
    boxes = np.empty((groups, 6, FANOUT), np.float32)
    boxes[:, :3], boxes[:, 3:] = np.inf, -np.inf
    _fit_boxes(tree := Tree(items, boxes), nodes, span)
    return tree


@kernel
def curve_positions(nodes: Nodes, items: NDArray[np.int32]) -> NDArray[np.int64]:
    """How far along the Hilbert curve each item starts."""
    positions, last = np.empty(len(items), np.int64), 2**_CURVE_BITS - 1
    for i in range(len(items)):
        lon, lat = node_at(nodes, as_int(items[i]))
        x, y, position = int((lon + 180) / 360 * last), int((lat + 90) / 360 * last), 0
        for bit in range(_CURVE_BITS - 1, -1, -1):
            east, north = x >> bit & 1, y >> bit & 1
            position = position << 2 | (3 * east) ^ north
            turned = (x ^ y ^ -east) & (north - 1)  # a southern quarter is mirrored in a diagonal
            x, y = x ^ turned, y ^ turned
        positions[i] = position
    return positions


@inlined
def _first_item(tree: Tree, leaf: int) -> int:
    """Leaves lie on two levels. From left to right, those of the lower level come first."""
    groups, lowest = len(tree.boxes), 0
    while FANOUT * (lowest + 1) < FANOUT * groups:
        lowest = FANOUT * (lowest + 1)
    leaves = (FANOUT - 1) * groups + 1
    return FANOUT * (leaf - lowest + (leaves if leaf < lowest else 0))


@kernel
def _fit_boxes(tree: Tree, nodes: Nodes, span: int) -> None:
    boxes = tree.boxes
    for box in range(FANOUT * len(boxes) - 1, -1, -1):
        group, sibling = divmod(box, FANOUT)
        bounds = boxes[group, :, sibling]
        if box + 1 < len(boxes):
            for axis in range(3):
                for child in range(FANOUT):
                    bounds[axis] = min(bounds[axis], boxes[box + 1, axis, child])
                    bounds[3 + axis] = max(bounds[3 + axis], boxes[box + 1, 3 + axis, child])
            continue
        start = _first_item(tree, box)
        for item in tree.items[start : start + FANOUT]:
            for row in range(item, item + span + 1):
                lon, lat = node_at(nodes, row)
                for axis, value in enumerate(from_centre(frame_at(lon, lat))):
                    bounds[axis] = min(bounds[axis], value - _FLOAT32_SLACK)
                    bounds[3 + axis] = max(bounds[3 + axis], value + _FLOAT32_SLACK)


@inlined
def new_pending() -> Pending:
    return Pending(np.empty(_MOST_PENDING, np.int64), np.empty(_MOST_PENDING + FANOUT, np.float64))


@inlined
def hit_on(nodes: Nodes, span: int, frame: Frame, item: int) -> Hit:
    closest = seen_from(frame, nodes, item)
    if span:
        closest, _ = closest_between(closest, seen_from(frame, nodes, item + 1))
    return Hit(dot(closest, closest), item)


@inlined
def nearest_item(
    tree: Tree,
    nodes: Nodes,
    span: int,
    frame: Frame,
    approach: Approach,
    after: Hit,
    best: Hit,
    pending: Pending,
) -> Hit:
    """The least hit between `after` and `best` that suits the approach, or `best` if there is none."""
    boxes, centre, reach = tree.boxes, from_centre(frame), math.sqrt(best.square)
    pending.box[0], pending.square[0], size = -1, 0.0, 1
    while size:
        size -= 1
        box = pending.box[np.uint64(size)]
        if pending.square[np.uint64(size)] > best.square:
            continue
        if box + 1 < len(boxes):
            size = _push_children(boxes, box, centre, best.square, pending, size)
            continue
        start, near = _first_item(tree, box), 0
        for child in range(min(FANOUT, len(tree.items) - start)):
            item = as_int(tree.items[np.uint64(start + child)])
            near |= int(may_lie_within(frame, nodes, item, item + span, reach)) << child
        while near:
            item, near = as_int(tree.items[np.uint64(start + trailing_zeros(near))]), near & (near - 1)
            if may_lie_within(frame, nodes, item, item + span, reach):
                hit = hit_on(nodes, span, frame, item)
                if (
                    is_before(hit, best)
                    and is_before(after, hit)
                    and directions(approach, nodes, frame, item)
                ):
                    best, reach = hit, math.sqrt(hit.square)
    return best


@inlined
def _push_children(boxes: Boxes, box: int, centre: Vector, limit: float, pending: Pending, size: int) -> int:
    """Those within the limit, with the nearest on top."""
    group, out = as_int(boxes.ctypes.data) + (box + 1) * boxes.strides[0], as_int(pending.square.ctypes.data)
    within, bottom = boxes_within(group, centre.x, centre.y, centre.z, limit, out + 8 * _MOST_PENDING), size
    while within:
        child, within = trailing_zeros(within), within & (within - 1)
        square, top = pending.square[np.uint64(_MOST_PENDING + child)], np.uint64(max(size - 1, bottom))
        pending.box[np.uint64(size)], pending.square[np.uint64(size)] = pending.box[top], pending.square[top]
        place = top if pending.square[top] < square else np.uint64(size)
        pending.box[place], pending.square[place], size = FANOUT * (box + 1) + child, square, size + 1
    return size


@inlined
def is_before(a: Hit, b: Hit) -> bool:
    return a.square < b.square or (a.square == b.square and a.item < b.item)


@kernel
def items_near(tree: Tree, lon: float, lat: float, metres: float) -> NDArray[np.int32]:
    """All the items of each leaf that comes within so many metres of a point."""
    centre, limit, pending = from_centre(frame_at(lon, lat)), (metres / EARTH_RADIUS) ** 2, new_pending()
    items, count = np.empty(len(tree.items), np.int32), 0
    pending.box[0], pending.square[0], size = -1, 0.0, 1
    while size:
        box, size = pending.box[size - 1], size - 1
        if box + 1 < len(tree.boxes):
            size = _push_children(tree.boxes, box, centre, limit, pending, size)
            continue
        start = _first_item(tree, box)
        for item in tree.items[start : start + FANOUT]:
            items[count], count = item, count + 1
    return items[:count]
