"""A server as a child process, for demos, benchmarks and tests."""

from __future__ import annotations

import os
import signal
import subprocess
from concurrent.futures import Future
from typing import IO, Any, Self

from howfar_model.errors import HowfarError, UnavailableError
from howfar_server.link import link_to_parent, spawn
from howfar_server.settings import Addresses, Settings

_EXIT_SECONDS = 15


class ChildServer:
    """Starts a server and waits until it serves. The server stops when this process ends, if not before.

    Its log goes to `log`, or else to this process's standard error.
    """

    def __init__(self, settings: Settings, *, log: IO[Any] | None = None) -> None:
        self._process, link = spawn("howfar_server.child", log=log)
        self._patience = settings.drain_seconds + _EXIT_SECONDS
        self.pid = self._process.pid
        start = _Start(settings)
        link.open(start, on_close=start.ended)
        try:
            self.address, self.metrics, self.http = start.outcome.result()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> int:
        """Let the server drain and exit. Returns its exit status."""
        self._process.terminate()
        try:
            return self._process.wait(self._patience)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class _Start:
    """What the child calls while it starts."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.outcome = Future[Addresses]()

    def settings(self) -> Settings:
        return self._settings

    def ready(self, addresses: Addresses) -> None:
        self.outcome.set_result(addresses)

    def failed(self, error: HowfarError) -> None:
        if not self.outcome.done():
            self.outcome.set_exception(error)

    def ended(self) -> None:
        self.failed(UnavailableError("the server ended before it was ready. Its log may say why."))


def _main() -> None:
    from howfar_server.supervisor import serve

    link = link_to_parent()
    link.open(None, on_close=lambda: os.kill(os.getpid(), signal.SIGTERM))
    parent: _Start = link.other
    try:
        serve(parent.settings(), parent.ready)
    except HowfarError as error:
        parent.failed(error)
        raise SystemExit(1) from None


if __name__ == "__main__":
    _main()
