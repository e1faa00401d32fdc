"""The builds of one server. They belong to the supervisor, so any worker can report on them, or die."""

from __future__ import annotations

import secrets
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from howfar import stores
from howfar_model.errors import (
    BuildCancelledError,
    HowfarError,
    LimitError,
    StoreBusyError,
    UnavailableError,
)
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.link import LinkClosedError, as_howfar_error, spawn
from howfar_server.settings import Settings
from howfar_server.supervisor.fleet import describe_exit
from howfar_server.uploads import BuildReport, Upload, unknown_build

_REMEMBERED = 1000
_CANCEL_SECONDS = 2  # for a build to clean up after itself, before it is killed


class Build:
    """One build, from the first byte of its upload to its outcome."""

    def __init__(self, store: Path, uploads: Path, uploader: int, on_end: Callable[[Build], None]) -> None:
        self.latest = BuildReport(secrets.token_hex(8), store.name, Progress("uploading"))
        self.spool = uploads / self.latest.build_id
        self.uploader = uploader
        self.began = time.monotonic()
        self._store = store
        self._on_end = on_end
        self._changed = threading.Condition()
        self._process: subprocess.Popen[bytes] | None = None
        self._cancellation: BuildCancelledError | None = None
        self._held_with: tuple[str | None, ...] | None = None

    @property
    def running(self) -> bool:
        return self.latest.outcome is None

    def start(self, settings: Settings, upload: Upload, publish: Callable[[str, Info], None]) -> None:
        """Build in a new process. `publish` returns once the new generation is served."""
        with self._changed:
            if isinstance(outcome := self.latest.outcome, HowfarError):
                raise outcome
            self._process, link = spawn("howfar_server.builder")
            self.report(Progress("starting"))
        link.open(self)

        def run(process: subprocess.Popen[bytes]) -> Info:
            try:
                info: Info = link.other.build(settings, self._store, upload)
            except LinkClosedError:
                info = self._published_before(process.wait())
            finally:
                process.kill()
                process.wait()
            self.report(Progress("checking the new generation"))
            publish(self._store.name, info)
            return info

        def finish(process: subprocess.Popen[bytes]) -> None:
            try:
                self._end(run(process))
            except Exception as error:
                self._end(as_howfar_error(error))

        threading.Thread(target=finish, args=(self._process,), daemon=True).start()

    def holds_store(self) -> None:
        """Called by the build's process once it has the store's lock."""
        self._held_with = self._generations()

    def report(self, progress: Progress) -> None:
        with self._changed:
            if self.running:
                self.latest = self.latest._replace(progress=progress)
                self._changed.notify_all()

    def next_report(self, seen: Progress | None, seconds: float) -> BuildReport:
        """Wait until the build has ended or has got further than `seen`, but no longer than `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: not self.running or self.latest.progress != seen, seconds)
            return self.latest

    def abandon(self, error: HowfarError) -> None:
        """End a build whose upload did not come through. One that has started goes on."""
        with self._changed:
            if self._process is None:
                self._end(error)

    def cancel(self, why: str) -> BuildReport:
        """Return once the build has ended, in whatever way."""
        with self._changed:
            self._cancellation = BuildCancelledError(f"the build was cancelled{why}.")
            self.abandon(self._cancellation)
            if self._process:
                self._process.terminate()
                if not self._changed.wait_for(lambda: not self.running, _CANCEL_SECONDS):
                    self._process.kill()
            self._changed.wait_for(lambda: not self.running)
            return self.latest

    def _published_before(self, status: int) -> Info:
        """What a process published before it died. It may have, and then the build did succeed."""
        now = self._generations()
        if self._held_with is not None and now and now[0] not in self._held_with:
            return stores.describe(self._store, now[0])
        raise self._cancellation or HowfarError(
            f"the build's process ended ({describe_exit(status)}), and the oracle is as it was. "
            "If the machine ran out of memory, start the server with a lower --memory."
        )

    def _generations(self) -> tuple[str | None, ...]:
        with suppress(HowfarError):
            return stores.generations(self._store)
        return ()

    def _end(self, outcome: Info | HowfarError) -> None:
        with self._changed:
            if self.running:
                self.spool.unlink(missing_ok=True)
                if isinstance(outcome, BuildCancelledError):
                    outcome = self._cancellation or outcome
                self.latest = self.latest._replace(outcome=outcome)
                self._on_end(self)
                self._changed.notify_all()


class Builds:
    """The running builds, and the latest that have ended."""

    def __init__(self, settings: Settings, uploads: Path, on_end: Callable[[str, float], None]) -> None:
        self._settings = settings
        self._uploads = uploads
        self._on_end = on_end
        self._lock = threading.Lock()
        self._by_id: dict[str, Build] = {}
        self._closed = False
        self._compiler: subprocess.Popen[bytes] | None = None

    def warm_up(self) -> None:
        """Compile the kernels of builds in the background, until a build comes and compiles what it lacks."""
        process, link = spawn("howfar_server.builder", environment={"TMPDIR": str(self._uploads)})
        self._compiler = process
        link.open(None, on_close=process.wait)
        link.submit("compile", self._settings).add_done_callback(lambda _: process.kill())

    def running(self) -> list[Build]:
        return [build for build in self._by_id.copy().values() if build.running]

    def reserve(self, name: str, uploader: int) -> Build:
        """A place for a build, so that one that would be refused is refused before its upload."""
        with self._lock:
            if self._closed:
                raise UnavailableError("the server is shutting down.")
            self.check_idle(name)
            if len(self.running()) >= self._settings.max_builds:
                raise LimitError(
                    f"the server already runs as many builds as its limit of {self._settings.max_builds}. "
                    "Wait for one to end, or raise the limit with --max-builds."
                )
            build = Build(self._settings.root / name, self._uploads, uploader, self._ended)
            build.spool.touch()
            self._by_id[build.latest.build_id] = build
            for build_id in [each for each, old in self._by_id.items() if not old.running][:-_REMEMBERED]:
                del self._by_id[build_id]
        self._stop_warming_up()
        logs.info("build_started", oracle=name, build=build.latest.build_id)
        return build

    def check_idle(self, name: str) -> None:
        building = any(build.latest.oracle == name for build in self.running())
        if building or stores.is_busy(self._settings.root / name):
            raise StoreBusyError(f"{name} is being built or changed. Wait for that to end, or cancel it.")

    def find(self, build_id: str, name: str = "") -> Build:
        """The build with this id, or else the latest of this oracle."""
        for build in reversed(self._by_id.copy().values()):
            if build_id in ("", build.latest.build_id) and name in ("", build.latest.oracle):
                return build
        raise unknown_build(build_id, name)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._stop_warming_up()
        for build in self.running():
            build.cancel(", because the server is shutting down")

    def _stop_warming_up(self) -> None:
        if self._compiler:
            self._compiler.kill()
            self._compiler.wait()

    def _ended(self, build: Build) -> None:
        report, seconds = build.latest, time.monotonic() - build.began
        fields = {"oracle": report.oracle, "build": report.build_id, "seconds": round(seconds, 3)}
        if isinstance(report.outcome, Info):
            result = "succeeded"
            logs.info("build_succeeded", **fields, generation=report.outcome.generation)
        else:
            result = "cancelled" if isinstance(report.outcome, BuildCancelledError) else "failed"
            logs.warning(f"build_{result}", **fields, message=str(report.outcome))
        self._on_end(result, seconds)
