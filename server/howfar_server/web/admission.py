"""Bounds on what callers can hold by making the server wait for them.

A caller that sends or reads slowly holds no thread and no place among the calls, only a connection and some
memory. When either runs short, those that have been waited for the longest go first.
"""

from __future__ import annotations

import asyncio
import math
import resource
from operator import attrgetter
from time import monotonic
from typing import Protocol

from howfar_model.errors import DeadlineError, HowfarError, OverloadedError
from howfar_server.settings import Settings
from howfar_server.worker.backlog import PATIENCE_SECONDS

_MOST_CONNECTIONS = 4096
_MOST_UNFINISHED_MESSAGES = 4
_ROUND_SECONDS = 0.25
_STALLED_SECONDS = 1.0
_LONGEST_FIRST = attrgetter("waited_since")

Ticket = tuple[int, float]
"""How many requests had been taken up when one arrived, and the time."""


class Guest(Protocol):
    received: int
    """Bytes of a request that has not all come."""
    is_stalled: bool
    """Whether a reply waits for it to read."""

    @property
    def waited_since(self) -> float:
        """Infinity while it is the caller that waits."""

    def dismiss(self, reason: HowfarError) -> None: ...


class Admission:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._guests: set[Guest] = set()
        self._taken = 0
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)  # gRPC and the stores need some too
        self._room = min(_MOST_CONNECTIONS, files // 2) if files > 0 else _MOST_CONNECTIONS

    def enter(self, guest: Guest) -> None:
        self._guests.add(guest)
        if len(self._guests) > self._room:
            full = OverloadedError(f"this worker is at its limit of {self._room:,} connections.")
            self._dismiss(min(self._guests, key=_LONGEST_FIRST), full)

    def leave(self, guest: Guest) -> None:
        self._guests.discard(guest)

    def ticket(self) -> Ticket:
        return self._taken, monotonic()

    def take(self, ticket: Ticket) -> bool:
        """Count a request that is taken up. Returns whether the queue that it stood in is too long."""
        self._taken += 1
        taken, arrived = ticket
        return self._taken - taken > self._settings.max_calls and monotonic() - arrived > PATIENCE_SECONDS

    async def keep_order(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_SECONDS)
            self._make_round()

    def _make_round(self) -> None:
        settings, now, stalled, received = self._settings, monotonic(), 0, 0
        awaited = (guest for guest in self._guests if guest.waited_since < math.inf)
        for guest in sorted(awaited, key=_LONGEST_FIRST, reverse=True):
            waited = now - guest.waited_since
            stalled += (is_stalled := guest.is_stalled and waited > _STALLED_SECONDS)
            received += guest.received
            if waited > settings.http_seconds:
                late = f"the request did not arrive within {settings.http_seconds:g} s, this server's limit."
                self._dismiss(guest, DeadlineError(f"{late} Raise it with --http-seconds."))
            elif (is_stalled and stalled > settings.max_calls) or (
                guest.received and received > _MOST_UNFINISHED_MESSAGES * settings.max_message
            ):
                self._dismiss(guest, OverloadedError("this worker waits for too many slow callers."))

    def _dismiss(self, guest: Guest, reason: HowfarError) -> None:
        self._guests.discard(guest)
        guest.dismiss(reason)
