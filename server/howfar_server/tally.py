"""What a worker counts. It only notes each event, and the supervisor turns the notes into metrics.

Updating a metric would take a one-pair call longer than answering it. No text here comes from a caller.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple, TypeVar

import grpc

_Note = TypeVar("_Note")

calls: deque[tuple[str, grpc.StatusCode, float | None]] = deque()
"""The RPC, its status, and the seconds that it took unless it was turned away."""
pairs: deque[tuple[str, int]] = deque()
"""An oracle that is served, and pairs that it answered."""
batches: deque[tuple[str, int]] = deque()
"""The RPC, and the pairs in one request."""
fetches: deque[tuple[grpc.StatusCode, int]] = deque()
"""The status of a call to a peer, and the bytes of records that it brought."""


class Tally(NamedTuple):
    """The notes since the last tally, and the queries being answered now."""

    calls: list[tuple[str, grpc.StatusCode, float | None]]
    pairs: list[tuple[str, int]]
    batches: list[tuple[str, int]]
    fetches: list[tuple[grpc.StatusCode, int]]
    in_flight: int


def take(in_flight: int) -> Tally:
    """For one thread at a time, while any number add notes."""
    return Tally(_emptied(calls), _emptied(pairs), _emptied(batches), _emptied(fetches), in_flight)


def _emptied(notes: deque[_Note]) -> list[_Note]:
    return [notes.popleft() for _ in range(len(notes))]
