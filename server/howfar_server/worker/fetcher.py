"""Getting records from the peers that own them, and having them answer pairs."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar, cast

import grpc
import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.index.protocol import Distances
from howfar.records.view import NO_HUB
from howfar.sharding.transfer import WHOLE, RecordReply, RecordRequest
from howfar_model.errors import UnavailableError
from howfar_proto.arrays import get_array, put_array
from howfar_proto.v1.shard_pb2 import (
    AnswerPairsRequest,
    FetchRecordsRequest,
    FetchRecordsResponse,
    WantedRecords,
)
from howfar_server import counters
from howfar_server.assignments import Owners, Peer
from howfar_server.peers import Connections
from howfar_server.worker.calls import CURRENT_CALL, Call, take_time
from howfar_server.worker.records import CURRENT_RECORD

T = TypeVar("T")
_Wish = TypeVar("_Wish")

_LONGEST_FETCH = 300.0
_PAIRS_A_REQUEST = 2**22  # within the default --max-message
_THREADS = 4096  # made on demand; a stream that waited for a thread would hold up its owner


class Fetcher:
    """Asks each owner once for all that it has to give, and all owners at the same time."""

    def __init__(self, connections: Connections, rediscover: Callable[[], None]) -> None:
        self._connections = connections
        self._rediscover = rediscover
        self._owners: Owners = {}
        self._sought_in_vain: set[tuple[str, str, int]] = set()
        """Shards that no call waits for again: while a peer is silent, each round of asking takes seconds,
        and the waiting calls would fill the worker. The supervisor keeps asking, and tells of any change."""
        self._threads = ThreadPoolExecutor(_THREADS)

    def set_owners(self, owners: Owners) -> None:
        self._owners, self._sought_in_vain = owners, set()
        self._connections.keep_only(
            {peer for shards in owners.values() for each in shards.values() for peer in each}
        )

    def ownerless(self, name: str, generation: str, shards: Iterable[int]) -> list[int]:
        """Those of `shards` that no live peer owns, asking the peers again before it first names one."""
        if missing := self._unowned(name, generation, shards):
            self._seek(name, generation, missing)
        return self._unowned(name, generation, missing)

    def fetch(self, name: str, generation: str, requests: Sequence[RecordRequest]) -> list[RecordReply]:
        """A failed owner is passed over. When a shard has none left, the peers are asked anew, once."""
        call = CURRENT_CALL.get()
        replies: dict[int, RecordReply] = {}
        failures: dict[Peer, str] = {}
        rediscovered = False
        while wanted := {entry: request for entry, request in enumerate(requests) if entry not in replies}:
            take_time(call)
            owners = self._owners.get((name, generation), {})
            candidates = {
                each.shard: set(owners.get(each.shard, ())) - failures.keys() for each in wanted.values()
            }
            if orphans := sorted(shard for shard, peers in candidates.items() if not peers):
                if rediscovered:
                    raise _no_owner(name, generation, orphans, failures)
                self._seek(name, generation, orphans)
                rediscovered, failures = True, {}
                continue
            shares = _share_out(wanted, {entry: candidates[each.shard] for entry, each in wanted.items()})
            for peer, outcome in zip(shares, self._ask_all(name, generation, shares, call), strict=True):
                if isinstance(outcome, str):
                    failures[peer] = outcome
                else:
                    replies |= zip(shares[peer], outcome, strict=True)
        return [replies[entry] for entry in range(len(requests))]

    def forward(
        self, name: str, generation: str, strategy: str, shards: NDArray[np.int32], us: Vertices, vs: Vertices
    ) -> Callable[[], Distances]:
        """One attempt. What it leaves unanswered is fetched, with all the care for failures of `fetch`."""
        take_time(call := CURRENT_CALL.get())
        owners, out = self._owners.get((name, generation), {}), np.full(len(shards), np.nan)
        owned = {shard: shard for shard in np.flatnonzero(np.bincount(shards)).tolist() if shard in owners}

        def ask(peer: Peer, places: NDArray[np.intp]) -> None:
            request = AnswerPairsRequest(oracle=name, generation=generation, strategy=strategy)
            for field, side in (("sources", us), ("targets", vs)):
                put_array(request, field, side if len(side) == 1 else side[places])
            try:
                reply = self._connections.stub(peer).AnswerPairs(request, **self._options(call))
            except grpc.RpcError as error:
                self._failed(peer, error)
                return
            counters.add(1, "fetches", "OK")
            if len(reply.distances) == len(places):
                out[places] = get_array(reply, "distances")
                counters.add(len(places), "forwarded_pairs")

        def ask_in_parts(peer: Peer, share: dict[int, int]) -> None:
            places = np.flatnonzero(np.isin(shards, list(share)))
            for part in np.array_split(places, -(-len(places) // _PAIRS_A_REQUEST)):
                ask(peer, part)

        asked = [self._submit(ask_in_parts, *share) for share in _share_out(owned, owners).items()]

        def answered() -> Distances:
            for each in asked:
                each.result()
            return out

        return answered

    def _submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        """The other thread works for the same call."""
        return self._threads.submit(copy_context().run, task, *arguments)

    def _options(self, call: Call) -> dict[str, Any]:
        metadata = (*self._connections.metadata, *CURRENT_RECORD.get().onward)
        return {"timeout": min(call.time_remaining(), _LONGEST_FETCH), "metadata": metadata}

    def _failed(self, peer: Peer, error: grpc.RpcError) -> str:
        counters.add(1, "fetches", error.code().name)
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            self._connections.forget(peer)
        return f"{peer.address} answered {error.code().name}"

    def _unowned(self, name: str, generation: str, shards: Iterable[int]) -> list[int]:
        owned = self._owners.get((name, generation), {})
        return [shard for shard in shards if shard not in owned]

    def _seek(self, name: str, generation: str, shards: list[int]) -> None:
        """Have the peers asked anew, unless that has already found no owner for these shards."""
        if not all((name, generation, shard) in self._sought_in_vain for shard in shards):
            self._rediscover()
            unowned = self._unowned(name, generation, shards)
            self._sought_in_vain.update((name, generation, shard) for shard in unowned)

    def _ask_all(
        self, name: str, generation: str, shares: dict[Peer, dict[int, RecordRequest]], call: Call
    ) -> list[list[RecordReply] | str]:
        first, *others = (
            (peer, _message(name, generation, share.values()), call) for peer, share in shares.items()
        )
        futures = [self._submit(self._ask, *arguments) for arguments in others]
        return [self._ask(*first), *(future.result() for future in futures)]

    def _ask(self, peer: Peer, request: FetchRecordsRequest, call: Call) -> list[RecordReply] | str:
        """A reply for each entry of the request, or else what went wrong."""
        stream = self._connections.stub(peer).FetchRecords(request, **self._options(call))
        assemblies = list(map(_Assembly, request.wanted))
        try:
            for response in stream:
                assemblies[response.entry].add(response)
                if not call.is_active():
                    stream.cancel()
        except grpc.RpcError as error:
            return self._failed(peer, error)
        replies = [assembly.reply() for assembly in assemblies]
        counters.add(1, "fetches", "OK")
        counters.add(sum(len(data) for reply in replies for data in reply.data), "fetched_bytes")
        return replies


def _share_out(
    wanted: dict[int, _Wish], owners: Mapping[int, Collection[Peer]]
) -> dict[Peer, dict[int, _Wish]]:
    """Each wish goes to its owner that comes first in a random order, so that few calls share the load."""
    rank: dict[Peer, float] = defaultdict(random.random)
    shares: dict[Peer, dict[int, _Wish]] = defaultdict(dict)
    for key, wish in wanted.items():
        shares[min(owners[key], key=rank.__getitem__)][key] = wish
    return shares


def _message(name: str, generation: str, requests: Iterable[RecordRequest]) -> FetchRecordsRequest:
    message = FetchRecordsRequest(oracle=name, generation=generation)
    for request in requests:
        toward = None if request.toward == NO_HUB else request.toward
        most = None if request.most_bytes == WHOLE else request.most_bytes
        wanted = message.wanted.add(
            shard=request.shard, columns=request.columns, toward=toward, most_bytes=most
        )
        put_array(wanted, "vertices", request.vertices)
    return message


class _Assembly:
    """One reply, put together from its messages as they arrive, so that none of them is kept."""

    def __init__(self, wanted: WantedRecords) -> None:
        self._expected = len(wanted.vertices)
        self._vertices: list[NDArray[np.int32]] = []
        self._sizes: list[list[NDArray[np.uint32]]] = [[] for _ in wanted.columns]
        self._data = [np.empty(0, np.uint8) for _ in wanted.columns]
        self._filled = [0] * len(wanted.columns)

    def add(self, message: FetchRecordsResponse) -> None:
        self._vertices.append(get_array(message, "vertices"))
        for column, records in enumerate(message.columns):
            self._sizes[column].append(get_array(records, "sizes"))
            data = np.frombuffer(records.data, np.uint8)
            start, stop = self._filled[column], self._filled[column] + len(data)
            if stop > len(self._data[column]):
                # Room for a quarter more than the records so far suggest.
                arrived = sum(map(len, self._vertices))
                grown = np.empty(stop * max(self._expected, arrived) // arrived * 5 // 4, np.uint8)
                grown[:start] = self._data[column][:start]
                self._data[column] = grown
            self._data[column][start:stop] = data
            self._filled[column] = stop

    def reply(self) -> RecordReply:
        data = (
            cast(bytes, each[:filled].data) for each, filled in zip(self._data, self._filled, strict=True)
        )
        return RecordReply(
            np.concatenate(self._vertices), tuple(map(np.concatenate, self._sizes)), tuple(data)
        )


def _no_owner(name: str, generation: str, shards: list[int], failures: dict[Peer, str]) -> UnavailableError:
    which = ", ".join(f"shard {shard}" for shard in shards)
    tried = f" ({'; '.join(failures.values())})" if failures else ""
    return UnavailableError(
        f"no live server owns {which} of {name}, generation {generation}{tried}. "
        "Start one with it in --own-shards, and list that server in --peers."
    )
