"""Which separator and which comments a table has, judged from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from howfar.reading.text.lines import Block, Text
from howfar.reading.text.numbers import is_number
from howfar.reading.text.rows import Dialect, split_cells
from howfar_model.cells import most
from howfar_model.names import named_ends

MAX_TITLE_ROWS = 20
MARKDOWN = r"(?m:(?:```+|~~~+)[ \w-]*$|[|+][ :]*-[-:|+ ]*$|:?--+[ :]*[-|+ ][-:|+ ]*$|\(\d+ rows?\)$)"
"""A fence, the rule under a header, or the count with which a database ends its table."""
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 100_000
_BADLY_CUT = re.compile(r'^"|[,;|\t]"|[,;|]$')

Separators = Sequence[str | None]
ANY_SEPARATOR: Separators = ("\t", ";", "|", ",", None)
"""In order of preference: the later ones are the likelier to stand inside a value."""


class Row(NamedTuple):
    """A row that is not empty, without the empty cells at its end."""

    line: int
    cells: list[str]


class Sample(NamedTuple):
    """The start of a table, as one dialect splits it."""

    dialect: Dialect
    rows: list[Row]
    comments: list[tuple[int, str]]
    lines: list[int]
    """Where each row starts, the empty ones too."""


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest width. In a tie, a row with numbers is likelier to be data than one of words."""
    counts = Counter(len(row.cells) for row in rows)
    numeric = {len(row.cells) for row in rows if is_number(row.cells[0]) or is_number(row.cells[-1])}
    return max(counts, key=lambda width: (width > 1, counts[width], width in numeric, width), default=0)


def split_sample(block: Block, dialect: Dialect) -> Sample:
    """The rows and comments of a few lines."""
    split = split_cells(block, dialect)
    cells = split.cells[:_SAMPLE_CELLS].to_pylist()
    rows = [
        Row(line, cells[start : start + filled])
        for line, (start, end), filled in zip(
            split.lines.tolist(), pairwise(split.starts.tolist()), split.filled.tolist(), strict=True
        )
        if filled and end <= len(cells)
    ]
    comments = list(
        zip(split.comment_lines.tolist(), map(str.strip, split.comments.to_pylist()), strict=True)
    )
    return Sample(dialect, rows, comments, split.lines.tolist())


def first_lines(text: Text) -> Block:
    """Enough lines to hold a few hundred rows, whatever comments come first."""
    data = text.look_ahead().data
    comments = re.match(rb"(?:[ \t,;]*+(?:[#%].*)?\n)*+", data)
    skipped = data.count(b"\n", 0, comments.end()) if comments else 0
    rest = data.split(b"\n", skipped + _SAMPLE_ROWS)[-1]
    return Block(data[: len(data) - len(rest)], 1)


def sample_with_attributes(text: Text, separators: Separators) -> Sample | None:
    """The first rows, if they are like "a b {'weight': 2}"."""
    block = first_lines(text)
    for separator in reversed(separators):
        gap = re.escape(separator) if separator else r" \t"
        end = rf"[^{gap}\n{{]++[{gap}]"
        if re.search(rf"(?m)^(?![\s#%]){end}{end}\{{(?:'.*)?\}}[ \t]*$".encode(), block.data):
            sample = split_sample(block, Dialect(separator, max_cells=3, quotes=False))
            # Under a header, braces are values like any other.
            if separator is None or (sample.rows and sample.rows[0].cells[-1].endswith("}")):
                return sample
    return None


def sample_table(text: Text, separators: Separators, *, ids_may_be_marked: bool = False) -> Sample:
    """The first rows, split by the likeliest of `separators`."""
    block = first_lines(text)
    if ids_may_be_marked:
        return _likeliest(block, _with_comments(block, "#%"), separators)
    # With ids such as #python or %C3%81land, only a marker that stands alone opens a comment.
    marked = "".join(mark for mark in "#%" if mark.encode() in block.data)
    if marked and re.search(rb"[\s,;|][#%]\w", block.data):
        sample = _likeliest(block, _with_comments(block, marked), separators)
        width = usual_width(sample.rows)
        targets = [row.cells[1] for row in sample.rows if len(row.cells) == width > 1]
        if marked := "".join({target[0] for target in targets if re.match(r"[#%]\w", target)}):
            return _likeliest(block, _with_comments(block, marked), separators)
    return _likeliest(block, _with_comments(block, ""), separators)


def _with_comments(block: Block, marks_in_ids: str) -> Dialect:
    openers = [*(rf"{mark}+\s" if mark in marks_in_ids else mark for mark in "#%"), r"//\s"]
    if re.search(rf"(?m)^[ \t]*(?:{MARKDOWN})".encode(), block.data):
        return Dialect(markers="#%/`~-(", comment="|".join([*openers, MARKDOWN]))
    return Dialect(markers="#%/", comment="|".join(openers))


def _likeliest(block: Block, dialect: Dialect, separators: Separators) -> Sample:
    present = [each for each in separators[:-1] if each and each.encode() in block.data] + [separators[-1]]
    samples = [split_sample(block, replace(dialect, separator=separator)) for separator in present]
    fallback = samples[-1]
    spaced = fallback if fallback.dialect.separator is None else None
    viable = [sample for sample in samples if sample is not spaced and _is_viable(sample, spaced)]
    for sample in [*viable, *samples]:
        if _has_usual_header(sample):
            return sample
    widest = max((usual_width(sample.rows) for sample in viable), default=0)
    for sample in viable:
        if usual_width(sample.rows) == widest > 2 or most(
            any(map(is_number, row.cells)) for row in sample.rows
        ):
            return sample
    return viable[0] if viable else fallback


def _has_usual_header(sample: Sample) -> bool:
    for at, row in enumerate(sample.rows[:MAX_TITLE_ROWS]):
        if named_ends(row.cells):
            below = usual_width(sample.rows[at + 1 :])
            # Between spaces, a title such as "From Ashby to Elm" holds the usual names too.
            if len(row.cells) == below if sample.dialect.separator is None else below != 1:
                return sample.dialect.separator is not None or not re.search("[,;|]", "".join(row.cells))
    return False


def _is_viable(sample: Sample, spaced: Sample | None) -> bool:
    """Whether this separator parts the rows, rather than standing in values that something else parts."""
    rows, separator = sample.rows, sample.dialect.separator or ""
    if not rows or most(_BADLY_CUT.search(row.cells[0]) for row in rows):
        return False
    if spaced and most(any(map(_holds_numbers, row.cells[:2])) for row in rows):
        return False
    parts_most = most(len(row.cells) > 1 for row in rows)
    widths = {len(row.cells) for row in spaced.rows} if spaced else set()
    if not spaced or len(widths) != 1 or (width := widths.pop()) < 2:
        return parts_most or (len(rows) <= MAX_TITLE_ROWS and len(rows[-1].cells) > 1)

    # Spaces part the rows evenly too.
    ends_in_numbers = all(is_number(row.cells[-1]) for row in spaced.rows)
    if separator == "\t":
        is_uneven = len({len(row.cells) for row in rows}) > 1 or any("" in row.cells for row in rows)
        return parts_most and not (is_uneven and (ends_in_numbers or width == 2))
    marks_decimals = all(is_number(cell) for row in spaced.rows for cell in row.cells if separator in cell)
    return parts_most and not (width > 2 and ends_in_numbers and marks_decimals)


def _holds_numbers(cell: str) -> bool:
    words = cell.split(maxsplit=8)
    return len(words) > 1 and all(map(is_number, words))
