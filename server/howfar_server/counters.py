"""What a worker counts. It only adds numbers up, and the supervisor turns them into metrics.

Updating a metric would take a one-pair call longer than answering it. No text here comes from a caller.
"""

from __future__ import annotations

import threading
from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple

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


class Snapshot(NamedTuple):
    """The counts since the last snapshot, and the queries being answered now."""

    counts: Counts
    in_flight: int


def count_call(rpc: str, code: str, seconds: float | None) -> None:
    """A call that has ended. It took no seconds if it was turned away."""
    with _lock:
        _counts["requests", rpc, code] += 1
        if seconds is not None:
            _counts["request_duration_seconds", rpc, bisect_left(SECONDS, seconds)] += 1
            _counts["request_duration_seconds", rpc, SUM] += seconds


def count_answered(rpc: str, oracle: str, pairs: int, counted: int = 0) -> None:
    """The size of a request that was answered."""
    with _lock:
        _counts["pairs", oracle] += pairs - counted
        _counts["batch_pairs", rpc, bisect_left(SIZES, pairs)] += 1
        _counts["batch_pairs", rpc, SUM] += pairs


def add(amount: int, *metric_and_labels: str) -> None:
    with _lock:
        _counts[metric_and_labels] += amount


def take(in_flight: int = 0) -> Snapshot:
    with _lock:
        counts = dict(_counts)
        _counts.clear()
    return Snapshot(counts, in_flight)
