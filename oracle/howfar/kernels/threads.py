"""Running kernels, which release the GIL, on several threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from howfar_model.options import whole_number

MAX_THREADS = 1024
Item = TypeVar("Item")


def thread_count(threads: int | None) -> int:
    """`threads`, checked, or else the cores that this process may use."""
    if threads is not None:
        return whole_number(threads, "threads", 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_slices(work: Callable[[slice], None], count: int, size: int, threads: int) -> None:
    """Call `work` on each slice of range(count). Of several errors, the earliest slice's is raised."""
    slices = [slice(start, start + size) for start in range(0, count, size)]
    if threads == 1 or len(slices) < 2:
        for each in slices:
            work(each)
        return
    # A pool of its own costs a fraction of one slice, and leaves no thread behind to trouble a fork.
    with ThreadPoolExecutor(min(threads, len(slices))) as pool:
        for _ in pool.map(work, slices):
            pass


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, none of them None. A thread makes the next while the caller works on one."""
    with ThreadPoolExecutor(1) as pool:
        item = next(items, None)
        while item is not None:
            coming = pool.submit(next, items, None)
            yield item
            item = coming.result()
