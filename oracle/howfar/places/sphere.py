"""Geometry on the unit sphere, which has no seam at the 180th meridian and no trouble at the poles."""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.graph.geometry import DEGREE, EARTH_RADIUS
from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_f64, load_u32

_RADIAN = math.pi / 180
_LEAST_ERROR = 1e-12
_SMALL_ANGLE = 2**-7
"""Below this, three terms of a series are as good as the library's sine, and several times as quick."""


class Nodes(NamedTuple):
    """Rows of longitude and latitude: float64 degrees, or `whole` int32 parts of a degree."""

    address: int
    whole: bool


class Vector(NamedTuple):
    x: float
    y: float
    z: float


class Frame(NamedTuple):
    """The sphere as seen from one point on it: x is east, y is north, and z is up."""

    lon: float
    lat: float
    sin_lat: float
    cos_lat: float


@inlined
def node_at(nodes: Nodes, row: int) -> tuple[float, float]:
    if nodes.whole:
        return _signed(nodes.address + 8 * row) / DEGREE, _signed(nodes.address + 8 * row + 4) / DEGREE
    return load_f64(nodes.address + 16 * row), load_f64(nodes.address + 16 * row + 8)


@inlined
def _signed(address: int) -> int:
    return (load_u32(address) ^ 2**31) - 2**31


@inlined
def frame_at(lon: float, lat: float) -> Frame:
    return Frame(lon, lat, math.sin(lat * _RADIAN), math.cos(lat * _RADIAN))


@inlined
def from_centre(frame: Frame) -> Vector:
    """The frame's own point, from the centre of the sphere."""
    lon = frame.lon * _RADIAN
    return Vector(frame.cos_lat * math.cos(lon), frame.cos_lat * math.sin(lon), frame.sin_lat)


@inlined
def _sine_and_versine(degrees: float) -> tuple[float, float]:
    angle = degrees * _RADIAN
    square = angle * angle
    if square < _SMALL_ANGLE**2:
        return (
            angle * (1 - square * (1 / 6 - square * (1 / 120))),
            square * (1 / 2 - square * (1 / 24 - square * (1 / 720))),
        )
    return math.sin(angle), 2 * math.sin(angle / 2) ** 2


@inlined
def seen_from(frame: Frame, nodes: Nodes, row: int) -> Vector:
    lon, lat = node_at(nodes, row)
    sin_east, versine_east = _sine_and_versine(lon - frame.lon)
    sin_north, versine_north = _sine_and_versine(lat - frame.lat)
    cos_lat = frame.cos_lat * (1 - versine_north) - frame.sin_lat * sin_north
    return Vector(
        cos_lat * sin_east,
        sin_north + frame.sin_lat * cos_lat * versine_east,
        -versine_north - frame.cos_lat * cos_lat * versine_east,
    )


@inlined
def degrees_of(frame: Frame, seen: Vector) -> tuple[float, float]:
    """The inverse of `seen_from`. A vector that ends below the surface stands for the point above it."""
    outwards = (1 + seen.z) * frame.cos_lat - seen.y * frame.sin_lat
    northwards = (1 + seen.z) * frame.sin_lat + seen.y * frame.cos_lat
    lon = frame.lon + math.atan2(seen.x, outwards) / _RADIAN
    lat = math.atan2(northwards, math.sqrt(outwards**2 + seen.x**2)) / _RADIAN
    return lon - 360 * ((lon > 180) - (lon < -180)), lat


@inlined
def metres_to(seen: Vector) -> float:
    """Along the surface, from the frame's point."""
    return EARTH_RADIUS * math.atan2(math.sqrt(seen.x**2 + seen.y**2), 1 + seen.z)


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return Vector(a.x - b.x, a.y - b.y, a.z - b.z)


@inlined
def closest_between(a: Vector, b: Vector) -> tuple[Vector, float]:
    """The point of a node pair that is closest to the frame's own, and its share of the way from a to b."""
    back = minus(a, b)
    share = min(max(dot(a, back) / max(dot(back, back), 1e-300), 0.0), 1.0)
    return Vector(a.x - share * back.x, a.y - share * back.y, a.z - share * back.z), share


@inlined
def _on_flat_map(frame: Frame, nodes: Nodes, row: int) -> tuple[float, float]:
    """Radians east and north of the frame's point."""
    if nodes.whole:  # without the division, which only an exact result needs
        address = nodes.address + 8 * row
        lon, lat = _signed(address) * (1 / DEGREE), _signed(address + 4) * (1 / DEGREE)
    else:
        lon, lat = node_at(nodes, row)
    return (lon - frame.lon) * (_RADIAN * frame.cos_lat), (lat - frame.lat) * _RADIAN


@inlined
def may_lie_within(frame: Frame, nodes: Nodes, row: int, other: int, reach: float) -> bool:
    """A quick look at the box around two nodes on a flat map, which errs by the square of their distance."""
    (x, y), (other_x, other_y) = _on_flat_map(frame, nodes, row), _on_flat_map(frame, nodes, other)
    east, north = abs(x + other_x) - abs(x - other_x), abs(y + other_y) - abs(y - other_y)
    error = 2 * (x * x + y * y + other_x * other_x + other_y * other_y) * (1 / frame.cos_lat) + _LEAST_ERROR
    return (east + abs(east)) ** 2 + (north + abs(north)) ** 2 <= 16 * (reach + error) ** 2
