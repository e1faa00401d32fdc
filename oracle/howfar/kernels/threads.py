"""Running kernels, which release the GIL, on several threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from howfar.kernels.checkpoints import checkpoint
from howfar_model.machine import usable_cores
from howfar_model.options import whole_number

MAX_THREADS = 1024
Item = TypeVar("Item")


def thread_count(threads: int | None) -> int:
    """`threads`, checked, or else the cores that this process may use."""
    return usable_cores() if threads is None else whole_number(threads, "threads", 1, MAX_THREADS)


def in_slices(work: Callable[[slice], None], count: int, size: int, threads: int) -> None:
    """Call `work` on each slice of range(count). Of several errors, the earliest slice's is raised."""
    starts, helpers = iter(range(0, count, size)), min(threads, -(-count // size)) - 1
    if helpers < 1:
        for start in starts:
            if start:  # a server takes a checkpoint as a sign of long work
                checkpoint()
            work(slice(start, start + size))
        return
    errors: dict[int, Exception] = {}

    def take_slices() -> None:
        try:
            for start in starts:
                checkpoint()
                work(slice(start, start + size))
        except Exception as error:
            errors[start] = error
        finally:
            deque(starts, maxlen=0)  # after an error or Ctrl-C, no thread begins another

    # A pool of its own costs a fraction of one slice, and leaves no thread behind to trouble a fork. The
    # caller works too: to wake it after every slice would take a tenth of the time.
    with ThreadPoolExecutor(helpers) as pool:
        for _ in range(helpers):
            pool.submit(take_slices)
        take_slices()
    if errors:
        raise errors[min(errors)]


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, none of them None. A thread makes the next while the caller works on one."""
    with ThreadPoolExecutor(1) as pool:
        item = next(items, None)
        while item is not None:
            coming = pool.submit(next, items, None)
            checkpoint()
            yield item
            item = coming.result()
