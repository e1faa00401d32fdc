"""Paths, as users get them and as they travel in bulk."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
        first, line_first = self.first.tolist(), self.line_first.tolist()
        return [
            Path(
                self.ids[first[i] : first[i + 1]],  # type: ignore[arg-type]
                length,
                None if self.line is None else self.line[line_first[i] : line_first[i + 1]],
                {measures[0]: length, measures[1]: secondaries[i]} if measures else {},
            )
            if length < math.inf
            else None
            for i, length in enumerate(lengths)
        ]
