"""Running one step in a fresh process, whose peak memory is then the step's own."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Outcome(NamedTuple):
    result: Any
    seconds: float
    """The call, with whatever it imports."""
    peak_bytes: int


def isolated(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Outcome:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, function, arguments, keywords).result()


def measured(function: Callable[..., Any], arguments: tuple, keywords: dict) -> Outcome:
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return Outcome(result, time.perf_counter() - start, peak_bytes())


def peak_bytes() -> int:
    if sys.platform == "linux":  # ru_maxrss would start from the parent's size
        status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return int(status["VmHWM"].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _build(graph: Path, store: Path, options: dict) -> Any:
    import howfar

    with howfar.build(graph, store, **options) as oracle:
        return oracle.info


def timed_build(graph: Path, store: Path, **options: Any) -> Outcome:
    """From the file to a published store, with imports and cached kernels. The result is its Info."""
    return isolated(_build, graph, store, options)


class Built(NamedTuple):
    info: Any
    cpu_seconds: float
    seconds: float
    peak_bytes: int


def _build_and_cost(graph: Path, store: Path, options: dict) -> tuple[Any, float]:
    return _build(graph, store, options), time.process_time()


def costed_build(graph: Path, store: Path, where: Callable[..., Outcome] = isolated, **options: Any) -> Built:
    """As `timed_build`, with the CPU time too. `where` may be the release's `isolated`."""
    result, seconds, peak = where(_build_and_cost, graph, store, options)
    return Built(*result, seconds, peak)
