"""howfar ids, contains and snap"""

from typing import Annotated

from typer import Argument

from howfar_cli.options import (
    Access,
    AsGeoJson,
    Header,
    IdColumn,
    KeepColumns,
    MissingOption,
    OracleArgument,
    Output,
    SnapWithin,
)
from howfar_cli.questions import opened, provenance, refuse_without_file


def ids(oracle: OracleArgument, *, access: Access, output: Output) -> None:
    """List every vertex id, in ascending order."""
    from howfar_cli.rows import Rows

    to = output.destination("ids")
    with opened(oracle, access, None) as lister:
        to.write(Rows({"id": lister.oracle.ids()}), provenance(lister.info))


def contains(
    oracle: OracleArgument,
    file: Annotated[str, Argument(metavar="FILE", help="Ids or points, or - for standard input.")],
    *,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
    keep_columns: KeepColumns = False,
) -> None:
    """Say of each id whether the graph has it, or of each point whether it can be placed."""
    from howfar_cli.rows import Rows, beside

    to = output.destination("contains")
    with opened(oracle, access, snap_within) as lister:
        listed = lister.file(file, column, header, others=keep_columns)

        def answer(part: slice) -> Rows:
            return Rows(beside({"contains": lister.oracle.contains(listed.places[part])}, part, id=listed))

        to.write_in_blocks(len(listed.places), answer, provenance(lister.info))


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
    output: Output,
    keep_columns: KeepColumns = False,
    geojson: AsGeoJson = False,
) -> None:
    """Say where each point is placed, and how many metres that is from it."""
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown
    from howfar_cli.rows import Rows, beside

    to = output.destination("points", geojson)
    if is_uri := points.lower().startswith("geo:"):
        refuse_without_file("a", keep_columns=keep_columns or None)
    with opened(oracle, access, snap_within) as lister:
        if to.format == "geojson":
            features.check_geojson(lister.info)
        listed = (
            lister.arguments(points) if is_uri else lister.file(points, column, header, others=keep_columns)
        )

        def answer(part: slice) -> Rows:
            lon, lat, metres = lister.oracle.snap(listed.places[part], missing=missing)
            if to.format == "geojson":
                return Rows(beside({"metres": metres.round(2)}, part, name=listed), features.points(lon, lat))
            lon, lat = lon.round(features.DECIMALS), lat.round(features.DECIMALS)
            return Rows(beside({"lon": lon, "lat": lat, "metres": metres.round(2)}, part, name=listed))

        with naming_unknown(point=listed):
            to.write_in_blocks(len(listed.places), answer, provenance(lister.info))
