"""Records that travel between servers, each of which holds only some shards."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.kernels.jit import kernel
from howfar.kernels.memory import address_of, copy_bytes, prefetch_bytes
from howfar.records.column import SLACK, Column, record_at, vertex_home
from howfar.records.view import View
from howfar_model.errors import UnavailableError
from howfar_model.shards import held_shards
from howfar_storage.generation import first_block
from howfar_storage.manifest import Manifest

NO_HUB = -1
WHOLE = 2**32 - 1
_NO_VERTEX = np.array([-1], np.int32)
_AHEAD, _MOST_PREFETCHED = 6, 1024


class RecordRequest(NamedTuple):
    """With a hub in `toward`, the owner adds the records along the path to it, as far as it holds them."""

    shard: int
    columns: tuple[str, ...]
    vertices: Vertices
    toward: int = NO_HUB
    most_bytes: int = WHOLE
    """The owner may cut each record off after so many."""


class RecordReply(NamedTuple):
    """For each column, the size of each vertex's record, and the records end to end."""

    vertices: Vertices
    sizes: tuple[NDArray[np.uint32], ...]
    data: tuple[bytes, ...]


Fetch = Callable[[Sequence[RecordRequest]], Sequence[RecordReply]]
"""Gets a reply for each request from an owner of its shard, in the same generation."""


class Need(NamedTuple):
    """The records that a kernel is about to read. Negative vertices are skipped."""

    columns: tuple[str, ...]
    vertices: Vertices
    toward: int = NO_HUB


class Piece(NamedTuple):
    """Records in memory, with the buffers that they lie in."""

    records: NDArray[np.int64]
    """Rows of vertex, address and size."""
    buffers: tuple[NDArray[np.uint8], ...]


class Cache(Protocol):
    """Fetched records of one generation, kept between calls."""

    def find(self, column: str, vertices: Vertices, *, use: bool) -> Piece:
        """A row for each vertex, with address 0 if it is not kept. Records that are in `use` stay longer."""

    def keep(self, column: str, piece: Piece) -> None: ...

    def count(self, hits: int, misses: int, /) -> None: ...


class Placement(NamedTuple):
    """Which shard each block is in, which shards are held here, and how to get at the others."""

    shard_of_block: NDArray[np.int32]
    held: Collection[int]
    fetch: Fetch | None
    cache: Cache | None = None

    def holds(self, shards: NDArray[np.int32]) -> NDArray[np.bool_]:
        is_held = np.zeros(max(self.shard_of_block[-1], *self.held, 0) + 1, bool)
        is_held[list(self.held)] = True
        return is_held.take(shards)

    @classmethod
    def of(cls, manifest: Manifest, shards: Collection[int] | None, fetch: Fetch | None) -> Placement:
        count = manifest.shards
        starts = [first_block(shard, count, manifest.blocks) for shard in range(count + 1)]
        shard_of_block = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts))
        return cls(shard_of_block, frozenset(held_shards(count, shards)), fetch)


class Gathering:
    """The records of one call, or their first `most_bytes`. Its `view` grows by a round at a time."""

    def __init__(self, view: View, placement: Placement, most_bytes: int = WHOLE) -> None:
        self.view = view
        self._placement = placement
        self._most_bytes = most_bytes
        self._pieces: dict[str, list[Piece]] = defaultdict(list)

    def gather(self, needs: Iterable[Need]) -> None:
        if not (foreign := list(self._foreign(needs))):
            return
        absent = [self._less_cached(need, use=True) for need in foreign]
        if requests := [request for need in absent for request in self._requests(need)]:
            self._fetch(requests)
        if cache := self._placement.cache:
            cache.count(_count(foreign) - _count(absent), _count(absent))
        tables = {
            column: _hash_records(np.concatenate([piece.records for piece in pieces]))
            for column, pieces in self._pieces.items()
        }
        self.view = self.view.with_fetched(tables, self._pieces)

    def count_absent(self, needs: Iterable[Need]) -> int:
        """For how many vertices `gather` would have to ask."""
        return _count(self._less_cached(need, use=False) for need in self._foreign(needs))

    def _foreign(self, needs: Iterable[Need]) -> Iterable[Need]:
        """The needs that are not held here, with their vertices ascending and distinct."""
        merged: dict[tuple[tuple[str, ...], int], list[Vertices]] = defaultdict(list)
        for need in needs:
            merged[need.columns, need.toward].append(need.vertices)
        for (columns, toward), lists in merged.items():
            ascending = np.concatenate([_NO_VERTEX, *lists])
            ascending.sort()
            vertices = ascending[1:][ascending[1:] != ascending[:-1]]
            vertices = vertices[(vertices >= 0) & ~self._placement.holds(self._shards_of(vertices))]
            if len(vertices):
                yield Need(columns, vertices, toward)

    def _less_cached(self, need: Need, *, use: bool) -> Need:
        """A step along a path always goes to the owner, who adds the records that follow."""
        if (cache := self._placement.cache) is None or need.toward != NO_HUB:
            return need
        found = [cache.find(self._kept_as(column), need.vertices, use=use) for column in need.columns]
        is_cached = np.logical_and.reduce([piece.records[:, 1] != 0 for piece in found])
        if use and is_cached.any():
            for column, piece in zip(need.columns, found, strict=True):
                self._pieces[column].append(Piece(piece.records[is_cached], piece.buffers))
        return need._replace(vertices=need.vertices[~is_cached])

    def _requests(self, need: Need) -> Iterable[RecordRequest]:
        if len(need.vertices):
            shards = self._shards_of(need.vertices)
            starts = np.flatnonzero(np.diff(shards, prepend=-1))
            for shard, group in zip(
                shards[starts].tolist(), np.split(need.vertices, starts)[1:], strict=True
            ):
                yield RecordRequest(shard, need.columns, group, need.toward, self._most_bytes)

    def _fetch(self, requests: list[RecordRequest]) -> None:
        if self._placement.fetch is None:
            raise UnavailableError(f"shard {requests[0].shard} is not held here, and there are no peers.")
        for request, reply in zip(requests, self._placement.fetch(requests), strict=True):
            _check_reply(request, reply)
            for column, sizes, data in zip(request.columns, reply.sizes, reply.data, strict=True):
                self._pieces[column].append(piece := _piece(reply.vertices, sizes, data))
                if self._placement.cache:
                    self._placement.cache.keep(self._kept_as(column), piece)

    def _kept_as(self, column: str) -> str:
        return f"{column}[:{self._most_bytes}]"

    def _shards_of(self, vertices: Vertices) -> NDArray[np.int32]:
        return self._placement.shard_of_block.take(vertices >> self.view.block_bits)


def _count(needs: Iterable[Need]) -> int:
    return sum(len(need.vertices) for need in needs)


def _check_reply(request: RecordRequest, reply: RecordReply) -> None:
    """Kernels do not check what they read, so a reply that falls short must stop here."""
    asked = request.vertices
    whole = len(reply.sizes) == len(reply.data) == len(request.columns) and all(
        len(sizes) == len(reply.vertices) and sizes.sum(dtype=np.int64) == len(data)
        for sizes, data in zip(reply.sizes, reply.data, strict=True)
    )
    if not whole or not (np.array_equal(asked, reply.vertices) or np.isin(asked, reply.vertices).all()):
        raise UnavailableError(f"the owner of shard {request.shard} sent an incomplete reply.")


def _piece(vertices: Vertices, sizes: NDArray[np.uint32], data: bytes) -> Piece:
    """Records are read where they arrived, but for those at either end, which are copied to gain slack."""
    received = np.frombuffer(data, np.uint8)
    ends = np.cumsum(sizes, dtype=np.int64)
    starts = ends - sizes
    addresses = starts + address_of(received)
    buffers = [received]
    for at_edge in (starts < SLACK, ends > len(received) - SLACK):
        if at_edge.any():
            low, high = starts[at_edge][0], ends[at_edge][-1]
            buffers.append(np.zeros(high - low + 2 * SLACK, np.uint8))
            buffers[-1][SLACK:-SLACK] = received[low:high]
            addresses[at_edge] = starts[at_edge] - low + SLACK + address_of(buffers[-1])
    return Piece(np.stack((vertices, addresses, sizes), axis=1, dtype=np.int64), tuple(buffers))


@kernel
def _hash_records(records: Annotated[NDArray[np.int64], 2]) -> NDArray[np.int64]:
    slots = 2
    while slots < 2 * len(records):
        slots *= 2
    table = np.zeros((slots, 3), np.int64)
    for slot in range(slots):
        table[slot, 0] = -1
    for i in range(len(records)):
        slot = vertex_home(records[i, 0], slots - 1)
        while table[slot, 0] >= 0 and table[slot, 0] != records[i, 0]:
            slot = (slot + 1) & (slots - 1)
        for field in range(3):
            table[slot, field] = records[i, field]
    return table


def export(view: View, columns: Sequence[str], vertices: Vertices, most_bytes: int = WHOLE) -> RecordReply:
    """The records of vertices that this view holds."""
    sizes, data = [], []
    for column in map(view.column, columns):
        sizes.append(np.minimum(_sizes_of(column, vertices), most_bytes))
        # Filled in place before anyone else sees it, since protobuf takes nothing but bytes.
        data.append(bytes(int(sizes[-1].sum(dtype=np.int64))))
        _copy_records(column, vertices, most_bytes, address_of(np.frombuffer(data[-1], np.uint8)))
    return RecordReply(vertices, tuple(sizes), tuple(data))


@kernel
def _sizes_of(column: Column, vertices: Vertices) -> NDArray[np.uint32]:
    sizes = np.empty(len(vertices), np.uint32)
    for i in range(len(vertices)):
        sizes[i] = record_at(column, vertices[i]).size
    return sizes


@kernel
def _copy_records(column: Column, vertices: Vertices, most_bytes: int, target: int) -> None:
    for i in range(len(vertices)):
        coming = record_at(column, vertices[min(i + _AHEAD, len(vertices) - 1)])
        prefetch_bytes(coming.address, min(coming.size, most_bytes, _MOST_PREFETCHED))
        record = record_at(column, vertices[i])
        size = min(record.size, most_bytes)
        copy_bytes(target, record.address, size)
        target += size
