"""Timing on a machine whose speed changes from minute to minute: whatever is compared takes turns."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

Name = TypeVar("Name")
Round = Callable[[], float]
"""Does some work once, and returns what that took."""

TURNS = 12


def timed(call: Callable[[], object], items: float = 1e9) -> Round:
    """A round that gives the nanoseconds for each of so many items, and by default the seconds in all."""

    def run() -> float:
        start = time.perf_counter()
        call()
        return (time.perf_counter() - start) * 1e9 / items

    return run


def in_turns(rounds: Mapping[Name, Round], turns: int = TURNS, in_a_row: int = 2) -> dict[Name, float]:
    """The best time of each. Of two rounds in a row, the second finds the caches as the first left them."""
    times: dict[Name, list[float]] = {name: [] for name in rounds}
    for _ in range(turns):
        for name, run in rounds.items():
            times[name] += [run() for _ in range(in_a_row)]
    return {name: min(each) for name, each in times.items()}


def best_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The fastest of several calls, after one that warms the kernels and the pages."""
    call()
    return min(timed(call)() for _ in range(repeats))
