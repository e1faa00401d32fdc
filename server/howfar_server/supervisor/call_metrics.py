"""The metrics of calls, summed over the workers."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, product

import grpc
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from howfar_proto.status import KINDS
from howfar_server import counters, rpcs
from howfar_server.supervisor.fleet import Fleet

_CODES = sorted({"OK", "CANCELLED", *(kind.code.name for kind in KINDS)})

# `rate` misses the first burst of a series that did not begin at 0, so the known values of labels are listed.
_COUNTERS: dict[str, tuple[str, dict[str, list[str]]]] = {
    "requests": ("Calls that have ended.", {"rpc": list(rpcs.kinds()), "code": _CODES}),
    "pairs": ("Pairs, matrix cells and candidates.", {"oracle": []}),
    "fetches": ("Calls to peers.", {"code": [code.name for code in grpc.StatusCode]}),
    "fetched_bytes": ("Bytes of records from peers.", {}),
    "forwarded_pairs": ("Pairs that a peer answered for this server.", {}),
    "record_cache_lookups": ("Records of peers that were sought in the cache.", {"result": ["hit", "miss"]}),
}
_HISTOGRAMS = {
    "request_duration_seconds": ("Time that calls took.", counters.SECONDS),
    "batch_pairs": ("Pairs in a request.", counters.SIZES),
}


class CallCollector(Collector):
    """A scrape first gathers the workers' counts, so it has every call that has been answered."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._gathering = threading.RLock()
        self._in_flight = 0
        self._totals: dict[object, counters.Counts] = defaultdict(lambda: defaultdict(int))
        for name, (_, labels) in _COUNTERS.items():
            self._totals[name].update(dict.fromkeys(product(*labels.values()), 0))

    def gather(self) -> None:
        with self._gathering:
            snapshots = self._fleet.snapshots()
            for each in snapshots:
                for key, amount in each.counts.items():
                    self._totals[key[0]][key[1:]] += amount
            self._in_flight = sum(each.in_flight for each in snapshots)

    def collect(self) -> Iterator[Metric]:
        with self._gathering:
            self.gather()
            metrics = [*map(self._counter, _COUNTERS), *map(self._histogram, _HISTOGRAMS)]
        yield from metrics
        kinds = GaugeMetricFamily("howfar_rpc_info", "The kind of each RPC.", labels=["rpc", "kind"])
        for labels in rpcs.kinds().items():
            kinds.add_metric(labels, 1)
        yield kinds
        yield GaugeMetricFamily("howfar_calls_in_flight", "Queries being answered.", self._in_flight)

    def _counter(self, name: str) -> Metric:
        meaning, labels = _COUNTERS[name]
        counter = CounterMetricFamily(f"howfar_{name}", meaning, labels=list(labels))
        for values, total in self._totals[name].items():
            counter.add_metric(list(map(str, values)), total)
        return counter

    def _histogram(self, name: str) -> Metric:
        (meaning, ends), totals = _HISTOGRAMS[name], self._totals[name]
        histogram = HistogramMetricFamily(f"howfar_{name}", meaning, labels=["rpc"])
        names = [*map(floatToGoString, ends), "+Inf"]
        for rpc in sorted({str(key[0]) for key in totals}):
            counts = accumulate(totals[rpc, bucket] for bucket in range(len(names)))
            histogram.add_metric([rpc], list(zip(names, counts, strict=True)), totals[rpc, counters.SUM])
        return histogram
