"""The ε-comb: a short sorted list that holds every value that refine_dist can try, side by side."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray


def step_limit(alpha: float, e: float) -> int:
    """T: the steps of 1 + e that take a (1 + e)·alpha·k estimate down to k/2 times the distance."""
    return math.ceil(math.log(2 * alpha * (1 + e)) / math.log(1 + e))


def comb(values: NDArray[np.float64], e: float) -> NDArray[np.float64]:
    """The paper's comb_ε(S), ascending: each value has one tooth less than a factor of 1 + e above it."""
    teeth: list[float] = []
    for value in np.unique(values)[::-1].tolist():
        if not teeth:
            teeth.append(value)
        elif value < teeth[-1]:
            teeth.append(min(value, teeth[-1] / (1 + e)))
    return np.array(teeth[::-1], np.float64)


def comb_of_estimates(estimates: NDArray[np.float64], e: float, steps: int) -> NDArray[np.float64]:
    """D_ε: the comb of the coarse estimates, each with the `steps` values below it.

    These come from the same repeated division as the teeth. Rounding is monotone, so in floats too the tooth
    of an estimate has `steps` teeth below it, each exactly one division apart.
    """
    chains = np.full((len(estimates), steps + 1), 1 + e)
    chains[:, 0] = estimates
    return comb(np.divide.accumulate(chains, axis=1).ravel(), e)
