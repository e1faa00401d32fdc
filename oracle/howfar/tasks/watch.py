"""Telling how far a build is, and learning that it should stop."""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

from howfar_model.errors import BuildCancelledError
from howfar_model.results import OnProgress, Progress
from howfar_storage.store import Draft

PATIENCE = 0.25
"""The seconds between two looks at work that is still running."""


class Watch:
    """Both `howfar cancel` and an `on_progress` that raises take effect at the next report."""

    def __init__(self, draft: Draft, on_progress: OnProgress | None) -> None:
        self._draft, self._on_progress = draft, on_progress
        self._latest: Progress | None = None
        self._due = 0.0

    def report(self, progress: Progress) -> None:
        self._latest, self._due = progress, time.monotonic() + PATIENCE
        stop_if_cancelled(self._draft)
        try:
            if self._on_progress:
                self._on_progress(progress)
        except BaseException:
            self._draft.cancel()  # long tasks look for this, so the wait for them is short
            raise

    def repeat(self) -> None:
        """For a step that has no news, and may ask as often as it likes."""
        if self._latest and time.monotonic() >= self._due:
            self.report(self._latest)


class Steps(NamedTuple):
    """How long tasks, wherever they run, tell how far they are and learn that they should stop."""

    draft: Draft
    file: Path
    """It has a byte for each step."""
    total: int

    def check(self) -> None:
        stop_if_cancelled(self.draft)

    def take(self) -> None:
        self.check()
        with self.file.open("ab") as file:
            file.write(b".")

    @property
    def taken(self) -> int:
        """A task that ran twice has counted twice."""
        return min(self.file.stat().st_size, self.total)


def stop_if_cancelled(draft: Draft) -> None:
    if draft.cancelled():
        raise BuildCancelledError("the build was cancelled.")
