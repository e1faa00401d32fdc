"""A matrix written block by block, so that memory stays flat whatever its size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from howfar_cli.cells import Cells, id_cells, joined, joined_rows, number_cells, write_json, write_lines
from howfar_model.errors import InvalidInputError
from howfar_model.queries import IdArray
from howfar_model.results import OnProgress, Progress


@dataclass(frozen=True)
class Matrix:
    sources: IdArray
    targets: IdArray
    blocks: Iterable[NDArray[np.float64]]
    """Whole rows, in order."""
    origin: Mapping[str, Any]
    """The generation and the strategy that answered, and their guarantee."""

    def labelled_blocks(self) -> Iterator[tuple[IdArray, NDArray[np.float64]]]:
        """Each block after the ids of its rows."""
        done = 0
        for block in self.blocks:
            yield self.sources[done : done + len(block)], block
            done += len(block)

    def reporting_to(self, progress: OnProgress) -> Matrix:
        """The same matrix, which tells `progress` of each block that is taken."""

        def blocks() -> Iterator[NDArray[np.float64]]:
            done = 0
            for block in self.blocks:
                yield block
                done += len(block)
                progress(Progress("writing rows", done, len(self.sources)))

        return replace(self, blocks=blocks())


Writer = Callable[[BinaryIO, Matrix], None]


def _row_texts(block: NDArray[np.float64], json: bool) -> Cells:
    return joined_rows(number_cells(block.ravel(), json), len(block), ",")


def write_csv(file: BinaryIO, matrix: Matrix) -> None:
    """A row for each source and a column for each target, each headed by its id."""
    comma = "," if len(matrix.targets) else ""
    write_lines(file, [joined("source", joined_rows(id_cells(matrix.targets), 1, ","), between=comma)])
    blocks = matrix.labelled_blocks()
    write_lines(file, (joined(id_cells(ids), _row_texts(rows, False), between=comma) for ids, rows in blocks))


def write_json_matrix(file: BinaryIO, matrix: Matrix) -> None:
    """The two lists of ids, and a list of distances for each source."""
    fields = {**matrix.origin, "sources": matrix.sources.tolist(), "targets": matrix.targets.tolist()}
    write_json(
        file, fields, "distances", (joined("[", _row_texts(rows, True), "]") for rows in matrix.blocks)
    )


def write_npy(file: BinaryIO, matrix: Matrix) -> None:
    """The bare float64 array."""
    shape = len(matrix.sources), len(matrix.targets)
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for block in matrix.blocks:
        file.write(block.astype("<f8", copy=False).tobytes())


def write_parquet(file: BinaryIO, matrix: Matrix) -> None:
    """A row for each cell. As column names, ids would lose their type and could not repeat."""
    import pyarrow.parquet as pq

    def column(ids: IdArray) -> Any:
        return pa.array(ids, pa.string() if ids.dtype == object else pa.int64())

    targets = column(matrix.targets)
    types = {"source": column(matrix.sources[:0]).type, "target": targets.type, "distance": pa.float64()}
    schema = pa.schema(types, {name: str(value) for name, value in matrix.origin.items()})
    with pq.ParquetWriter(file, schema, use_dictionary=["source", "target"]) as writer:
        for ids, block in matrix.labelled_blocks():
            rows, columns = np.indices(block.shape).reshape(2, -1)
            writer.write_table(
                pa.table([column(ids).take(rows), targets.take(columns), block.ravel()], schema=schema)
            )


_BY_SUFFIX: dict[str, Writer] = {
    "": write_csv,
    ".csv": write_csv,
    ".json": write_json_matrix,
    ".npy": write_npy,
    ".parquet": write_parquet,
}


def writer_for(name: str) -> Writer:
    """The format that a file's name asks for."""
    suffix = PurePath(name).suffix.lower()
    if suffix not in _BY_SUFFIX:
        known = ", ".join(filter(None, _BY_SUFFIX))
        raise InvalidInputError(
            f"cannot write a matrix as {suffix}. End the name of --output in one of {known}."
        )
    return _BY_SUFFIX[suffix]
