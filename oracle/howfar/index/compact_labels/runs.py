"""The paths of a compact store, as *runs*: the vertices along a link, without the one that it starts from.

Each is a uint32, and the last of a run has LAST added.

The hops of a compact label are a byte for each entry, and then runs. The byte says which run leads on towards
the entry's hub, to a vertex whose label has that hub too. It is NO_RUN at the hub.

The next hops of the core (index/bunches/hops.py) follow links too. So each core vertex has a record of the
runs that leave it, whose last vertices go by their number in the core.
"""

from __future__ import annotations

from typing import NamedTuple

from howfar.kernels.jit import inlined
from howfar.kernels.memory import load_u32
from howfar.records.column import Record

LAST = 2**31
NO_RUN = 255


class Run(NamedTuple):
    """`address` is 0 for one that is not there, which only damage explains."""

    address: int
    length: int
    end: int


@inlined
def _run_at(address: int, stop: int) -> Run:
    last = address
    while last < stop and load_u32(last) < LAST:
        last += 4
    return Run(address, (last - address) // 4 + 1, load_u32(last) - LAST) if last < stop else Run(0, 0, -1)


@inlined
def nth_run(record: Record, start: int, number: int) -> Run:
    """The runs begin `start` bytes into the record."""
    run = Run(record.address + start, 0, -1)
    while number >= 0 and run.address:
        run, number = _run_at(run.address + 4 * run.length, record.address + record.size), number - 1
    return run


@inlined
def run_to(record: Record, end: int) -> Run:
    run = Run(record.address, 0, -1)
    while run.end != end and run.address:
        run = _run_at(run.address + 4 * run.length, record.address + record.size)
    return run
