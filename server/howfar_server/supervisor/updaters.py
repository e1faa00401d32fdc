"""The processes that apply updates: kept warm, and replaced if they die."""

from __future__ import annotations

import os
import subprocess
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from howfar_model.errors import HowfarError, UnavailableError
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.link import Link, LinkClosedError, spawn
from howfar_server.settings import Settings
from howfar_server.supervisor.fleet import MALLOC, describe_exit
from howfar_server.supervisor.jobs import Job, OnEnd, Publication
from howfar_server.uploads import UpdateUpload

_ATTEMPTS = 2
_RESTART_SECONDS = 2  # the least time between two starts that no update waits for


class Update(Job):
    kind = "update"
    upload: UpdateUpload

    def __init__(
        self, name: str, to: str, uploads: Path, uploader: int, on_end: OnEnd, update_id: str
    ) -> None:
        super().__init__(name, uploads, uploader, on_end, update_id)
        self.to = to

    def take(self, upload: UpdateUpload) -> None:
        self.upload = upload
        self.uploaded("waiting for its turn")

    @property
    def target(self) -> str:
        """The oracle that gets the new generation."""
        return self.to or self.latest.oracle

    @property
    def stores(self) -> set[str]:
        return {self.latest.oracle, self.target}


class UpdaterProcess:
    """A place for one process, which starts when it is first needed, and applies one batch at a time."""

    def __init__(self, settings: Settings, scratch: Path) -> None:
        self._settings = settings
        self._environment = MALLOC | dict(os.environ) | {"TMPDIR": str(scratch)}
        self._spawning = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Link] | None = None
        self._next_start = 0.0
        self._closed = False
        self._batch: list[Update] = []
        self._publication: Publication
        self.deaths = 0

    def keep_warm(self) -> None:
        if not self._is_alive() and time.monotonic() >= self._next_start:
            with suppress(OSError, UnavailableError):  # an update that needs it will report the cause
                self._started()[1].submit("warm_up")

    def apply(self, batch: list[Update]) -> list[Info | HowfarError]:
        """The outcome of each. If the process dies, the next one takes them up.

        Of several that were published already, it is not known which were refused. They are applied again,
        together and with nothing in between, which gives the same graph.
        """
        root, name, to = self._settings.root, batch[0].latest.oracle, batch[0].to
        target = root / to if to else None
        for _ in range(_ATTEMPTS):
            self._batch, self._publication = batch, Publication(root / batch[0].target)
            process, link = self._started()
            try:
                uploads = [update.upload for update in batch]
                outcomes: list[Info | HowfarError] = link.other.apply(root / name, target, uploads)
            except LinkClosedError:
                process.wait()
                if len(batch) == 1 and (outcome := self._publication.found() or batch[0].cancellation):
                    return [outcome]
            else:
                return outcomes
        if len(batch) > 1:  # to find the one that is to blame
            return [outcome for update in batch for outcome in self.apply([update])]
        fault = (
            f"the update ended its process twice ({describe_exit(process.wait())}), and was not applied. "
            "If the machine ran out of memory, start the server with a lower --memory."
        )
        return [HowfarError(fault)]

    def settings(self) -> Settings:
        """Called by the process as it starts."""
        return self._settings

    def holds_store(self) -> None:
        """Called by the process once it has the store's lock."""
        self._publication.expect()

    def report(self, progress: Progress) -> bool:
        """Called by the process. Whether it should go on: a batch stops only if all of it is cancelled."""
        for update in self._batch:
            update.report(progress)
        return not all(update.cancellation for update in self._batch)

    def close(self) -> None:
        with self._spawning:
            self._closed = True
        if self._running:
            self._running[0].kill()
            self._running[0].wait()

    def _is_alive(self) -> bool:
        return self._running is not None and self._running[0].poll() is None

    def _started(self) -> tuple[subprocess.Popen[bytes], Link]:
        with self._spawning:
            if self._closed:
                raise UnavailableError(
                    "the server has stopped. The update may or may not have been applied: see `howfar info`."
                )
            if not self._is_alive():
                self._next_start = time.monotonic() + _RESTART_SECONDS
                self._running = process, link = spawn("howfar_server.updater", environment=self._environment)
                link.open(self, on_close=partial(self._ended, process))
                logs.info("updater_started", updater=process.pid)
        assert self._running is not None
        return self._running

    def _ended(self, process: subprocess.Popen[bytes]) -> None:
        status = process.wait()
        if not self._closed:
            self.deaths += 1
            logs.error("updater_died", updater=process.pid, cause=describe_exit(status))
