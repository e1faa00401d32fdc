"""Calls between a process and its child, over a socket that only the two of them hold.

Each end offers one object, whose methods the other end calls. The socket closes when either process dies,
which is how a child knows to follow its parent.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import IO, Any

from howfar_model.errors import HowfarError, UnavailableError, query_out_of_memory
from howfar_server import logs


class LinkClosedError(UnavailableError):
    """The process at the other end is gone."""

    def __str__(self) -> str:
        return "a process of the server has ended. Try again."


class Link:
    """One end. `other.method(...)` calls the other end, and returns or raises what that does."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sending = threading.Lock()
        self._numbers = itertools.count()
        self._pending: dict[int, Future[Any]] = {}
        self.other: Any = _Proxy(self)

    def open(self, offered: object, on_close: Callable[[], object] = lambda: None) -> None:
        """Start to take replies, and calls to `offered`. Each call runs in a thread of its own."""
        threading.Thread(target=self._receive, args=(offered, on_close), daemon=True).start()

    def submit(self, method: str, *arguments: object) -> Future[Any]:
        """Call the other end without waiting."""
        number, future = next(self._numbers), Future[Any]()
        self._pending[number] = future
        if not self._send(number, method, arguments):
            self._fail(number)
        return future

    def _fail(self, number: int) -> None:
        if future := self._pending.pop(number, None):
            future.set_exception(LinkClosedError())

    def _send(self, number: int, method: str | None, payload: object) -> bool:
        with self._sending, contextlib.suppress(OSError):
            self._connection.send((number, method, payload))
            return True
        return False

    def _receive(self, offered: object, on_close: Callable[[], object]) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                number, method, payload = self._connection.recv()
                if method is not None:
                    call = partial(getattr(offered, method), *payload)
                    threading.Thread(target=self._answer, args=(number, call), daemon=True).start()
                elif future := self._pending.pop(number, None):
                    result, error = payload
                    future.set_exception(error) if error else future.set_result(result)
        with self._sending:
            self._connection.close()
        for number in list(self._pending):
            self._fail(number)
        on_close()

    def _answer(self, number: int, call: Callable[[], object]) -> None:
        try:
            self._send(number, None, (call(), None))
        except Exception as error:
            self._send(number, None, (None, as_howfar_error(error)))


class _Proxy:
    def __init__(self, link: Link) -> None:
        self._link = link

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: self._link.submit(method, *arguments).result()


def as_howfar_error(error: Exception) -> HowfarError:
    """An error that may be shown to a caller. Any that was not raised on purpose goes to the log instead."""
    if isinstance(error, HowfarError):
        return error
    if isinstance(error, MemoryError):
        return query_out_of_memory()
    logs.internal_error(error)
    return HowfarError(f"the server met an internal error ({type(error).__name__}). Its log has the details.")


def spawn(
    module: str, *, environment: Mapping[str, str] | None = None, log: IO[Any] | None = None
) -> tuple[subprocess.Popen[bytes], Link]:
    """Run a module in a new interpreter, which gets its end of the link from `link_to_parent`."""
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            env={**os.environ, **(environment or {})},
            process_group=0,  # Ctrl-C is for the parent, which then stops its children in order
        )
    return process, Link(ours)


def link_to_parent() -> Link:
    """The child's end of the link."""
    descriptor = int(sys.argv[1])
    os.set_inheritable(descriptor, False)
    return Link(Connection(descriptor))


def die() -> None:
    """End this process at once, whatever its threads are doing."""
    os._exit(1)
