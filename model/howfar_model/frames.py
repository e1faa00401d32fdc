"""Tables in memory as columns of plain values. Each kind is known by its methods, so none is imported."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar_model.cells import SAMPLE_ROWS
from howfar_model.errors import HowfarError, InvalidInputError
from howfar_model.names import listed
from howfar_model.parts import other_columns

ALL = slice(None)
MISFITS = (AttributeError, TypeError, ValueError, LookupError, NotImplementedError)
"""What an object raises when it only looks like one of the kinds that are read."""


class Frame(NamedTuple):
    """A value that is missing is None."""

    kind: str
    names: Sequence[str] | None
    width: int
    column: Callable[[int, slice], NDArray[Any]]

    def sample(self, at: int) -> list[Any]:
        """The first values of a column."""
        values = self.column(at, slice(SAMPLE_ROWS))
        # Times in nanoseconds would come out as plain integers.
        return list(
            values.astype(f"{values.dtype.kind}8[us]").tolist()
            if values.dtype.kind in "mM"
            else values.tolist()
        )

    @property
    def first_rows(self) -> str:
        """To show in a message."""
        rows = zip(*(self.column(at, slice(2)).tolist() for at in range(min(self.width, 8))), strict=True)
        return " / ".join(
            f"{', '.join(map(str, row)):.80}" for row in chain([self.names] if self.names else [], rows)
        )


def objects(items: Iterable[Any]) -> NDArray[np.object_]:
    """A flat array, even of tuples."""
    return np.fromiter(items, object)


def header_of(names: Iterable[object]) -> list[str] | None:
    """The names as text, unless they are only a data frame's numbers for its columns."""
    texts = [str(name) for name in names]
    return None if texts == [str(at) for at in range(len(texts))] else texts


def as_frame(table: Any) -> Frame | None:
    """A pandas or numpy table, a cursor, or anything with Arrow's interface, such as a polars frame."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return _from_pandas(table)
    if isinstance(table, np.ndarray):
        return _from_numpy(table) if table.ndim == 2 or table.dtype.names else None
    if hasattr(table, "column_names") and hasattr(table, "column"):
        return _from_arrow(table)
    if hasattr(table, "__arrow_c_stream__") and not hasattr(table, "iloc"):
        import pyarrow

        try:
            return _from_arrow(pyarrow.RecordBatchReader.from_stream(table).read_all())
        except pyarrow.ArrowException as error:
            raise InvalidInputError(f"cannot read a table from {type(table).__name__}: {error}.") from None
    return _from_cursor(table) if hasattr(table, "fetchall") else None


def computed(table: Any) -> Any:
    """What a Dask collection, a lazy polars frame or a pyarrow Dataset stands for. All else is as it was."""
    with unreadable_as_error(table, Exception):
        if hasattr(type(table), "__dask_graph__"):
            return table.compute()
        if hasattr(table, "collect_schema") and hasattr(table, "collect"):
            return table.collect()
        if is_from_pyarrow(table) and hasattr(table, "to_table"):
            _check_fragments(table)
            return table.to_table()
        if is_from_pyarrow(table) and hasattr(table, "schema") and hasattr(table, "read"):
            _check_fragments(table)
            return table.read()
    return table


def is_from_pyarrow(table: object) -> bool:
    """Whether its class is one of pyarrow's."""
    return type(table).__module__.startswith("pyarrow.")


def _check_fragments(dataset: Any) -> None:
    """pyarrow goes by the first file: it drops the other columns of later ones, and fills in nulls."""
    files = (each for each in _fragments(dataset) if hasattr(each, "path"))
    columns = [(each.path, each.physical_schema.names) for each in files]
    columns = [(path, names) for path, names in columns if names]
    for path, names in columns[1:]:
        if sorted(names) != sorted(columns[0][1]):
            raise other_columns(path, listed(names), columns[0][0], listed(columns[0][1]))


def _fragments(dataset: Any) -> Iterable[Any]:
    try:
        return list(dataset.get_fragments() if hasattr(dataset, "get_fragments") else dataset.fragments)
    except AttributeError:  # a Scanner does not tell
        return ()
    except ValueError:  # a Dataset with a filter tells only its files, if it has any
        paths = getattr(dataset, "files", ())
        return [dataset.format.make_fragment(path, dataset.filesystem) for path in paths]


@contextmanager
def unreadable_as_error(given: object, *faults: type[Exception]) -> Iterator[None]:
    """An object is known by a few of its methods, and may still fail in its own way when it is read."""
    try:
        yield
    except (HowfarError, MemoryError):
        raise
    except faults as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InvalidInputError(
            f"cannot read this {type(given).__name__} ({type(error).__name__}: {cause:.300}). "
            "Correct it, or give its rows as a file, a pandas frame or a list."
        ) from error


def _from_cursor(cursor: Any) -> Frame:
    """A database's cursor (PEP 249), or a result of SQLAlchemy."""
    with unreadable_as_error(cursor, Exception):
        rows = cursor.fetchall()  # A cursor that stays on the server has no description before this.
        has_description = hasattr(cursor, "description")
        names = [each[0] for each in cursor.description or ()] if has_description else list(cursor.keys())
    if not names:
        raise InvalidInputError("the cursor has no result. Execute a SELECT first.")
    if rows and isinstance(rows[0], Mapping):
        return from_records(rows)._replace(kind="cursor")
    return Frame(
        "cursor", header_of(names), len(names), lambda at, part: objects(map(itemgetter(at), rows[part]))
    )


def _from_arrow(table: Any) -> Frame:
    def column(at: int, rows: slice) -> NDArray[Any]:
        values = table.column(at)[rows]
        if str(values.type) in ("fixed_size_binary[16]", "extension<arrow.uuid>"):
            return objects(
                uuid.UUID(bytes=each) if isinstance(each, bytes) else each for each in values.to_pylist()
            )
        # numpy would turn integers with gaps into floats.
        if values.null_count or "view" in str(values.type):
            return objects(values.to_pylist())
        return np.asarray(values.to_numpy(zero_copy_only=False))

    return Frame("arrow", header_of(table.column_names), len(table.column_names), column)


def _from_pandas(frame: Any) -> Frame:
    # OSMnx and groupby keep the ends in the index.
    if frame.index.nlevels > 1 and not set(frame.index.names) & {None, *frame.columns}:
        frame = frame.reset_index()

    def column(at: int, rows: slice) -> NDArray[Any]:
        values = frame.iloc[rows, at]
        return np.asarray(values.astype(object).to_numpy(na_value=None) if values.hasnans else values)

    return Frame("pandas", header_of(frame.columns), len(frame.columns), column)


def _from_numpy(array: NDArray[Any]) -> Frame:
    names = array.dtype.names

    def column(at: int, rows: slice) -> NDArray[Any]:
        values = array[names[at]][rows] if names else array[rows, at]
        return objects(values.ravel().tolist()) if np.ma.is_masked(values) else np.asarray(values).ravel()

    return Frame("numpy", names, len(names) if names else array.shape[1], column)


def from_records(records: Sequence[Mapping[Any, Any]]) -> Frame:
    """A column for each key that any of them has."""
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    return Frame(
        "list",
        [str(key) for key in keys],
        len(keys),
        lambda at, rows: objects(record.get(keys[at]) for record in records[rows]),
    )


def from_tuples(tuples: Sequence[Any], names: Sequence[str] | None) -> Frame:
    """All are of one length."""
    return Frame("list", names, len(tuples[0]), lambda at, rows: objects(map(itemgetter(at), tuples[rows])))
