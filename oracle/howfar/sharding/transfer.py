"""Records that travel between servers, each of which holds only some shards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.graph.graph import Vertices
from howfar.kernels.jit import kernel
from howfar.kernels.memory import address_of, copy_bytes, prefetch_bytes
from howfar.records.column import SLACK, Column, record_at, vertex_home
from howfar.records.view import NO_HUB, View
from howfar_model.errors import UnavailableError

WHOLE = 2**32 - 1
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


class Piece(NamedTuple):
    """Records in memory, with the buffers that they lie in."""

    records: NDArray[np.int64]
    """Rows of vertex, address and size."""
    buffers: tuple[NDArray[np.uint8], ...]


def check_reply(request: RecordRequest, reply: RecordReply) -> None:
    """Kernels do not check what they read, so a reply that falls short must stop here."""
    asked = request.vertices
    whole = len(reply.sizes) == len(reply.data) == len(request.columns) and all(
        len(sizes) == len(reply.vertices) and sizes.sum(dtype=np.int64) == len(data)
        for sizes, data in zip(reply.sizes, reply.data, strict=True)
    )
    if not whole or not (np.array_equal(asked, reply.vertices) or np.isin(asked, reply.vertices).all()):
        raise UnavailableError(f"the owner of shard {request.shard} sent an incomplete reply.")


def piece_of(vertices: Vertices, sizes: NDArray[np.uint32], data: bytes) -> Piece:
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
def hash_records(records: Annotated[NDArray[np.int64], 2]) -> NDArray[np.int64]:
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
