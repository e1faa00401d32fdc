"""Which of two routes is better: the shorter, and of equal ones that with the smaller secondary sum."""

from __future__ import annotations

from typing import NamedTuple

from howfar.kernels.jit import inlined

FLOAT_TIE = 1 + 1e-12
"""Sums of the same floats in another order must still tie."""
FINEST_STEP = 1e-10
"""Of the longest distance. A lighter arc could hide within a tie."""


class Ties(NamedTuple):
    """For each measure: a sum at most this many times another is as small."""

    distance: float
    secondary: float


def ties_for(integral: bool, secondary_integral: bool) -> Ties:
    return Ties(1.0 if integral else FLOAT_TIE, 1.0 if secondary_integral else FLOAT_TIE)


@inlined
def is_better(distance: float, secondary: float, other: float, other_secondary: float, ties: Ties) -> bool:
    """Strictly. Without secondary weights both their sums are 0, and no route beats one as short."""
    as_short = distance <= other * ties.distance
    return (distance * ties.distance < other) | (as_short & (secondary * ties.secondary < other_secondary))


@inlined
def better(best: tuple[float, float], distance: float, secondary: float, ties: Ties) -> tuple[float, float]:
    return (distance, secondary) if is_better(distance, secondary, best[0], best[1], ties) else best
