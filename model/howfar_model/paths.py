"""Paths, as users get them and as they travel in bulk."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.queries import IdArray
from howfar_model.results import Path


class MapIds(NamedTuple):
    """OpenStreetMap's ids of what some paths pass, in lists that lie end to end."""

    node_first: NDArray[np.int64]
    nodes: NDArray[np.int64]
    way_first: NDArray[np.int64] | None
    ways: NDArray[np.int64] | None
    """None in a store that an older release built."""


class _LazyMapIds:
    """Finds those of all the paths when one of them is first asked."""

    __slots__ = ("_ids",)

    def __init__(self, find: Callable[[], MapIds]) -> None:
        self._ids: MapIds | Callable[[], MapIds] = find

    def of(self, path: int, kind: str) -> list[int] | None:
        if callable(ids := self._ids):
            self._ids = ids = ids()
        first, values = (ids.node_first, ids.nodes) if kind == "nodes" else (ids.way_first, ids.ways)
        return None if first is None or values is None else values[first[path] : first[path + 1]].tolist()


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
    map_ids: Callable[[], MapIds] | None = None
    """Only those who ask for them wait for them."""

    def found_map_ids(self, wanted: bool) -> PathArrays:
        """With them found at once, or else without them."""
        ids = self.map_ids() if wanted and self.map_ids else None
        return self._replace(map_ids=None if ids is None else lambda: ids)

    def paths(self, measures: Sequence[str]) -> list[Path | None]:
        lengths = self.lengths.tolist()
        secondaries = lengths if self.secondaries is None else self.secondaries.tolist()
        first, line_first = self.first.tolist(), self.line_first.tolist()
        found = [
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
        give_map_ids(found, self.map_ids)
        return found


def give_map_ids(paths: Sequence[Path | None], find: Callable[[], MapIds] | None) -> None:
    if find:
        lazy = _LazyMapIds(find)
        for position, path in enumerate(paths):
            if path is not None:
                vars(path)["_map_ids"] = lazy, position
