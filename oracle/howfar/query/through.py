"""Routes that leave each stop in the direction in which they reached it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import CLOSED
from howfar.places.approaches import BACKWARD, EITHER, FORWARD
from howfar.places.spatial_index import SnappedPoints, StreetIndex
from howfar.places.streets import BARRED


def without_turning(
    streets: StreetIndex,
    stops: SnappedPoints,
    distances: Callable[[SnappedPoints, SnappedPoints], NDArray[np.float64]],
) -> SnappedPoints:
    """The stops, with the directions that make the whole route shortest: Viterbi's method."""
    passings, first = _passings(streets, stops)
    choices = [np.arange(*each) for each in pairwise(first)]
    tails = np.concatenate([before.repeat(len(after)) for before, after in pairwise(choices)])
    heads = np.concatenate([np.tile(after, len(before)) for before, after in pairwise(choices)])
    legs, start = distances(passings.part(tails), passings.part(heads)), 0
    least, came_from = np.zeros(1), []
    for after in choices[1:]:
        sums = least[:, None] + legs[start : (start := start + len(least) * len(after))].reshape(
            -1, len(after)
        )
        least = sums.min(axis=0)
        came_from.append(sums.argmin(axis=0))
    chosen = [0]
    for best in reversed(came_from):
        chosen.append(best[chosen[-1]])
    return passings.part(np.array(first[:-1]) + chosen[::-1])


def _passings(streets: StreetIndex, stops: SnappedPoints) -> tuple[SnappedPoints, list[int]]:
    """Each stop once for each way to pass it, and where those of each start. The two ends stay as they are.

    A junction is passed at the end of any road that leads there.
    """
    segments, connections = streets.segments, streets.connections
    ways: list[tuple[int, int, int, float]] = []
    first = [0]
    for at, (location, snap) in enumerate(zip(stops.locations.tolist(), stops.snaps, strict=True)):
        here = (at, snap["item"], snap["directions"], snap["share"])
        if at in (0, len(stops.locations) - 1) or snap["directions"] != EITHER:
            ways.append(here)
        elif location >> BARRED:
            is_open = segments.cost[2 * (location % 2**BARRED) :][:2] != CLOSED
            ways += [
                (at, snap["item"], 1 << each, snap["share"]) for each in np.flatnonzero(is_open).tolist()
            ]
        else:
            away = connections.leaving[slice(*connections.leaving_first[location : location + 2])].tolist()
            ways += [
                (at, segments.shape_first[(each >> 1) + 1] - 2, FORWARD, 1.0)
                if each & 1
                else (at, segments.shape_first[each >> 1], BACKWARD, 0.0)
                for each in away
                if segments.cost[each ^ 1] != CLOSED
            ]
        if len(ways) == first[-1]:  # no road leads there
            ways.append(here)
        first.append(len(ways))
    owners, *fields = zip(*ways, strict=True)
    snaps = stops.snaps[list(owners)]
    snaps["item"], snaps["directions"], snaps["share"] = fields
    return streets.located(snaps), first
