"""What the user sees on standard error while something takes a while."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from howfar_cli.printing import note
from howfar_model.results import OnProgress, Progress

_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_TO_JUDGE = 2.0
_UNITS = (("s", 1), ("min", 60), ("h", 3600))
_MOST_OF_A_UNIT = 120

COMPILING = "Compiling kernels for this machine. That takes a while, but only once: they are kept on disk."


@contextmanager
def showing_progress() -> Iterator[OnProgress]:
    """A bar on a terminal. Elsewhere, as in a log, a line for each stage and then every few seconds."""
    if not sys.stderr.isatty():
        yield _Lines()
        return

    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.fields[left]}"),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        stages: dict[str, rich.TaskID] = {}
        pace = Pace()

        def show(progress: Progress) -> None:
            if progress.stage not in stages:
                for earlier in stages.values():
                    bars.update(earlier, total=1, completed=1, left="")
                stages[progress.stage] = bars.add_task(progress.stage, total=None, left="")
            left = pace.time_left(progress, time.monotonic())
            bars.update(
                stages[progress.stage], total=progress.total or None, completed=progress.done, left=left
            )

        yield show


class Pace:
    """The time that a stage still needs, by how fast it has gone since its first report."""

    def __init__(self) -> None:
        self._first, self._since = Progress(""), 0.0
        self._done = 0

    def time_left(self, progress: Progress, now: float) -> str:
        """Empty until there is enough to go by."""
        stage, done, total = progress
        if (stage, total) != (self._first.stage, self._first.total) or done < self._done:
            self._first, self._since = progress, now
        self._done, elapsed = done, now - self._since
        if elapsed < _SECONDS_TO_JUDGE or not self._first.done < done < total:
            return ""
        seconds = elapsed * (total - done) / (done - self._first.done)
        unit, length = next(each for each in _UNITS if seconds < _MOST_OF_A_UNIT * each[1] or each[0] == "h")
        return f"about {math.ceil(seconds / length)} {unit} left"


class _Lines:
    """Work that is soon over, or soon fails, leaves no line."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()
        self._stages: set[str] = set()
        self._pace = Pace()

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        left = self._pace.time_left(progress, now)
        news = progress.stage not in self._stages or now - self._last >= _SECONDS_BETWEEN_LINES
        if news and now - self._start >= _QUIET_SECONDS:
            self._last = now
            self._stages.add(progress.stage)
            share = f": {progress.done / progress.total:.0%}" if progress.total else " ..."
            note(progress.stage + share + (f", {left}" if left else ""))


def announcing_compiles() -> AbstractContextManager[Any]:
    """Within this, the first kernel that is not found on disk brings a note."""
    from numba.core import event

    class FirstCompile(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                note(COMPILING)

        def on_end(self, _: Any) -> None:
            """Nothing to say."""

    listening: AbstractContextManager[Any] = event.install_listener("numba:compile", FirstCompile())
    return listening
