"""A worker's HTTP server: uvicorn on a thread of its own, from listening to draining."""

from __future__ import annotations

import asyncio
import logging
import math
import socket
import ssl
import threading
import time
from collections.abc import Iterable
from functools import partial
from tempfile import NamedTemporaryFile
from typing import Any

import uvicorn
import uvloop

from howfar_model.errors import UnavailableError
from howfar_server.settings import Address, Settings
from howfar_server.tls import Tls
from howfar_server.web.admission import Admission
from howfar_server.web.app import App
from howfar_server.web.connection import Connection
from howfar_server.web.messages import Api
from howfar_server.worker.gate import Gate

_BACKLOG = 2048


class Listener:
    def __init__(self, settings: Settings, gate: Gate, connect: Api, osrm: Api) -> None:
        self._settings, self._gate = settings, gate
        self._admission = Admission(settings)
        self.app = App(settings, gate, self._admission, connect, osrm)
        self._server: uvicorn.Server
        self._thread: threading.Thread

    def listen(self, addresses: Iterable[Address]) -> None:
        settings = self._settings
        connection: Any = partial(Connection, self._admission, settings.max_url, self.app.refusal)
        config = uvicorn.Config(
            self.app,
            interface="asgi3",
            http=connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=_BACKLOG,
            limit_connection_max_age=math.ceil(settings.connection_seconds),
            ssl_context_factory=(lambda *_: _renewing(self._gate)) if self._gate.credentials.tls else None,
        )
        config.load()
        self._server = uvicorn.Server(config)
        serving = self._serve(list(map(_listening, addresses)))
        self._thread = threading.Thread(target=uvloop.run, args=[serving], daemon=True)
        self._thread.start()

    async def _serve(self, sockets: list[socket.socket]) -> None:
        order = asyncio.create_task(self._admission.keep_order())
        await self._server.serve(sockets)
        order.cancel()

    def give_notice(self) -> None:
        """Fail the probes, and ask each caller to reconnect."""
        self.app.is_draining = True

    def close(self) -> None:
        """Take no more connections. The calls in flight go on."""
        self._server.should_exit = True

    def join(self, deadline: float) -> None:
        """Wait until the last reply has gone out."""
        self._thread.join(max(deadline - time.monotonic(), 0))


def _listening(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(
            address, family=family, backlog=_BACKLOG, reuse_port=True, dualstack_ipv6=address.host == "::"
        )
    except OSError as error:
        raise UnavailableError(f"HTTP cannot listen on {address}: {error.strerror}.") from None


def _renewing(gate: Gate) -> ssl.SSLContext:
    """Each handshake moves to a context with the newest certificates."""
    shown = gate.credentials.tls
    assert shown is not None
    first = newest = _context(shown)

    def renew(connection: Any, *_: object) -> None:
        nonlocal shown, newest
        if (tls := gate.credentials.tls) and tls != shown:
            shown, newest = tls, _context(tls)
        connection.context = newest

    first.sni_callback = renew
    return first


def _context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # A resumed session would outlive the authority that vouched for its caller.
    context.num_tickets = 0
    context.options |= ssl.OP_NO_TICKET
    context.set_alpn_protocols(["http/1.1"])
    with NamedTemporaryFile(
        dir="."
    ) as file:  # OpenSSL reads only files. This is the server's private folder.
        file.write(tls.key + b"\n" + tls.chain)
        file.flush()
        context.load_cert_chain(file.name)
    if tls.client_ca:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cadata=tls.client_ca.decode("ascii", errors="ignore"))
    return context
