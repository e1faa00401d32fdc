"""What a worker counts. The values lie in files that the supervisor sums. No label comes from a caller."""

from __future__ import annotations

from functools import cache

import grpc
from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_SIZES = tuple(10**power for power in range(10))

_REQUESTS = Counter("howfar_requests", "Calls that have ended.", ["rpc", "code"])
_DURATION = Histogram("howfar_request_duration_seconds", "Time that calls took.", ["rpc"], buckets=_SECONDS)
_PAIRS = Counter("howfar_pairs", "Pairs answered, with matrix cells and candidates.", ["oracle"])
_BATCH = Histogram("howfar_batch_pairs", "Pairs in a request that was answered.", ["rpc"], buckets=_SIZES)
_FETCHES = Counter("howfar_fetches", "Calls to peers for records.", ["code"])
FETCHED_BYTES = Counter("howfar_fetched_bytes", "Bytes of records that came from peers.")
IN_FLIGHT = Gauge("howfar_calls_in_flight", "Queries being answered.", multiprocess_mode="livesum")

# Finding a labelled series takes longer than counting in it.
requests = cache(lambda rpc, code: _REQUESTS.labels(rpc, code.name))
duration = cache(_DURATION.labels)
pairs = cache(_PAIRS.labels)
batch = cache(_BATCH.labels)


def count_fetch(code: grpc.StatusCode) -> None:
    _FETCHES.labels(code.name).inc()
