"""Which of two routes is better: the shorter, and of equally short ones that with the smaller second sum."""

from __future__ import annotations

from typing import NamedTuple

from howfar.kernels.jit import inlined

FLOAT_TIE = 1 + 1e-12
"""Sums of the same floats in another order must still tie."""


class Ties(NamedTuple):
    """For each measure: a sum at most this many times another is as small."""

    distance: float
    second: float


def ties_for(integral: bool, second_integral: bool) -> Ties:
    return Ties(1.0 if integral else FLOAT_TIE, 1.0 if second_integral else FLOAT_TIE)


@inlined
def is_better(distance: float, second: float, other: float, other_second: float, ties: Ties) -> bool:
    """Strictly. Without a second measure both seconds are 0, and no route is better than one as short."""
    as_short = distance <= other * ties.distance
    return (distance * ties.distance < other) | (as_short & (second * ties.second < other_second))
