"""What a handler knows of its call, whichever way that came in.

A handler is first tried *in place*, on the thread that takes all calls in. Before anything long it says
`take_time`, which ends that attempt, and it is run again from its start on a thread of its own. Each
of the library's checkpoints says so too.
"""

from __future__ import annotations

import math
from contextvars import ContextVar
from typing import Protocol


class Call(Protocol):
    def is_active(self) -> bool:
        """Whether the caller still waits."""

    def time_remaining(self) -> float:
        """Seconds until the deadline."""


class _InPlace:
    def is_active(self) -> bool:
        return True

    def time_remaining(self) -> float:
        return math.inf


IN_PLACE: Call = _InPlace()
"""Stands for any call while it is tried in place: that ends too soon for a deadline to matter."""
CURRENT_CALL: ContextVar[Call] = ContextVar("call", default=IN_PLACE)
"""For code that the library calls back."""
MOST_BYTES_IN_PLACE = 32 << 10
"""A longer request goes to a thread unparsed."""


class NeedsThread(BaseException):
    """The call cannot be answered in place. It is no error, so nothing on its way may take it for one."""


class CallerGoneError(Exception):
    """The call was cancelled, or its deadline has passed."""


def take_time(call: Call) -> None:
    """Comes before work that is long or that waits, and before any effect. It also heeds the deadline."""
    if call is IN_PLACE:
        raise NeedsThread
    if not call.is_active():
        raise CallerGoneError
