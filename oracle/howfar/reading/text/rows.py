"""Lines as cells. Arrow's CSV parser takes the regular blocks, and its string kernels all the others."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from howfar.reading.arrow import lengths, matches, offsets_and_bytes, strings, take, to_numpy
from howfar.reading.ids import SPREADSHEET_ERROR, IdChunk
from howfar.reading.text.lines import MAX_LINE_BYTES, Block, Text, without_returns
from howfar_model.cells import says_total
from howfar_model.spellings import is_quantity
from howfar_model.weights import Place

MAX_COLUMNS = 10_000
_CELLS_AT_ONCE = 50_000

ShortCut = Callable[[bytes, str, int, Sequence[int]], list[IdChunk] | None]
"""`plain_columns`, which is passed in so that a query can read its ids without loading the compiler."""

# What stands between quotes hides from the splitting behind bytes that UTF-8 never uses.
_SPECIAL = b"\n \t,;|\r"
_HIDDEN = bytes(range(0xF8, 0xF8 + len(_SPECIAL)))
_HIDE, _REVEAL = bytes.maketrans(_SPECIAL, _HIDDEN), bytes.maketrans(_HIDDEN, _SPECIAL)
_HIDDEN_NEWLINE, _HIDDEN_SPACE, _JOINT = _HIDDEN[:1], _HIDDEN[1:2], b"\xff"
_EDGE = "\0"
"""Stands at both ends of a quoted cell while the cells are trimmed. No text has it."""


@dataclass(frozen=True)
class Dialect:
    """How a line falls into cells."""

    separator: str | None = None
    """None stands for any run of spaces and tabs."""
    markers: str = "#%"
    """The characters that can open a comment."""
    comment: str = "[#%]"
    """What a comment line starts with, as a regular expression."""
    quotes: bool = True
    max_cells: int | None = MAX_COLUMNS + 1
    """The last cell takes the rest of a line that has more."""
    totals: bool = False
    """Whether a short row may be one of totals."""
    verbatim: bool = False
    """Whether the spaces just inside quotes belong to the cell."""


class Cells(NamedTuple):
    """Rows of any width, empty ones included: row i is `cells[starts[i]:starts[i + 1]]`."""

    cells: pa.StringArray
    starts: NDArray[np.int32]
    filled: NDArray[np.int32]
    """Each row's width without the empty cells at its end."""
    lines: NDArray[np.int64]
    comments: pa.StringArray
    comment_lines: NDArray[np.int64]
    joined_line: int
    """The first line on which a quoted cell runs on to the next, or 0."""
    unfinished: Block
    """The last row, if it ends inside quotes."""


class Rows(NamedTuple):
    """The wanted columns of rows of one width."""

    columns: list[pa.StringArray]
    """Text, except where a short cut gave integers."""
    lines: NDArray[np.int64]
    place: Place
    irregular: Cells | None
    """The whole block, if it had comments or other irregularities."""
    short_totals: int = 0
    """Rows such as "Total 12", which were left out."""


def _hide_quoted(data: bytes, dialect: Dialect) -> tuple[bytes, bytes]:
    """The rows with their quoted cells made plain, and then any last row whose quote is still open."""
    ends = re.escape(dialect.separator or " \t") + "\r\n"
    edge = _EDGE.encode() * dialect.verbatim
    pad = "" if dialect.separator is None else " *" if dialect.separator == "\t" else "[ \t]*"
    inside = '(?:[^"]++|"")*+'
    comment = rf"^[ \t]*+(?!{SPREADSHEET_ERROR})(?:{dialect.comment}).*"
    cell = rf'(?<![^{ends}]){pad}"(?:({inside})"{pad}(?=[{ends}])|({inside})\Z)'
    pattern, done, rest, is_open = re.compile(f"(?m)({comment})|{cell}".encode()), [], b"\n" + data, False
    # A piece takes a hundred times the memory of a short cell, so a long line is split a part at a time.
    while len(pieces := pattern.split(rest, _CELLS_AT_ONCE)) > 1:
        # The pieces come in fours: plain text, then a comment or a closed quote or an open one.
        is_open, rest = pieces[-2] is not None, _JOINT + pieces[-1]
        quoted = [_HIDDEN_SPACE + edge + piece + edge if piece is not None else b"" for piece in pieces[2::4]]
        pieces[2::4] = _JOINT.join(quoted).replace(b'""', b'"').translate(_HIDE).split(_JOINT)
        done.append(b"".join(filter(None, pieces[:-2]))[1:])
    plain = b"".join([*done, rest[1:]])
    if not is_open:
        return plain, b""
    plain = plain[: plain.rfind(b"\n") + 1]
    return plain, data.split(b"\n", plain.count(b"\n") + plain.count(_HIDDEN_NEWLINE))[-1]


def split_cells(block: Block, dialect: Dialect) -> Cells:
    """Every line that is no comment as a row of trimmed cells."""
    quoted = dialect.quotes and b'"' in block.data
    data, unfinished = _hide_quoted(block.data, dialect) if quoted else (block.data, b"")
    data = without_returns(data)
    characters = np.frombuffer(data, np.uint8)
    offsets = np.append(0, np.flatnonzero(characters == ord("\n")) + 1)
    joins = np.flatnonzero(characters == _HIDDEN_NEWLINE[0]) if quoted else offsets[:0]
    numbers = block.line + np.arange(len(offsets)) + np.searchsorted(joins, offsets)
    joined_line = int(numbers[np.searchsorted(offsets, joins[0], "right") - 1]) if len(joins) else 0
    lines, numbers, following = strings(data, offsets), numbers[:-1], int(numbers[-1])

    comments, comment_lines = lines[:0], numbers[:0]
    if any(marker.encode() in data for marker in dialect.markers):
        raw = lines.view(pa.binary())
        is_comment = matches(raw, rf"^[ \t]*(?:{dialect.comment})") & ~matches(
            raw, rf"^ *{SPREADSHEET_ERROR}"
        )
        comments, comment_lines = take(lines, np.flatnonzero(is_comment)), numbers[is_comment]
        lines, numbers = take(lines, np.flatnonzero(~is_comment)), numbers[~is_comment]
    splits = dialect.max_cells and dialect.max_cells - 1
    if dialect.separator is None:
        if b"#" in data:
            lines = pc.replace_substring_regex(lines.view(pa.binary()), r"[ \t]#\s(?s:.*)", "").view(
                pa.string()
            )
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines), max_splits=splits)
    else:
        rows = pc.split_pattern(lines, dialect.separator, max_splits=splits)
    cells, starts = rows.values, to_numpy(rows.offsets)
    if quoted:
        cell_offsets, cell_bytes = offsets_and_bytes(cells)
        cells = strings(cell_bytes.tobytes().translate(_REVEAL), cell_offsets)
    if quoted or dialect.separator or not data.isascii():
        cells = (pc.ascii_trim_whitespace if data.isascii() else pc.utf8_trim_whitespace)(cells)
    if quoted and dialect.verbatim:
        cells = pc.ascii_trim(cells, _EDGE)
    ranks = np.arange(1, len(cells) + 1, dtype=np.int32) * (lengths(cells) > 0)
    filled = np.maximum(np.maximum.accumulate(ranks)[starts[1:] - 1] - starts[:-1], 0)
    return Cells(
        cells, starts, filled, numbers, comments, comment_lines, joined_line, Block(unfinished, following)
    )


def _regular_columns(
    data: bytes, dialect: Dialect, width: int, wanted: Sequence[int], short_cut: ShortCut | None
) -> list[pa.Array] | None:
    """The wanted columns, if the block is nothing but full rows, one a line, that need no special care."""
    separator = dialect.separator or ("\t" if b"\t" in data else " ")
    if any(marker.encode() in data for marker in dialect.markers + "\r") or dialect.max_cells == width:
        return None
    if dialect.separator is None and separator == "\t" and b" " in data:
        return None
    if quoted := dialect.quotes and b'"' in data:
        well_quoted = rf'^(?:(?:"(?:[^"\n]|"")*"|[^"\n{separator}]*)[\n{separator}])*$'
        if not matches(strings(data, np.array([0, len(data)])).view(pa.binary()), well_quoted)[0]:
            return None
    elif short_cut and (plain := short_cut(data, separator, width, wanted)):
        return plain
    names = [str(at) for at in range(width)]
    # Between spaces, an empty cell anywhere means that a run of them was taken for several separators.
    kept = names if dialect.separator is None else [names[at] for at in wanted]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator, quote_char=quoted and '"', ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.string()), include_columns=kept, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {name: table[name].chunk(0) for name in kept}
    padding = {" ", "\t", "\v", "\f"} - {separator}
    if quoted or not data.isascii() or any(space.encode() in data for space in padding):
        padded, columns = columns, {name: pc.utf8_trim_whitespace(column) for name, column in columns.items()}
        if quoted and dialect.verbatim and padded != columns:
            return None
    if not all(lengths(column).all() for column in columns.values()):
        return None
    return [columns[names[at]] for at in wanted]


def misfits(split: Cells, width: int) -> NDArray[np.intp]:
    return np.flatnonzero((split.filled > 0) & ((np.diff(split.starts) < width) | (split.filled > width)))


def _with_tabs(data: bytes, width: int) -> bytes:
    """Mend the rows in which an edit by hand has put a space for a tab, where numbers show that it has."""
    number = r"\d[\d.eE+-]*+"
    rows = [rf"(?:\d++(?:\t *+| ++\t?)){{{width - 1}}}{number}"]
    rows += [rf"(?:[^\s\"]++ ++){{{width - 1}}}{number}"] if width > 2 else []
    return re.sub(
        rf"(?m)^(?=.* ) *(?:{'|'.join(rows)}) *$".encode(), lambda row: b"\t".join(row[0].split()), data
    )


def _is_short_total(split: Cells, row: int, width: int) -> bool:
    cells = split.cells[split.starts[row] :][: split.filled[row]].to_pylist()
    return 1 < len(cells) < width and says_total(cells[0]) and all(map(is_quantity, cells[1:]))


def _wrong_width(text: Text, split: Cells, row: int, width: int) -> Exception:
    cells = split.cells[split.starts[row] : split.starts[row + 1]]
    found = split.filled[row] if split.filled[row] > width else len(cells)
    cure = (
        "Complete it, or remove it"
        if found < width
        else "Remove the surplus, or put quotes round a value that holds the separator"
    )
    return text.error(
        split.lines[row],
        f"the row is {'short' if found < width else 'long'}: it has {found} field{'s' * int(found != 1)} "
        f"where {width} {'is' if width == 1 else 'are'} expected ({cells[:8].to_pylist()!s:.120}). {cure}.",
    )


def read_rows(
    text: Text,
    start: int,
    dialect: Dialect,
    width: int | None,
    wanted: Sequence[int],
    short_cut: ShortCut | None = None,
) -> Iterator[Rows]:
    """The rows from line `start` on, but for comments and empty ones. Each must have `width` cells."""
    unfinished = Block(b"", 0)
    for block in text.blocks(start):
        if unfinished.data:
            if len(unfinished.data) > MAX_LINE_BYTES:
                break
            block = Block(unfinished.data + block.data, unfinished.line)
        if width and (columns := _regular_columns(block.data, dialect, width, wanted, short_cut)):
            lines = np.arange(block.line, block.line + len(columns[0]))
            yield Rows(columns, lines, places(text, lines), None)
            continue
        split = split_cells(block, dialect)
        if width and dialect.separator == "\t" and len(misfits(split, width)):
            split = split_cells(Block(_with_tabs(block.data, width), block.line), dialect)
        unfinished, rows = split.unfinished, np.flatnonzero(split.filled)
        totals = misfits(split, width) if width else rows[:0]
        for row in totals.tolist():
            assert width
            if not (dialect.totals and _is_short_total(split, row, width)):
                raise _wrong_width(text, split, row, width)
        rows = np.setdiff1d(rows, totals, assume_unique=True) if len(totals) else rows
        columns, lines = [take(split.cells, split.starts[rows] + at) for at in wanted], split.lines[rows]
        yield Rows(columns, lines, places(text, lines), split, len(totals))
    if unfinished.data:
        raise text.error(
            unfinished.line, 'a quote (") opens here and is never closed. Close it, or remove it.'
        )


def places(text: Text, lines: NDArray[np.int64] | Sequence[int]) -> Place:
    """Says where a value stood, given each value's line."""
    return lambda position: text.at(lines[position])
