"""Noticing when the machine itself stands still, as a shared or virtual one does.

On each core a witness does nothing but sleep and look at the clock. It shares no lock and no interpreter with
a server or its callers, and a sleeper gets its core within a time slice however busy they are.
"""

from __future__ import annotations

import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

STALL = 0.015
"""Seconds by which a witness must oversleep."""
_NAP = 0.002


@contextmanager
def witnessed() -> Iterator[list[tuple[float, float]]]:
    """Afterwards, the list has the start and end of each stall, by `time.perf_counter`."""
    stalls: list[tuple[float, float]] = []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        witnesses = [
            stack.enter_context(subprocess.Popen([sys.executable, "-P", __file__, str(core)], **pipes))
            for core in os.sched_getaffinity(0)
        ]
        yield stalls
        for witness in witnesses:
            times = list(map(float, witness.communicate()[0].split()))
            stalls += zip(times[::2], times[1::2], strict=True)


def _watch(core: int) -> None:
    os.sched_setaffinity(0, [core])
    times, before = [], time.perf_counter()
    while not select.select([sys.stdin], [], [], _NAP)[0]:
        if (now := time.perf_counter()) - before > _NAP + STALL:
            times += before, now
        before = now
    print(*times)


if __name__ == "__main__":
    _watch(int(sys.argv[1]))
