"""A column holds a run of bytes for each vertex, in blocks of 2^bits vertices.

A block is a table of uint32 offsets from its own start, one a vertex and one more, and then the records.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, load_i64, load_u32, prefetch

SLACK = 64
"""Readable bytes on either side of the records, so that a vector load need not stop at a record's edge."""
FETCHED_SLOT = 24
"""A slot of the table of fetched records: vertex (-1 when free), address and size, each an int64."""

_MIN_BLOCKS = 16  # so that even a small graph can be sharded
_MAX_BLOCK_BITS = 12
_BLOCK_BYTES = 8 * 2**20


class Column(NamedTuple):
    """A column as kernels see it. Records of a block that is not held may be in the `fetched` table."""

    blocks: int
    bits: int
    fetched: int
    fetched_mask: int


class Record(NamedTuple):
    """The address is 0 for a record that is neither held nor fetched."""

    address: int
    size: int


class Packed(NamedTuple):
    """The records of one block: the i-th is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: NDArray[np.int64]
    data: NDArray[np.uint8]
    entries: int = 0
    """Those in it that its plan could not count beforehand."""


def choose_block_bits(vertices: int, total_bytes: float, most_bits: int = _MAX_BLOCK_BITS) -> int:
    """Blocks of a few megabytes. Their size never depends on the number of shards."""
    most = min(vertices / _MIN_BLOCKS, _BLOCK_BYTES * vertices / max(total_bytes, 1))
    return min(max(int(most), 1).bit_length() - 1, most_bits)


def block_bytes(packed: Packed) -> NDArray[np.uint8]:
    """A block as it is stored. Its first record starts a cache line."""
    table = np.zeros(-(-len(packed.offsets) * 4 // LINE) * LINE // 4, "<u4")
    table[: len(packed.offsets)] = packed.offsets + table.nbytes
    return np.concatenate((table.view(np.uint8), packed.data, np.zeros(SLACK, np.uint8)))


@inlined
def vertex_home(vertex: int, mask: int) -> int:
    """The first slot to try for a vertex, in a hash table of mask + 1 slots."""
    return (vertex * 0x9E3779B1 >> 16) & mask


@inlined
def _fetched_record(column: Column, vertex: int) -> Record:
    home = vertex_home(vertex, column.fetched_mask)
    while True:
        slot = column.fetched + FETCHED_SLOT * home
        if load_i64(slot) == vertex or load_i64(slot) < 0:
            return Record(load_i64(slot + 8), load_i64(slot + 16))
        home = (home + 1) & column.fetched_mask


@inlined
def _block_and_offset(column: Column, vertex: int) -> tuple[int, int]:
    block = load_i64(column.blocks + 8 * (vertex >> column.bits))
    return block, block + 4 * (vertex & ((1 << column.bits) - 1))


@inlined
def record_at(column: Column, vertex: int) -> Record:
    block, offset = _block_and_offset(column, vertex)
    if block == 0:
        return _fetched_record(column, vertex)
    start = load_u32(offset)
    return Record(block + start, load_u32(offset + 4) - start)


@inlined
def prefetch_offset(column: Column, vertex: int) -> None:
    """Prefetch what `record_at` reads."""
    prefetch(_block_and_offset(column, vertex)[1])
