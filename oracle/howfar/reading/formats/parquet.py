"""Tables in Parquet, a batch of the wanted columns at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from howfar.reading.arrow import to_numpy
from howfar.reading.ids import IdChunk
from howfar.reading.source import Source, naming
from howfar.reading.text.numbers import WeightParser
from howfar_model.columns import Columns, choose_columns, is_quantity, refuse_options
from howfar_model.errors import HowfarError, InvalidInputError
from howfar_model.options import ReadOptions
from howfar_model.weights import Place, as_weights, bad_weight

_BATCH_ROWS = 1 << 16


class ParquetTable:
    """A file's columns, by position."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        refuse_options(options, "a Parquet file", "header")
        self._source = source
        copy = source.seekable()
        with self._damage_as_error():
            # As dictionaries, repeated strings take no more memory than they do in the file.
            texts = [field.name for field in pq.ParquetFile(copy).schema_arrow if _is_text(field.type)]
            self._file = pq.ParquetFile(copy, read_dictionary=texts)
            self.names: list[str] = self._file.schema_arrow.names
            self.first_rows = f"{', '.join(self.names)!r:.200}"
            metadata = self._file.metadata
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

    def columns(self, options: ReadOptions) -> Columns:
        """The ends and the weight."""

        def is_numeric(at: int) -> bool:
            with self._damage_as_error():
                batch = next(self._file.iter_batches(100, columns=[self.names[at]]), None)
                values = [] if batch is None else batch.column(0).drop_null()[:1].to_pylist()
                return bool(values) and is_quantity(str(values[0]))

        unnamed = self.names == [str(at) for at in range(len(self.names))]
        with naming(self._source.name):
            return choose_columns(
                None if unnamed else self.names, len(self.names), is_numeric, options, self.first_rows
            )

    def batches(self, wanted: Sequence[int]) -> Iterator[tuple[list[pa.Array], Place]]:
        """The wanted columns, and where their rows stand."""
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
                yield [_decoded(column) for column in columns], self._places(rows)
                rows += batch.num_rows
            if rows != self._file.metadata.num_rows:
                raise ValueError(f"it declares {self._file.metadata.num_rows:,} rows and holds {rows:,}")

    def _places(self, before: int) -> Place:
        return lambda position: f"{self._source.name}, row {before + position + 1:,}"


def _decoded_bytes(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type) or not _is_text(column.type.value_type):
        return int(column.nbytes)
    return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)


def _decoded(column: pa.Array) -> pa.Array:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    return column.cast(pa.string()) if _is_text(column.type) or pa.types.is_decimal(column.type) else column


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def _first_null(column: pa.Array) -> int:
    return int(to_numpy(column.is_null()).argmax())


def parquet_ids(column: pa.Array, place: Place) -> IdChunk:
    """A column of ids as integers, or as text that is yet to be checked."""
    if column.null_count:
        raise InvalidInputError(
            f"{place(_first_null(column))}: a vertex id is missing. Fill it in, or remove the row."
        )
    if column.type == pa.string():
        return column
    if pa.types.is_integer(column.type):
        return column.cast(pa.string()) if column.type == pa.uint64() else to_numpy(column).astype(np.int64)
    at = 0
    if pa.types.is_floating(column.type):
        values = to_numpy(column)
        exact = (values == np.floor(values)) & (np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1))
        if exact.all():
            return values.astype(np.int64)
        at = int(exact.argmin())
    raise InvalidInputError(
        f"{place(at)}: this value of the type {column.type} is no vertex id. Ids are integers or text; "
        "choose other columns with --source and --target."
    )


def parquet_weights(column: pa.Array, place: Place, parser: WeightParser) -> NDArray[np.float64]:
    """A column of weights."""
    if column.null_count:
        raise bad_weight(place(_first_null(column)), "is missing or NaN")
    if column.type == pa.string():
        return parser.parse(pc.utf8_trim_whitespace(column), place)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return as_weights(to_numpy(column), place)
    raise bad_weight(place(0), f"is of the type {column.type}, not a number")
