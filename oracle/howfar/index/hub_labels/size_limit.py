"""How large labels may be, and how large a sample says that they are."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from howfar.records.column import Packed
from howfar.records.view import BUNCHES, COMPACT
from howfar.tasks.context import OverBudget

_SAMPLED_RUNS, _SAMPLED_RUN = 32, 16
_SAMPLING_ERROR = 1.25


class Bytes(NamedTuple):
    distances: float = 0
    """Without next hops and secondary sums."""
    total: float = 0


@dataclass(frozen=True)
class SizeLimit:
    """For some labels that stand for a whole store, which is `scale` times as large and has more `beside`."""

    limit: Bytes = Bytes(math.inf, math.inf)  # noqa: RUF009
    scale: float = 1
    beside: Bytes = Bytes()  # noqa: RUF009

    def store(self, labels: Bytes) -> Bytes:
        return Bytes(*(size * self.scale + more for size, more in zip(labels, self.beside, strict=True)))

    def is_passed_by(self, labels: Bytes) -> bool:
        return any(size > limit for size, limit in zip(self.store(labels), self.limit, strict=True))

    def check_sample(self, labels: Bytes) -> None:
        """--max-size is kept to the byte when the store is written, so a close call is left until then."""
        store = self.store(labels)
        if store.distances > self.limit.distances or store.total > _SAMPLING_ERROR * self.limit.total:
            raise OverBudget(int(store.total))


def sampled_runs(vertices: int) -> list[range]:
    """Short runs of vertices, evenly spread."""
    if vertices <= _SAMPLED_RUNS * _SAMPLED_RUN:
        return [range(vertices)]
    starts = np.linspace(0, vertices - _SAMPLED_RUN, _SAMPLED_RUNS, dtype=np.int64).tolist()
    return [range(start, start + _SAMPLED_RUN) for start in starts]


def sampled_bytes(pack: Callable[[range], Mapping[str, Packed]], vertices: int) -> Bytes:
    runs = sampled_runs(vertices)
    sizes = [(name, len(each.data) + 4 * len(run)) for run in runs for name, each in pack(run).items()]
    scale = vertices / sum(map(len, runs))
    distances = sum(size for name, size in sizes if name.endswith((BUNCHES, COMPACT)))
    return Bytes(scale * distances, scale * sum(size for _, size in sizes))
