"""The memory of searches, which a thread borrows for the length of a kernel.

It has a cell for each vertex, but a search wipes only those that it has written, and the pages that no search
reaches are never touched. It outlives calls and generations, so a small question pays nothing for its size.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

Scratch = TypeVar("Scratch")
Result = TypeVar("Result")
_HEADROOM = 1.05  # for the vertices that updates add


class ScratchPool(Generic[Scratch]):
    """It holds as many as have been in use at once."""

    def __init__(self, make: Callable[[int], Scratch], wipe: Callable[[Scratch], object]) -> None:
        """`make` takes a number of vertices. `wipe` is for what an interrupted kernel has left."""
        self._make, self._wipe = make, wipe
        self._free: list[tuple[int, Scratch]] = []

    def lend(self, vertices: int, work: Callable[..., Result], *arguments: object) -> Result:
        """`work(scratch, *arguments)`, which must leave it wiped, and return no view of it."""
        try:
            size, scratch = self._free.pop()
        except IndexError:
            size = -1
        if size < vertices:
            scratch = self._make(size := int(vertices * _HEADROOM))
        try:
            result = work(scratch, *arguments)
        except BaseException:
            self._wipe(scratch)
            self._free.append((size, scratch))
            raise
        self._free.append((size, scratch))
        return result
