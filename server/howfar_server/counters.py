"""What a worker counts. It only adds numbers up, and the supervisor turns them into metrics.

Updating a metric would take a one-pair call longer than answering it. No text here comes from a caller.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

K = TypeVar("K")

SECONDS = (
    *(0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005),
    *(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
SIZES = tuple(10**power for power in range(10))
"""The upper ends of the histograms' buckets."""
SUM = -1
"""In place of a bucket: the sum of all that a histogram has seen."""

Counts = dict[tuple[str | int, ...], float]
"""By a metric's name, then its labels, and for a histogram the bucket."""

_counts: Counts = defaultdict(int)
_lock = threading.Lock()
# A call only appends to these, which needs no lock. Sorting them into buckets is cheaper for many at once.
_seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
_sizes: dict[tuple[str, str | None], list[float]] = defaultdict(list)


class Snapshot(NamedTuple):
    """The counts since the last snapshot, and the queries being answered now."""

    counts: Counts
    in_flight: int


def count_call(rpc: str, code: str, seconds: float | None) -> None:
    """A call that has ended. It took no seconds if it was turned away."""
    if seconds is None:
        add(1, "requests", rpc, code)
    else:
        _seconds[rpc, code].append(seconds)


def count_answered(rpc: str, oracle: str | None, pairs: int) -> None:
    """The size of a request that was answered. Without an oracle, its pairs are added to no total."""
    _sizes[rpc, oracle].append(pairs)


def add(amount: int, *metric_and_labels: str) -> None:
    with _lock:
        _counts[metric_and_labels] += amount


def take(in_flight: int = 0) -> Snapshot:
    with _lock:
        for (rpc, code), seconds in _drained(_seconds):
            _counts["requests", rpc, code] += len(seconds)
            _fill("request_duration_seconds", rpc, SECONDS, seconds)
        for (rpc, oracle), sizes in _drained(_sizes):
            if oracle:
                _counts["pairs", oracle] += sum(sizes)
            _fill("batch_pairs", rpc, SIZES, sizes)
        counts = dict(_counts)
        _counts.clear()
    return Snapshot(counts, in_flight)


def _drained(lists: dict[K, list[float]]) -> Iterator[tuple[K, list[float]]]:
    """Values that are appended meanwhile stay for the next time."""
    for key, values in lists.copy().items():
        if taken := values.copy():
            del values[: len(taken)]
            yield key, taken


def _fill(histogram: str, rpc: str, ends: Sequence[float], values: list[float]) -> None:
    _counts[histogram, rpc, SUM] += sum(values)
    for bucket, count in enumerate(np.bincount(np.searchsorted(ends, values)).tolist()):
        _counts[histogram, rpc, bucket] += count
