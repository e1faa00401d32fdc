"""A generation as the kernels see it: the blocks that are mapped, and records fetched from elsewhere."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from howfar.graph.ties import ties_for
from howfar.index.bunches.layout import Bunches, Shape
from howfar.index.bunches.secondary import Secondaries
from howfar.index.compact_labels.layout import Labelling
from howfar.kernels.memory import address_of
from howfar.records.column import Column
from howfar_storage.generation import Generation

BUNCHES, HOPS, SECONDARY, COMPACT, RUNS = "bunches", "hops", "seconds", "compact", "runs"
LANDMARKS = "landmarks"
NOTHING_FETCHED = np.array([[-1, 0, 0]], np.int64)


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
        self.block_bits: int = description["block_bits"]
        self._generation = generation
        self._blocks = {column: generation.block_addresses(column) for column in description["columns"]}
        self._core_blocks = generation.common_columns()
        self._fetched: Mapping[str, NDArray[np.int64]] = {}
        self._buffers: object = None

    def has_column(self, name: str) -> bool:
        return name in self._blocks

    def column(self, name: str) -> Column:
        table = self._fetched.get(name, NOTHING_FETCHED)
        if name in self._blocks:
            blocks, bits = self._blocks[name], self.block_bits
        else:
            blocks, bits = self._core_blocks[name], self.parameters["core_block_bits"]
        return Column(address_of(blocks), bits, address_of(table), len(table) - 1)

    def bunches(self, name: str = BUNCHES) -> Bunches:
        """A column of bunches, whose shape is the parameter of the same name."""
        return Bunches(self.column(name), Shape(**self.parameters[name]))

    def labelling(self, targets: bool = False) -> Labelling:
        """The labels of the sources, or of the targets, whichever kind the store has."""
        own = self.label_columns(targets, secondaries=True)
        full = (self._on_side(name, targets) for name in (BUNCHES, SECONDARY))
        core, core_secondaries = map(in_core, full) if self.compact else full
        secondaries = Secondaries(
            self.column(core_secondaries if self.has_secondary else core),
            self.parameters.get("second_width", 0),
        )
        return Labelling(
            self.compact, self.column(own[0]), self.column(own[-1]), self.bunches(core), secondaries
        )

    def label_columns(self, targets: bool = False, secondaries: bool = False) -> tuple[str, ...]:
        """What has to be fetched of a vertex to read its label, with or without its secondary sums."""
        names = (COMPACT if self.compact else BUNCHES, *[SECONDARY] * (secondaries and self.has_secondary))
        return tuple(self._on_side(name, targets) for name in names)

    def _on_side(self, column: str, targets: bool) -> str:
        return self.for_target(column) if targets else column

    def for_target(self, column: str) -> str:
        return backward(column) if self.directed else column

    def common(self, name: str) -> NDArray[Any]:
        """A common array, read-only."""
        return self._generation.array(name)

    def with_fetched(self, tables: Mapping[str, NDArray[np.int64]], buffers: object) -> View:
        """This view, plus a table of fetched records for some columns. The tables point into `buffers`."""
        view = copy.copy(self)
        view._fetched, view._buffers = tables, buffers
        return view
