"""The metrics of calls, summed over the workers."""

from __future__ import annotations

import collections
import threading
from collections.abc import Iterator

import grpc
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from howfar_proto.v1 import query_pb2
from howfar_server.supervisor.fleet import Fleet
from howfar_server.tally import Tally

_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_SIZES = tuple(10**power for power in range(10))


class CallCollector(Collector):
    """A scrape first gathers the workers' notes, so it counts every call that has been answered."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._gathering = threading.Lock()
        self._registry = own = CollectorRegistry()
        self._requests = Counter("howfar_requests", "Calls that have ended.", ["rpc", "code"], registry=own)
        self._duration = Histogram(
            "howfar_request_duration_seconds",
            "Time that calls took.",
            ["rpc"],
            buckets=_SECONDS,
            registry=own,
        )
        self._pairs = Counter("howfar_pairs", "Pairs, matrix cells and candidates.", ["oracle"], registry=own)
        self._batch = Histogram(
            "howfar_batch_pairs", "Pairs in a request.", ["rpc"], buckets=_SIZES, registry=own
        )
        self._in_flight = Gauge("howfar_calls_in_flight", "Queries being answered.", registry=own)
        self._fetches = Counter("howfar_fetches", "Calls to peers for records.", ["code"], registry=own)
        self._fetched = Counter("howfar_fetched_bytes", "Bytes of records from peers.", registry=own)
        # A rate needs a series that began at 0.
        for method in query_pb2.DESCRIPTOR.services_by_name["QueryService"].methods:
            self._requests.labels(method.name, grpc.StatusCode.OK.name)

    def gather(self) -> None:
        with self._gathering:
            tallies = self._fleet.tallies()
            for tally in tallies:
                self._count(tally)
            self._in_flight.set(sum(tally.in_flight for tally in tallies))

    def collect(self) -> Iterator[Metric]:
        self.gather()
        yield from self._registry.collect()

    def _count(self, tally: Tally) -> None:
        for (rpc, code), count in collections.Counter(call[:2] for call in tally.calls).items():
            self._requests.labels(rpc, code.name).inc(count)
        for rpc, _, seconds in tally.calls:
            if seconds is not None:
                self._duration.labels(rpc).observe(seconds)
        for (oracle, pairs), count in collections.Counter(tally.pairs).items():
            self._pairs.labels(oracle).inc(pairs * count)
        for rpc, pairs in tally.batches:
            self._batch.labels(rpc).observe(pairs)
        for code, size in tally.fetches:
            self._fetches.labels(code.name).inc()
            self._fetched.inc(size)
