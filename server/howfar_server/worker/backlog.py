"""Noticing the calls that wait inside gRPC, where no pool can count them.

Small calls can arrive faster than Python takes them up, so that the pools stay empty while gRPC's own queue
grows. A busy worker therefore calls itself now and then, and sees how many calls are ahead of that probe.
Each RPC may have a queue of its own, so the probe goes to the one that was called last.
"""

from __future__ import annotations

import math
import os
import secrets
import threading
import time
from contextlib import suppress

import grpc

_PAUSE_SECONDS = 0.05
PATIENCE_SECONDS = 0.1
_PROBE_SECONDS = 10
_NEVER = (math.inf, math.inf)


class Backlog:
    def __init__(self, places: int) -> None:
        self.address = f"unix:worker-{os.getpid()}.sock"
        """Where the server listens too: in the working folder, since a socket's path must be short."""
        self._places = places
        self._taken = 0
        self._last_path = ""
        self._password = secrets.token_hex()
        self._too_long_after = _NEVER
        """A count of calls taken and a time. If both pass before the probe comes, the queue is too long."""

    def start(self) -> None:
        threading.Thread(target=self._probe, daemon=True).start()

    def take(self, path: str) -> bool:
        """Count a call that has left the queue. Returns whether it should be turned away."""
        self._taken += 1
        self._last_path = path
        count, moment = self._too_long_after
        return self._taken > count and time.monotonic() > moment

    def is_probe(self, authorization: str | None) -> bool:
        """Whether the call that has left the queue is the probe, which ends the turning away."""
        if authorization != self._password:
            return False
        self._too_long_after = _NEVER
        return True

    def _probe(self) -> None:
        channel, taken = grpc.insecure_channel(self.address, [("grpc.enable_http_proxy", 0)]), 0
        metadata = (("authorization", self._password),)
        while True:
            time.sleep(_PAUSE_SECONDS)
            if self._taken - taken >= self._places:
                taken = self._taken
                self._too_long_after = (taken + self._places, time.monotonic() + PATIENCE_SECONDS)
                with suppress(grpc.RpcError):  # it is always turned away
                    probe = channel.unary_unary(self._last_path, bytes, bytes)
                    probe(b"", timeout=_PROBE_SECONDS, metadata=metadata)
                self._too_long_after = _NEVER
