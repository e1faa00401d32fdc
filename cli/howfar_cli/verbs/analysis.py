"""howfar aggregate, isochrones and loads"""

from typing import Annotated, Literal

from typer import Argument, Option

from howfar_cli.options import (
    Access,
    AsJson,
    Asking,
    Header,
    IdColumn,
    KeepColumns,
    MissingOption,
    OracleArgument,
    Output,
    SnapWithin,
    SourceColumn,
    TargetColumn,
    Threads,
    option,
)
from howfar_cli.printing import number, warn
from howfar_cli.questions import opened, origin, provenance, refuse_without_file
from howfar_model.errors import InvalidInputError


def aggregate(
    oracle: OracleArgument,
    *,
    sites: Annotated[str, option("FILE", "The ids or points that have the values, or - for standard input.")],
    values: Annotated[
        str | None, option("COL,...", "The columns of --sites to sum. Without them, the sites are counted.")
    ] = None,
    within: Annotated[float | None, option("R", "Count the sites whose answer is at most R.")] = None,
    sources: Annotated[str | None, option("FILE", "The origins. The default is every vertex.")] = None,
    decay: Annotated[
        Literal["flat", "linear", "exponential", "inverse"],
        Option(help="How much of a value counts at distance d: all, 1 - d/R, exp(-d/R) or 1/d."),
    ] = "flat",
    reverse: Annotated[bool, Option("--reverse", help="Measure from the sites to the origins.")] = False,
    asking: Asking,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
    keep_columns: KeepColumns = False,
) -> None:
    """Sum the values of the sites within reach of each origin.

    It prints CSV, with a row for each origin and a column for each of --values.
    """
    import numpy as np

    from howfar_cli.lists import Listed, naming_unknown
    from howfar_cli.rows import ROWS_A_BLOCK, Rows, beside

    if sources is None:
        refuse_without_file("--sources", keep_columns=keep_columns or None)
    if sources == sites == "-":
        raise InvalidInputError("only one of --sites and --sources can come from standard input.")
    to = output.destination("sums")
    with opened(oracle, access, snap_within, asking.threads) as lister:
        valued = lister.file(sites, column, header, others=values is not None)
        known = (valued.sheet and valued.sheet.names) or ()
        given = [] if values is None else [values] if values in known else values.split(",")
        columns = {name: valued.numbers(name, "--values") for name in map(str.strip, given)}
        columns = columns or {"count": np.ones(len(valued.places))}
        table = np.column_stack(list(columns.values()))
        if sources is None:
            origins = Listed(ids := lister.oracle.ids(), ids)
        else:
            origins = lister.file(sources, column, header, others=keep_columns)

        def answer(part: slice) -> Rows:
            sums = lister.oracle.aggregate(
                origins.places[part], valued.places, table, within, decay, reverse, **asking.keywords()
            )
            return Rows(beside(dict(zip(columns, sums.T.copy(), strict=True)), part, source=origins))

        # Each block prepares the sites again, so it has at least as many origins.
        size = max(ROWS_A_BLOCK, len(table))
        with naming_unknown(source=origins, site=valued):
            to.write_in_blocks(len(origins.places), answer, origin(lister.info, asking), size)


def isochrones(
    oracle: OracleArgument,
    u: Annotated[str, Argument(metavar="U", help="The vertex to measure from, or a point: geo:LAT,LON.")],
    *,
    within: Annotated[str, option("R,...", "The limits, with commas. On a map they are seconds.")],
    reverse: Annotated[bool, Option("--reverse", help="Measure towards U.")] = False,
    snap_within: SnapWithin = None,
    access: Access,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Write a .geojson or .json file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Outline the area within each of some limits of U.

    It prints GeoJSON, with a feature for each limit.
    """
    import json

    import numpy as np
    import pyarrow as pa

    from howfar_cli.lists import naming_unknown
    from howfar_cli.rows import Destination, Rows

    try:
        limits = [float(each) for each in within.split(",")]
    except ValueError:
        raise InvalidInputError(
            f"--within takes numbers with commas, as in 300,600, not {within!r}."
        ) from None
    given = Output(output=output, json=as_json)
    if given.file is not None and "." in given.file.rpartition("/")[2]:
        given.format(("geojson", "json"))
    with opened(oracle, access, snap_within) as lister, naming_unknown():
        features = lister.oracle.isochrones(lister.arguments(u).single, limits, reverse)["features"]
        geometries = pa.array([json.dumps(each["geometry"]) for each in features], pa.large_string())
        to = Destination(given.file, "geojson", "isochrones", as_json)
        to.write(Rows({"within": np.array(limits)}, geometries), provenance(lister.info))


def loads(
    oracle: OracleArgument,
    *,
    pairs: Annotated[str, option("FILE", "A table of trips, or - for standard input.")],
    amounts: Annotated[
        str | None, option("COL", "The column of amounts. Without it, each trip counts 1.")
    ] = None,
    missing: MissingOption = "raise",
    threads: Threads = None,
    snap_within: SnapWithin = None,
    source: SourceColumn = None,
    target: TargetColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
) -> None:
    """Put each trip's amount on every edge of its shortest route.

    It prints CSV, with a row for each edge that carries anything, in the direction of travel.
    """
    from howfar_cli.lists import naming_unknown
    from howfar_cli.rows import Rows

    to = output.destination("edges")
    with opened(oracle, access, snap_within, threads) as lister:
        us, vs = lister.pairs(pairs, source, target, header, others=amounts is not None)
        given = None if amounts is None else us.numbers(amounts, "--amounts", signed=False)
        with naming_unknown(source=us, target=vs):
            keywords = Asking(missing=missing, threads=threads).keywords()
            found = lister.oracle.loads(us.places, vs.places, given, **keywords)
        if found.unrouted:
            total = len(us.places) if given is None else given.sum()
            warn([f"{number(found.unrouted)} of the total amount of {number(float(total))} found no route."])
        rows = Rows({"source": found.tails, "target": found.heads, "load": found.loads})
        to.write(rows, provenance(lister.info) | {"unrouted": found.unrouted})
