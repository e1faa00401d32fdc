"""The process that applies updates. It stays, so that none waits for a start, an import or a compile."""

from __future__ import annotations

import gc
import threading
import time
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from howfar.updating import Changes, apply_changes, read_changes
from howfar.warmup import compile_updates
from howfar_model.errors import BuildCancelledError, HowfarError
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.builder import REPORT_SECONDS, opened
from howfar_server.link import Link, as_howfar_error, die, link_to_parent
from howfar_server.settings import Settings
from howfar_server.uploads import UpdateUpload

if TYPE_CHECKING:
    from howfar_server.supervisor.updaters import UpdaterProcess


class Updater:
    """What the supervisor calls."""

    def __init__(self, link: Link) -> None:
        self._supervisor: UpdaterProcess = link.other
        self._busy = threading.Lock()
        self._has_garbage = threading.Event()
        self._has_succeeded = False
        self._reported_at: float | None = None

    @cached_property
    def _settings(self) -> Settings:
        settings = self._supervisor.settings()
        logs.configure(settings.log_format)
        return settings

    def warm_up(self) -> None:
        with self._busy:
            try:
                compile_updates(self._settings.threads)
            except HowfarError as error:  # Nobody waits for this call. The first update loads what is left.
                logs.internal_error(error)
            gc.collect()
            gc.freeze()
        logs.info("updater_ready")

    def apply(self, store: Path, to: Path | None, uploads: list[UpdateUpload]) -> list[Info | HowfarError]:
        """An upload that cannot be read, or that the graph cannot take, fails alone."""
        with self._busy:
            self._has_garbage.set()
            self._has_succeeded, self._reported_at = False, None
            read = [self._read(store, upload) for upload in uploads]
            applied = iter(self._publish(store, to, [each for each in read if isinstance(each, Changes)]))
            outcomes = [next(applied) if isinstance(each, Changes) else each for each in read]
            self._has_succeeded = all(isinstance(each, Info) for each in outcomes)
            return outcomes

    def collect_garbage(self) -> None:
        """Between updates, for ever: a cycle would keep a generation's files on the disk."""
        while self._has_garbage.wait():
            with self._busy:
                self._has_garbage.clear()
                gc.collect()
                if (
                    self._has_succeeded
                ):  # An error's traceback may yet become garbage, with all that it holds.
                    gc.freeze()  # Walking the compiler's objects again would hold up the next update.

    def _read(self, store: Path, upload: UpdateUpload) -> Changes | HowfarError:
        limit = self._settings.max_unpacked
        try:
            with ExitStack() as closing:
                changes, options = closing.enter_context(opened(upload.changes, upload.read, limit))
                remove, _ = closing.enter_context(opened(upload.remove, upload.read, limit, removing=True))
                return read_changes(store, changes, remove=remove, reset=upload.reset, options=options)
        except Exception as error:
            return as_howfar_error(error)

    def _publish(self, store: Path, to: Path | None, updates: list[Changes]) -> list[Info | HowfarError]:
        if not updates:
            return []
        threads, memory, scheduler = self._settings.threads, self._settings.memory, self._settings.scheduler
        return apply_changes(
            store, updates, to=to, threads=threads, memory=memory, scheduler=scheduler, progress=self._report
        )

    def _report(self, progress: Progress) -> None:
        """A quick update has no time to tell of its stages."""
        now = time.monotonic()
        if self._reported_at is None:
            self._reported_at = now
            self._supervisor.holds_store()
        elif now - self._reported_at >= REPORT_SECONDS:
            self._reported_at = now
            if not self._supervisor.report(progress):
                raise BuildCancelledError("the update was cancelled.")


def main() -> None:
    link = link_to_parent()
    updater = Updater(link)
    link.open(updater, on_close=die)
    updater.collect_garbage()


if __name__ == "__main__":
    main()
