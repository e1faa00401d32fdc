"""Which of two routes is better: the shorter, and of equally short ones that with the smaller second sum."""

from __future__ import annotations

from howfar.kernels.jit import inlined

_FLOAT_TIE = 1 + 1e-12
"""Sums of the same floats in another order must still tie."""


def tie_factor(integral: bool) -> float:
    """A distance at most this many times another is as short."""
    return 1.0 if integral else _FLOAT_TIE


@inlined
def is_better(distance: float, second: float, other: float, other_second: float, tie: float) -> bool:
    """Strictly. Without a second measure both seconds are 0, and no route is better than one as short."""
    return (distance * tie < other) | ((distance <= other * tie) & (second * tie < other_second))
