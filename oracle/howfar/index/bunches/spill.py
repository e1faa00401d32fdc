"""Entries on their way from the tasks that find them, hub by hub, to those that pack them, block by block.

A *run* is a file of entries grouped by block. A small build's runs never leave the page cache.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.index.bunches.packing import ENTRY, Entries
from howfar.kernels.jit import kernel


class Run(NamedTuple):
    name: str
    blocks: NDArray[np.int64]
    """The blocks that it has entries for, in order."""
    counts: NDArray[np.int64]
    farthest: float


def write_run(file: Path, entries: Entries, vertices: int, block_bits: int) -> Run:
    grouped = np.empty_like(entries)
    counts, farthest = _group_by_block(entries, grouped, ((vertices - 1) >> block_bits) + 1, block_bits)
    write_arrays(file, grouped)
    blocks = np.flatnonzero(counts)
    return Run(file.name, blocks, counts[blocks], farthest)


def write_arrays(file: Path, *arrays: NDArray[Any]) -> None:
    partial = file.with_name(f".{uuid.uuid4().hex}")  # a task that runs twice must not tear its first file
    with partial.open("wb") as opened:
        opened.writelines(each.reshape(-1).view(np.uint8).data for each in arrays)
    partial.replace(file)


def read_arrays(file: Path, offset: int, *arrays: NDArray[Any]) -> None:
    """Fill them in turn, from a byte of the file on."""
    with file.open("rb") as opened:
        opened.seek(offset)
        if any(opened.readinto(each.reshape(-1).view(np.uint8).data) < each.nbytes for each in arrays):
            raise OSError(f"the spilled file {file.name} is cut short")


@dataclass(frozen=True)
class SpilledRows:
    """A two-dimensional array in a file. It is read, not mapped, so that it never counts as memory."""

    file: Path
    dtype: np.dtype[Any]
    columns: int

    @classmethod
    def of(cls, array: NDArray[Any], folder: Path) -> SpilledRows:
        write_arrays(file := folder / uuid.uuid4().hex, array)
        return cls(file, array.dtype, array.shape[1])

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        part = np.empty((rows.stop - rows.start, self.columns), self.dtype)
        read_arrays(self.file, rows.start * self.columns * part.itemsize, part)
        return part


@kernel
def _group_by_block(entries: Any, grouped: Any, blocks: int, bits: int) -> tuple[NDArray[np.int64], float]:
    counts, places, farthest = np.zeros(blocks, np.int64), np.zeros(blocks, np.int64), 0.0
    for i in range(len(entries)):
        counts[entries[i].vertex >> bits] += 1
        farthest = max(farthest, entries[i].distance)
    for block in range(1, blocks):
        places[block] = places[block - 1] + counts[block - 1]
    for i in range(len(entries)):
        block = entries[i].vertex >> bits
        grouped[places[block]] = entries[i]
        places[block] += 1
    return counts, farthest


class Spill:
    """All the runs of a build, indexed by block."""

    def __init__(self, folder: Path, runs: Sequence[Run], block_bits: int) -> None:
        self._folder, self._bits = folder, block_bits
        self._names = [run.name for run in runs]
        pieces = np.concatenate(
            [np.empty((4, 0), np.int64)]
            + [
                (run.blocks, np.full(len(run.blocks), number), np.cumsum(run.counts) - run.counts, run.counts)
                for number, run in enumerate(runs)
            ],
            axis=1,
        )
        self._pieces = pieces[:, np.argsort(pieces[0], kind="stable")].copy()
        self.entries = int(pieces[3].sum())
        self.farthest = max((run.farthest for run in runs), default=0.0)

    def read(self, vertices: range) -> Entries:
        """The entries of one block."""
        block = vertices.start >> self._bits
        low, high = np.searchsorted(self._pieces[0], (block, block + 1))
        pieces = self._pieces[1:, low:high]
        entries = unread = np.empty(pieces[2].sum(), ENTRY)
        for run, start, count in pieces.T.tolist():
            read_arrays(self._folder / self._names[run], start * ENTRY.itemsize, unread[:count])
            unread = unread[count:]
        return entries
