"""Tables of edges in Parquet, or in parts."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from howfar.reading.assemble import NumberedEdges
from howfar.reading.collector import no_edges
from howfar.reading.columnar import ParquetTable
from howfar.reading.parts import Parts
from howfar.reading.source import Source, naming
from howfar.reading.tables import TableCollector
from howfar.reading.tabular import Batches, Table, open_table
from howfar.reading.text.separators import ANY_SEPARATOR
from howfar_model.columns import Columns, choose_columns
from howfar_model.frames import header_of
from howfar_model.names import named_ends
from howfar_model.options import ReadOptions


def read_parquet(source: Source, options: ReadOptions) -> NumberedEdges:
    """One edge a row."""
    table = ParquetTable(source, options)
    columns = _chosen(table, options)
    return _edges(table, columns, table.batches(columns.wanted, skip=int(columns.has_units_row)), options)


def read_parts(parts: Parts, options: ReadOptions) -> NumberedEdges:
    """One edge a row, in text or Parquet."""
    table = open_table(parts, options, ANY_SEPARATOR, named_ends, is_list=False)
    if table.is_empty:
        raise no_edges(table.name)
    columns = _chosen(table, options)
    edges = _edges(table, columns, table.batches(columns.wanted), options)
    return replace(
        edges, columns=f"{edges.columns}, in {len(parts.files):,} part{'s' * (len(parts.files) > 1)}"
    )


def _chosen(table: Table, options: ReadOptions) -> Columns:
    with naming(table.name):
        names = table.names and header_of(table.names)
        return choose_columns(names, table.width, table.sample, options, table.first_rows)


def _edges(table: Table, columns: Columns, batches: Batches, options: ReadOptions) -> NumberedEdges:
    collector = TableCollector(table.name, columns, options, expect_commas=table.separator == ";")
    for cells, place in batches:
        collector.add([*cells[:2], *map(_trimmed, cells[2:])], place)
    edges = collector.finish(table.format)
    return replace(edges, warnings=(*table.warnings, *edges.warnings))


def _trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column) if column.type == pa.string() else column
