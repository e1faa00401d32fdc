"""Noticing the calls that wait inside gRPC, where no lane can count them.

Small calls can arrive faster than Python takes them up, so that the lanes stay empty while gRPC's own queue
grows. A busy worker therefore calls itself now and then, and sees how many calls are ahead of that probe.
"""

from __future__ import annotations

import math
import os
import threading
import time
from contextlib import suppress

import grpc

PROBE = "/howfar.internal/Probe"
_PAUSE_SECONDS = 0.05
_PATIENCE_SECONDS = 0.1
_PROBE_SECONDS = 10


class Backlog:
    def __init__(self, places: int) -> None:
        self.address = f"unix:worker-{os.getpid()}.sock"
        """Where the server listens too: in the working folder, since a socket's path must be short."""
        self._places = places
        self._taken = 0
        self._too_long_after = (math.inf, math.inf)
        """A count of calls taken and a time. If both pass before the probe comes, the queue is too long."""

    def start(self) -> None:
        threading.Thread(target=self._probe, daemon=True).start()

    def take(self) -> bool:
        """Count a call that has left the queue. Returns whether it should be turned away."""
        self._taken += 1
        count, moment = self._too_long_after
        return self._taken > count and time.monotonic() > moment

    def probe_came(self) -> None:
        self._too_long_after = (math.inf, math.inf)

    def _probe(self) -> None:
        channel, taken = grpc.insecure_channel(self.address, [("grpc.enable_http_proxy", 0)]), 0
        call: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(PROBE)
        while True:
            time.sleep(_PAUSE_SECONDS)
            if self._taken - taken >= self._places:
                taken = self._taken
                self._too_long_after = (taken + self._places, time.monotonic() + _PATIENCE_SECONDS)
                with suppress(grpc.RpcError):  # nothing implements it
                    call(b"", timeout=_PROBE_SECONDS)
                self.probe_came()
