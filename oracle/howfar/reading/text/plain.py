"""A short cut for the rows of most large tables: plain integer ids, and nothing to trim or unquote."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from howfar.kernels.jit import kernel
from howfar.reading.arrow import strings
from howfar.reading.ids import IdChunk

_SOURCE, _TARGET, _WEIGHT, _UNUSED = range(4)
_NEWLINE, _SPACE, _ZERO, _NINE, _LAST_ASCII = b"\n 09~"
_MAX_DIGITS = 18


def plain_columns(data: bytes, separator: str, width: int, wanted: Sequence[int]) -> list[IdChunk] | None:
    """The two ends as integers, and any third column as text. None unless every row is so plain."""
    if len(wanted) > _UNUSED:
        return None
    characters = np.frombuffer(data, np.uint8)
    rows = int(np.count_nonzero(characters == _NEWLINE))
    roles = np.full(width, _UNUSED, np.int64)
    roles[list(wanted)] = range(len(wanted))
    ends = np.empty((2, rows), np.int64)
    offsets, weights = np.zeros(rows + 1, np.int32), np.empty(len(data), np.uint8)
    if not _split(characters, ord(separator), roles, ends, offsets, weights):
        return None
    return [ends[_SOURCE], ends[_TARGET], strings(weights.data, offsets)][: len(wanted)]


@kernel
def _split(
    text: NDArray[np.uint8],
    separator: int,
    roles: NDArray[np.int64],
    ends: NDArray[np.int64],
    offsets: NDArray[np.int32],
    weights: NDArray[np.uint8],
) -> bool:
    """The text has one newline a row, the last at its end, and each inner loop stops at one."""
    one = np.uint64(1)
    at = copied = np.uint64(0)  # Unsigned, so that no index is checked for being negative.
    for row in range(ends.shape[1]):
        for column in range(len(roles)):
            start, role = at, roles[column]
            if role <= _TARGET:
                value = 0
                while _ZERO <= text[at] <= _NINE:
                    value = 10 * value + (text[at] - _ZERO)
                    at += one
                if at - start > _MAX_DIGITS or (text[start] == _ZERO and at - start > one):
                    return False
                ends[role, row] = value
            elif role == _WEIGHT:
                while _SPACE < text[at] <= _LAST_ASCII and text[at] != separator:
                    weights[copied] = text[at]
                    copied += one
                    at += one
                offsets[row + 1] = copied
            else:
                while text[at] != separator and text[at] != _NEWLINE:
                    at += one
            if at == start or text[at] != (separator if column + 1 < len(roles) else _NEWLINE):
                return False
            at += one
    return True
