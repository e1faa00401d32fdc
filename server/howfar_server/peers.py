"""Connections to other servers."""

from __future__ import annotations

from collections.abc import Collection

import grpc

from howfar_proto.transport import BULK_OPTIONS, bearer
from howfar_proto.v1.shard_pb2_grpc import ShardServiceStub
from howfar_server.credentials import Credentials
from howfar_server.offers import Peer

_OPTIONS = (
    *BULK_OPTIONS,
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    # A peer that has gone silent is given up within seconds, whether connecting or in the middle of a call.
    ("grpc.min_reconnect_backoff_ms", 2000),
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.keepalive_timeout_ms", 2000),
    ("grpc.http2.ping_timeout_ms", 2000),
    ("grpc.http2.max_pings_without_data", 0),
)


class Connections:
    """A channel to each peer, made when first needed, and closed when its last call lets go of it."""

    def __init__(self, credentials: Credentials) -> None:
        self._tls = credentials.for_dialling()
        self._stubs: dict[Peer, ShardServiceStub] = {}
        self.metadata = bearer(credentials.peer_token) if credentials.peer_token else ()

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
