"""What the supervisor tells its workers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from howfar_server.credentials import Credentials
from howfar_server.settings import Address, Settings
from howfar_server.tracing import Tracing


class WorkerConfig(NamedTuple):
    """What a worker is started with."""

    settings: Settings
    credentials: Credentials
    addresses: list[Address]
    scratch: Path
    http_addresses: list[Address]
    tracing: Tracing | None


class Assignment(NamedTuple):
    """One oracle."""

    generations: tuple[str, ...]
    """Those whose checksums passed. The first answers the calls that name none."""
    fault: str = ""
    """Why there is no generation, if there is none."""
    previous: str = ""
    """The one before the first, if it is assigned. In a rolling update, the second is the one to come."""
    held: tuple[str, ...] = ()
    """Those that have left the disk. A worker that has them open answers the calls that name them."""
    needed: tuple[str, ...] = ()
    """Those of them that this server's calls still use, so that its peers should hold them too."""


Assignments = Mapping[str, Assignment]
"""By the oracle's name."""


class Peer(NamedTuple):
    """Another server. One name may stand for several."""

    name: str
    """As given in --peers. Its certificate must be for this."""
    address: str


Owners = Mapping[tuple[str, str], Mapping[int, tuple[Peer, ...]]]
"""The live peers that own each shard, by oracle and generation."""
