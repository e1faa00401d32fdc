"""The lists of points that queries take: tables, by the rules of other tables, and GeoJSON."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from howfar.reading.arrow import from_python, matches, to_numpy
from howfar.reading.directions import check_claimed, direction_columns, directions_in
from howfar.reading.geojson import is_geojson, read_geojson
from howfar.reading.geometries import axes_of, names_geometry
from howfar.reading.idlists import Contains, ListFile, NamedPoints, read_ids, read_pairs
from howfar.reading.sheets import Sheet, as_texts, read_sheet
from howfar.reading.source import File, naming
from howfar.reading.tabular import Opened, Table, open_list, open_table
from howfar.reading.text.lines import Text
from howfar.reading.text.numbers import is_number
from howfar.reading.text.separators import ANY_SEPARATOR, MAX_TITLE_ROWS, sample_table
from howfar_model.cells import says_total
from howfar_model.errors import InvalidInputError
from howfar_model.names import named_ends, named_ids, words
from howfar_model.nodes import DEGREES, as_degrees, named_points, point_columns, row_name_column, stem_of
from howfar_model.options import ReadOptions
from howfar_model.points import Degrees, Points, check_degrees
from howfar_model.results import Info
from howfar_model.weights import Place

_OF_VERTICES = re.compile(r"\b(?:nodes?|vertex|vertices|osmid)\b|^[uv]$")


def read_ids_or_points(
    file: File, options: ReadOptions, oracle: Info, contains: Contains, *, others: bool = False
) -> ListFile:
    """Points if the file has coordinates, unless it names vertices or `options.source` a column of ids."""
    with open_list(file, options) as opened:
        if isinstance(opened, Text) and options.source is None and is_geojson(opened):
            points, labels, sheet = read_geojson(opened, properties=others)
            return ListFile([NamedPoints(points, None if labels is None else from_python(labels))], sheet)
        table = _with_points(opened, options, oracle)
        if table is None or _holds_ids(table, named_ids(table.names or ()), oracle):
            return read_ids(opened, options, contains, others=others)
        names = table.names or ()
        with naming(table.name):
            point = point_columns(names, table.first_rows) if named_points(names) else _points(names)[0]
        return _read_points(table, [point], [row_name_column(names, point)], others)


def read_pairs_or_points(
    file: File, options: ReadOptions, oracle: Info, contains: Contains, *, others: bool = False
) -> ListFile:
    """Sources and targets. Points have columns such as `from_lon`, `from_lat`, `to_lon` and `to_lat`."""
    with open_list(file, options) as opened:
        table = _with_points(opened, options, oracle)
        names = (table and table.names) or []
        points, ends = named_points(names), next(iter(named_ends(names)), ())
        if table is None or _holds_ids(table, ends, oracle) or (ends and len(points) < 2):
            return read_pairs(opened, options, contains, others=others)
        if len(points) != 2:
            raise InvalidInputError(
                f"{table.name}: it is unclear which columns hold the two points of a pair. Call them "
                f"from_lon, from_lat, to_lon and to_lat. The first rows are: {table.first_rows}"
            )
        name_columns = ends or [row_name_column(names, np.ravel(points).tolist())] * 2
        return _read_points(table, points, name_columns, others)


def _with_points(opened: Opened, options: ReadOptions, oracle: Info) -> Table | None:
    """The table, if its header names coordinates, and no column of ids was asked for."""
    if options.source is not None or options.target is not None:
        return None
    usual = _points if oracle.coordinates else named_points
    if isinstance(opened, Text):
        sample = sample_table(opened, ANY_SEPARATOR)
        rows = [row.cells for row in sample.rows[:MAX_TITLE_ROWS]]
        comments = [re.split(r"[#%,;|\s]+", comment) for _, comment in sample.comments[:MAX_TITLE_ROWS]]
        if options.header is False or not any(map(usual, rows + comments)):
            if oracle.coordinates and oracle.id_type == "int" and rows and _has_degrees(rows[-1]):
                with naming(opened.name):
                    point_columns(None, " / ".join(f"{' '.join(row)!r:.80}" for row in rows[:3]))
            return None
    table = open_table(opened, replace(options, ids=None), ANY_SEPARATOR, usual)
    return table if usual(table.names or ()) else None


def _points(names: Sequence[str]) -> list[tuple[int, int]]:
    """The columns of longitude and latitude, or else the one that holds both."""
    return named_points(names) or [(at, at) for at, name in enumerate(names) if names_geometry(name)]


def _has_degrees(cells: Sequence[str]) -> bool:
    """Whether a row of ids would make no sense: it has two fractions, and no whole number."""
    fractions = [bool(re.search(r"[.,]\d*[1-9]", cell)) for cell in cells if is_number(cell)]
    return len(fractions) > 1 and all(fractions)


def _holds_ids(table: Table, id_columns: Sequence[int], oracle: Info) -> bool:
    """A plain `id` beside coordinates numbers the rows, and would pass for a vertex by chance."""
    if not id_columns or oracle.profile:
        return False
    names = table.names or []
    return not oracle.coordinates or any(_OF_VERTICES.search(words(names[at])) for at in id_columns)


def _read_points(
    table: Table, points: Sequence[tuple[int, int]], name_columns: Sequence[int | None], others: bool
) -> ListFile:
    """For each pair of columns, with the names in the column that `name_columns` has for it."""
    axes, named = np.ravel(points).tolist(), sorted({at for at in name_columns if at is not None})

    def fits(columns: list[pa.Array]) -> NDArray[np.bool_]:
        if axes[0] == axes[1]:
            return matches(columns[0], r"(?i)^(?:SRID=\d+;)?(?:MULTI)?POINT|^0[01][0-9a-f]{40}")
        return np.asarray(np.all([are_degrees(cells) for cells in columns[: len(axes)]], axis=0))

    names = table.names or ()
    directing = [direction_columns(names, stem_of(names[lon]), alone=len(points) == 1) for lon, _ in points]
    claimed = [at for columns in directing for at in columns.values()]
    if len(points) > 1:
        with naming(table.name):
            check_claimed(names, claimed)
    sheet = read_sheet(table, [*axes, *named, *claimed], fits, others=others)
    if _ends_in_totals(sheet, named, points[0]):
        sheet = sheet.without_last("one of totals")
    texts, sides = {at: as_texts(sheet.columns[at]) for at in named}, []
    for point, at, columns in zip(points, name_columns, directing, strict=True):
        lon, lat = _degrees([sheet.columns[axis] for axis in dict.fromkeys(point)], sheet.place)
        check_degrees(lon, lat, sheet.place)
        read = Points(lon=lon, lat=lat, **directions_in(sheet, columns))
        sides.append(NamedPoints(read, None if at is None else texts[at]))
    return ListFile(sides, sheet)


def _degrees(columns: Sequence[pa.Array], place: Place) -> tuple[Degrees, Degrees]:
    """From a column for each axis, or from one of geometries."""
    lon, lat = axes_of(columns[0], place) if len(columns) == 1 else columns
    return degrees_in(lon, place), degrees_in(lat, place)


def _ends_in_totals(sheet: Sheet, named: Sequence[int], point: tuple[int, int]) -> bool:
    """A petrol station may be called Total too, but it lies on the Earth."""
    if not (len(sheet) and any(says_total(str(sheet.columns[at][-1].as_py())) for at in named)):
        return False
    last = [sheet.columns[axis][-1:] for axis in dict.fromkeys(point)]
    (lon,), (lat,) = _degrees(last, lambda _: sheet.place(len(sheet) - 1))
    return not (abs(lon) <= 180 and abs(lat) <= 90)


def are_degrees(cells: pa.StringArray) -> NDArray[np.bool_]:
    """Which cells are spelled as a coordinate is."""
    return matches(cells, f"(?i)^−?{DEGREES.pattern}$")


def degrees_in(cells: pa.Array, place: Place) -> Degrees:
    """A column of coordinates, with NaN for those that are empty."""
    is_text = cells.type == pa.string()
    if not cells.null_count and (is_text or pa.types.is_floating(cells.type)):
        with suppress(pa.ArrowInvalid):
            return to_numpy((pc.replace_substring(cells, ",", ".") if is_text else cells).cast(pa.float64()))
    return as_degrees(np.fromiter(cells.to_pylist(), object, len(cells)), place)
