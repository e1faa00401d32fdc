"""A few hubs, with every vertex's distances to and from them (Farhan, Wang, Lin and McKay, 2019).

The rows give the shortest route that passes a landmark, and often prove that there is no route at all. So a
search may leave the landmarks out, with all their arcs, and stop at that length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.kernels.jit import inlined
from howfar.kernels.memory import address_of, load_f64, load_i64, load_u32, prefetch
from howfar.records.distances import FLOAT_WIDTH, scan_rows
from howfar_storage.arrays import Arrays
from howfar_storage.manifest import array_file

LANDMARKS_FILE = array_file("landmarks")
MOST_LANDMARKS = 16


class Landmarks(NamedTuple):
    """Addresses. A vertex's two rows lie side by side, and are one if the graph is undirected."""

    vertices: int
    size: int
    outward: int
    """The row of vertex 0's distances to the landmarks."""
    inward: int
    """And from them."""
    stride: int
    width: int

    def reversed(self) -> Landmarks:
        """Those of the graph with its arcs turned round."""
        return self._replace(outward=self.inward, inward=self.outward)


def stored_landmarks(arrays: Arrays, directed: bool) -> Landmarks:
    size, rows, width = len(arrays["vertices"]), address_of(arrays["rows"]), arrays["rows"].itemsize
    inward = rows + directed * size * width
    return Landmarks(address_of(arrays["vertices"]), size, rows, inward, (1 + directed) * size * width, width)


@inlined
def landmark_at(landmarks: Landmarks, number: int) -> int:
    return load_u32(landmarks.vertices + 4 * number)


@inlined
def prefetch_rows(landmarks: Landmarks, vertex: int) -> None:
    prefetch(landmarks.outward + landmarks.stride * vertex)


@inlined
def via_landmarks(landmarks: Landmarks, u: int, v: int) -> float:
    """The length of the shortest route from u to v that passes a landmark."""
    _, size, outward, inward, stride, width = landmarks
    return scan_rows(outward + stride * u, inward + stride * v, size, width)[0] if size else math.inf


@inlined
def rules_out(landmarks: Landmarks, u: int, v: int) -> bool:
    """There is no route if a landmark reaches u and not v, or is reached from v and not from u."""
    _, size, outward, inward, stride, width = landmarks
    if width == FLOAT_WIDTH:
        for cell in range(0, size * width, width):
            at_u, at_v = stride * u + cell, stride * v + cell
            if load_f64(inward + at_u) < math.inf == load_f64(inward + at_v):
                return True
            if load_f64(outward + at_v) < math.inf == load_f64(outward + at_u):
                return True
        return False
    # Only a hole has its highest bit set, so eight bytes of cells are compared at once.
    highest, proofs = (
        0x0101010101010101 if width == 1 else 0x0100010001000100 if width == 2 else 2**56 + 2**24,
        0,
    )
    for cell in range(0, size * width, 8):
        at_u, at_v = stride * u + cell, stride * v + cell
        holes = ~load_i64(inward + at_u) & load_i64(inward + at_v) | ~load_i64(outward + at_v) & load_i64(
            outward + at_u
        )
        proofs |= holes >> 7 & highest >> 8 * max(cell + 8 - size * width, 0)
    return proofs != 0
