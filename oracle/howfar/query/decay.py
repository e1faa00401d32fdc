"""How much of a site's value counts at some distance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from howfar.index.protocol import Distances
from howfar.kernels.jit import inlined
from howfar_model.analysis import DECAYS
from howfar_model.queries import as_radius

_FLAT, _LINEAR, _EXPONENTIAL, _INVERSE = range(len(DECAYS))


class Curve(NamedTuple):
    decay: int
    """A position in DECAYS."""
    limit: float
    """The longest distance that counts. It is finite."""
    scale: float
    """What a distance is multiplied by, before the decay is applied to it."""

    @classmethod
    def of(cls, decay: str, within: float | None, tie: float) -> Curve:
        """With `tie`, a sum of floats that only rounding sets apart from the limit counts too."""
        radius = as_radius(within)
        limit = min(radius * tie, np.finfo(float).max)
        scale = 1 / radius if radius and decay != "inverse" else 1.0
        return cls(DECAYS.index(decay), float(limit), scale)

    def in_whole_parts(self, unit: float) -> Curve:
        """For distances in a store's units, which divided by `unit` are those of its answers."""
        if unit == 1:
            return self
        limit = float(round(min(self.limit, 2.0**53) * unit))
        return Curve(self.decay, limit - (limit / unit > self.limit), self.scale / unit)


@inlined
def to_shares(curve: Curve, cells: Distances, count: int) -> None:
    """Put its share in place of so many distances. Each decay has a loop of its own, to be vectorised."""
    decay, limit, scale = curve
    if decay == _FLAT:
        for i in range(np.uint64(count)):
            cells[i] = 1.0 if cells[i] <= limit else 0.0
    elif decay == _LINEAR:
        for i in range(np.uint64(count)):
            cells[i] = 1 - cells[i] * scale if (cells[i] <= limit) & (cells[i] * scale < 1) else 0.0
    elif decay == _EXPONENTIAL:
        for i in range(np.uint64(count)):
            cells[i] = math.exp(-cells[i] * scale) if cells[i] <= limit else 0.0
    else:
        for i in range(np.uint64(count)):
            cells[i] = 1 / (cells[i] * scale) if (cells[i] <= limit) & (cells[i] > 0) else 0.0
