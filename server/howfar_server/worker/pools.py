"""Pools of threads that know when they are full.

gRPC accepts only a ThreadPoolExecutor, but needs a task's future only for its own limit on calls. That limit
would turn away health checks too, so it is not used, and these pools spare each call the cost of a future.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

_Inbox = SimpleQueue[tuple[object, Callable[..., Any], tuple[Any, ...]]]
DONE = Future[Any]()
DONE.set_result(None)


class Pool(ThreadPoolExecutor):
    """A thread for each call of one kind, so that a flood of that kind cannot keep out another."""

    def __init__(self, places: int, when_full: str, *, sheds: bool = False) -> None:
        super().__init__()
        self.when_full = when_full
        self.sheds = sheds
        """Whether its calls are also turned away while gRPC has a backlog."""
        self.calls: set[object] = set()
        """A ticket for each call under way. One that has no thread yet puts in its own."""
        self._places = places
        self._idle: list[_Inbox] = []  # the thread that ran last is on top, with its caches warm
        self._this_thread = threading.local()

    def is_full(self) -> bool:
        return len(self.calls) >= self._places

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        try:
            inbox = self._idle.pop()
        except IndexError:
            inbox = self._new_thread()
        self.calls.add(ticket := object())
        inbox.put((ticket, task, arguments))
        return DONE

    def leave(self) -> None:
        """Give up this thread's place. If done before the reply goes out, the next call finds it free."""
        self.calls.discard(self._this_thread.ticket)

    def _new_thread(self) -> _Inbox:
        inbox = _Inbox()
        threading.Thread(target=self._work, args=[inbox], daemon=True).start()
        return inbox

    def _work(self, inbox: _Inbox) -> None:
        while True:
            self._run(*inbox.get())
            self._idle.append(inbox)

    def _run(self, ticket: object, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._this_thread.ticket = ticket
        try:
            task(*arguments)
        finally:
            self.leave()


class AtOnce(ThreadPoolExecutor):
    """No thread at all: a refusal must cost far less than the call would."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        task(*arguments)
        return DONE
