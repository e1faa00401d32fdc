"""Where a graph's vertices lie: from a table of nodes, GeoJSON, DIMACS's .co or TNTP's file of nodes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.graph.geometry import Coordinates
from howfar.graph.graph import Graph
from howfar.reading.arrow import from_python, matches, positions_among, shown
from howfar.reading.formats.declared import counts, header_line, wrong_count
from howfar.reading.formats.tntp import tntp_rows
from howfar.reading.geojson import is_geojson, read_geojson
from howfar.reading.ids import IdChunk, as_integers, as_text, id_chunk, typed_ids
from howfar.reading.points import are_degrees, degrees_in
from howfar.reading.source import File, Source, naming
from howfar.reading.tabular import Opened, open_list, open_table
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import is_number
from howfar.reading.text.rows import Dialect, read_rows
from howfar.reading.text.separators import ANY_SEPARATOR
from howfar_model.errors import InvalidInputError
from howfar_model.nodes import named_points, node_id_column, point_columns
from howfar_model.objects import is_file
from howfar_model.options import ReadOptions
from howfar_model.parts import names_parts
from howfar_model.points import Degrees, check_degrees
from howfar_model.tables import table_locations
from howfar_model.weights import Place

_DIMACS = Dialect(markers="c", comment=r"c\s", quotes=False)
_DIMACS_UNITS = 1e6
_TNTP_START = re.compile(rb"(?i)[\s~]*node\w*[ \t]+x[ \t]+y[ \t]*;")


class _Nodes(NamedTuple):
    """A block of rows, not yet checked."""

    ids: IdChunk
    lon: Degrees
    lat: Degrees
    place: Place


def with_coordinates(graph: Graph, given: object) -> Graph:
    """`given` is a file, or a table in memory. It may have more nodes than the graph."""
    if isinstance(given, Source) or is_file(given) or names_parts(given):
        with open_list(cast(File, given), ReadOptions()) as opened:
            return _placed(graph, _in_file(opened), opened.name)
    ids, lon, lat = table_locations(given)
    chunk = from_python(ids.tolist()) if ids.dtype == object else ids
    return _placed(
        graph, [_Nodes(chunk, lon, lat, lambda at: f"the coordinates of {ids[at]}")], "--coordinates"
    )


def _in_file(opened: Opened) -> Iterable[_Nodes]:
    if isinstance(opened, Text):
        if is_geojson(opened):
            return [_in_geojson(opened)]
        if header_line(opened, _DIMACS.markers)[1][:2] == ["p", "aux"] or opened.source.suffix == ".co":
            return _in_dimacs(opened)
        if _TNTP_START.match(opened.head) or opened.source.suffix == ".tntp":
            return _in_tntp(opened)
    return _in_table(opened)


def _nodes(ids: pa.Array, lon: pa.Array, lat: pa.Array, place: Place) -> _Nodes:
    return _Nodes(typed_ids(ids, place), degrees_in(lon, place), degrees_in(lat, place), place)


def _in_geojson(text: Text) -> _Nodes:
    points, names, _ = read_geojson(text)
    if names is None:
        raise InvalidInputError(f"{text.name}: the points have no ids. Give each a property called id.")
    return _Nodes(from_python(names), points.lon, points.lat, lambda at: f"{text.name}, feature {at + 1:,}")


def _in_dimacs(text: Text) -> Iterator[_Nodes]:
    """Lines `v ID LONGITUDE LATITUDE`, in millionths of a degree."""
    line, words = header_line(text, _DIMACS.markers)
    if words[:4] != ["p", "aux", "sp", "co"] or len(declared := counts(words[4:])) != 1:
        raise text.error(
            line,
            f"DIMACS coordinates start with 'p aux sp co VERTICES', not {' '.join(words)!r:.60}.",
        )
    found = 0
    for rows in read_rows(text, line + 1, _DIMACS, 4, range(1, 4)):
        for cells in rows.columns[1:]:
            if not (is_whole := matches(cells, r"^[+-]?[0-9]+(?:\.0*)?$")).all():
                at = int(is_whole.argmin())
                raise text.error(
                    rows.lines[at],
                    f"{shown(cells, at)} is not a whole number of millionths of a degree, as in DIMACS. "
                    "Give degrees as a table with the columns id, lon and lat.",
                )
        ids, lon, lat, place = _nodes(rows.columns[0], rows.columns[1], rows.columns[2], rows.place)
        found += len(ids)
        yield _Nodes(ids, lon / _DIMACS_UNITS, lat / _DIMACS_UNITS, place)
    if found != declared[0]:
        raise wrong_count(text, line, declared[0], found, "vertices")


def _in_tntp(text: Text) -> Iterator[_Nodes]:
    """Rows `NODE X Y ;`, with or without a header."""
    lon, lat, is_first = 1, 2, True
    for rows in tntp_rows(text, 1):
        if is_first and not is_number((names := rows.words(0))[0]):
            with naming(text.name):
                (lon, lat), rows = point_columns(names, " ".join(names)[:80]), rows[1:]
        is_first = False
        yield _nodes(rows.column(0), rows.column(lon), rows.column(lat), rows.place)


def _in_table(opened: Opened) -> Iterator[_Nodes]:
    table = open_table(opened, ReadOptions(), ANY_SEPARATOR, named_points)
    if table.is_empty:
        return
    if table.names is None and table.width == 3:
        blocks = [_nodes(cells[0], cells[1], cells[2], place) for cells, place in table.batches(range(3))]
        # Without a header, only a value past 90 shows which is the longitude.
        if any((np.abs(block.lon) > 90).any() for block in blocks):
            yield from blocks
            return
        if any((np.abs(block.lat) > 90).any() for block in blocks):
            yield from (block._replace(lon=block.lat, lat=block.lon) for block in blocks)
            return
    with naming(table.name):
        point = point_columns(table.names, table.first_rows)
        wanted = [node_id_column(table.names or (), point), *point]
    for cells, place in table.batches(wanted, lambda cells: are_degrees(cells[1]) & are_degrees(cells[2])):
        yield _nodes(cells[0], cells[1], cells[2], place)


def _vertices_of(graph: Graph, ids: IdChunk, place: Place) -> NDArray[np.intp]:
    """-1 for an id that the graph does not have."""
    if not isinstance(ids, np.ndarray):
        ids = id_chunk(ids, place, graph.id_type)
    if graph.id_type == "string":
        return positions_among(graph.ids, as_text(ids).cast(pa.large_string()))
    if (integers := as_integers(ids)) is None:
        plain = pc.replace_substring_regex(ids, r"^\+?0*([0-9]+?)(?:\.0+)?$", r"\1")
        return positions_among(as_text(graph.ids), plain)
    nearest = np.searchsorted(graph.ids[:-1], integers)
    return np.where(graph.ids[nearest] == integers, nearest, -1)


def _placed(graph: Graph, blocks: Iterable[_Nodes], name: str) -> Graph:
    degrees, example, spare = np.full((2, graph.vertices), np.nan), "", 0
    for ids, lon, lat, place in blocks:
        check_degrees(lon, lat, place)
        example = example or (shown(as_text(ids[:1]), 0) if len(ids) else "")
        vertices = _vertices_of(graph, ids, place)
        rows = np.flatnonzero(vertices >= 0)
        vertices, values, spare = vertices[rows], np.array([lon, lat])[:, rows], spare + len(ids) - len(rows)
        is_new = np.isnan(degrees[0, vertices])
        degrees[:, vertices[is_new][::-1]] = values[:, is_new][:, ::-1]
        if (differs := (degrees[:, vertices] != values).any(axis=0)).any():
            at = int(rows[differs.argmax()])
            raise InvalidInputError(
                f"{place(at)}: {shown(as_text(ids), at)} is listed again, at another place. Keep one row."
            )
    if not example:
        raise InvalidInputError(f"{name} is empty: it has no nodes. Give each vertex's id, lon and lat.")
    reading = graph.reading
    if len(lacking := np.flatnonzero(np.isnan(degrees[0]))):
        unplaced = shown(as_text(graph.ids[lacking[0] : lacking[0] + 1]), 0)
        if len(lacking) == graph.vertices:
            raise InvalidInputError(
                f"{name}: no id here, such as {example}, is a vertex of the graph, such as {unplaced}. "
                "Give the coordinates of this graph, with its ids in a column called id."
            )
        warning = (
            f"There are no coordinates for {len(lacking):,} of the {graph.vertices:,} vertices, such as "
            f"{unplaced}, so no point can stand for them."
        )
        if spare:
            warning += f" {name} has {spare:,} that the graph has not: check that both number them alike."
        reading = replace(reading, warnings=(*reading.warnings, warning))
    return replace(graph, geometry=Coordinates(*degrees), reading=reading)
