"""A generation as the kernels see it: the blocks that are mapped. sharding/view.py adds the others."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.geometry import STREET_UNITS
from howfar.graph.graph import Vertices
from howfar.graph.ties import ties_for
from howfar.kernels.memory import address_of
from howfar.records.column import Column
from howfar_storage.generation import Generation

BUNCHES, HOPS, SECONDARY, COMPACT, RUNS = "bunches", "hops", "seconds", "compact", "runs"
"""Stores hold these names: "seconds" are secondary sums, and "runs" the core's shortcuts, unpacked."""
LANDMARKS = "landmarks"
NO_HUB = -1
_NOTHING_FETCHED = np.array([[-1, 0, 0]], np.int64)
Bound = TypeVar("Bound")


class Need(NamedTuple):
    """The records that a kernel is about to read. Negative vertices are skipped."""

    columns: tuple[str, ...]
    vertices: Vertices
    toward: int = NO_HUB
    """With a hub, it will also read the records along the path from each vertex to that."""


def backward(column: str) -> str:
    """On a directed graph, the column that is read for the target of a pair."""
    return f"backward_{column}"


def on_side(column: str, side: int) -> str:
    """Side 0 is forward, and 1 backward."""
    return backward(column) if side else column


def in_core(column: str) -> str:
    """In a compact store, a column of the core's full labels. It lies in the common file."""
    return f"core_{column}"


class View:
    """Whatever is bound from a view holds bare addresses, so its user must hold the view too."""

    def __init__(self, generation: Generation) -> None:
        description = generation.manifest.oracle
        self.parameters: Mapping[str, Any] = description["parameters"]
        self.directed: bool = description["directed"]
        self.integral: bool = description["integral"]
        self.shortest: bool = self.integral and description["method"] == "exact"
        """Whether routes are the very shortest, with no rounding."""
        self.compact: bool = description.get("compact", False)
        self.has_secondary = SECONDARY in description["columns"]
        self.has_landmarks = LANDMARKS in description["columns"]
        self.ties = ties_for(self.integral, self.parameters.get("second_integral", True))
        self.vertices: int = description["vertices"]
        self.unit = float(STREET_UNITS if description.get("places", {}).get("streets") else 1)
        """How many of the store's units make one of an answer's."""
        self.sizes: Mapping[str, int] = description["columns"] | description["common"]
        self.block_bits: int = description["block_bits"]
        self.generation = generation
        self._blocks = {column: generation.block_addresses(column) for column in description["columns"]}
        self._core_blocks = generation.common_columns()
        self._fetched: dict[str, NDArray[np.int64]] = {}
        self._bound: dict[Hashable, Any] = {}

    def has_column(self, name: str) -> bool:
        return name in self._blocks

    def column(self, name: str) -> Column:
        table = self._fetched.get(name, _NOTHING_FETCHED)
        if name in self._blocks:
            blocks, bits = self._blocks[name], self.block_bits
        else:
            blocks, bits = self._core_blocks[name], self.parameters["core_block_bits"]
        return Column(address_of(blocks), bits, address_of(table), len(table) - 1)

    def bound(self, bind: Callable[..., Bound], *options: Hashable) -> Bound:
        """`bind(view, *options)`, which gathers addresses for a kernel, worked out only once."""
        if (found := self._bound.get(key := (bind, options))) is None:
            found = self._bound[key] = bind(self, *options)
        return found

    def with_records(self, needs: Iterable[Need]) -> View:
        """A view that has these records. This one has all, so it does not even look at the needs."""
        return self

    def for_target(self, column: str) -> str:
        return backward(column) if self.directed else column

    def common(self, name: str) -> NDArray[Any]:
        """A common array, read-only."""
        return self.generation.array(name)
