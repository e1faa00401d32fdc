"""What a method has to work with: threads or a cluster, room to spill, and limits to keep."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from howfar.graph.graph import Graph
from howfar.workshop.resources import machine_memory
from howfar_model.errors import BuildCancelledError, LimitError
from howfar_model.results import OnProgress, Progress
from howfar_model.sizes import format_size
from howfar_storage.store import Draft

Item = TypeVar("Item")
Result = TypeVar("Result")

WRITER_BYTES = 160 * 2**20
"""The most that a shard's writer holds: a block in all its forms, and a transaction's worth of blocks."""
_INTERPRETER_BYTES = 300 * 2**20  # Python with numba, scipy and pyarrow loaded
_PLAINLY = 1.5  # an estimate this far over the budget is not worth trying


def bytes_per_thread(vertices: int) -> int:
    """The most that one task holds: a run of entries with a search's arrays, or a block in all its forms."""
    return max(20 * 2**20 + 64 * vertices, min(WRITER_BYTES, 2**12 * vertices))


class OverBudget(Exception):
    """The generation would pass its budget. building/budget.py turns this into words for the user.

    `needed` is its size: measured, estimated, or 0 if it is not known.
    """

    def __init__(self, needed: int = 0, measured: bool = False) -> None:
        super().__init__(needed, measured)
        self.needed, self.measured = needed, measured


class Runner(Protocol):
    """Where tasks run. A task may run twice, so it must leave the same result each time."""

    def results(
        self, task: Callable[[Any], Any], items: Sequence[Any]
    ) -> AbstractContextManager[Iterable[Any]]:
        """`task(item)` for each item, in order. Leaving the context drops the tasks that have not begun."""


@dataclass(frozen=True)
class Threads:
    count: int

    @contextmanager
    def results(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Iterable[Any]]:
        pool = ThreadPoolExecutor(self.count)
        try:
            yield pool.map(task, items)
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True, kw_only=True)
class Workshop:
    draft: Draft
    threads: int
    """On this machine. Results must never depend on it."""
    memory: int | None
    max_size: int | None
    runner: Runner
    on_progress: OnProgress | None

    @property
    def scratch(self) -> Path:
        """A folder that every worker sees. It goes when the build ends."""
        return self.draft.scratch

    @property
    def memory_limit(self) -> int:
        return self.memory or machine_memory()

    def progress(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Report, and stop here if the build has been cancelled."""
        if self.draft.cancelled():
            raise BuildCancelledError("the build was cancelled.")
        if self.on_progress:
            self.on_progress(Progress(stage, done, total))

    def map(self, stage: str, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Run a picklable task on each item, on the threads or on the cluster."""
        self.progress(stage, 0, len(items))
        done: list[Result] = []
        with self.runner.results(task, items) as results:
            try:
                for result in results:
                    done.append(result)
                    self.progress(stage, len(done), len(items))
            except KeyboardInterrupt:
                self.draft.cancel()  # long tasks look for this, so the wait for them is short
                raise
        return done

    def spare_memory(self, graph: Graph) -> int:
        """What is left beside the interpreter and the graph."""
        arcs = sum(array.nbytes for array in graph.forward) * (2 if graph.directed else 1)
        return self.memory_limit - _INTERPRETER_BYTES - arcs - graph.ids.nbytes - graph.component.nbytes

    def fitted_to(self, graph: Graph) -> Workshop:
        """With no more threads than half of the spare memory feeds."""
        threads = min(
            self.threads, max(self.spare_memory(graph) // (2 * bytes_per_thread(graph.vertices)), 1)
        )
        runner = Threads(threads) if isinstance(self.runner, Threads) else self.runner
        return replace(self, threads=threads, runner=runner)

    def admit(self, what: str, graph: Graph, *, store: int = 0, memory: int = 0, spill: int = 0) -> None:
        """Refuse a build whose estimated bytes plainly pass the budget, the disk or the memory."""
        if self.max_size and store > _PLAINLY * self.max_size:
            raise OverBudget(store)
        if store + spill > (free := shutil.disk_usage(self.scratch).free):
            room = f", and {format_size(spill)} more while it is built," if spill else ""
            raise LimitError(
                f"{what} needs about {format_size(store)} of disk{room} but {format_size(free)} is free. "
                "Choose a smaller oracle, with a larger --k or with --max-size, or a larger disk."
            )
        if memory > (spare := self.spare_memory(graph)):
            needed, limit = format_size(self.memory_limit - spare + memory), format_size(self.memory_limit)
            cure = (
                f"--memory is {limit}. Raise it"
                if self.memory
                else f"this machine has {limit}. Use a larger one"
            )
            raise LimitError(f"{what} needs about {needed} of memory, but {cure}, or choose a leaner method.")

    def hold_in_memory(self, what: str, graph: Graph, size: int) -> str:
        """For a method that cannot stream: say so before it starts. Returns the note for the summary."""
        self.admit(what, graph, memory=size)
        self.progress(f"{what} holds its whole index in memory, about {format_size(size)}")
        return f"{what[0].upper()}{what[1:]} holds its whole index in memory while it is built."
