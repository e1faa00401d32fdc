"""howfar nearest"""

import sys
from typing import Annotated, Any

from typer import Argument, Option

from howfar_cli.options import (
    Access,
    AsGeoJson,
    AsJson,
    Asking,
    FromArgument,
    Header,
    IdColumn,
    OracleArgument,
    SnapWithin,
    option,
)
from howfar_cli.questions import opened, origin, print_table, refuse_without_file
from howfar_model.errors import InvalidInputError


def nearest(
    oracle: OracleArgument,
    u: FromArgument = None,
    listed: Annotated[
        list[str] | None, Argument(metavar="[CANDIDATE]...", help="The vertices or points to rank.")
    ] = None,
    *,
    sources: Annotated[
        str | None, option("FILE", "In place of U: find the nearest for each of these.")
    ] = None,
    candidates: Annotated[str | None, option("FILE", "A list of them, or - for standard input.")] = None,
    count: Annotated[int | None, option("N", "Keep the closest N.", min=0)] = None,
    within: Annotated[float | None, option("D", "Keep those whose answer is at most D.", min=0)] = None,
    reverse: Annotated[bool, Option("--reverse", help="Measure from the candidates to U.")] = False,
    asking: Asking,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
    geojson: AsGeoJson = False,
) -> None:
    """Rank candidates by their distance from U.

    It prints CSV, nearest first. Ties go to the lower id, and unreachable candidates are left out.
    Without candidates, --within or --count picks among all vertices.
    """
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown
    from howfar_model.points import Points
    from howfar_model.queries import PlaceArray

    if u is None and sources is None:
        raise InvalidInputError("give the vertex U to measure from, or --sources FILE.")
    typed = [*([u] if sources is not None and u is not None else []), *(listed or ())]
    unlimited = count is None and within is None
    if (typed and candidates is not None) or not (typed or candidates is not None or not unlimited):
        raise InvalidInputError(
            "give the candidates either after U, or with --candidates FILE. For all vertices, give --within."
        )
    if candidates is None and sources is None:
        refuse_without_file("--candidates", column=column, header=header)
    with opened(oracle, access, snap_within, asking.threads) as lister:
        if geojson:
            features.check_geojson(lister.info, json)
        origins = lister.arguments(str(u)) if sources is None else lister.file(sources, column, header)
        lists = {} if sources is None else {"source": origins}
        if typed or candidates is not None:
            lists["candidate"] = (
                lister.arguments(*typed) if typed else lister.file(str(candidates), column, header)
            )
        others = lists["candidate"].places if "candidate" in lists else None
        with naming_unknown(**lists):
            if sources is None:
                found, distances = lister.oracle.nearest(
                    origins.single, others, count, within, reverse, **asking.keywords()
                )
            else:
                positions, found, distances = lister.oracle.nearest_each(
                    origins.places, others, 1 if unlimited else count, within, reverse, **asking.keywords()
                )
        ids = found
        drawn: PlaceArray = found
        if isinstance(others, Points):
            ids, drawn = lists["candidate"].names[found.astype(int)], others[found]
        columns: dict[str, Any] = {"id": ids, "distance": distances}
        fields = origin(lister.info, asking)
        if sources is None:
            fields["source"] = origins.name
        else:
            columns, drawn = {"source": origins.names[positions], **columns}, origins.places[positions]
        if geojson:
            at = drawn if isinstance(drawn, Points) else lister.oracle.snap(drawn)
            features.write_features(sys.stdout.buffer, lister.info, features.points(at.lon, at.lat), columns)
            return
    print_table(columns, fields, "nearest", json)
