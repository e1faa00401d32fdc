"""One worker's servers: gRPC, and HTTP if it is on."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from howfar_model.errors import PermissionDeniedError, UnavailableError
from howfar_proto.transport import BULK_OPTIONS, PING_SECONDS
from howfar_server import counters, logs
from howfar_server.assignments import WorkerConfig
from howfar_server.credentials import Credentials
from howfar_server.peers import Connections
from howfar_server.rpcs import BUILD_SERVICE, QUERY_SERVICE, SHARD_SERVICE
from howfar_server.settings import Settings
from howfar_server.tokens import Rights
from howfar_server.worker import fast_transport
from howfar_server.worker.backlog import Backlog
from howfar_server.worker.build_service import BuildService
from howfar_server.worker.catalogue import Catalogue
from howfar_server.worker.fetcher import Fetcher
from howfar_server.worker.gate import Gate, Route, routes_of
from howfar_server.worker.job import Resources
from howfar_server.worker.limits import limit_for_grpc, limited
from howfar_server.worker.pause import Pause
from howfar_server.worker.pools import Pool
from howfar_server.worker.query_service import QueryService
from howfar_server.worker.records import Recorder
from howfar_server.worker.router import Router
from howfar_server.worker.shard_service import ShardService
from howfar_server.worker.throttle import Throttle

if TYPE_CHECKING:
    from howfar_server.supervisor.control_api import ControlApi
    from howfar_server.web.listener import Listener

_REFLECTION = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]

_OPTIONS = (
    *BULK_OPTIONS,
    ("grpc.so_reuseport", 1),
    # Peers and clients may ping often, to notice a silent server soon.
    ("grpc.http2.min_ping_interval_without_data_ms", round(500 * PING_SECONDS)),
    ("grpc.keepalive_permit_without_calls", 1),
    # A caller that vanishes in the middle of a stream must not keep its place for ever.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Past these, gRPC cancels waiting calls without a reason. A burst should get RESOURCE_EXHAUSTED instead.
    ("grpc.server.max_pending_requests", 20_000),
    ("grpc.server.max_pending_requests_hard_limit", 30_000),
)
_SIDE_CALLS = 64
_FETCHES = 2048
_LOOK_SECONDS = 0.02
_NOTICE_SECONDS = 0.5  # the least time for which health says NOT_SERVING before the port closes
_PAUSE_SECONDS = 1.0  # the longest that a call is held back
_FLUSH_SECONDS = 0.5


class Server:
    def __init__(self, config: WorkerConfig, supervisor: ControlApi) -> None:
        self._config = config
        settings = config.settings
        self._connections = Connections(config.credentials)
        self.fetcher = Fetcher(self._connections, supervisor.rediscover)
        self.catalogue = Catalogue(settings, self.fetcher)

        busy = "the server is too busy for this call. Try again shortly."
        self._queries = Pool(
            settings.max_calls,
            f"this worker is at its limit of {settings.max_calls} calls at once. "
            "Try again shortly, or raise the limit with --max-calls.",
            sheds=True,
        )
        # A fetch has a pool of its own and waits for no other call, so servers that are full of queries,
        # each waiting for another's records, cannot deadlock.
        fetches = Pool(_FETCHES, busy)
        forwarded = Pool(settings.max_calls, busy)
        # Streams that stay open are kept apart from the short calls that must get through.
        admin, watching, listing, browsing = (Pool(_SIDE_CALLS, busy) for _ in range(4))
        self._pools = (self._queries, fetches, forwarded, admin, watching)

        off = PermissionDeniedError(
            "this server does not build or change oracles. Start it with --allow-build."
        )
        services = [
            QUERY_SERVICE.full_name,
            SHARD_SERVICE.full_name,
            *[BUILD_SERVICE.full_name] * settings.allow_build,
        ]
        browser = reflection.ReflectionServicer([*services, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self._backlog = Backlog(settings.max_calls)
        self.recorder = Recorder(settings.access_log, config.tracing)
        self._gate = Gate(
            config.credentials, settings.root, self._backlog, self.recorder, self.catalogue.unknown
        )
        self._throttle = Throttle(settings)
        answering = QueryService(Resources(settings, self.catalogue, self.fetcher, self._throttle))
        sharing, building = ShardService(self.catalogue), BuildService(settings, supervisor)
        queries = routes_of(QUERY_SERVICE, answering, self._queries, Rights.QUERY)
        peer_pools = {"ListShards": listing, "AnswerPairs": forwarded}
        quick = queries + routes_of(SHARD_SERVICE, sharing, fetches, Rights.QUERY, own_pools=peer_pools)
        routes = quick + routes_of(_REFLECTION, browser, browsing, Rights.QUERY)
        if settings.allow_build:
            routes += routes_of(
                BUILD_SERVICE, building, admin, Rights.ADMIN, own_pools={"WatchBuild": watching}
            )
        else:
            routes += routes_of(BUILD_SERVICE, building, admin, Rights.NONE, closed=off)

        quick, routes = ([limited(each, settings.max_message) for each in some] for some in (quick, routes))

        self._pause = Pause()
        # The server's own threads are left for health checks.
        options = (
            *_OPTIONS,
            ("grpc.max_receive_message_length", limit_for_grpc(settings.max_message)),
            ("grpc.max_connection_age_ms", int(1000 * settings.connection_seconds)),
        )
        self._grpc = grpc.server(
            ThreadPoolExecutor(_SIDE_CALLS), [Router(self._gate, routes, self._pause)], options=options
        )
        self._transport = (
            fast_transport.FastTransport(self._grpc, self._gate, quick, self._pause)
            if _takes_fast_transport(settings)
            else None
        )
        self._http = self._web(queries) if config.http_addresses else None
        self._health = health.HealthServicer()
        for service in services:
            self._health.set(service, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._grpc)

    def _web(self, queries: list[Route]) -> Listener:
        from howfar.warmup import compile_for_http
        from howfar_server.web.connect import Connect
        from howfar_server.web.listener import Listener
        from howfar_server.web.osrm.protocol import Osrm
        from howfar_server.web.osrm.services import Services

        compile_for_http()
        settings = self._config.settings
        connect = Connect(QUERY_SERVICE, queries, settings.max_batch)
        osrm = Osrm(Services(settings, self.catalogue, self._throttle), self._queries, settings.max_batch)
        return Listener(settings, self._gate, connect, osrm)

    def listen(self) -> None:
        tls = self._tls()
        for address in map(str, self._config.addresses):
            try:
                self._grpc.add_secure_port(address, tls) if tls else self._grpc.add_insecure_port(address)
            except RuntimeError:
                raise UnavailableError(f"gRPC cannot listen on {address}. The log says why.") from None
        self._grpc.add_insecure_port(self._backlog.address)
        self._grpc.start()
        if self._transport:
            self._transport.start()
        self._backlog.start()
        if self._http:
            self._http.listen(self._config.http_addresses)

    def use(self, credentials: Credentials) -> None:
        """Tokens hold from the next call, and certificates from the next connection."""
        self._gate.credentials = credentials
        self._connections.use(credentials)

    def _tls(self) -> grpc.ServerCredentials | None:
        if (shown := self._gate.credentials.tls) is None:
            return None

        def renewed() -> grpc.ServerCertificateConfiguration | None:
            """gRPC asks before each handshake."""
            nonlocal shown
            before, shown = shown, self._gate.credentials.tls
            return shown.for_serving() if shown and shown != before else None

        # Its stubs leave out that None keeps the certificate in use.
        return grpc.dynamic_ssl_server_credentials(shown.for_serving(), renewed, bool(shown.client_ca))  # type: ignore[arg-type]

    @property
    def in_flight(self) -> int:
        return len(self._queries.calls)

    def drain(self) -> None:
        """Say NOT_SERVING, and take calls until those now in flight have ended. Then close and finish."""
        deadline = time.monotonic() + self._config.settings.drain_seconds
        self._health.enter_graceful_shutdown()
        if self._http:
            self._http.give_notice()
        in_flight = self._calls()
        time.sleep(min(_NOTICE_SECONDS, self._config.settings.drain_seconds))
        self._await(in_flight, deadline)
        if self._http:
            self._http.close()
        self._stop_grpc(deadline)
        if self._http:
            self._http.join(deadline + _FLUSH_SECONDS)

    def _stop_grpc(self, deadline: float) -> None:
        """Without gRPC's cancelling a call: see `pause`."""
        self._pause.begin()
        until = time.monotonic() + min(_PAUSE_SECONDS, self._config.settings.drain_seconds)
        while (self._calls() or not self._pause.is_quiet()) and time.monotonic() < until:
            time.sleep(_LOOK_SECONDS)
        if not (self._pause.is_quiet() or self._calls()):
            return  # calls keep coming and none has begun: as the process ends, they all get UNAVAILABLE
        stopped = self._grpc.stop(max(deadline - time.monotonic(), 0) + _FLUSH_SECONDS)
        self._pause.end(deadline)
        # Watchers of health never hang up, so gRPC's own wait would always take the whole time.
        while (
            not stopped.wait(_FLUSH_SECONDS) and (in_flight := self._calls()) and time.monotonic() < deadline
        ):
            self._await(in_flight, deadline)

    def _calls(self) -> set[object]:
        over_http = self._http.app.calls.copy() if self._http else set()
        return over_http.union(*(pool.calls.copy() for pool in self._pools))

    def _await(self, calls: set[object], deadline: float) -> None:
        while calls & self._calls() and time.monotonic() < deadline:
            time.sleep(_LOOK_SECONDS)


def _takes_fast_transport(settings: Settings) -> bool:
    cause = "--public-grpc is set" if settings.public_grpc else fast_transport.why_unfit(Path())
    counters.take()  # the trial's calls do not count
    if cause:
        logs.warning("express_off", cause=cause, grpcio=grpc.__version__, effect="small calls are slower")
    return not cause
