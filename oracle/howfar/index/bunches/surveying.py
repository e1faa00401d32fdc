"""Surveys as tasks, and the rows of records from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Arcs, Graph
from howfar.graph.surveys import Survey, choice_starts, survey, survey_memory
from howfar.graph.waves import WAVES
from howfar.index.bunches.packing import NO_ROWS, WholeRows
from howfar.index.bunches.spill import SpilledRows
from howfar.tasks.context import BuildContext
from howfar.tasks.watch import stop_if_cancelled
from howfar_storage.store import Draft

Kept = TypeVar("Kept")


class _Roots(NamedTuple):
    vertices: NDArray[np.int32]
    hubs: NDArray[np.int64]


@dataclass(frozen=True)
class Surveyor:
    inward: Arcs
    """From a vertex towards the hubs."""
    outward: Arcs
    choice_starts: NDArray[np.int64] | None
    """None where no next hops are wanted."""

    @classmethod
    def of(cls, inward: Arcs, outward: Arcs, paths: bool) -> Surveyor:
        return cls(inward, outward, choice_starts(inward) if paths else None)

    @property
    def thread_bytes(self) -> int:
        return survey_memory(len(self.inward.first) - 1, self.choice_starts)

    def survey_all(
        self,
        stage: str,
        hub: NDArray[np.int32],
        keep: Callable[[Survey], Kept],
        graph: Graph,
        context: BuildContext,
    ) -> list[Kept]:
        """What `keep` makes of each survey. `hub` numbers each component's hubs, and is else negative."""
        roots = np.flatnonzero(hub >= 0).astype(np.int32)
        roots = roots[np.argsort(hub[roots], kind="stable")]
        cuts = np.searchsorted(hub[roots], range(WAVES, hub.max() + 1, WAVES))
        items = [_Roots(each, hub[each].astype(np.int64) % WAVES) for each in np.split(roots, cuts)]
        task = partial(self._survey, keep, context.draft)
        return context.fitted_to(graph, self.thread_bytes).map(stage, task, items)

    def rows(
        self, cell: NDArray[np.int32], graph: Graph, context: BuildContext, folder: Path | None = None
    ) -> SurveyedRows:
        """In memory, or spilled to a folder."""
        keep = partial(_kept_in, folder)
        return SurveyedRows(self, self.survey_all("searching from the top hubs", cell, keep, graph, context))

    def _survey(self, keep: Callable[[Survey], Kept], draft: Draft, roots: _Roots) -> Kept:
        check = partial(stop_if_cancelled, draft)
        return keep(survey(self.inward, self.outward, *roots, self.choice_starts, check))


def _kept_in(folder: Path | None, found: Survey) -> Survey:
    return found if folder is None else found.moved(partial(SpilledRows.of, folder=folder))


class SurveyedRows(NamedTuple):
    surveyor: Surveyor
    surveys: list[Survey]

    @property
    def farthest(self) -> float:
        return max(each.farthest for each in self.surveys)

    def stored(self, vertices: range, width: int) -> NDArray[np.uint8]:
        part = slice(vertices.start, vertices.stop)
        return np.hstack([each.distances(part, width) for each in self.surveys]).view(np.uint8)

    def block(self, vertices: range, width: int) -> WholeRows:
        part, inward, starts = (
            slice(vertices.start, vertices.stop),
            self.surveyor.inward,
            self.surveyor.choice_starts,
        )
        hops = (
            NO_ROWS.hops
            if starts is None
            else np.hstack([each.hops(part, inward, starts) for each in self.surveys])
        )
        return WholeRows(self.stored(vertices, width), hops)
