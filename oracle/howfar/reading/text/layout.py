"""Where a table's title and header end and its data begins, and which columns matter."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import from_python, take, to_numpy
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import is_number
from howfar.reading.text.rows import MAX_COLUMNS, Dialect, Rows, ShortCut, places, read_rows
from howfar.reading.text.separators import MAX_TITLE_ROWS, Row, Sample, usual_width
from howfar_model.cells import NO_VALUE, SAMPLE_ROWS, most
from howfar_model.errors import LimitError
from howfar_model.names import are_twins, named_ends, names_a_weight
from howfar_model.options import ReadOptions
from howfar_model.spellings import is_quantity

_SETTLE = "Say which with --header or --no-header."

NamesColumns = Callable[[Sequence[str]], object]
"""Whether a row holds the names that are usual for this kind of table."""


@dataclass(frozen=True)
class Layout:
    """What the first lines of a table show."""

    dialect: Dialect
    names: list[str] | None
    width: int
    start: int
    """The line at which the data begins."""
    rows: list[Row]
    """The first rows of data."""
    titles: list[Row]
    comments: list[str]
    """Those above the data."""
    header_is_guess: bool
    """Whether the header was known only by its words above numbers."""

    def sample(self, column: int) -> list[str]:
        """The first cells of a column."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows[:SAMPLE_ROWS]]

    @property
    def first_rows(self) -> str:
        """To show in a message."""
        rows = [*([self.names] if self.names else []), *(row.cells for row in self.rows[:3])]
        return " / ".join(
            f"{(self.dialect.separator or ' ').join(row).expandtabs(1)!r:.80}" for row in rows[:3]
        )

    def read(self, text: Text, wanted: Sequence[int], short_cut: ShortCut | None = None) -> Iterator[Rows]:
        """The data, without the headers that files repeat when they are joined end to end."""
        for rows in read_rows(text, self.start, self.dialect, self.width, wanted, short_cut):
            if (
                self.names
                and len(wanted) > 1
                and (repeats := _are(rows, [self.names[at] for at in wanted])).any()
            ):
                kept = np.flatnonzero(~repeats)
                lines = rows.lines[kept]
                columns = [take(cells, kept) for cells in rows.columns]
                yield rows._replace(columns=columns, lines=lines, place=places(text, lines))
            else:
                yield rows


def _are(rows: Rows, names: list[str]) -> NDArray[np.bool_]:
    is_text = not isinstance(rows.columns[0], np.ndarray)
    same = np.full(len(rows.lines), is_text and all(names) and not all(map(is_number, names)))
    for cells, name in zip(rows.columns, names, strict=True):
        if same.any():
            same &= to_numpy(pc.equal(cells, from_python([name])[0]))
    return same


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row.cells[column] for row in rows if column < len(row.cells)]


def _recurs(row: Row, body: Sequence[Row]) -> bool:
    """Whether what would be the names of the first two columns are ids further down."""
    return any(set(row.cells[:2]) & set(other.cells[:2]) - {""} for other in body if other.cells != row.cells)


def _resembles_ids(row: Row, body: Sequence[Row]) -> bool:
    """As `_recurs`, and also where the names are n1 and n2 above ids such as n7."""
    stem = row.cells[0][:-1] if len(row.cells) > 1 and row.cells[0][:-1] == row.cells[1][:-1] else ""
    ids = (cell for other in body if other.cells != row.cells for cell in other.cells[:2])
    return _recurs(row, body) or bool(
        stem and any(re.fullmatch(rf"{re.escape(stem)}(.|\d+)", each) for each in ids)
    )


def _has_number_ids(body: Sequence[Row]) -> bool:
    return bool(body) and all(is_number(cell) for row in body for cell in row.cells[:2])


def find_layout(
    text: Text,
    sample: Sample,
    options: ReadOptions,
    usual: NamesColumns = named_ends,
    *,
    marked_rows: bool = False,
) -> Layout:
    """Tell titles, header and data apart, or refuse where the rows do not show which is which.

    `marked_rows` is for a caller that reads on among the comments, though no row was seen.
    """
    rows = sample.rows
    given = (options.source, options.target, options.weight, options.also)
    asked = {name.casefold() for name in given if isinstance(name, str) and not name.isdigit()}

    def is_named(cells: Sequence[str]) -> bool:
        return bool(usual(cells) or asked & {cell.casefold() for cell in cells})

    if options.header is False:
        header = None
    elif _has_unnamed_labels(text, sample):
        header, rows = 0, [Row(rows[0].line, ["", *rows[0].cells]), *rows[1:]]
    else:
        header = _named_header(text, rows, is_named, options)
    titles = _count_titles(rows, sample.dialect, options) if header is None else header
    names = None
    if header is None and options.header is not False and titles < len(rows):
        names = _commented_header(sample, rows[titles:], is_named)
        if (options.header and not names) or _is_header(text, rows[titles], rows[titles + 1 :]):
            header = titles
    if header is not None:
        names = rows[header].cells
    body = rows[titles + (header is not None) :]
    width = len(names) if names else usual_width(body)
    if width > MAX_COLUMNS:
        raise LimitError(
            f"{text.name} has more than the limit of {MAX_COLUMNS:,} columns. Give one edge a line."
        )
    if not body and not (marked_rows and sample.comments):
        _refuse_hidden_rows(text, sample)
    start = body[0].line if body else 0
    return Layout(
        dialect=sample.dialect,
        names=names,
        width=width,
        start=start,
        rows=body,
        titles=[row for row in rows[:titles] if not row.cells[0].startswith("sep=")],
        comments=[comment for line, comment in sample.comments if line < start],
        header_is_guess=bool(names and not options.header and not is_named(names)),
    )


def _has_unnamed_labels(text: Text, sample: Sample) -> bool:
    """Whether each row opens with its number, for which the header has no cell, as R and pandas write."""
    if len(sample.rows) < 2:
        return False
    header, *body = sample.rows
    labels = [row.cells[0] for row in body]
    if usual_width(body) != len(header.cells) + 1 or len(header.cells) < 2 or len(set(labels)) < len(labels):
        return False
    lines = text.look_ahead().data.split(b"\n", body[0].line)
    above, below = lines[header.line - 1], lines[body[0].line - 1]
    from_r = above.startswith(b'"') and below.startswith(b'"') and all(map(str.isdigit, labels))
    from_pandas = above.startswith(b" ") and below.startswith(b"0 ") and sample.dialect.separator is None
    is_counted = labels == [str(at) for at in range(len(labels))]
    return (from_r or (from_pandas and is_counted)) and not any(map(is_number, header.cells))


def _refuse_hidden_rows(text: Text, sample: Sample) -> None:
    """A table seems empty. An open quote, or more comments than the sample holds, could make it seem so."""
    start = sample.rows[-1].line + 1 + "".join(sample.rows[-1].cells).count("\n") if sample.rows else 1
    for rows in read_rows(text, start, sample.dialect, None, [0]):
        if len(rows.lines):
            raise text.error(
                rows.lines[0], "the first row of data is too far down. Remove the lines above it."
            )


def _named_header(text: Text, rows: list[Row], is_named: NamesColumns, options: ReadOptions) -> int | None:
    """The position of a row that holds usual names, and that is no edge between vertices so called."""
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if not is_named(row.cells):
            continue
        body = [other for other in rows[at + 1 :] if other.cells != row.cells]
        width = usual_width(body)
        if body and len(row.cells) != width and any(is_named(other.cells) for other in body[:MAX_TITLE_ROWS]):
            continue
        numeric = [column for column in range(width) if most(map(is_number, _column(body, column)))]
        if any(map(is_number, row.cells)) and not _has_number_ids(body) and not options.header:
            continue
        if any(_is_like_data(other, len(row.cells), numeric) for other in rows[:at]):
            if numeric or _resembles_ids(row, rows):
                return None
            raise text.error(
                row.line,
                "this looks like a header, but the rows above it look like data. "
                "Remove them, or give --no-header if every row is data.",
            )
        if not options.header and not numeric and len(row.cells) <= 2 and _resembles_ids(row, body):
            raise text.error(row.line, f"{row.cells} may be a header, or ids like those below. {_SETTLE}")
        return at
    return None


def _is_like_data(row: Row, width: int, numeric: list[int]) -> bool:
    return len(row.cells) == width and all(is_number(row.cells[at]) for at in numeric if at < width)


def _count_titles(rows: list[Row], dialect: Dialect, options: ReadOptions) -> int:
    """How many rows at the top are too unlike the table to be part of it, even as short rows."""
    width = usual_width(rows)
    count = next((at for at, row in enumerate(rows) if len(row.cells) == width), 0)
    if not 0 < count <= MAX_TITLE_ROWS or any(is_number(row.cells[0]) for row in rows[:count]):
        return 0
    above_header = options.header is not False and _is_words_above_numbers(rows[count], rows[count + 1 :])
    is_phrase = all(len(row.cells) == 1 and re.search(" |^sep=", row.cells[0]) for row in rows[:count])
    if (
        above_header
        or _has_number_ids(rows[count:])
        or (dialect.separator and is_phrase and 2 * count <= len(rows))
    ):
        # Rows that lack their last cells can make a true header look too wide.
        return 0 if dialect.separator and not above_header and len(rows[count - 1].cells) > width else count
    return 0


def _commented_header(sample: Sample, body: list[Row], is_named: NamesColumns) -> list[str] | None:
    """Names in a comment just above the data, as SNAP and numpy write them."""
    above = [comment.lstrip("#%/") for line, comment in sample.comments if line < body[0].line]
    for comment in above[::-1][:3]:
        for cells in (re.split("[,;|\t]", comment.strip(" ")), comment.split()):
            names = [cell.strip().strip('"') for cell in cells]
            ends_in_twins = len(names) == 3 and are_twins(*names[1:]) and not any(map(is_number, names))
            if len(names) == usual_width(body) and (is_named(names) or ends_in_twins):
                return names
    return None


def _is_words_above_numbers(row: Row, body: list[Row]) -> bool:
    if any(map(is_number, row.cells)):
        return False
    body = [other for other in body if other.cells != row.cells]
    if any(map(names_a_weight, row.cells[2:])):
        return True
    return not _recurs(row, body) and any(
        most(map(is_quantity, cells)) and not is_quantity(name) if column >= 2 else all(map(is_number, cells))
        for column, name in enumerate(row.cells)
        if (cells := _column(body, column)) and not NO_VALUE.fullmatch(name)
    )


def _is_header(text: Text, row: Row, body: list[Row]) -> bool:
    """For a first row without usual names."""
    counted = [cell for cell in row.cells if cell]
    if len(row.cells) > 1 and counted == [str(at) for at in range(len(counted))]:
        if not row.cells[0]:
            return True
        if body and not any(is_number(cell) for other in body for cell in other.cells[:2]):
            raise text.error(
                row.line, f"{row.cells} may be a data frame's column numbers, or data. {_SETTLE}"
            )
    return _is_words_above_numbers(row, body)
