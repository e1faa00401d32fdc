"""Packing blocks ahead of the task that writes them.

One task writes each file. Where packing is most of a build and the files are few, that would leave threads
idle. So every block is first packed by a task of its own, into a file in the scratch folder.
"""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from howfar.index.method import Columns
from howfar.records.column import Packed
from howfar.tasks.context import BuildContext


class _Extent(NamedTuple):
    """Of one column in a block's file, where its offsets are followed by its data."""

    data_bytes: int
    entries: int


def staged(columns: Columns, stage: str, context: BuildContext, folder: Path) -> Columns:
    """The same columns, whose blocks are now only read."""
    folder.mkdir(parents=True)
    extents = context.map(stage, _Stager(columns, folder), range(columns.blocks))
    return columns._replace(pack=_Reader(folder, columns.block_bits, extents))


@dataclass(frozen=True)
class _Stager:
    columns: Columns
    folder: Path

    def __call__(self, block: int) -> dict[str, _Extent]:
        packed = self.columns.pack_block(block)
        partial = self.folder / f".{uuid.uuid4().hex}"  # a task that runs twice must not tear its first file
        with partial.open("wb") as file:
            for records in packed.values():
                file.writelines((records.offsets.data, records.data.data))
        partial.replace(self.folder / str(block))
        return {name: _Extent(len(records.data), records.entries) for name, records in packed.items()}


@dataclass(frozen=True)
class _Reader:
    folder: Path
    block_bits: int
    extents: list[dict[str, _Extent]]

    def __call__(self, vertices: range) -> dict[str, Packed]:
        block, columns = vertices.start >> self.block_bits, {}
        with (self.folder / str(block)).open("rb") as file:
            for name, (size, entries) in self.extents[block].items():
                offsets, data = np.empty(len(vertices) + 1, np.int64), np.empty(size, np.uint8)
                if file.readinto(offsets.data) + file.readinto(data.data) < offsets.nbytes + size:
                    raise OSError(f"the spilled file {file.name} is cut short")
                columns[name] = Packed(offsets, data, entries)
        return columns
