"""The builds of one server. They belong to the supervisor, so any worker can report on them, or die."""

from __future__ import annotations

import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

from howfar import stores
from howfar_model.errors import HowfarError, LimitError, StoreBusyError, UnavailableError
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.link import LinkClosedError, as_howfar_error, spawn
from howfar_server.settings import Settings
from howfar_server.supervisor.fleet import describe_exit
from howfar_server.supervisor.jobs import Job, OnEnd, Publication, forget_oldest
from howfar_server.uploads import Upload, unknown_build

_CANCEL_SECONDS = 2  # for a build to clean up after itself, before it is killed


class Build(Job):
    """It has a process of its own."""

    kind = "build"

    def __init__(self, store: Path, uploads: Path, uploader: int, on_end: OnEnd) -> None:
        super().__init__(store.name, uploads, uploader, on_end)
        self._store = store
        self._process: subprocess.Popen[bytes] | None = None
        self._publication = Publication(store)

    def start(self, settings: Settings, upload: Upload, publish: Callable[[str, Info], None]) -> None:
        """`publish` returns once the new generation is served."""
        with self._changed:
            if isinstance(outcome := self.latest.outcome, HowfarError):
                raise outcome
            self._process, link = spawn("howfar_server.builder")
            self.uploaded("starting")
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
                self.end(run(process))
            except Exception as error:
                self.end(as_howfar_error(error))

        threading.Thread(target=finish, args=(self._process,), daemon=True).start()

    def holds_store(self) -> None:
        """Called by the build's process once it has the store's lock."""
        self._publication.expect()

    def ask_to_stop(self, why: str) -> None:
        with self._changed:
            super().ask_to_stop(why)
            if self._process:
                self._process.terminate()
                if not self._changed.wait_for(lambda: not self.running, _CANCEL_SECONDS):
                    self._process.kill()

    def _published_before(self, status: int) -> Info:
        if info := self._publication.found():
            return info
        raise self.cancellation or HowfarError(
            f"the build's process ended ({describe_exit(status)}), and the oracle is as it was. "
            "If the machine ran out of memory, start the server with a lower --memory."
        )


def store_busy(name: str) -> StoreBusyError:
    return StoreBusyError(f"{name} is being built or changed. Wait for that to end, or cancel it.")


class Builds:
    """The running builds, and the latest that have ended."""

    def __init__(self, settings: Settings, uploads: Path, on_end: OnEnd) -> None:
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
            build = Build(self._settings.root / name, self._uploads, uploader, self._on_end)
            self._by_id[build.latest.build_id] = build
            forget_oldest(self._by_id)
        self._stop_warming_up()
        logs.info("build_started", oracle=name, build=build.latest.build_id)
        return build

    def is_busy(self, name: str) -> bool:
        """Whether a build of this server, or any process, holds the store."""
        building = any(build.latest.oracle == name for build in self.running())
        return building or stores.is_busy(self._settings.root / name)

    def check_idle(self, name: str) -> None:
        if self.is_busy(name):
            raise store_busy(name)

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
