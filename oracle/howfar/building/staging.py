"""Packing blocks ahead of the task that writes them.

One task writes each file. Where packing is most of a build and the files are few, that would leave threads
idle. So every block is first packed by a task of its own, into a file in the scratch folder.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from howfar.index.bunches.spill import read_arrays, write_arrays
from howfar.index.method import Columns
from howfar.records.column import Packed
from howfar.tasks.context import BuildContext

_Extents = dict[str, tuple[int, int]]
"""The bytes of data and the entries of each column in a block's file, where its offsets precede its data."""


def staged(columns: Columns, stage: str, context: BuildContext, folder: Path) -> Columns:
    """The same columns, whose blocks are now only read."""
    folder.mkdir(parents=True)
    extents = context.map(stage, partial(_stage, columns, folder), range(columns.blocks))
    return columns._replace(pack=partial(_read, folder, columns.block_bits, extents))


def _stage(columns: Columns, folder: Path, block: int) -> _Extents:
    packed = columns.pack_block(block)
    write_arrays(folder / str(block), *_arrays(packed))
    return {name: (len(records.data), records.entries) for name, records in packed.items()}


def _read(folder: Path, block_bits: int, extents: list[_Extents], vertices: range) -> dict[str, Packed]:
    block = vertices.start >> block_bits
    packed = {
        name: Packed(np.empty(len(vertices) + 1, np.int64), np.empty(size, np.uint8), entries)
        for name, (size, entries) in extents[block].items()
    }
    read_arrays(folder / str(block), 0, *_arrays(packed))
    return packed


def _arrays(packed: Mapping[str, Packed]) -> list[NDArray[np.integer]]:
    return [array for each in packed.values() for array in (each.offsets, each.data)]
