"""What memory allows: random cache lines from a mapped column, prefetched as the query kernels do."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

import howfar
from bench.harness import PAIRS
from bench.timing import Round, timed
from howfar.kernels.jit import kernel
from howfar.kernels.memory import LINE, load_u32, prefetch_bytes
from howfar.records.column import Column, record_at

_AHEAD = 32


@kernel
def _record_starts(column: Column, vertices: NDArray[np.int64]) -> NDArray[np.int64]:
    starts = np.empty(len(vertices), np.int64)
    for i in range(len(vertices)):
        starts[i] = record_at(column, vertices[i]).address
    return starts


@kernel
def _touch(starts: NDArray[np.int64], lines: int) -> int:
    total = 0
    for i in range(len(starts) - _AHEAD):
        prefetch_bytes(starts[i + _AHEAD], lines * LINE)
        for line in range(lines):
            total += load_u32(starts[i] + line * LINE)
    return total


def touching(oracle: howfar.Oracle, lines: int, column: str = "bunches") -> Round:
    """Nanoseconds to read this many lines from each of two random records, whose addresses are known."""
    vertices = np.random.default_rng(0).integers(oracle.info.vertices, size=2 * PAIRS)
    starts = _record_starts(oracle._open_engine().view.column(column), vertices)
    return timed(lambda: _touch(starts, lines), PAIRS)
