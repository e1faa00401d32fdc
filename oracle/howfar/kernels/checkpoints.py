"""Places between two kernels where long work lets whoever started it look in, and stop it by raising."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


def checkpoint() -> None:
    """It does nothing outside `watched`, nor on any thread but the one that entered that."""
    _watcher.get()()


def watch(watcher: Callable[[], None]) -> None:
    """As `watched`, for a thread that goes from call to call, and cannot afford a context for each."""
    _watcher.set(watcher)


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
