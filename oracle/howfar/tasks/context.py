"""What a method has to work with: threads or a cluster, room to spill, and limits to keep."""

from __future__ import annotations

import math
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from howfar.graph.graph import Graph
from howfar.tasks.watch import PATIENCE, Steps, Watch
from howfar_model.errors import LimitError
from howfar_model.machine import memory_in_words, usable_memory
from howfar_model.results import Progress
from howfar_model.sizes import format_size
from howfar_storage.store import Draft

Item = TypeVar("Item")
Result = TypeVar("Result")

WRITER_BYTES = 160 * 2**20
"""The most that a shard's writer holds: a block in all its forms, and a transaction's worth of blocks."""
_INTERPRETER_BYTES = 300 * 2**20  # Python with numba, scipy and pyarrow loaded
_PLAINLY = 1.5  # an estimate this far over the budget is not worth trying
_MEMORY_MARGIN = 1.25  # so that a build does not stop again on a later, sharper estimate


def bytes_per_thread(vertices: int) -> int:
    """The most that one task holds: a run of entries with a search's arrays, or a block in all its forms."""
    return max(20 * 2**20 + 64 * vertices, min(WRITER_BYTES, 2**12 * vertices))


def round_up(size: float) -> str:
    """A size to type, of three digits, that is no smaller."""
    step = 10 ** max(len(str(int(size))) - 3, 0)
    return format_size(math.ceil(size / step) * step)


class OverBudget(Exception):
    """The generation would pass its budget. building/budget.py turns this into words for the user.

    `needed` is its size: measured, estimated, or 0 if it is not known.
    """

    def __init__(self, needed: int = 0, measured: bool = False) -> None:
        super().__init__(needed, measured)
        self.needed, self.measured = needed, measured


class NoRoom(LimitError):
    """The disk or the memory is too small. building/advice.py ends the message with what else to try."""


class Runner(Protocol):
    """Where tasks run. A task may run twice, so it must leave the same result each time."""

    @property
    def count(self) -> int:
        """How many tasks run at once."""

    def results(
        self, task: Callable[[Any], Any], items: Sequence[Any], meanwhile: Callable[[], None] = ...
    ) -> AbstractContextManager[Iterable[Any]]:
        """`task(item)` for each item, in order. Leaving the context drops the tasks that have not begun.

        `meanwhile` is called now and then while a result is awaited.
        """


@dataclass(frozen=True)
class Threads:
    count: int

    @contextmanager
    def results(
        self, task: Callable[[Any], Any], items: Sequence[Any], meanwhile: Callable[[], None] = lambda: None
    ) -> Iterator[Iterable[Any]]:
        def awaited(futures: list[Future[Any]]) -> Iterator[Any]:
            while futures:
                while wait(futures[-1:], PATIENCE).not_done:
                    meanwhile()
                yield futures.pop().result()

        pool = ThreadPoolExecutor(self.count)
        try:
            yield awaited([pool.submit(task, item) for item in items][::-1])
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True, kw_only=True)
class BuildContext:
    draft: Draft
    threads: int
    """On this machine. Results must never depend on it."""
    memory: int | None
    max_size: int | None
    runner: Runner
    watch: Watch
    cores: int | None = None
    """The threads that were asked for, where memory allows fewer."""
    held: int = 0
    """Bytes in memory beside the interpreter and the graph at hand."""

    @property
    def scratch(self) -> Path:
        """A folder that every worker sees. It goes when the build ends."""
        return self.draft.scratch

    @property
    def memory_limit(self) -> int:
        return self.memory or usable_memory()

    @property
    def free_disk(self) -> int:
        return shutil.disk_usage(self.scratch).free

    @property
    def local(self) -> BuildContext:
        """For tasks that share this process's memory."""
        return replace(self, runner=Threads(self.threads))

    def new_folder(self) -> Path:
        """In the scratch folder."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        shutil.copymode(self.scratch, folder)  # workers may run as other users of the group
        return folder

    def progress(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Report, and stop here if the build has been cancelled."""
        self.watch.report(Progress(stage, done, total))

    def steps(self, total: int) -> Steps:
        file = self.scratch / f"steps-{uuid.uuid4().hex}"
        file.touch()
        return Steps(self.draft, file, total)

    def map(
        self,
        stage: str,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        steps: Steps | None = None,
        part: tuple[int, int, int] | None = None,
    ) -> list[Result]:
        """Run a picklable task on each item, on the threads or on the cluster.

        Progress counts the items, or the `steps` that they take. Where they are only a `part` of the stage,
        it runs from the first of those figures to the second, out of the third.
        """
        done: list[Result] = []
        count = steps.total if steps else len(items)
        start, stop, total = part or (0, count, count)

        def report() -> None:
            taken = steps.taken if steps else len(done)
            self.progress(stage, start + (stop - start) * taken // max(count, 1), total)

        report()
        with self.runner.results(task, items, report) as results:
            try:
                for result in results:
                    done.append(result)
                    report()
            except (KeyboardInterrupt, SystemExit):
                self.draft.cancel()
                raise
        return done

    def spare_memory(self, graph: Graph) -> int:
        """What is left beside the interpreter and the graph."""
        return self.memory_limit - _INTERPRETER_BYTES - self.held - graph.nbytes

    def holding(self, size: int) -> BuildContext:
        return replace(self, held=self.held + size)

    def fitted_to(self, graph: Graph, thread_bytes: int | None = None) -> BuildContext:
        """With no more threads than half of the spare memory feeds."""
        cores, each = self.cores or self.threads, thread_bytes or bytes_per_thread(graph.vertices)
        threads = min(cores, max(self.spare_memory(graph) // (2 * each), 1))
        runner = Threads(threads) if isinstance(self.runner, Threads) else self.runner
        return replace(self, threads=threads, runner=runner, cores=cores)

    def admit(
        self, what: str, graph: Graph, *, store: int = 0, memory: int = 0, spill: int = 0, later: int = 0
    ) -> None:
        """Refuse a build whose estimated bytes plainly pass the budget, the disk or the memory.

        A refusal also allows for the memory that is likely to be needed `later`.
        """
        if self.max_size and store > _PLAINLY * self.max_size:
            raise OverBudget(store)
        if store + spill > (free := self.free_disk):
            room = f", and {format_size(spill)} more while it is built," if spill else ""
            raise NoRoom(
                f"{what} needs about {format_size(store)} of disk{room} but {format_size(free)} is free. "
                "Use a larger disk"
            )
        if memory > (spare := self.spare_memory(graph)):
            needed = self.memory_limit - spare + max(memory, later)
            if self.memory and needed <= usable_memory():
                enough = round_up(needed * _MEMORY_MARGIN)
                cure = f"--memory is {format_size(self.memory)}. Give --memory {enough}"
            else:
                cure = f"{memory_in_words()}. Build where there is more"
            raise NoRoom(f"{what} needs about {format_size(needed)} of memory, but {cure}")

    def hold_in_memory(self, what: str, graph: Graph, size: int) -> str:
        """For a method that cannot stream: say so before it starts. Returns the note for the summary."""
        self.admit(what, graph, memory=size)
        self.progress(f"{what} holds its whole index in memory, about {format_size(size)}")
        return f"{what[0].upper()}{what[1:]} holds its whole index in memory while it is built."
