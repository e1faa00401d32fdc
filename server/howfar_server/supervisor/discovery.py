"""Finding out which peers are alive, and which shards they own."""

from __future__ import annotations

import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import grpc

from howfar_proto.v1.shard_pb2 import ListShardsRequest, ListShardsResponse
from howfar_server import logs
from howfar_server.assignments import Owners, Peer
from howfar_server.credentials import Credentials
from howfar_server.peers import Connections
from howfar_server.settings import Address, Settings

_ANSWER_SECONDS = 2.0


class Discovery:
    """Asks every peer in rounds. A server that finds itself among its peers only learns what it knew."""

    def __init__(
        self,
        settings: Settings,
        credentials: Credentials,
        on_change: Callable[[Owners], None],
        on_needs: Callable[[set[tuple[str, str]]], None],
    ) -> None:
        self._resolved: dict[str, list[Peer]] = {name: [] for name in settings.peers}
        self._connections = Connections(credentials)
        self._on_change, self._on_needs = on_change, on_needs
        self._lock = threading.Lock()
        self._round_began = 0.0
        self._owners: Owners = {}
        self.alive: dict[Peer, bool] = {}

    def use(self, credentials: Credentials) -> None:
        self._connections.use(credentials)

    def refresh(self) -> None:
        """Return once a round that began after this call has ended. Callers that wait together share one."""
        asked = time.monotonic()
        with self._lock:
            if self._round_began <= asked:
                self._round_began = time.monotonic()
                answers = self._ask(self._peers())
                owned = (each for answer in answers.values() for each in answer.owned)
                self._on_needs({(each.oracle, each.generation) for each in owned if each.needed})
                if (owners := _owners(answers)) != self._owners:
                    self._on_change(owners)
                    self._owners = owners

    def _peers(self) -> list[Peer]:
        for name in self._resolved:
            host, port = Address.parse(name, "--peers")
            try:
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError):
                # Peers outlive a name server's outage. A name that never resolved is asked for all the same.
                self._resolved[name] = self._resolved[name] or [Peer(name, name)]
                continue
            self._resolved[name] = [
                Peer(name, str(Address(str(each[4][0]), int(each[4][1])))) for each in found
            ]
        return sorted({peer for peers in self._resolved.values() for peer in peers})

    def _ask(self, peers: list[Peer]) -> dict[Peer, ListShardsResponse]:
        connections = self._connections
        calls = {
            peer: connections.stub(peer).ListShards.future(
                ListShardsRequest(), timeout=_ANSWER_SECONDS, metadata=connections.metadata
            )
            for peer in peers
        }
        answers = {}
        for peer, call in calls.items():
            with suppress(grpc.RpcError):
                answers[peer] = call.result()
            if peer in answers and not self.alive.get(peer):
                logs.info("peer_up", peer=peer.address)
            elif peer not in answers and self.alive.get(peer, True):
                logs.warning("peer_down", peer=peer.address, code=call.code().name, message=call.details())
        self.alive = {peer: peer in answers for peer in peers}
        connections.keep_only(answers)
        return answers


def _owners(answers: dict[Peer, ListShardsResponse]) -> Owners:
    owners: dict[tuple[str, str], dict[int, tuple[Peer, ...]]] = defaultdict(dict)
    for peer, answer in answers.items():
        for owned in answer.owned:
            by_shard = owners[owned.oracle, owned.generation]
            for shard in owned.shards:
                by_shard[shard] = (*by_shard.get(shard, ()), peer)
    return dict(owners)
