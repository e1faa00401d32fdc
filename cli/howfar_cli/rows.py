"""Where the rows of a verb go, and in which format: the one way out for every verb that gives rows.

to = output.destination("sums")
origins = lister.file(sources, column, header, others=keep_columns)
to.write(Rows(beside({"jobs": sums}, source=origins)), origin(lister.info, asking))
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar_cli.cells import (
    Cells,
    Column,
    Columns,
    as_arrow,
    header_line,
    joined,
    records,
    write_json,
    write_lines,
)
from howfar_cli.files import replacing
from howfar_cli.printing import counted, print_result
from howfar_cli.progress import showing_progress
from howfar_model.queries import counting_from
from howfar_model.results import OnProgress, Progress

if TYPE_CHECKING:
    from howfar_cli.lists import Listed

Fields = Mapping[str, Any]
"""What holds for all the rows, such as the generation that answered. CSV has no place for it."""

ROWS_A_BLOCK = 1 << 16
_FIRST_ROWS, _MOST_GROWTH = 1 << 8, 16
_SECONDS_A_BLOCK = 5.0
"""Far more than a round trip to a server, which must not keep the blocks small."""
_OWN_SUFFIX = "_input"


class Rows(NamedTuple):
    """Columns of one length, under their names."""

    columns: Columns
    geometries: Cells | None = None
    """For GeoJSON: each row's, as text."""

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))


def beside(
    answers: Columns, rows: slice | NDArray[np.integer[Any]] = slice(None), /, **lists: Listed
) -> Columns:
    """The answers, after the columns that say what they belong to: those `rows` of the lists.

    A list gives its names, under its keyword. One that was read with its other columns gives all of those
    instead. A list of one stands in every row.
    """
    count = len(next(iter(answers.values())))
    columns: list[tuple[str, Column, bool]] = []
    for at, (role, listed) in enumerate(lists.items()):
        sheet = listed.sheet
        which = np.zeros(count, np.int64) if len(listed.places) == 1 else rows
        if sheet is None or not (sheet.names and (sheet.keys or role in sheet.names)):
            columns.append((role, _picked(listed.labels, which), False))
        if sheet is not None and all(sheet is not later.sheet for later in list(lists.values())[at + 1 :]):
            columns += [(name, _picked(cells, which), True) for name, cells in sheet.labelled()]
    # howfar's columns keep their names, so that a program which reads `distance` never gets the user's.
    taken, named = {*answers, *(name for name, _, is_own in columns if not is_own)}, {}
    for name, cells, is_own in columns:
        while name in named or name in (taken if is_own else answers):
            name += _OWN_SUFFIX
        named[name] = cells
    return {**named, **answers}


def _picked(column: Any, rows: slice | NDArray[np.integer[Any]]) -> Column:
    return column[rows] if isinstance(rows, slice) else column.take(rows)


@dataclass(frozen=True)
class Destination:
    """Standard output gets nothing until every row is known, and a file is either whole or as it was."""

    file: str | None
    format: str
    name: str
    """What JSON calls the list of rows."""
    json: bool
    """Whether a file's receipt is printed as JSON."""

    def write(self, rows: Rows, fields: Fields) -> None:
        """Rows that are known already."""
        self.write_in_blocks(1, lambda _: rows, fields)

    def write_in_blocks(
        self, count: int, answer: Callable[[slice], Rows], fields: Fields, size: int | None = None
    ) -> None:
        """`answer` gives the rows for a part of `count` questions. Many parts show their progress.

        Give a `size` if each part has a cost of its own. Otherwise they start small, and grow while quick.
        """
        most, written = size or ROWS_A_BLOCK, 0
        first = size or min(_FIRST_ROWS, most)

        def blocks(progress: OnProgress) -> Iterator[Rows]:
            nonlocal written
            for part in _parts(count, first, most):
                progress(Progress("answering", part.start, count))
                with counting_from(part.start):
                    rows = answer(part)
                written += rows.size
                yield rows

        if self.file is None:
            with _progress(count > first) as progress:
                known = list(blocks(progress))
            self._write(sys.stdout.buffer, known, fields)
            return
        with (
            _progress(count > first) as progress,
            replacing(self.file) as partial,
            partial.open("wb") as file,
        ):
            self._write(file, blocks(progress), fields)
        text = f"Wrote {counted(written, 'row')} to {self.file}."
        print_result({**fields, "output": self.file, "rows": written}, text, self.json)

    def _write(self, file: BinaryIO, blocks: Iterable[Rows], fields: Fields) -> None:
        if self.format == "json":
            texts = (each for rows in blocks for each in records(rows.columns, json=True))
            write_json(file, fields, self.name, texts)
        elif self.format == "geojson":
            credit = {"attribution": fields["credit"]} if "credit" in fields else {}
            head = {"type": "FeatureCollection", **credit, "generation": fields["generation"]}
            write_json(file, head, "features", chain.from_iterable(map(_features, blocks)))
        elif self.format == "parquet":
            write_parquet(file, (rows.columns for rows in blocks), fields)
        else:
            for number, rows in enumerate(blocks):
                write_lines(
                    file, chain([header_line(rows.columns)] * (not number), records(rows.columns, json=False))
                )


def _parts(count: int, size: int, most: int) -> Iterator[slice]:
    """At least one. A pair takes a microsecond with labels, and may take many thousands with a search."""
    start = 0
    while start < max(count, 1):
        began = time.monotonic()
        yield slice(start, start := start + size)
        growth = _SECONDS_A_BLOCK / max(time.monotonic() - began, 1e-3)
        size = min(max(int(size * min(growth, _MOST_GROWTH)), size), most)


@contextmanager
def _progress(is_long: bool) -> Iterator[OnProgress]:
    if is_long:
        with showing_progress() as progress:
            yield progress
    else:
        yield lambda _: None


def _features(rows: Rows) -> Iterator[Cells]:
    assert rows.geometries is not None
    done = 0
    for block in records(rows.columns, json=True):
        geometry, done = rows.geometries[done : done + len(block)], done + len(block)
        yield joined('{"type": "Feature", "geometry": ', geometry, ', "properties": ', block, "}")


def write_parquet(
    file: BinaryIO, blocks: Iterable[Columns], fields: Fields, repeated: Iterable[str] = ()
) -> None:
    """There is at least one block. `fields` become the file's metadata.

    Text and the `repeated` columns are written with a dictionary, which for other numbers only costs time.
    """
    import pyarrow.parquet as pq

    tables = (pa.table({name: as_arrow(cells) for name, cells in block.items()}) for block in blocks)
    first = next(tables)
    while not first.num_rows and (later := next(tables, None)) is not None:
        first = later  # A block without rows need not know the type of its ids.
    schema = first.schema.with_metadata({name: str(value) for name, value in fields.items()})
    coded = [*repeated, *(column.name for column in schema if column.type == pa.string())]
    with pq.ParquetWriter(file, schema, use_dictionary=coded) as writer:
        for table in chain([first], tables):
            if table.num_rows:
                writer.write_table(table)
