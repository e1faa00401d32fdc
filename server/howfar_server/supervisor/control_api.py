"""What workers may ask of the supervisor. A change returns only once every worker shows it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from howfar import stores
from howfar_model.errors import (
    BuildCancelledError,
    HowfarError,
    InvalidInputError,
    UnknownBuildError,
    UnknownOracleError,
)
from howfar_model.results import Info, Progress
from howfar_server import logs
from howfar_server.settings import Settings
from howfar_server.supervisor.builds import Builds
from howfar_server.supervisor.discovery import Discovery
from howfar_server.supervisor.jobs import Job
from howfar_server.supervisor.reconciler import StoreReconciler
from howfar_server.supervisor.updates import Updates
from howfar_server.tokens import Token
from howfar_server.uploads import BuildReport, Spools, UpdateUpload, Upload, unknown_build

_OWNERS_SECONDS = 10


class ControlApi:
    def __init__(
        self,
        settings: Settings,
        reconciler: StoreReconciler,
        builds: Builds,
        updates: Updates,
        discovery: Discovery,
    ) -> None:
        self._settings = settings
        self._reconciler = reconciler
        self._builds = builds
        self._updates = updates
        self._discovery = discovery
        self._publish = partial(publish, reconciler, discovery)

    def reserve_build(self, name: str, uploader: int) -> tuple[str, Spools]:
        """The id of a new build, and where its upload goes."""
        with self._updates.paused(name):
            build = self._builds.reserve(name, uploader)
        return build.latest.build_id, build.spools

    def start_build(self, build_id: str, upload: Upload) -> None:
        self._builds.find(build_id).start(self._settings, upload, self._publish)

    def reserve_update(
        self, name: str, to: str, update_id: str, resent: bool, uploader: int
    ) -> tuple[str, Spools | None]:
        """As for a build. An update that has arrived before needs no upload."""
        if not self._updates.find(update_id, name):
            with _known(name):
                stores.generations(self._settings.root / name)
        update = self._updates.reserve(name, to, update_id, resent, uploader)
        return update.latest.build_id, None if update.is_uploaded else update.spools

    def start_update(self, update_id: str, name: str, upload: UpdateUpload) -> None:
        if update := self._updates.find(update_id, name):
            self._updates.submit(update, upload)

    def abandon_upload(self, job_id: str, name: str, error: HowfarError) -> None:
        self._job(job_id, name).abandon(error)

    def oracle_of(self, job_id: str, name: str, token: Token) -> str:
        """Of the job with this id, and perhaps this name, among those that touch only the token's oracles."""
        updates = [] if name else self._updates.with_id(job_id)
        jobs: list[Job] = [*updates] or [self._job(job_id, name)]
        names = sorted(job.latest.oracle for job in jobs if all(map(token.sees, job.stores)))
        if not names:
            raise unknown_build(job_id)
        if len(names) > 1:
            raise InvalidInputError(f"updates of {' and '.join(names)} have this id. Name the oracle too.")
        return names[0]

    def next_report(self, build_id: str, name: str, seen: Progress | None, seconds: float) -> BuildReport:
        return self._job(build_id, name).next_report(seen, seconds)

    def cancel_build(self, build_id: str, name: str) -> BuildReport:
        if build_id or any(build.latest.oracle == name for build in self._builds.running()):
            return self._job(build_id, name).cancel("")
        # The command, or another server on the same root, may be building it.
        if not stores.is_busy(self._settings.root / name):
            raise UnknownBuildError(f"no build of {name} is running.")
        stores.cancel(self._settings.root / name)
        return BuildReport("", name, Progress(""), BuildCancelledError("the build was cancelled."))

    def rollback(self, name: str) -> Info:
        with self._updates.paused(name), _known(name):
            self._builds.check_idle(name)
            info = stores.rollback(self._settings.root / name)
            logs.info("rolled_back", oracle=name, generation=info.generation)
            self._publish(name, info)
        return info

    def delete(self, name: str) -> None:
        with self._updates.paused(name), _known(name):
            self._builds.check_idle(name)
            stores.delete(self._settings.root / name)
        logs.info("deleted", oracle=name)
        self._reconciler.refresh(name)

    def rediscover(self) -> None:
        self._discovery.refresh()

    def _job(self, job_id: str, name: str) -> Job:
        """Without an id, the oracle's latest build."""
        return self._updates.find(job_id, name) or self._builds.find(job_id, name)


def publish(
    reconciler: StoreReconciler, discovery: Discovery, name: str, info: Info, *, just_written: bool = False
) -> None:
    """Serve a generation that has just become current. Peers on the same root need a moment to own it."""
    deadline = time.monotonic() + _OWNERS_SECONDS
    while True:
        state = reconciler.refresh(name, just_written=just_written)
        if fault := state.finding.faults.get(info.generation):
            raise fault
        if not state.held_back or time.monotonic() > deadline:
            return
        time.sleep(0.1)
        discovery.refresh()


@contextmanager
def _known(name: str) -> Iterator[None]:
    try:
        yield
    except UnknownOracleError:
        raise UnknownOracleError(f"this server has no oracle named {name!r}.") from None
