"""Tables of edges in Parquet."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from howfar.reading.assemble import NumberedEdges
from howfar.reading.columnar import ParquetTable
from howfar.reading.source import Source, naming
from howfar.reading.tables import TableCollector
from howfar_model.columns import choose_columns
from howfar_model.frames import header_of
from howfar_model.options import ReadOptions


def read_parquet(source: Source, options: ReadOptions) -> NumberedEdges:
    """One edge a row."""
    table = ParquetTable(source, options)
    with naming(source.name):
        columns = choose_columns(
            header_of(table.names), len(table.names), table.sample, options, table.first_rows
        )
    edges = TableCollector(source.name, columns, options)
    for cells, place in table.batches(columns.wanted, skip=int(columns.has_units_row)):
        edges.add([*cells[:2], *map(_trimmed, cells[2:])], place)
    return edges.finish("parquet")


def _trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column) if column.type == pa.string() else column
