"""A server from start to stop."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from howfar import stores
from howfar_model.errors import InvalidInputError, UnavailableError, UnknownOracleError
from howfar_server import logs
from howfar_server.assignments import WorkerConfig
from howfar_server.credentials import Credentials, load_credentials
from howfar_server.settings import Addresses, Settings
from howfar_server.supervisor import ports
from howfar_server.supervisor.builds import Builds
from howfar_server.supervisor.call_metrics import CallCollector
from howfar_server.supervisor.control_api import ControlApi, publish
from howfar_server.supervisor.discovery import Discovery
from howfar_server.supervisor.fleet import Fleet
from howfar_server.supervisor.metrics import Exporter, StateCollector
from howfar_server.supervisor.mirror import Mirror
from howfar_server.supervisor.reconciler import StoreReconciler
from howfar_server.supervisor.renewal import Renewal
from howfar_server.supervisor.scratch import scratch_folder
from howfar_server.supervisor.updates import Updates
from howfar_server.tracing import load_tracing

_POLL_SECONDS = 0.2
_CHORE_SECONDS = 0.5
_STARTING_POLL_SECONDS = 0.02


def serve(settings: Settings, on_ready: Callable[[Addresses], None] | None = None) -> None:
    """Serve until SIGTERM or SIGINT, then drain, unless a second SIGINT comes. Call it from the main thread.

    `on_ready` is called once every store is checked and every worker listens.
    """
    logs.configure(settings.log_format)
    with (
        _stop_signals() as signals,
        ports.reserved(settings.listen) as addresses,
        ports.reserved(settings.http, "--http") as http_addresses,
        scratch_folder() as scratch,
    ):
        renewal = Renewal(settings)
        credentials = load_credentials(
            settings, public=ports.is_public(addresses), public_http=ports.is_public(http_addresses)
        )
        _check_root(settings)
        config = WorkerConfig(
            settings, credentials, addresses, scratch, http_addresses, load_tracing(settings.otlp)
        )
        exporter = Exporter()
        with exporter.serving(settings.metrics) as metrics:
            http = ports.as_given(settings.http, http_addresses) if http_addresses else None
            where = Addresses(ports.as_given(settings.listen, addresses), metrics, http)
            supervisor = _Supervisor(config, renewal, exporter, signals)
            try:
                if supervisor.start():
                    logs.info(
                        "serving", address=where.grpc, http=http, metrics=metrics, workers=settings.workers
                    )
                    if on_ready:
                        on_ready(where)
                    supervisor.follow_stores()
            finally:
                supervisor.stop()


class _Supervisor:
    def __init__(
        self, config: WorkerConfig, renewal: Renewal, exporter: Exporter, signals: list[int]
    ) -> None:
        self._settings = settings = config.settings
        self._renewal = renewal
        self._signals = signals
        self._stopped = threading.Event()
        self._fleet = Fleet(config)
        self._reconciler = StoreReconciler(settings, self._fleet)
        self._builds = Builds(settings, config.scratch, exporter.builds.count)
        self._discovery = Discovery(
            settings, config.credentials, self._reconciler.set_owners, self._reconciler.set_needs
        )
        serve_update = partial(publish, self._reconciler, self._discovery, just_written=True)
        self._updates = Updates(settings, config.scratch, self._builds, serve_update, exporter.updates.count)
        self._mirror = Mirror(settings.mirror, settings, self._reconciler) if settings.mirror else None
        if self._mirror:
            exporter.registry.register(self._mirror)
        self._calls = CallCollector(self._fleet)
        exporter.registry.register(self._calls)
        exporter.registry.register(
            StateCollector(
                self._reconciler, self._fleet, self._builds, self._updates, self._discovery, renewal
            )
        )

    def start(self) -> bool:
        """Whether the server came up before it was told to stop."""
        logs.info(
            "starting", root=self._settings.root, note="a first start compiles the kernels, which is slow"
        )
        workers = self._settings.workers or 1
        control_api = ControlApi(
            self._settings, self._reconciler, self._builds, self._updates, self._discovery
        )
        self._fleet.start(workers, control_api, self._worker_ended)
        for chore in (self._calls.gather, self._discovery.refresh, self._renew):
            threading.Thread(target=self._repeat, args=[chore], daemon=True).start()
        if self._mirror:
            threading.Thread(target=self._mirror.follow, args=[self._stopped], daemon=True).start()
        checks = None
        while self._fleet.listening < workers:
            if self._signals:
                return False
            if self._fleet.failure:
                raise self._fleet.failure
            if checks is None and (not self._mirror or self._mirror.can_answer()):
                checks = self._reconciler.poll()
            if checks is not None and not any(check.is_alive() for check in checks):
                self._fleet.let_listen()
            time.sleep(_STARTING_POLL_SECONDS)
        self._discovery.refresh()
        if self._settings.allow_build:
            self._builds.warm_up()
        return True

    def follow_stores(self) -> None:
        while not self._signals:
            self._reconciler.poll()
            if self._settings.allow_build:
                served = [state.served for state in self._reconciler.states().values() if state.served]
                self._updates.poll(expecting=any(info.live for info in served))
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        logs.info("stopping")
        self._stopped.set()
        self._fleet.drain()
        self._builds.close()
        self._updates.close(self._is_in_a_hurry)
        self._fleet.join(self._is_in_a_hurry)
        logs.info("stopped")

    def _is_in_a_hurry(self) -> bool:
        return self._signals.count(signal.SIGINT) > 1

    def _repeat(self, chore: Callable[[], None]) -> None:
        while not self._stopped.wait(_CHORE_SECONDS):
            try:
                chore()
            except Exception as error:
                logs.internal_error(error)

    def _renew(self) -> None:
        self._renewal.poll(self._fleet.credentials, self._use)

    def _use(self, credentials: Credentials) -> None:
        self._fleet.use(credentials)
        self._discovery.use(credentials)

    def _worker_ended(self, pid: int) -> None:
        for job in (*self._builds.running(), *self._updates.running()):
            if job.uploader == pid:
                job.abandon(UnavailableError("the worker that took the upload has ended."))


def _check_root(settings: Settings) -> None:
    if (settings.allow_build or settings.mirror) and not settings.root.exists():
        try:
            settings.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidInputError(f"cannot make the folder {settings.root}: {error.strerror}.") from None
    stores.list_stores(settings.root)
    if settings.mirror and not os.access(settings.root, os.W_OK):
        raise InvalidInputError(f"--mirror fetches stores into {settings.root}, which cannot be written to.")
    try:
        stores.generations(settings.root)
    except UnknownOracleError:
        return
    raise InvalidInputError(
        f"{settings.root} is a store. Serve the folder that holds it, {settings.root.parent}."
    )


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Gives a list, to which each signal to stop is added."""
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
