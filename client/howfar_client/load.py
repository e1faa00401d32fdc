"""Load on a server, and the latency that its callers would see."""

from __future__ import annotations

import itertools
import math
import threading
from array import array
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from howfar_model.errors import HowfarError, InvalidInputError
from howfar_model.options import whole_number
from howfar_model.results import OnProgress, Progress
from howfar_proto.status import kind_of

__all__ = ["NOT_SENT", "LoadResult", "run_load"]

NOT_SENT = "NOT_SENT"
"""Stands for a status, for the calls that were due but still had no free caller when the run ended."""
_GRACE_SECONDS = 1.0
_MAX_SECONDS = 86_400


@dataclass(frozen=True)
class LoadResult:
    """One run. Times are in seconds."""

    seconds: float
    """From the start until the last call ended."""
    due: NDArray[np.float64]
    """For each call that succeeded: when it was due, from the start."""
    latencies: NDArray[np.float64]
    """For each call that succeeded: from when it was due until its reply."""
    errors: dict[str, int]
    """The other calls, by gRPC status."""

    @property
    def calls_per_second(self) -> float:
        """Of those that succeeded."""
        return len(self.latencies) / self.seconds

    def percentile(self, percent: float) -> float:
        """A latency that was seen, and that this share of the calls kept to. NaN if none succeeded."""
        if not len(self.latencies):
            return math.nan
        return float(np.percentile(self.latencies, percent, method="inverted_cdf"))


def run_load(
    call: Callable[[int], object],
    *,
    seconds: float,
    rate: float | None = None,
    callers: int = 32,
    progress: OnProgress | None = None,
) -> LoadResult:
    """Run `call(0)`, `call(1)` and so on from `callers` threads, for `seconds`.

    With a `rate`, call n is due at n / rate however the earlier ones fare, and is timed from then: a stall
    counts against every call that it holds up. Without one, each caller goes flat out.
    """
    if not 0 < seconds <= _MAX_SECONDS:
        raise InvalidInputError(f"--seconds must be above 0 and at most {_MAX_SECONDS}, not {seconds:g}.")
    if rate is not None and not 0 < rate <= 1e9:
        raise InvalidInputError(f"--rate must be a number of calls a second above 0, not {rate:g}.")
    run = _Run(call, seconds, rate)
    with ThreadPoolExecutor(whole_number(callers, "--callers", 1, 4096)) as pool:
        try:
            threads = [pool.submit(run.keep_calling) for _ in range(callers)]
            while wait(threads, timeout=0.25).not_done:
                if progress:
                    progress(Progress("calling", round(1000 * min(run.clock() / seconds, 1)), 1000))
        finally:
            run.stopped.set()
    elapsed = max(run.clock(), seconds)
    times, errors = zip(*(thread.result() for thread in threads), strict=True)
    due, ended = np.concatenate(times).reshape(-1, 2).T
    failed: Counter[str] = sum(errors, Counter())
    if rate is not None:
        failed += Counter({NOT_SENT: run.planned - len(due) - failed.total()})
    return LoadResult(elapsed, due, ended - due, dict(failed.most_common()))


class _Run:
    def __init__(self, call: Callable[[int], object], seconds: float, rate: float | None) -> None:
        self._call, self._rate = call, rate
        self._last_start = seconds + (_GRACE_SECONDS if rate else 0)
        self._numbers = itertools.count()
        self._start = perf_counter()
        self.planned = math.ceil(round(seconds * rate, 6)) if rate else 2**63
        self.stopped = threading.Event()

    def clock(self) -> float:
        return perf_counter() - self._start

    def keep_calling(self) -> tuple[array[float], Counter[str]]:
        """The due and end times of this caller's good calls, in turn, and its errors."""
        times, errors = array("d"), Counter[str]()
        while (number := next(self._numbers)) < self.planned and (now := self.clock()) < self._last_start:
            due = number / self._rate if self._rate else now
            if self.stopped.wait(due - now) if due > now else self.stopped.is_set():
                break
            try:
                self._call(number)
            except HowfarError as error:
                errors[kind_of(error).code.name] += 1
            except BaseException:
                self.stopped.set()
                raise
            else:
                times.extend((due, self.clock()))
        return times, errors
