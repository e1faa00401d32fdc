"""The metrics endpoint, and the metrics of builds, stores, workers and peers."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    disable_created_metrics,
    start_http_server,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from howfar_model.results import Info
from howfar_server.settings import OFF, Address
from howfar_server.supervisor.builds import Builds
from howfar_server.supervisor.discovery import Discovery
from howfar_server.supervisor.fleet import Fleet
from howfar_server.supervisor.jobs import RESULTS
from howfar_server.supervisor.ports import cannot_listen
from howfar_server.supervisor.reconciler import StoreReconciler
from howfar_server.supervisor.renewal import Renewal
from howfar_server.supervisor.updates import Updates

_BUILD_BUCKETS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000)
_UPDATE_BUCKETS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)


class JobMetrics:
    """Of builds, or of updates."""

    def __init__(self, kind: str, buckets: Sequence[float], registry: CollectorRegistry) -> None:
        meaning = f"{kind.capitalize()}s that have ended."
        self._ended = Counter(f"howfar_{kind}s", meaning, ["result"], registry=registry)
        self._seconds = Histogram(
            f"howfar_{kind}_duration_seconds",
            "Time from the start of an upload until its generation is served.",
            buckets=buckets,
            registry=registry,
        )
        for result in RESULTS:
            self._ended.labels(result)

    def count(self, result: str, seconds: float) -> None:
        self._ended.labels(result).inc()
        if result == "succeeded":
            self._seconds.observe(seconds)


class Exporter:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.builds = JobMetrics("build", _BUILD_BUCKETS, self.registry)
        self.updates = JobMetrics("update", _UPDATE_BUCKETS, self.registry)

    @contextmanager
    def serving(self, listen: str) -> Iterator[str | None]:
        """Serve over HTTP, and give the address."""
        if listen == OFF:
            yield None
            return
        host, port = Address.parse(listen, "--metrics")
        try:
            server, _ = start_http_server(port, host, self.registry)
        except (OSError, UnicodeError) as error:
            raise cannot_listen(listen, "--metrics", error) from None
        with server:
            try:
                yield str(Address(host, server.server_port))
            finally:
                # Its loop ends within half a second, which the exit need not wait for.
                threading.Thread(target=server.shutdown, daemon=True).start()


class StateCollector(Collector):
    """Reads the supervisor's state at each scrape, so the series of a removed oracle go with it."""

    def __init__(
        self,
        reconciler: StoreReconciler,
        fleet: Fleet,
        builds: Builds,
        updates: Updates,
        discovery: Discovery,
        renewal: Renewal,
    ) -> None:
        self._renewal = renewal
        self._reconciler = reconciler
        self._fleet = fleet
        self._builds = builds
        self._updates = updates
        self._discovery = discovery

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("howfar_workers", "Workers that are listening.", self._fleet.listening)
        yield CounterMetricFamily("howfar_worker_restarts", "Workers that died.", self._fleet.restarts)
        yield GaugeMetricFamily("howfar_builds_running", "Builds under way.", len(self._builds.running()))
        updates = self._updates
        yield GaugeMetricFamily(
            "howfar_updates_running", "Updates that have not ended.", len(updates.running())
        )
        yield CounterMetricFamily("howfar_updater_restarts", "Updaters that died.", updates.restarts)
        reloads = CounterMetricFamily(
            "howfar_reloads", "Generations taken up or rejected.", labels=["result"]
        )
        for result, count in self._reconciler.reloads.items():
            reloads.add_metric([result], count)
        peers = GaugeMetricFamily("howfar_peers", "Addresses behind --peers.", labels=["state"])
        alive = list(self._discovery.alive.values())
        peers.add_metric(["up"], alive.count(True))
        peers.add_metric(["down"], alive.count(False))
        stale = GaugeMetricFamily(
            "howfar_credentials_rejected",
            "Files that are bad, so that older ones are in use.",
            labels=["part"],
        )
        for part, rejected in self._renewal.rejected().items():
            stale.add_metric([part], int(rejected))
        yield from (reloads, peers, stale, *self._of_stores())

    def _of_stores(self) -> list[Metric]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"howfar_{name}", meaning, labels=["oracle", *labels])

        serving = gauge("generation_info", "The generation being served.", "generation", "method")
        size = gauge("store_bytes", "Size of the generation being served.")
        age = gauge("store_age_seconds", "Time since the generation being served was built.")
        update_age = gauge("update_age_seconds", "Time since the update that is being served was applied.")
        held = gauge("generations_held", "Generations that have left the disk, and are open for their calls.")
        damaged = gauge("store_damaged", "Generations of the store that are not fit to serve.")
        rejected = gauge(
            "generation_rejected", "A generation that is not served, and why.", "generation", "reason"
        )
        held_back = gauge(
            "generation_held_back", "The current generation, while its shards lack owners.", "generation"
        )
        ownerless = gauge("ownerless_shards", "Shards that no live server owns.")
        which = gauge("ownerless_shard_info", "A shard that no live server owns.", "shard")
        for name, state in self._reconciler.states().items():
            info, finding = state.served, state.finding
            held.add_metric([name], state.held)
            damaged.add_metric([name], len(finding.faults))
            for generation, fault in finding.faults.items():
                rejected.add_metric([name, generation, fault.reason], 1)
            if state.held_back:
                held_back.add_metric([name, _label(state.held_back)], 1)
            if info:
                serving.add_metric([name, _label(info), info.method], 1)
                size.add_metric([name], info.bytes)
                seconds = time.time() - datetime.fromisoformat(info.created).timestamp()
                age.add_metric([name], seconds)
                if info.update:
                    update_age.add_metric([name], seconds)
                shards = self._reconciler.ownerless(name, info)
                ownerless.add_metric([name], len(shards))
                for shard in shards:
                    which.add_metric([name, str(shard)], 1)
        return [serving, size, age, update_age, held, damaged, rejected, held_back, ownerless, which]


def _label(info: Info) -> str:
    """A feed makes a generation a second, and each name would be a new series for Prometheus to keep."""
    return "updated" if info.update else info.generation
