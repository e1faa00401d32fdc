"""Paths, as users get them and as they travel in bulk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.queries import IdArray
from howfar_model.results import Path


class PathArrays(NamedTuple):
    """Path i has the ids `first[i]:first[i + 1]`. Its length is inf or NaN if there is none."""

    lengths: NDArray[np.float64]
    secondaries: NDArray[np.float64] | None
    """The sums of the secondary measure."""
    first: NDArray[np.int64]
    ids: IdArray
    line_first: NDArray[np.int64]
    line: NDArray[np.float64] | None
    """Rows of longitude and latitude."""

    def paths(self, measures: Sequence[str]) -> list[Path | None]:
        lengths = self.lengths.tolist()
        secondaries = lengths if self.secondaries is None else self.secondaries.tolist()
        spans = (pairwise(each.tolist()) for each in (self.first, self.line_first))
        return [
            Path(
                self.ids[start:stop],  # type: ignore[arg-type]
                length,
                None if self.line is None else self.line[line_start:line_stop],
                dict(zip(measures, (length, secondary), strict=False)),
            )
            if length < math.inf
            else None
            for length, secondary, (start, stop), (line_start, line_stop) in zip(
                lengths, secondaries, *spans, strict=True
            )
        ]
