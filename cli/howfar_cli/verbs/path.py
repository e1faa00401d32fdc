"""howfar path"""

import math
import sys
from itertools import chain
from typing import Annotated, Any

from typer import Argument

from howfar_cli.options import (
    Access,
    AsGeoJson,
    AsJson,
    FromArgument,
    Header,
    MissingOption,
    OracleArgument,
    PairsFile,
    SnapWithin,
    SourceColumn,
    TargetColumn,
)
from howfar_cli.printing import as_json, number, print_result
from howfar_cli.questions import opened, refuse_without_file
from howfar_model.errors import InvalidInputError
from howfar_model.results import Info, Path

_UNKNOWN = Path([], math.nan)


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
    json: AsJson = False,
    geojson: AsGeoJson = False,
) -> None:
    """Find a route from U to V.

    It prints the length, or inf if there is no route, and then the vertices as one row of CSV.
    With --pairs, each row has the two ends, the length, and the vertices.
    """
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown

    if v is None if pairs is None else u is not None:
        raise InvalidInputError("give either two vertices, U and V, or --pairs FILE.")
    if pairs is None:
        refuse_without_file("--pairs", source=source, target=target, header=header)
    with opened(oracle, access, snap_within) as lister:
        if geojson:
            features.check_geojson(lister.info, json)
        if pairs is None:
            us, vs = lister.arguments(str(u)), lister.arguments(str(v))
            with naming_unknown():
                routes = [lister.oracle.path(us.single, vs.single, missing=missing)]
        else:
            us, vs = lister.pairs(pairs, source, target, header)
            with naming_unknown(source=us, target=vs):
                routes = lister.oracle.paths(us.places, vs.places, missing=missing)
        if missing == "nan":
            # For both an unknown end and a missing route, the oracle gives None.
            known = lister.oracle.contains(us.places) & lister.oracle.contains(vs.places)
            routes = [route if found else _UNKNOWN for route, found in zip(routes, known, strict=True)]
    info, ends = lister.info, {"source": us.names, "target": vs.names}
    if geojson:
        _print_lines(info, ends, routes)
    elif pairs is None:
        fields = {"generation": info.generation, "source": us.name, "target": vs.name, **_fields(routes[0])}
        print_result(fields, "" if json else _text(routes[0]), json)
    elif json:
        named = zip(us.names.tolist(), vs.names.tolist(), routes, strict=True)
        listed = [{"source": start, "target": end, **_fields(route)} for start, end, route in named]
        print(as_json({"generation": info.generation, "paths": listed}))
    else:
        _print_rows(info, ends, routes)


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


def _print_rows(info: Info, ends: dict[str, Any], routes: list[Path | None]) -> None:
    import numpy as np

    from howfar_cli.cells import id_cells, joined, number_cells, write_lines
    from howfar_model.queries import as_ids

    lengths = number_cells(np.array([_length(route) for route in routes], float))
    sys.stdout.buffer.write(b"source,target,")
    # On a map the first measure is the duration, and the length is another.
    write_lines(
        sys.stdout.buffer,
        [joined(id_cells(as_ids(info.measures[:1] or ["length"])), "vertices", between=",")],
    )
    rows = joined(*map(id_cells, ends.values()), lengths, _vertex_rows(routes), between=",")
    write_lines(sys.stdout.buffer, [rows])


def _print_lines(info: Info, ends: dict[str, Any], routes: list[Path | None]) -> None:
    """A pair without a route is a feature without a geometry."""
    import numpy as np

    from howfar_cli import geojson

    sums = {
        name: np.array(
            [route.measures.get(name, route.length) if route else math.inf for route in routes], float
        )
        for name in info.measures or ["length"]
    }
    rows = (
        np.empty((0, 2)) if route is None or route.coordinates is None else route.coordinates
        for route in routes
    )
    geojson.write_features(sys.stdout.buffer, info, geojson.lines(rows), ends | sums)
