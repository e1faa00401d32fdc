"""The secondary sums of a bunch: one for each cell of its row, and then one for each slot of its table.

They have a column of their own, so that a query for distances never reads them.
"""

from __future__ import annotations

from typing import NamedTuple

from howfar.kernels.jit import inlined
from howfar.records.column import Column, record_at
from howfar.records.distances import load_distance


class Secondaries(NamedTuple):
    """The width is 0 in a store without a secondary measure."""

    column: Column
    width: int


class Sums(NamedTuple):
    """The secondary sums of one record."""

    address: int
    width: int


@inlined
def sums_of(secondaries: Secondaries, vertex: int) -> Sums:
    return Sums(record_at(secondaries.column, vertex).address if secondaries.width else 0, secondaries.width)


@inlined
def secondary_at(sums: Sums, position: int) -> float:
    """Slots are counted on from the cells. Without a secondary measure every sum is 0."""
    return load_distance(sums.address + sums.width * position, sums.width) if sums.width else 0.0
