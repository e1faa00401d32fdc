"""Vertex ids: integers where every one is an integer, else text as it was written."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.kernels.checkpoints import checkpoint
from howfar.reading.arrow import (
    decimal_texts,
    holds,
    lengths,
    matches,
    offsets_and_bytes,
    shown,
    take,
    to_arrow,
    to_numpy,
)
from howfar_model.cells import missing_id
from howfar_model.errors import InvalidInputError, LimitError
from howfar_model.queries import exactly_whole
from howfar_model.weights import MAX_EXACT, Place

MAX_ID_BYTES = 4096

Integers = NDArray[np.signedinteger[Any]]
IdChunk: TypeAlias = Integers | pa.StringArray
"""Some ids of a column. Integers here were spelled plainly, so they can become the same text again."""

PLAIN_INTEGER = r"^(?:0|-?[1-9][0-9]*)$"
SPREADSHEET_ERROR = r"#(?:N/A\b|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!|NAME\?)"
_MAYBE_THOUSANDS = r"^[1-9][0-9]{0,2}[.,]000$"
WHOLE_FLOAT = r"^(0|-?[1-9][0-9]{0,15})[.,]0+$"
_SCIENTIFIC = r"^-?[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}$"


def id_chunk(cells: pa.StringArray, place: Place, id_type: str | None) -> IdChunk:
    """Check ids that were read as text, and make integers of them where that loses nothing."""
    if (plain := _plain_integers(cells)) is not None:
        return plain
    sizes = lengths(cells)
    if not sizes.all():
        raise missing_id(place(int(sizes.argmin())))
    if sizes.max() > MAX_ID_BYTES:
        at = int(sizes.argmax())
        raise LimitError(
            f"{place(at)}: the id {shown(cells, at)} has {sizes[at]:,} bytes, "
            f"and the limit is {MAX_ID_BYTES:,}. "
            "Shorten it, or choose other columns with --source and --target."
        )
    if id_type != "string" and holds(cells, "+"):
        _refuse_rounded(cells, place)
    if (
        id_type != "string"
        and holds(cells, "#")
        and (failed := matches(cells, f"^{SPREADSHEET_ERROR}$")).any()
    ):
        at = int(failed.argmax())
        raise InvalidInputError(
            f"{place(at)}: the id {shown(cells, at)} is a spreadsheet's error. "
            "Correct it, or take it as it is written with --ids string."
        )
    return cells


def typed_ids(column: IdChunk | pa.Array, place: Place) -> IdChunk:
    """Ids of any of Arrow's types as integers, or as text that is yet to be checked."""
    if isinstance(column, np.ndarray):
        return column
    if column.null_count:
        raise missing_id(place(int(to_numpy(column.is_null()).argmax())))
    if column.type == pa.string():
        return column
    if pa.types.is_decimal(column.type):
        return decimal_texts(column)
    if pa.types.is_integer(column.type):
        return column.cast(pa.string()) if column.type == pa.uint64() else to_numpy(column).astype(np.int64)
    at = 0
    if pa.types.is_floating(column.type):
        if (exact := exactly_whole(values := to_numpy(column))).all():
            return values.astype(np.int64)
        at = int(exact.argmin())
    raise InvalidInputError(
        f"{place(at)}: this value of the type {column.type} is no vertex id. Ids are integers or text; "
        "choose other columns with --source and --target."
    )


def _plain_integers(cells: pa.StringArray) -> NDArray[np.int64] | None:
    if not len(cells):
        return np.empty(0, np.int64)
    try:
        cells[:1].cast(pa.int64())  # A cast goes on to the end after a failure, slowly.
        values = to_numpy(cells.cast(pa.int64()))
    except pa.ArrowInvalid:
        return None
    # Arrow also takes 007, -0 and 0x1F, none of which starts with a digit from 1 to 9.
    offsets, characters = offsets_and_bytes(cells)
    doubtful = np.flatnonzero(characters[offsets[:-1]] <= ord("0"))
    return values if matches(take(cells, doubtful), PLAIN_INTEGER).all() else None


def _refuse_rounded(cells: pa.StringArray, place: Place) -> None:
    """A spreadsheet turns long ids into 1.23457E+11, and so makes one vertex of many."""
    positions = np.flatnonzero(matches(cells, _SCIENTIFIC))
    written = take(cells, positions)
    digits = lengths(pc.replace_substring_regex(written, r"[eE].*|[.-]", ""))
    exponent = to_numpy(pc.utf8_slice_codeunits(written, -2).cast(pa.int64()))
    # R writes 100000 as 1e+05, but only where that is both exact and shorter.
    from_r = matches(written, "e") & (lengths(written) <= exponent) & (digits < 6)
    rounded = ((digits <= exponent) & ~from_r) | (np.abs(to_numpy(written.cast(pa.float64()))) >= MAX_EXACT)
    if rounded.any():
        at = int(positions[rounded.argmax()])
        raise InvalidInputError(
            f"{place(at)}: the id {shown(cells, at)} looks like a long integer that was rounded on saving. "
            "Save the ids in full, or take them as they are written with --ids string."
        )


def as_integers(chunk: IdChunk) -> Integers | None:
    """The ids as integers, if each is one, written plainly or as a data frame does: 12.0, 12,0, 1e+05."""
    if isinstance(chunk, np.ndarray):
        return chunk
    pattern = f"{PLAIN_INTEGER}|{WHOLE_FLOAT}|{_SCIENTIFIC}"
    if not (matches(chunk[:1], pattern).all() and matches(chunk, pattern).all()):
        return None
    plain = np.flatnonzero(matches(chunk, PLAIN_INTEGER))
    if len(plain) and matches(chunk, _MAYBE_THOUSANDS).any():
        return None
    pointed = pc.replace_substring(chunk, ",", ".") if holds(chunk, ",") else chunk
    floats = to_numpy(pointed.cast(pa.float64())).copy()
    floats[plain] = 0
    exact = _plain_integers(take(chunk, plain))
    if exact is None or not ((floats == np.floor(floats)) & (np.abs(floats) < MAX_EXACT)).all():
        return None
    values = floats.astype(np.int64)
    values[plain] = exact
    return values


def forced_integers(cells: pa.StringArray, place: Place) -> NDArray[np.int64]:
    """The ids as integers, whatever signs and zeros lead them, as `--ids int` asks."""
    trimmed = pc.replace_substring_regex(cells, r"^(?:\+|(-))?0*([0-9])", r"\1\2")
    if (values := as_integers(trimmed)) is not None:
        return values
    good, bad = 0, len(cells)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if as_integers(trimmed[good:middle]) is None else (middle, bad)
    raise InvalidInputError(
        f"{place(good)}: the id {shown(cells, good)} is not a 64-bit integer, "
        "and the ids are to be integers. Correct it, or build with --ids string."
    )


def narrowed(chunk: IdChunk) -> IdChunk:
    """In half the memory, where the ids allow."""
    if isinstance(chunk, np.ndarray) and -(2**31) <= chunk.min(initial=0) <= chunk.max(initial=0) < 2**31:
        return chunk.astype(np.int32)
    return chunk


def as_text(chunk: IdChunk) -> pa.StringArray:
    """The ids as they were written."""
    return to_arrow(chunk).cast(pa.string()) if isinstance(chunk, np.ndarray) else chunk


def all_as_integers(chunks: Sequence[IdChunk]) -> list[Integers] | None:
    """`as_integers` of every chunk, or None if any id is no integer."""
    integers = []
    for chunk in chunks:
        if (values := as_integers(chunk)) is None:
            return None
        integers.append(values)
    return integers


def number_integers(chunks: Sequence[Integers]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The distinct ids in order, and the position among them of each id in the chunks."""
    low, high = min(int(chunk.min()) for chunk in chunks), max(int(chunk.max()) for chunk in chunks)
    count = sum(map(len, chunks))
    if high - low > 4 * count:
        ids, numbers = _number_by_hashing([to_arrow(chunk.astype(np.int64, copy=False)) for chunk in chunks])
        return to_numpy(ids).copy(), numbers
    present = np.zeros(high - low + 1, bool)
    for chunk in chunks:
        present[np.subtract(chunk, low, dtype=np.int64)] = True
    rank = np.cumsum(present, dtype=np.int32) - 1
    return np.flatnonzero(present) + low, _ranks(
        rank, (np.subtract(chunk, low, dtype=np.int64) for chunk in chunks), count
    )


def number_texts(chunks: Sequence[IdChunk]) -> tuple[pa.LargeStringArray, NDArray[np.int32]]:
    """As `number_integers`, in the order of UTF-8 bytes."""
    return _number_by_hashing([as_text(chunk).cast(pa.large_string()) for chunk in chunks])


def _number_by_hashing(chunks: list[pa.Array]) -> tuple[pa.Array, NDArray[np.int32]]:
    encoded = pa.chunked_array(chunks).dictionary_encode().chunks
    distinct = encoded[-1].dictionary
    order = to_numpy(pc.array_sort_indices(distinct))
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    keys = (to_numpy(chunk.indices) for chunk in encoded)
    return take(distinct, order), _ranks(rank, keys, sum(map(len, chunks)))


def _ranks(rank: NDArray[np.int32], chunks: Iterable[NDArray[Any]], count: int) -> NDArray[np.int32]:
    ranks, end = np.empty(count, np.int32), 0
    for keys in chunks:
        checkpoint()
        start, end = end, end + len(keys)
        rank.take(keys, out=ranks[start:end], mode="clip")  # In its default mode, take goes through a buffer.
    return ranks
