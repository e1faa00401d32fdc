"""Pools of threads that know when they are full."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Lane(ThreadPoolExecutor):
    """Threads for one kind of call, so that a flood of that kind cannot keep out another.

    gRPC's own limit on calls would turn away health checks too.
    """

    def __init__(self, threads: int, places: int, when_full: str, *, sheds: bool = False) -> None:
        super().__init__(threads)
        self.when_full = when_full
        self.sheds = sheds
        """Whether its calls are also turned away while gRPC has a backlog."""
        self.calls: set[object] = set()
        """A ticket for each call that runs or waits."""
        self._places = places
        self._this_thread = threading.local()

    def is_full(self) -> bool:
        return len(self.calls) >= self._places

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        ticket = object()
        self.calls.add(ticket)
        return super().submit(self._run, ticket, task, arguments)

    def leave(self) -> None:
        """Give up this thread's place. If done before the reply goes out, the next call finds it free."""
        self.calls.discard(self._this_thread.ticket)

    def _run(self, ticket: object, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._this_thread.ticket = ticket
        try:
            task(*arguments)
        finally:
            self.leave()


class AtOnce(ThreadPoolExecutor):
    """No thread at all: a refusal must cost far less than the call would."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        done = Future[Any]()
        done.set_result(task(*arguments))
        return done
