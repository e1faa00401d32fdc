"""Reading speeds from a file, by the rules of other tables. OSRM's own files are such tables."""

from __future__ import annotations

from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import matches, shown, to_numpy
from howfar.reading.ids import as_integers, id_chunk, typed_ids
from howfar.reading.sheets import as_texts
from howfar.reading.source import File, Source, naming, open_source
from howfar.reading.tabular import Table, open_list, open_table
from howfar.reading.text.numbers import WeightParser
from howfar.reading.text.plain import plain_columns
from howfar.reading.text.separators import ANY_SEPARATOR
from howfar.reading.text.table import TextTable
from howfar_model.directions import BOTH
from howfar_model.errors import InvalidInputError
from howfar_model.frames import header_of
from howfar_model.objects import is_file
from howfar_model.options import ReadOptions
from howfar_model.parts import names_parts
from howfar_model.speeds import (
    SpeedColumn,
    Speeds,
    choose_speed_columns,
    names_roads,
    speeds_in_memory,
    way_directions,
)
from howfar_model.weights import Place


class _SpeedParser(SpeedColumn, WeightParser):
    pass


def read_speeds(
    source: object,
    options: ReadOptions,
    *,
    closing: bool = False,
    name: str | None = None,
    max_unpacked_bytes: int | None = None,
) -> Speeds:
    """A file, a table in parts, or one in memory. With `closing`, it only names roads, whose speed is 0."""
    if names_parts(source):
        return _read_file(cast(File, source), options, closing)
    if not (isinstance(source, Source) or is_file(source)):
        return speeds_in_memory(source, options, closing=closing)
    with open_source(cast(File, source), name, max_unpacked_bytes) as opened:
        return _read_file(opened, options, closing)


def _read_file(file: File | Source, options: ReadOptions, closing: bool) -> Speeds:
    with open_list(file, options) as opened:
        table = open_table(opened, options, ANY_SEPARATOR, names_roads)
        return (
            speeds_in_memory([], ReadOptions(), closing=closing)
            if table.is_empty
            else _rows(table, options, closing)
        )


def _rows(table: Table, options: ReadOptions, closing: bool) -> Speeds:
    with naming(table.name):
        names = table.names and header_of(table.names)
        columns = choose_speed_columns(
            names, table.width, table.sample, options, table.first_rows, closing=closing
        )
    wanted = [at for at in columns if at is not None]
    ends: dict[int, list[NDArray[np.int64]]] = {at: [] for at in columns[:2] if at is not None}
    speeds, directions = _SpeedParser(expect_commas=table.separator == ";"), way_directions()
    if isinstance(table, TextTable) and columns.to_nodes is not None:
        batches = table.batches(wanted, short_cut=plain_columns)
    else:
        batches = table.batches(wanted)
    for batch, place in batches:
        cells = dict(zip(wanted, batch, strict=True))
        for at, blocks in ends.items():
            blocks.append(_map_ids(cells[at], place))
        if columns.speed is not None:
            speeds.parse(cells[columns.speed], place)
        if columns.direction is not None:
            coded = pc.dictionary_encode(as_texts(cells[columns.direction]))
            directions.add_coded(coded.dictionary.to_pylist(), to_numpy(coded.indices), place)
    ids, *to_nodes = (np.concatenate([np.empty(0, np.int64), *blocks]) for blocks in ends.values())
    kmh = np.zeros(len(ids)) if closing else speeds.whole()
    warnings = (*table.warnings, *speeds.spelling.warnings())
    if to_nodes:
        return Speeds(ids, to_nodes[0], None, kmh, warnings)
    ways = np.full(len(ids), BOTH, np.uint8) if columns.direction is None else directions.finish()
    return Speeds(ids, None, ways, kmh, warnings)


def _map_ids(cells: pa.Array, place: Place) -> NDArray[np.int64]:
    ids = typed_ids(cells, place)
    if (integers := as_integers(ids if isinstance(ids, np.ndarray) else id_chunk(ids, place, "int"))) is None:
        at = int(matches(ids, r"^(?:0|-?[1-9][0-9]{0,17})(?:\.0+)?$").argmin())
        raise InvalidInputError(f"{place(at)}: the id {shown(ids, at)} is no integer, as a map's ids are.")
    return integers.astype(np.int64, copy=False)
