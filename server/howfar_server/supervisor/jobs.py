"""What builds and updates have in common: an upload, a status that callers watch, and an outcome."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from howfar import stores
from howfar_model.errors import BuildCancelledError, HowfarError
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.uploads import BuildReport, Spools

K = TypeVar("K")

RESULTS = ("succeeded", "failed", "cancelled")
OnEnd = Callable[[str, float], None]
"""Takes one of RESULTS, and the seconds since the upload began."""
_REMEMBERED = 1000


class Job:
    """From the first byte of its upload to its outcome."""

    kind: str
    """What messages and the log call it."""

    def __init__(self, name: str, uploads: Path, uploader: int, on_end: OnEnd, job_id: str = "") -> None:
        ticket = secrets.token_hex(8)
        self.latest = BuildReport(job_id or ticket, name, Progress("uploading"))
        self.spools = Spools(uploads / ticket, uploads / f"{ticket}.remove")
        self.uploader = uploader
        self.is_uploaded = False
        self.cancellation: BuildCancelledError | None = None
        self._began = time.monotonic()
        self._on_end = on_end
        self._changed = threading.Condition()
        for spool in self.spools:
            spool.touch()

    @property
    def running(self) -> bool:
        return self.latest.outcome is None

    @property
    def stores(self) -> set[str]:
        """The oracles that it reads or writes."""
        return {self.latest.oracle}

    def uploaded(self, stage: str) -> None:
        """From here on it does not depend on its uploader. Raises if it has ended."""
        with self._changed:
            if isinstance(outcome := self.latest.outcome, HowfarError):
                raise outcome
            self.is_uploaded = True
            self.report(Progress(stage))

    def report(self, progress: Progress) -> None:
        with self._changed:
            if self.running:
                self.latest = self.latest._replace(progress=progress)
                self._changed.notify_all()

    def next_report(self, seen: Progress | None, seconds: float) -> BuildReport:
        """Wait until it has ended or has got further than `seen`, but no longer than `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: not self.running or self.latest.progress != seen, seconds)
            return self.latest

    def abandon(self, error: HowfarError) -> None:
        """End it, if its upload has not come through."""
        with self._changed:
            if not self.is_uploaded:
                self.end(error)

    def cancel(self, why: str) -> BuildReport:
        """Return once it has ended, in whatever way."""
        self.ask_to_stop(why)
        with self._changed:
            self._changed.wait_for(lambda: not self.running)
            return self.latest

    def ask_to_stop(self, why: str) -> None:
        self.cancellation = BuildCancelledError(f"the {self.kind} was cancelled{why}.")
        self.abandon(self.cancellation)

    def end(self, outcome: Info | HowfarError) -> None:
        with self._changed:
            if self.running:
                for spool in self.spools:
                    spool.unlink(missing_ok=True)
                if isinstance(outcome, BuildCancelledError):
                    outcome = self.cancellation or outcome
                self.latest = self.latest._replace(outcome=outcome)
                self._account_for(outcome)
                self._changed.notify_all()

    def _account_for(self, outcome: Info | HowfarError) -> None:
        report, seconds = self.latest, time.monotonic() - self._began
        fields = {"oracle": report.oracle, self.kind: report.build_id, "seconds": round(seconds, 3)}
        if isinstance(outcome, Info):
            result = "succeeded"
            logs.info(f"{self.kind}_succeeded", **fields, generation=outcome.generation)
        else:
            result = "cancelled" if isinstance(outcome, BuildCancelledError) else "failed"
            logs.warning(f"{self.kind}_{result}", **fields, message=str(outcome))
        self._on_end(result, seconds)


def forget_oldest(jobs: dict[K, Any]) -> None:
    for key in [key for key, job in jobs.items() if not job.running][:-_REMEMBERED]:
        del jobs[key]


class Publication:
    """Tells whether a process that has died had published its generation. Its job did succeed then."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._held_with: tuple[str | None, ...] | None = None

    def expect(self) -> None:
        """The process has the store's lock, so the next generation is its own."""
        self._held_with = self._generations()

    def found(self) -> Info | None:
        now = self._generations()
        if self._held_with is not None and now and now[0] not in self._held_with:
            return stores.describe(self._store, now[0])
        return None

    def _generations(self) -> tuple[str | None, ...]:
        with suppress(HowfarError):
            return stores.generations(self._store)
        return ()
