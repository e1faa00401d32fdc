"""howfar query and matrix"""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from howfar_cli.files import replacing
from howfar_cli.options import (
    Access,
    Asking,
    FromArgument,
    Header,
    IdColumn,
    KeepColumns,
    OracleArgument,
    Output,
    PairsFile,
    SnapWithin,
    SourceColumn,
    TargetColumn,
    Within,
    option,
)
from howfar_cli.printing import number, print_result
from howfar_cli.progress import showing_progress
from howfar_cli.questions import opened, origin, refuse_without_file
from howfar_model.errors import InvalidInputError

if TYPE_CHECKING:
    from howfar_cli.lists import Lister

_ROWS_A_SWEEP = 1 << 20
"""One vertex against many may be a search of the whole graph, which each block repeats."""


def query(
    oracle: OracleArgument,
    u: FromArgument = None,
    v: Annotated[str | None, Argument(metavar="[V]", help="The vertex or point to measure to.")] = None,
    *,
    pairs: PairsFile = None,
    sources: Annotated[
        str | None, option("FILE", "Measure from each of these to the one vertex given.")
    ] = None,
    targets: Annotated[
        str | None, option("FILE", "Measure from the one vertex given to each of these.")
    ] = None,
    bounds: Annotated[bool, Option("--bounds", help="Put a certain lower bound before each answer.")] = False,
    within: Within = None,
    asking: Asking,
    snap_within: SnapWithin = None,
    source: SourceColumn = None,
    target: TargetColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
    keep_columns: KeepColumns = False,
) -> None:
    """How far is it from U to V?

    It prints the bare number, or inf if there is no route. With a file it prints CSV.
    """
    from howfar_cli.lists import naming_unknown

    files = [each for each in (pairs, sources, targets) if each is not None]
    given = [each for each in (u, v) if each is not None]
    if len(files) > 1 or len(given) != (0 if pairs is not None else 2 - len(files)):
        raise InvalidInputError(
            "give either two vertices, U and V, or --pairs FILE, or one vertex and --sources or --targets."
        )
    if bounds and within is not None:
        raise InvalidInputError("--bounds does not go with --within. Give one of them.")
    if pairs is None:
        unused = {"source": None if sources else source, "target": None if targets else target}
        refuse_without_file("--pairs", **unused, header=None if files else header)
    if not files:
        refuse_without_file("--pairs", keep_columns=keep_columns or None)
    to = output.destination("pairs") if files or output.file else None
    with opened(oracle, access, snap_within, asking.threads) as lister:
        if pairs is not None:
            sides = dict(
                zip(
                    ("source", "target"),
                    lister.pairs(pairs, source, target, header, others=keep_columns),
                    strict=True,
                )
            )
            listed = sides
        else:
            lists = (("source", sources, source), ("target", targets, target))
            listed = {
                role: lister.file(file, column, header, others=keep_columns)
                for role, file, column in lists
                if file is not None
            }
            sides = {
                role: listed[role] if role in listed else lister.arguments(given.pop(0)) for role, *_ in lists
            }
        fields = origin(lister.info, asking)

        def answer(part: slice) -> dict[str, Any]:
            us, vs = (side.places[part] if role in listed else side.single for role, side in sides.items())
            return _answers(lister, us, vs, asking, bounds, within)

        with naming_unknown(**listed):
            if to:
                from howfar_cli.rows import Rows, beside

                count = max((len(side.places) for side in listed.values()), default=1)
                size = None if pairs is not None else _ROWS_A_SWEEP
                to.write_in_blocks(
                    count, lambda part: Rows(beside(answer(part), part, **sides)), fields, size
                )
                return
            found = {name: each.item() for name, each in answer(slice(1)).items()}
    fields |= {role: side.name for role, side in sides.items()} | found
    print_result(fields, " ".join(map(number, found.values())), output.json)


def _answers(
    lister: "Lister", us: Any, vs: Any, asking: Asking, bounds: bool, within: float | None
) -> dict[str, Any]:
    """One measure is the `distance`. Several stand each under its own name."""
    oracle, measures = lister.oracle, asking.measures(lister.info.measures)
    if len(measures) < 2:
        keywords = asking.keywords(measure=next(iter(measures), None), within=within)
        if bounds:
            return dict(zip(("lower", "distance"), oracle.bounds(us, vs, **keywords), strict=True))
        return {"distance": oracle.distances(us, vs, **keywords)}
    if not bounds:
        return dict(
            zip(
                measures,
                oracle.distances(us, vs, **asking.keywords(measure=measures, within=within)),
                strict=True,
            )
        )
    answers = {}
    for name in measures:
        answers[f"lower_{name}"], answers[name] = oracle.bounds(us, vs, **asking.keywords(measure=name))
    return answers


def matrix(
    oracle: OracleArgument,
    *,
    sources: Annotated[str, option("FILE", "The rows: ids or points, or - for standard input.")],
    targets: Annotated[str | None, option("FILE", "The columns. The default is the sources.")] = None,
    within: Within = None,
    asking: Asking,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    output: Output,
) -> None:
    """The distance from every source to every target.

    It prints CSV with a row for each source, in flat memory whatever the size. --output also takes .npy.
    """
    from howfar_cli import matrices
    from howfar_cli.lists import naming_unknown

    write = matrices.WRITERS[output.format(matrices.WRITERS)]
    with opened(oracle, access, snap_within, asking.threads) as lister:
        rows = lister.file(sources, column, header)
        columns = rows if targets in (None, sources) else lister.file(str(targets), column, header)
        with naming_unknown(source=rows, target=columns):
            blocks = lister.oracle.matrix_blocks(
                rows.places, columns.places, **asking.keywords(within=within)
            )
        result = matrices.Matrix(rows.names, columns.names, blocks, origin(lister.info, asking))
        if output.file is None:
            write(sys.stdout.buffer, result)
            return
        with showing_progress() as progress, replacing(output.file) as partial, partial.open("wb") as file:
            write(file, result.reporting_to(progress))
    shape = {"rows": len(rows.names), "columns": len(columns.names)}
    text = f"Wrote {shape['rows']:,} by {shape['columns']:,} distances to {output.file}."
    print_result({**result.origin, "output": output.file, **shape}, text, output.json)
