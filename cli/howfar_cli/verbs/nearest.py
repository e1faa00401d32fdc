"""howfar nearest"""

from typing import Annotated, Any

from typer import Argument, Option

from howfar_cli.options import (
    Access,
    AsGeoJson,
    Asking,
    FromArgument,
    Header,
    IdColumn,
    KeepColumns,
    OracleArgument,
    Output,
    SnapWithin,
    option,
)
from howfar_cli.questions import opened, origin, refuse_without_file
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
    output: Output,
    keep_columns: KeepColumns = False,
    geojson: AsGeoJson = False,
) -> None:
    """Rank candidates by their distance from U.

    It prints CSV, nearest first. Ties go to the lower id, and unreachable candidates are left out.
    Without candidates, --within or --count picks among all vertices.
    """
    from howfar_cli import geojson as features
    from howfar_cli.lists import naming_unknown
    from howfar_cli.rows import ROWS_A_BLOCK, Rows, beside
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
        refuse_without_file("--candidates", column=column, header=header, keep_columns=keep_columns or None)
    to = output.destination("nearest", geojson)
    with opened(oracle, access, snap_within, asking.threads) as lister:
        if to.format == "geojson":
            features.check_geojson(lister.info)
        if sources is None:
            origins = lister.arguments(str(u))
        else:
            origins = lister.file(sources, column, header, others=keep_columns)
        lists = {} if sources is None else {"source": origins}
        if typed:
            lists["candidate"] = lister.arguments(*typed)
        elif candidates is not None:
            lists["candidate"] = lister.file(
                candidates, column, header, others=keep_columns and sources is None
            )
        ranked = lists.get("candidate")
        others = ranked.places if ranked else None

        def drawn(places: PlaceArray) -> Any:
            if to.format != "geojson":
                return None
            at = places if isinstance(places, Points) else lister.oracle.snap(places)
            return features.points(at.lon, at.lat)

        def for_one(_: slice) -> Rows:
            found, distances = lister.oracle.nearest(
                origins.single, others, count, within, reverse, **asking.keywords()
            )
            if ranked is None or (ranked.sheet is None and not isinstance(others, Points)):
                return Rows({"id": found, "distance": distances}, drawn(found))
            rows = ranked.rows_of(found)
            return Rows(beside({"distance": distances}, rows, id=ranked), drawn(ranked.places[rows]))

        def for_each(part: slice) -> Rows:
            positions, found, distances = lister.oracle.nearest_each(
                origins.places[part], others, 1 if unlimited else count, within, reverse, **asking.keywords()
            )
            ids = ranked.names[ranked.rows_of(found)] if ranked and isinstance(others, Points) else found
            rows = part.start + positions
            return Rows(
                beside({"id": ids, "distance": distances}, rows, source=origins), drawn(origins.places[rows])
            )

        fields = origin(lister.info, asking) | ({"source": origins.name} if sources is None else {})
        # Each block prepares the candidates again, so it has at least as many origins.
        size = max(ROWS_A_BLOCK, len(ranked.places) if ranked else 0)
        with naming_unknown(**lists):
            to.write_in_blocks(len(origins.places), for_one if sources is None else for_each, fields, size)
