"""A matrix written block by block, so that memory stays flat whatever its size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, starmap
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from howfar_cli.cells import (
    Cells,
    Columns,
    as_arrow,
    id_cells,
    joined,
    joined_rows,
    number_cells,
    write_json,
    write_lines,
)
from howfar_cli.rows import write_parquet as write_table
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
    targets = as_arrow(matrix.targets)

    def cells(ids: IdArray, block: NDArray[np.float64]) -> Columns:
        down, across = np.indices(block.shape).reshape(2, -1)
        return {"source": as_arrow(ids).take(down), "target": targets.take(across), "distance": block.ravel()}

    blocks = chain([(matrix.sources[:0], np.empty((0, 0)))], matrix.labelled_blocks())
    write_table(file, starmap(cells, blocks), matrix.origin, repeated=["source", "target"])


WRITERS: dict[str, Writer] = {
    "csv": write_csv,
    "json": write_json_matrix,
    "npy": write_npy,
    "parquet": write_parquet,
}
