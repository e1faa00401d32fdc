"""Tables in Parquet, a batch of the wanted columns at a time."""

from __future__ import annotations

import mmap
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from howfar.reading.arrow import strings, take, to_numpy
from howfar.reading.source import Source, joined_files
from howfar_model.cells import SAMPLE_ROWS
from howfar_model.columns import refuse_options
from howfar_model.errors import HowfarError, InvalidInputError
from howfar_model.options import ReadOptions
from howfar_model.weights import Place

_BATCH_ROWS = 1 << 16
_UUID_BYTES = 16
_MAGIC = b"PAR1"
_MAX_FOOTER_BYTES = 1 << 28


class ParquetTable:
    """A file's columns, by position."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        refuse_options(options, "a Parquet file", "header")
        self._source = source
        self.name, self.format, self.warnings = source.name, "parquet", list[str]()
        self.separator: str | None = None
        copy = source.seekable()
        with self._damage_as_error():
            if _has_seam(copy):
                raise joined_files(source.name, "Parquet files")
            # As dictionaries, repeated strings take no more memory than they do in the file.
            texts = [field.name for field in pq.ParquetFile(copy).schema_arrow if _is_text(field.type)]
            self._file = pq.ParquetFile(copy, read_dictionary=texts)
            self.names: list[str] = self._file.schema_arrow.names
            self.first_rows = f"{', '.join(self.names)!r:.200}"
            metadata = self._file.metadata
            self.width, self.is_empty = len(self.names), not metadata.num_rows
            source.check_size(
                sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups))
            )
            source.check_size(8 * metadata.num_rows)

    @contextmanager
    def _damage_as_error(self) -> Iterator[None]:
        try:
            yield
        except HowfarError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise InvalidInputError(
                f"{self._source.name} is not Parquet, "
                f"or is truncated or damaged ({str(error).strip()!r:.120}). Fetch or save it again."
            ) from None

    def sample(self, at: int) -> list[object]:
        """The first values of a column."""
        with self._damage_as_error():
            batch = next(
                self._file.iter_batches(SAMPLE_ROWS, columns=[self.names[at]], use_threads=False), None
            )
            return [] if batch is None else list(_decoded(batch.column(0)).to_pylist())

    @cached_property
    def _is_blank(self) -> NDArray[np.bool_]:
        """Which rows have no value in any column, as when a spreadsheet's empty rows pass through a frame."""
        batches = self._file.iter_batches(_BATCH_ROWS, use_threads=False)
        return np.concatenate(
            [
                np.logical_and.reduce([to_numpy(column.is_null()) for column in batch.columns])
                for batch in batches
            ]
        )

    def batches(
        self, wanted: Sequence[int], fits: object = None, skip: int = 0
    ) -> Iterator[tuple[list[pa.Array], Place]]:
        """The wanted columns, and where their rows stand, but for blank rows and the first `skip`."""
        names = [self.names[at] for at in wanted]
        if any(self.names.count(name) > 1 for name in names):
            raise InvalidInputError(
                f"{self._source.name}: two columns have the same name. Rename one of them."
            )
        rows = size = 0
        with self._damage_as_error():
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                batch.validate(full=True)
                columns = [batch.column(name) for name in names]
                size += sum(map(_decoded_bytes, columns))
                self._source.check_size(size)
                numbers = np.arange(rows, rows + batch.num_rows)
                if rows < skip or columns[0].null_count:
                    kept = np.flatnonzero(~self._is_blank[numbers] & (numbers >= skip))
                    columns, numbers = [take(column, kept) for column in columns], numbers[kept]
                yield [_decoded(column) for column in columns], self._places(numbers)
                rows += batch.num_rows
            if rows != self._file.metadata.num_rows:
                raise ValueError(f"it declares {self._file.metadata.num_rows:,} rows and holds {rows:,}")

    def _places(self, rows: NDArray[np.int64]) -> Place:
        return lambda position: f"{self._source.name}, row {rows[position] + 1:,}"


def _has_seam(file: IO[bytes]) -> bool:
    """Whether one Parquet file ends inside this one, and another starts. Only the last would be read."""
    if not os.fstat(file.fileno()).st_size:
        return False
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (end := data.find(2 * _MAGIC, end + 1)) >= 0:
            # A value may hold the same letters, but has no footer before them.
            start = end - 4 - int.from_bytes(data[max(end - 4, 0) : end], "little")
            if start > 0 and end - start <= _MAX_FOOTER_BYTES:
                with suppress(pa.ArrowException, OSError):
                    pq.read_metadata(pa.BufferReader(_MAGIC + data[start:end] + _MAGIC))
                    return True
    return False


def _decoded_bytes(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type) or not _is_text(column.type.value_type):
        return int(column.nbytes)
    return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)


def _decoded(column: pa.Array) -> pa.Array:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    column = column.storage if isinstance(column, pa.ExtensionArray) else column
    if column.type == pa.binary(_UUID_BYTES):
        return _uuids_as_text(column)
    if _is_text(column.type):
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:
            return column  # bytes that are no text, such as a geometry
    return column


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def _uuids_as_text(column: pa.Array) -> pa.StringArray:
    digits = column.buffers()[1].hex().lower()
    ends = 2 * _UUID_BYTES * (column.offset + np.arange(len(column) + 1))
    texts = pc.replace_substring_regex(strings(digits, ends), "(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")
    return pc.if_else(column.is_valid(), texts, pa.nulls(len(column), pa.string()))
