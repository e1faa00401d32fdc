"""howfar path"""

import math
from itertools import chain
from typing import Annotated, Any

from typer import Argument, Option

from howfar_cli.options import (
    Access,
    AsGeoJson,
    FromArgument,
    Header,
    KeepColumns,
    MissingOption,
    OracleArgument,
    Output,
    PairsFile,
    SnapWithin,
    SourceColumn,
    TargetColumn,
)
from howfar_cli.printing import as_json, number, print_result
from howfar_cli.questions import opened, provenance, refuse_without_file
from howfar_model.errors import InvalidInputError
from howfar_model.results import Info, Path

_UNKNOWN = Path([], math.nan)
_PATHS_A_BLOCK = 1 << 13


def path(
    oracle: OracleArgument,
    u: FromArgument = None,
    v: Annotated[str | None, Argument(metavar="[V]", help="The vertex or point to go to.")] = None,
    *,
    pairs: PairsFile = None,
    missing: MissingOption = "raise",
    snap_within: SnapWithin = None,
    source: SourceColumn = None,
    target: TargetColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
    keep_columns: KeepColumns = False,
    geojson: AsGeoJson = False,
    map_ids: Annotated[
        bool, Option("--map-ids", help="On a map, also give OpenStreetMap's ids of the nodes and ways.")
    ] = False,
) -> None:
    """Find a route from U to V.

    It prints the length, or inf if there is no route, and then the vertices as one row of CSV.
    With --pairs, each row has the two ends, the length, and the vertices.
    """
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown
    from howfar_cli.rows import Rows, beside

    if v is None if pairs is None else u is not None:
        raise InvalidInputError("give either two vertices, U and V, or --pairs FILE.")
    if pairs is None:
        refuse_without_file(
            "--pairs", source=source, target=target, header=header, keep_columns=keep_columns or None
        )
    to = output.destination("paths", geojson)
    with opened(oracle, access, snap_within) as lister:
        info = lister.info
        if to.format == "geojson":
            features.check_geojson(info)
        if map_ids and not info.profile:
            raise InvalidInputError("--map-ids needs an oracle that was built from a map. Leave it out.")
        if pairs is None:
            us, vs = lister.arguments(str(u)), lister.arguments(str(v))
        else:
            us, vs = lister.pairs(pairs, source, target, header, others=keep_columns)

        def routes_of(part: slice) -> list[Path | None]:
            starts, ends = us.places[part], vs.places[part]
            if pairs is None:
                routes = [lister.oracle.path(us.single, vs.single, missing=missing)]
            else:
                routes = lister.oracle.paths(starts, ends, missing=missing, map_ids=map_ids)
            if map_ids and any(route and route.ways is None for route in routes):
                raise InvalidInputError(
                    "--map-ids needs a newer howfar than the one that built or serves this oracle. "
                    "Build it again, or upgrade the server."
                )
            if missing == "raise":
                return routes
            # For both an unknown end and a missing route, the oracle gives None.
            known = lister.oracle.contains(starts) & lister.oracle.contains(ends)
            return [route if found else _UNKNOWN for route, found in zip(routes, known, strict=True)]

        def answer(part: slice) -> Rows:
            routes = routes_of(part)
            columns = _columns(info, routes, to.format)
            if map_ids:
                columns |= _map_id_columns(routes, to.format)
                if to.format == "csv":  # where the vertices fill the rest of the row
                    columns["vertices"] = columns.pop("vertices")
            rows = beside(columns, part, source=us, target=vs)
            return Rows(rows, features.lines(map(_line, routes)) if to.format == "geojson" else None)

        with naming_unknown(**({} if pairs is None else {"source": us, "target": vs})):
            if pairs is not None or to.file or geojson:
                to.write_in_blocks(len(us.places), answer, provenance(info), _PATHS_A_BLOCK)
                return
            (route,) = routes_of(slice(1))
    fields = {"generation": info.generation, "source": us.name, "target": vs.name, **_fields(route)}
    passed = _passed(route) if map_ids else {}
    lines = [_text(route), *(f"{name}: {_spaced(ids)}" for name, ids in passed.items())]
    print_result(fields | passed, "" if output.json else "\n".join(lines), output.json)


def _passed(route: Path | None) -> dict[str, list[int]]:
    return {name: (route and getattr(route, name)) or [] for name in ("nodes", "ways")}


def _spaced(ids: list[int]) -> str:
    return " ".join(map(str, ids))


def _map_id_columns(routes: list[Path | None], format: str) -> dict[str, Any]:
    """In CSV each list is one cell, with spaces between its ids."""
    import pyarrow as pa

    from howfar_cli.cells import Written

    passed = list(map(_passed, routes))
    lists = {name: [each[name] for each in passed] for name in ("nodes", "ways")}
    if format == "parquet":
        return {name: pa.array(each, pa.list_(pa.int64())) for name, each in lists.items()}
    write = _spaced if format == "csv" else as_json
    return {
        name: Written(pa.array(list(map(write, each)), pa.large_string())) for name, each in lists.items()
    }


def _length(route: Path | None) -> float:
    return route.length if route else math.inf


def _fields(route: Path | None) -> dict[str, Any]:
    fields: dict[str, Any] = {"length": _length(route), "vertices": route.vertices if route else []}
    if route and route.measures:
        fields["measures"] = route.measures
    if route and route.coordinates is not None:
        fields["coordinates"] = route.coordinates.tolist()
    return fields


def _vertex_rows(routes: list[Path | None]) -> Any:
    from howfar_cli.cells import id_cells, joined_spans
    from howfar_model.queries import as_ids

    lists = [route.vertices if route else [] for route in routes]
    return joined_spans(id_cells(as_ids(list(chain.from_iterable(lists)))), list(map(len, lists)), ",")


def _text(route: Path | None) -> str:
    vertices = f"\n{_vertex_rows([route])[0].as_py()}" if route and route.vertices else ""
    return number(_length(route)) + vertices


def _columns(info: Info, routes: list[Path | None], format: str) -> dict[str, Any]:
    """In CSV each vertex has a cell of its own, and in Parquet they are a list."""
    import numpy as np
    import pyarrow as pa

    from howfar_cli.cells import Written

    if format == "json":
        fields = list(map(_fields, routes))
        return {
            key: Written(
                pa.array([as_json(each[key]) if key in each else None for each in fields], pa.large_string())
            )
            for key in ("length", "vertices", "measures", "coordinates")
        }
    # On a map the first measure is the duration, and the length is another.
    names = info.measures[: 1 if format == "csv" else None] or ["length"]
    columns: dict[str, Any] = {
        name: np.array(
            [route.measures.get(name, route.length) if route else math.inf for route in routes], float
        )
        for name in names
    }
    if format == "csv":
        columns["vertices"] = Written(_vertex_rows(routes))
    elif format == "parquet":
        kind = pa.list_(pa.int64() if info.id_type == "int" else pa.string())
        columns["vertices"] = pa.array(
            [route.ids if route and route is not _UNKNOWN else [] for route in routes], kind
        )
    return columns


def _line(route: Path | None) -> Any:
    """A pair without a route is a feature without a geometry."""
    import numpy as np

    return np.empty((0, 2)) if route is None or route.coordinates is None else route.coordinates
