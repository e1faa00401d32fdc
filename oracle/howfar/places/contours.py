"""From lines that have a time at each point, to the polygons of the land within a limit.

Land belongs to the nearest line, so a road that is out of reach keeps the land around it out too. The nearest
line is found for each node of a grid, and contourpy traces the outlines.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import EARTH_RADIUS
from howfar.kernels.jit import inlined, kernel
from howfar_model.analysis import GeoJson

Lines = Annotated[NDArray[np.float64], 2]
"""Rows of a straight line's x and y at one end, the same at the other, and the two times. The times are inf
if it is not reached. Where the time is negative, the line is not there."""
Boxes = Annotated[NDArray[np.float64], 2]
"""Rows of the least x and y, and the greatest."""
Nearest = Annotated[NDArray[np.float32], 3]
"""By row and column of a grid: the x and y of the nearest point of a line, in cells, its time, and the square
of its distance."""

CELLS = 400
"""Along the longer side of the area."""
_METRES_A_DEGREE = math.radians(EARTH_RADIUS)
_FINEST, _DECIMALS = 4.0, 7
_CLEARANCE = 0.05
"""No node lies nearer to an outline than about this part of a cell, so that rings never touch."""
_NOWHERE = 1e9


class Plane(NamedTuple):
    """Metres east and north of a point. They are true near it, and straight in degrees everywhere."""

    lon: float
    lat: float
    narrowing: float

    @classmethod
    def at(cls, lon: float, lat: float) -> Plane:
        return cls(lon, lat, max(math.cos(math.radians(lat)), 0.01))

    def degrees(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return points / (_METRES_A_DEGREE * self.narrowing, _METRES_A_DEGREE) + (self.lon, self.lat)


@inlined
def on_plane(plane: Plane, lon: float, lat: float) -> tuple[float, float]:
    east = lon - plane.lon
    east -= 360 * math.floor(east / 360 + 0.5)
    return east * (_METRES_A_DEGREE * plane.narrowing), (lat - plane.lat) * _METRES_A_DEGREE


class Grid:
    """Over a box, and the `margin` around it: the farthest that land may lie from its line."""

    def __init__(self, plane: Plane, box: NDArray[np.float64], margin: float) -> None:
        extent = float((box[2:] - box[:2]).max())
        self._plane, self._cell = plane, max(extent / CELLS, _FINEST)
        self._margin = max(min(margin, extent / 4) / self._cell, 2)  # in cells
        poles = (np.array([-90, 90]) - plane.lat) * _METRES_A_DEGREE
        spare = (2 * self._margin + 2) * self._cell
        self._corner = np.maximum(box[:2] - spare, (-np.inf, poles[0]))
        size = np.minimum(box[2:] + spare, (np.inf, poles[1])) - self._corner
        columns, rows = (size / self._cell).astype(int) + 1
        self._nearest = np.full((rows, columns, 4), _NOWHERE, np.float32)
        self._is_spread = False
        self.centre: list[float] = plane.degrees(self._corner + size / 2).tolist()
        self.radius = math.hypot(size[0] / plane.narrowing, size[1]) / 2
        """Metres from the centre to its farthest point, at most."""

    def draw(self, lines: Lines) -> None:
        """All the lines come before the first outline."""
        left, bottom = self._corner
        _draw(lines, left, bottom, self._cell, self._nearest)

    def outline(self, box: NDArray[np.float64], limit: float, longest: float) -> GeoJson:
        """`box` holds all that is within the limit, and `longest` is the limit of the grid's own box."""
        from contourpy import FillType, contour_generator

        if not self._is_spread:
            _spread(self._nearest)
            self._is_spread = True
        corners = (box.reshape(2, 2) - self._corner) / self._cell + [[-self._margin - 2], [self._margin + 4]]
        (left, bottom), (right, top) = np.maximum(corners, 0).astype(int)
        # About two cells' time, so that an outline crosses a road where the time runs out.
        ramp = max(4 * longest / max(self._nearest.shape), 1e-30)
        heights = _heights(self._nearest, bottom, top, left, right, limit, ramp, self._margin)
        traced = contour_generator(z=heights, name="serial", fill_type=FillType.ChunkCombinedOffsetOffset)
        (points,), (ring_first,), (polygon_first,) = traced.filled(-2, 0)  # type: ignore[misc]
        if points is None or ring_first is None or polygon_first is None:
            return {"type": "MultiPolygon", "coordinates": []}
        degrees = self._plane.degrees((points + np.array([left, bottom])) * self._cell + self._corner)
        rings = _cut(degrees.round(_DECIMALS).tolist(), ring_first.tolist())
        return {"type": "MultiPolygon", "coordinates": _cut(rings, polygon_first.tolist())}


def _cut(items: list[object], first: list[int]) -> list[object]:
    return [items[begin:end] for begin, end in pairwise(first)]


@inlined
def _shares_between(start: float, end: float, low: float, high: float) -> tuple[float, float]:
    """The part of a line along which some number, which runs from `start` to `end`, is from low to high."""
    if start == end:
        return (0.0, 1.0) if low <= start <= high else (1.0, 0.0)
    one, other = (low - start) / (end - start), (high - start) / (end - start)
    return max(min(one, other), 0.0), min(max(one, other), 1.0)


@kernel
def widen_boxes(lines: Lines, limits: NDArray[np.float64], boxes: Boxes) -> None:
    """Each to hold what is within its limit."""
    for i in range(len(lines)):
        x, y, east, north = lines[i, 0], lines[i, 1], lines[i, 2] - lines[i, 0], lines[i, 3] - lines[i, 1]
        for k, limit in enumerate(limits):
            if min(lines[i, 4], lines[i, 5]) > limit:
                continue
            begin, end = 0.0, 1.0
            if min(lines[i, 4], lines[i, 5]) < 0 or max(lines[i, 4], lines[i, 5]) > limit:
                begin, end = _shares_between(lines[i, 4], lines[i, 5], 0.0, limit)
            for share in (begin, end):
                if begin <= end:
                    boxes[k, 0], boxes[k, 2] = (
                        min(boxes[k, 0], x + share * east),
                        max(boxes[k, 2], x + share * east),
                    )
                    boxes[k, 1], boxes[k, 3] = (
                        min(boxes[k, 1], y + share * north),
                        max(boxes[k, 3], y + share * north),
                    )


@kernel
def _draw(lines: Lines, left: float, bottom: float, cell: float, nearest: Nearest) -> None:
    """Points along each line go to the nearest node. Of two lines that coincide, the earlier time counts."""
    right, top, scale = nearest.shape[1] - 1.0, nearest.shape[0] - 1.0, 1 / cell
    for i in range(len(lines)):
        x0, y0 = (lines[i, 0] - left) * scale, (lines[i, 1] - bottom) * scale
        x1, y1 = (lines[i, 2] - left) * scale, (lines[i, 3] - bottom) * scale
        begin, end, start_time, end_time = 0.0, 1.0, lines[i, 4], lines[i, 5]
        if min(x0, x1, y0, y1) < 0 or max(x0, x1) > right or max(y0, y1) > top:
            across, upward = _shares_between(x0, x1, 0.0, right), _shares_between(y0, y1, 0.0, top)
            begin, end = max(across[0], upward[0]), min(across[1], upward[1])
        steps = int(1.2 * (end - begin) * max(abs(x1 - x0), abs(y1 - y0))) + 1
        for step in range(steps + 1 if begin <= end else 0):
            share = begin + (end - begin) * step / steps
            x, y = np.float32(x0 + share * (x1 - x0)), np.float32(y0 + share * (y1 - y0))
            time = start_time + share * (end_time - start_time) if start_time < math.inf else math.inf
            row, column = np.uint32(y + 0.5), np.uint32(x + 0.5)
            square, so_far = np.float32((x - column) ** 2 + (y - row) ** 2), nearest[row, column, 3]
            if time >= 0 and (square < so_far or (square == so_far and time < nearest[row, column, 2])):
                nearest[row, column, 0], nearest[row, column, 1] = x, y
                nearest[row, column, 2], nearest[row, column, 3] = time, square


@inlined
def _offer(nearest: Nearest, row: int, column: int, other_row: int, other_column: int) -> None:
    here, there = (np.uint64(row), np.uint64(column)), (np.uint64(other_row), np.uint64(other_column))
    x, y = nearest[there[0], there[1], 0], nearest[there[0], there[1], 1]
    east, north = x - np.float32(column), y - np.float32(row)
    square = east * east + north * north
    if square < nearest[here[0], here[1], 3]:
        nearest[here[0], here[1], 0], nearest[here[0], here[1], 1] = x, y
        nearest[here[0], here[1], 2], nearest[here[0], here[1], 3] = nearest[there[0], there[1], 2], square


@kernel
def _spread(nearest: Nearest) -> None:
    """Each node takes its neighbours' points if they are nearer, in a sweep up and one down (Danielsson)."""
    rows, columns = nearest.shape[:2]
    for sweep in range(2 * rows - 1):
        row = sweep if sweep < rows else 2 * rows - 2 - sweep
        before = max(row - 1, 0) if sweep < rows else row + 1
        for column in range(columns):
            _offer(nearest, row, column, before, column)
        for column in range(1, columns):
            _offer(nearest, row, column, row, column - 1)
        for column in range(columns - 2, -1, -1):
            _offer(nearest, row, column, row, column + 1)


@kernel
def _heights(
    nearest: Nearest, bottom: int, top: int, left: int, right: int, limit: float, ramp: float, margin: float
) -> Annotated[NDArray[np.float64], 2]:
    """From -1 to 1 for some of the nodes, and below 0 for those inside."""
    some = nearest[bottom:top, left:right]
    heights = np.empty(some.shape[:2])
    for row in range(len(some)):
        for column in range(some.shape[1]):
            late, away = (some[row, column, 2] - limit) / ramp, math.sqrt(some[row, column, 3]) - margin
            height = max(late, away)
            size = min(max(abs(height), _CLEARANCE), 1.0)
            heights[row, column] = size if height > 0 else -size
    return heights
