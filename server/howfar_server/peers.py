"""Connections to other servers."""

from __future__ import annotations

from collections.abc import Collection

import grpc

from howfar_proto.transport import BULK_OPTIONS, bearer, silence_options
from howfar_proto.v1.shard_pb2_grpc import ShardServiceStub
from howfar_server.assignments import Peer
from howfar_server.credentials import Credentials

_OPTIONS = (
    *BULK_OPTIONS,
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    *silence_options(3),
)


class Connections:
    """A channel to each peer, made when first needed, and closed when its last call lets go of it."""

    def __init__(self, credentials: Credentials) -> None:
        self.use(credentials)

    def use(self, credentials: Credentials) -> None:
        """For the calls from now on."""
        self._tls = credentials.tls and credentials.tls.for_dialling()
        self._stubs: dict[Peer, ShardServiceStub] = {}
        self.metadata = bearer(token) if (token := credentials.tokens.for_peers) else ()

    def stub(self, peer: Peer) -> ShardServiceStub:
        if (stub := self._stubs.get(peer)) is None:
            options = (*_OPTIONS, ("grpc.default_authority", peer.name))
            if self._tls:
                channel = grpc.secure_channel(peer.address, self._tls, options)
            else:
                channel = grpc.insecure_channel(peer.address, options)
            stub = self._stubs.setdefault(peer, ShardServiceStub(channel))
        return stub

    def forget(self, peer: Peer) -> None:
        """The next call dials afresh, instead of waiting out the back-off of a failed channel."""
        self._stubs.pop(peer, None)

    def keep_only(self, peers: Collection[Peer]) -> None:
        for peer in list(self._stubs):
            if peer not in peers:
                self.forget(peer)
