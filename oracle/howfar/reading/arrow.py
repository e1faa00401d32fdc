"""Between Arrow and numpy through their buffers.

pyarrow's own conversions import pandas where it is installed, which takes longer than reading most graphs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """Numbers or booleans without nulls, read-only."""
    if pa.types.is_boolean(array.type):
        return to_numpy(array.cast(pa.uint8())).view(bool)
    return np.from_dlpack(array)


def to_arrow(values: NDArray[Any]) -> pa.Array:
    """Numbers."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def strings(data: bytes | memoryview, offsets: NDArray[Any]) -> pa.StringArray:
    """The pieces of `data` between consecutive offsets."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def from_python(texts: Sequence[str]) -> pa.StringArray:
    """Python's strings as Arrow's."""
    encoded = list(map(str.encode, texts))
    return strings(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def offsets_and_bytes(cells: pa.StringArray) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The inverse of `strings`."""
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return ends - ends[0], np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]]


def holds(cells: pa.StringArray, character: str) -> bool:
    """Whether any cell has this ASCII character, at a fraction of the cost of asking each."""
    return bool((offsets_and_bytes(cells)[1] == ord(character)).any())


def lengths(cells: pa.Array) -> NDArray[np.int32]:
    """Each cell's length in bytes."""
    return to_numpy(pc.binary_length(cells))


def matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which cells the regular expression is found in."""
    return to_numpy(pc.match_substring_regex(cells, pattern))


def take(cells: pa.Array, positions: NDArray[np.integer[Any]]) -> pa.Array:
    """The cells at these positions."""
    return cells.take(to_arrow(positions))


def positions_among(known: pa.Array, cells: pa.Array) -> NDArray[np.intp]:
    """Where each cell first stands in `known`, or -1."""
    found, positions = pc.index_in(cells, known), np.full(len(cells), -1)
    positions[to_numpy(found.is_valid())] = to_numpy(found.drop_null())
    return positions


def decimal_texts(decimals: pa.Array) -> pa.StringArray:
    """With nothing after a whole number. Arrow writes the 0 of a decimal(38, 9) as 0E-9."""
    return pc.replace_substring_regex(decimals.cast(pa.string()), r"^(0)E[+-]\d+$|\.0+$", r"\1")


def shown(cells: pa.Array, position: int) -> str:
    """One cell, quoted and cut short for a message."""
    text = str(cells[position].as_py())
    return repr(text if len(text) <= 60 else text[:57] + "...")
