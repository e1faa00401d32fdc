"""All that depends on the topology alone, as the arrays of two files that updates share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.graph.topology import Adjacency
from howfar.index.separators import shortcuts
from howfar.index.separators.layout import Access
from howfar.index.separators.shortcuts import Shortcuts, branches_of, list_access, list_shortcuts
from howfar.index.separators.tree import Forest, Tree, pack_tree, run_count
from howfar.kernels.memory import address_of
from howfar.tasks.context import BuildContext
from howfar_storage.arrays import Arrays
from howfar_storage.manifest import array_file

TREE, SHORTCUTS = array_file("tree"), array_file("shortcuts")
Spans = Annotated[NDArray[np.int64], 2]
"""Rows of a first position, and the one after the last."""
Result = TypeVar("Result")
_TASKS_A_THREAD = 4


@dataclass(frozen=True)
class Hierarchy:
    """Whoever uses one of its addresses must hold it too."""

    files: Mapping[str, Arrays]

    @classmethod
    def of(cls, neighbours: Adjacency, forest: Forest) -> Hierarchy:
        lists, is_core = list_shortcuts(neighbours, forest), forest.size >= shortcuts.CORE_SUBTREE
        start_of, access = list_access(forest, lists, is_core)
        core_first = np.append(0, np.cumsum(forest.depth[is_core] // 16 + 1)).astype("<u4")
        tree = pack_tree(forest) | {"access_start": start_of, "access": access, "core_first": core_first}
        upper = {"first": lists.first.astype("<u4"), "upper_depth": lists.upper_depth}
        return cls({TREE: tree, SHORTCUTS: upper | {"branches": branches_of(forest)}})

    @property
    def vertices(self) -> int:
        return len(self.files[TREE]["place"])

    @property
    def core_vertices(self) -> int:
        return len(self.files[TREE]["core_first"]) - 1

    @property
    def core_cells(self) -> int:
        """With their padding."""
        return 16 * int(self.files[TREE]["core_first"][-1])

    @property
    def tree(self) -> Tree:
        return Tree._make((*self._addresses(TREE, *Tree._fields[:-1]), run_count(self.vertices)))

    @property
    def access(self) -> Access:
        return Access(*self._addresses(TREE, "access_start", "access", "core_first"))

    @property
    def shortcuts(self) -> Shortcuts:
        return Shortcuts(*self._addresses(SHORTCUTS, *Shortcuts._fields))

    @property
    def first_shortcut(self) -> NDArray[np.uint32]:
        return self.files[SHORTCUTS]["first"]

    @property
    def depth(self) -> NDArray[np.uint16]:
        """By position."""
        return self.files[TREE]["depth"][: self.vertices]

    @cached_property
    def vertex(self) -> Vertices:
        """By position."""
        vertex = np.empty(self.vertices, np.int32)
        vertex[self.files[TREE]["place"].view("<u4")[1::2]] = np.arange(self.vertices, dtype=np.int32)
        return vertex

    @cached_property
    def branches(self) -> Spans:
        return self.files[SHORTCUTS]["branches"].reshape(-1, 2).astype(np.int64)

    @property
    def trunk(self) -> Spans:
        """What lies between the branches: their ancestors."""
        gaps: Spans = np.concatenate(([0], self.branches.ravel(), [self.vertices])).reshape(-1, 2)
        return gaps[gaps[:, 0] < gaps[:, 1]]

    def over_branches(
        self, stage: str, work: Callable[[slice], Result], context: BuildContext
    ) -> list[Result]:
        """Give `work` some of the branches at a time, on all threads."""
        shares = np.linspace(0, self.vertices, _TASKS_A_THREAD * context.threads + 1)
        cuts = np.unique(self.branches[:, 0].searchsorted(shares)).tolist()
        return context.local.map(stage, work, [slice(*each) for each in pairwise(cuts)])

    def _addresses(self, file: str, *names: str) -> list[int]:
        return [address_of(self.files[file][name]) for name in names]
