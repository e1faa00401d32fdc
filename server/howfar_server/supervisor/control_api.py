"""What workers may ask of the supervisor. A change returns only once every worker shows it."""

from __future__ import annotations

import time
from pathlib import Path

from howfar import stores
from howfar_model.errors import BuildCancelledError, HowfarError, UnknownBuildError, UnknownOracleError
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.settings import Settings
from howfar_server.supervisor.builds import Builds
from howfar_server.supervisor.discovery import Discovery
from howfar_server.supervisor.reconciler import StoreReconciler
from howfar_server.uploads import BuildReport, Upload

_OWNERS_SECONDS = 10


class ControlApi:
    def __init__(
        self, settings: Settings, reconciler: StoreReconciler, builds: Builds, discovery: Discovery
    ) -> None:
        self._settings = settings
        self._reconciler = reconciler
        self._builds = builds
        self._discovery = discovery

    def reserve_build(self, name: str, uploader: int) -> tuple[str, Path]:
        """The id of a new build, and the file that its upload goes to."""
        build = self._builds.reserve(name, uploader)
        return build.latest.build_id, build.spool

    def start_build(self, build_id: str, upload: Upload) -> None:
        self._builds.find(build_id).start(self._settings, upload, self._publish)

    def abandon_build(self, build_id: str, error: HowfarError) -> None:
        self._builds.find(build_id).abandon(error)

    def next_report(self, build_id: str, name: str, seen: Progress | None, seconds: float) -> BuildReport:
        return self._builds.find(build_id, name).next_report(seen, seconds)

    def cancel_build(self, build_id: str, name: str) -> BuildReport:
        if build_id or any(build.latest.oracle == name for build in self._builds.running()):
            return self._builds.find(build_id, name).cancel("")
        # The command, or another server on the same root, may be building it.
        if not stores.is_busy(self._settings.root / name):
            raise UnknownBuildError(f"no build of {name} is running.")
        stores.cancel(self._settings.root / name)
        return BuildReport("", name, Progress(""), BuildCancelledError("the build was cancelled."))

    def rollback(self, name: str) -> Info:
        self._builds.check_idle(name)
        try:
            info = stores.rollback(self._settings.root / name)
        except UnknownOracleError:
            raise _unknown(name) from None
        logs.info("rolled_back", oracle=name, generation=info.generation)
        self._publish(name, info)
        return info

    def delete(self, name: str) -> None:
        self._builds.check_idle(name)
        try:
            stores.delete(self._settings.root / name)
        except UnknownOracleError:
            raise _unknown(name) from None
        logs.info("deleted", oracle=name)
        self._reconciler.refresh(name)

    def rediscover(self) -> None:
        self._discovery.refresh()

    def _publish(self, name: str, info: Info) -> None:
        """Serve a generation that has just become current. Peers on the same root need a moment to own it."""
        deadline = time.monotonic() + _OWNERS_SECONDS
        while True:
            state = self._reconciler.refresh(name)
            if fault := state.finding.faults.get(info.generation):
                raise fault
            if not state.held_back or time.monotonic() > deadline:
                return
            time.sleep(0.1)
            self._discovery.refresh()


def _unknown(name: str) -> UnknownOracleError:
    return UnknownOracleError(f"this server has no oracle named {name!r}.")
