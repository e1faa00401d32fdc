"""howfar ids, contains and snap"""

import sys
from typing import Annotated

from typer import Argument

from howfar_cli.options import (
    Access,
    AsGeoJson,
    AsJson,
    Header,
    IdColumn,
    MissingOption,
    OracleArgument,
    SnapWithin,
)
from howfar_cli.questions import opened, print_table


def ids(oracle: OracleArgument, *, access: Access, json: AsJson = False) -> None:
    """List every vertex id, in ascending order."""
    with opened(oracle, access, None) as lister:
        every = lister.oracle.ids()
    print_table({"id": every}, {"generation": lister.info.generation}, "ids", json)


def contains(
    oracle: OracleArgument,
    file: Annotated[str, Argument(metavar="FILE", help="Ids or points, or - for standard input.")],
    *,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """Say of each id whether the graph has it, or of each point whether it can be placed."""
    with opened(oracle, access, snap_within) as lister:
        listed = lister.file(file, column, header)
        columns = {"id": listed.names, "contains": lister.oracle.contains(listed.places)}
    print_table(columns, {"generation": lister.info.generation}, "contains", json)


def snap(
    oracle: OracleArgument,
    points: Annotated[
        str, Argument(metavar="POINTS", help="A file of points, - for standard input, or geo:LAT,LON.")
    ],
    *,
    missing: MissingOption = "raise",
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
    geojson: AsGeoJson = False,
) -> None:
    """Say where each point is placed, and how many metres that is from it."""
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown

    with opened(oracle, access, snap_within) as lister:
        if geojson:
            features.check_geojson(lister.info, json)
        is_uri = points.lower().startswith("geo:")
        listed = lister.arguments(points) if is_uri else lister.file(points, column, header)
        with naming_unknown(point=listed):
            lon, lat, metres = lister.oracle.snap(listed.places, missing=missing)
    lon, lat, metres = lon.round(features.DECIMALS), lat.round(features.DECIMALS), metres.round(2)
    if geojson:
        columns = {"name": listed.names, "metres": metres}
        features.write_features(sys.stdout.buffer, lister.info, features.points(lon, lat), columns)
    else:
        columns = {"name": listed.names, "lon": lon, "lat": lat, "metres": metres}
        print_table(columns, {"generation": lister.info.generation}, "points", json)
