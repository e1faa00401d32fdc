"""A server's oracles: finding, building, updating and removing them."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, Self, Unpack

from howfar_client.building import run_build
from howfar_client.caller import Caller
from howfar_client.endpoints import File, endpoints_of, token_metadata
from howfar_client.oracle import AsyncRemoteOracle
from howfar_client.splitting import Splitter
from howfar_client.transport import Asyncio, Transport
from howfar_client.updating import run_update
from howfar_model.options import BuildKeywords, UpdateKeywords
from howfar_model.results import Info, OnProgress
from howfar_proto.messages import info_of
from howfar_proto.transport import check_oracle_name
from howfar_proto.v1 import build_pb2, query_pb2


class BaseClient:
    """The settings of `Client` and `AsyncClient`."""

    _transport: Transport

    def __init__(
        self,
        address: str | Iterable[str] = "127.0.0.1:50051",
        *,
        token: str | None = None,
        token_file: File | None = None,
        tls: bool | None = None,
        ca: File | None = None,
        cert: File | None = None,
        key: File | None = None,
        timeout: float = 30.0,
        retry_seconds: float = 20.0,
        connections: int = 8,
        silence_seconds: float | None = None,
    ) -> None:
        """Nothing is sent until the first call.

        `address` is HOST:PORT, grpc://HOST:PORT or grpcs://HOST:PORT, or several that serve the same root.
        `ca`, `cert` and `key` are PEM files. What is not given comes from HOWFAR_TOKEN, HOWFAR_TOKEN_FILE,
        HOWFAR_CA, HOWFAR_CLIENT_CERT and HOWFAR_CLIENT_KEY.
        `timeout` is the deadline of each request, retries included. A request that meets a lost or overloaded
        server is tried again for `retry_seconds`. Calls take turns on `connections` connections an address.
        A server that answers no ping for `silence_seconds` counts as lost: by default 2.5 if there are
        several addresses, and otherwise 15.

        A client and its oracles can be pickled and copied. The token and the key travel with them.
        """
        self._caller = Caller(
            self._transport,
            endpoints_of(address, tls, ca, cert, key, silence_seconds),
            token_metadata(token, token_file),
            timeout=timeout,
            retry_seconds=retry_seconds,
            connections=connections,
        )
        self._splitter = Splitter(self._caller)

    def __copy__(self) -> Self:
        """Closing a copy leaves the original open."""
        return copy.deepcopy(self)


class AsyncClient(BaseClient):
    """A client for asyncio. Any number of tasks and event loops may share it."""

    _transport = Asyncio()

    def oracle(self, name: str, *, generation: str | None = None) -> AsyncRemoteOracle:
        """The oracle of this name. Each call uses its current generation, unless one is named here."""
        return AsyncRemoteOracle(self._splitter, name, generation)

    async def list(self) -> dict[str, Info]:
        """The oracles that the server serves, by name."""
        reply = await self._caller.call("List", query_pb2.ListRequest())
        return {oracle.name: info_of(oracle.info) for oracle in reply.oracles}

    async def build(
        self, graph: Any, name: str, *, progress: OnProgress | None = None, **keywords: Unpack[BuildKeywords]
    ) -> AsyncRemoteOracle:
        """Upload a graph, wait until its oracle is served, and return that.

        `graph` is a path, "-", a binary file or a graph in memory, and the keywords are those of
        `howfar.build`. An interrupt, or an exception from `progress`, cancels the build.
        """
        await run_build(self._caller, graph, name, progress, keywords)
        return self.oracle(name)

    async def update(
        self,
        name: str,
        changes: Any = None,
        *,
        remove: Any = None,
        reset: bool = False,
        to: str | None = None,
        progress: OnProgress | None = None,
        **keywords: Unpack[UpdateKeywords],
    ) -> AsyncRemoteOracle:
        """Change an oracle's graph, wait until the result is served, and return the oracle.

        The arguments are those of `howfar.update`, but `to` is a name on the same server. The oracle follows
        later generations, as any other does. Its `updated` is the Info of the generation that this update
        made, and `updated.update` says what was done. An interrupt cancels the update, if it is not too late.
        """
        info = await run_update(self._caller, name, changes, remove, reset, to, progress, keywords)
        oracle = self.oracle(to or name)
        oracle.updated = info
        return oracle

    async def rollback(self, name: str) -> Info:
        """Make the previous generation the current one."""
        request = build_pb2.RollbackRequest(oracle=check_oracle_name(name))
        return info_of((await self._caller.call_once("Rollback", request)).info)

    async def cancel(self, name: str) -> None:
        """Stop the running build of an oracle, which stays as it was."""
        request = build_pb2.CancelBuildRequest(oracle=check_oracle_name(name))
        await self._caller.call_once("CancelBuild", request)

    async def delete(self, name: str) -> None:
        """Remove an oracle with all its generations."""
        await self._caller.call_once("Delete", build_pb2.DeleteRequest(oracle=check_oracle_name(name)))

    async def close(self) -> None:
        """Close the connections."""
        await self._caller.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
