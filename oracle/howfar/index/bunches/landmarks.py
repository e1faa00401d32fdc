"""Distances to many landmarks of an unweighted graph, in two bits each.

Landmarks come in groups of 64. In a small world a vertex is about equally far from all of a group, and only
the nearer ones lie on its shortest paths. So it keeps its distance to the nearest, the *base*, and knows the
others only if they are at most two edges farther.

    close   an int64 for each group: a bit for each landmark at the base or 1 beyond
    even    the same for those at the base or 2 beyond
    bases   a byte for each group

Vertices of small components have an empty record. With paths, a record of next hops goes on with

    choices     planes, the lowest bit first, each an int64 for each group: a neighbour's number from 1, or 0
    neighbours  uint32 each
    counts      uint32 neighbours, uint32 groups
"""

from __future__ import annotations

import math

from howfar.index.bunches.hops import AT_HUB
from howfar.index.bunches.layout import IN_ROW
from howfar.kernels.jit import inlined
from howfar.kernels.memory import highest_bit, load_i64, load_u8, load_u32
from howfar.records.column import Record

GROUP = 64
GROUP_BYTES = 17
LARGEST_BASE = 255
LANDMARK = IN_ROW + 2**30
"""As a hub, landmark i is this plus i."""
_UNKNOWN = 2**10


@inlined
def _group(record: Record, group: int) -> tuple[int, int, int, int]:
    """The base, and the landmarks that are at most 0, 1 and 2 beyond it."""
    groups = record.size // GROUP_BYTES
    close, even = load_i64(record.address + 8 * group), load_i64(record.address + 8 * (groups + group))
    return load_u8(record.address + 16 * groups + group), close & even, close, close | even


@inlined
def through_landmarks(u: Record, v: Record) -> float:
    """The shortest route through any landmark that two vertices of one component both know."""
    best = _UNKNOWN
    for group in range(u.size // GROUP_BYTES):  # without a branch, so that it runs in vectors
        (u_base, u0, u1, u2), (v_base, v0, v1, v2) = _group(u, group), _group(v, group)
        beyond = (
            (u0 & v0 == 0)
            + (u0 & v1 | u1 & v0 == 0)
            + (u0 & v2 | u1 & v1 | u2 & v0 == 0)
            + (u1 & v2 | u2 & v1 == 0)
            + (u2 & v2 == 0) * _UNKNOWN
        )
        best = min(best, u_base + v_base + beyond)
    return float(best) if best < _UNKNOWN else math.inf


@inlined
def _distance_to(record: Record, landmark: int) -> int:
    base, at_base, close, known = _group(record, landmark // GROUP)
    bit = landmark % GROUP
    return base + 2 - (close >> bit & 1) - (at_base >> bit & 1) if known >> bit & 1 else _UNKNOWN


@inlined
def landmark_between(u: Record, v: Record, distance: float) -> int:
    """The hub that gives `through_landmarks`."""
    landmark = 0
    while _distance_to(u, landmark) + _distance_to(v, landmark) != distance:
        landmark += 1
    return LANDMARK + landmark


@inlined
def hop_to_landmark(hops: Record, hub: int) -> int:
    """The next vertex, or AT_HUB. A number that the record has no landmark for gives AT_HUB too."""
    counts, landmark = hops.address + hops.size - 8, hub - LANDMARK
    degree, groups = load_u32(counts), load_u32(counts + 4)
    planes, neighbours = highest_bit(degree) + 1, counts - 4 * degree
    word, choice = neighbours - 8 * groups * planes + 8 * (landmark // GROUP), 0
    if word < hops.address or landmark >= GROUP * groups:
        return AT_HUB
    for plane in range(planes):
        choice |= (load_i64(word + 8 * groups * plane) >> landmark % GROUP & 1) << plane
    return load_u32(neighbours + 4 * (choice - 1)) if 0 < choice <= degree else AT_HUB
