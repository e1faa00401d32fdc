"""howfar query and matrix"""

import sys
from typing import Annotated

from typer import Argument, Option

from howfar_cli.files import replacing
from howfar_cli.options import (
    Access,
    AsJson,
    Asking,
    FromArgument,
    Header,
    IdColumn,
    OracleArgument,
    PairsFile,
    SnapWithin,
    SourceColumn,
    TargetColumn,
    option,
)
from howfar_cli.printing import number, print_result
from howfar_cli.progress import showing_progress
from howfar_cli.questions import opened, origin, print_table, refuse_without_file
from howfar_model.errors import InvalidInputError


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
    asking: Asking,
    snap_within: SnapWithin = None,
    source: SourceColumn = None,
    target: TargetColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """How far is it from U to V?

    It prints the bare number, or inf if there is no route. With a file it prints CSV.
    """
    import numpy as np

    from howfar_cli.lists import naming_unknown

    files = [each for each in (pairs, sources, targets) if each is not None]
    given = [each for each in (u, v) if each is not None]
    if len(files) > 1 or len(given) != (0 if pairs is not None else 2 - len(files)):
        raise InvalidInputError(
            "give either two vertices, U and V, or --pairs FILE, or one vertex and --sources or --targets."
        )
    if pairs is None:
        unused = {"source": None if sources else source, "target": None if targets else target}
        refuse_without_file("--pairs", **unused, header=None if files else header)
    with opened(oracle, access, snap_within, asking.threads) as lister:
        if pairs is not None:
            sides = dict(zip(("source", "target"), lister.pairs(pairs, source, target, header), strict=True))
            listed = sides
        else:
            lists = (("source", sources, source), ("target", targets, target))
            listed = {
                role: lister.file(file, column, header) for role, file, column in lists if file is not None
            }
            sides = {
                role: listed[role] if role in listed else lister.arguments(given.pop(0)) for role, *_ in lists
            }
        us, vs = (side.places if role in listed else side.single for role, side in sides.items())
        with naming_unknown(**listed):
            if bounds:
                lower, upper = lister.oracle.bounds(us, vs, **asking.keywords())
                answers = {"lower": lower, "distance": upper}
            else:
                answers = {"distance": lister.oracle.distances(us, vs, **asking.keywords())}
    if files:
        names = {role: np.resize(side.names, len(answers["distance"])) for role, side in sides.items()}
        print_table(names | answers, origin(lister.info, asking), "pairs", json)
        return
    found = {name: each.item() for name, each in answers.items()}
    fields = {**origin(lister.info, asking), **{role: side.name for role, side in sides.items()}, **found}
    print_result(fields, " ".join(map(number, found.values())), json)


def matrix(
    oracle: OracleArgument,
    *,
    sources: Annotated[str, option("FILE", "The rows: ids or points, or - for standard input.")],
    targets: Annotated[str | None, option("FILE", "The columns. The default is the sources.")] = None,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="FILE", help="Write a .csv, .json, .npy or .parquet file."),
    ] = None,
    asking: Asking,
    snap_within: SnapWithin = None,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """The distance from every source to every target.

    It prints CSV with a row for each source, in flat memory whatever the size.
    """
    from howfar_cli import matrices
    from howfar_cli.lists import naming_unknown

    output = None if output in ("-", "/dev/stdout") else output
    write = matrices.write_json_matrix if json and not output else matrices.writer_for(output or "")
    with opened(oracle, access, snap_within, asking.threads) as lister:
        rows = lister.file(sources, column, header)
        columns = rows if targets in (None, sources) else lister.file(str(targets), column, header)
        with naming_unknown(source=rows, target=columns):
            blocks = lister.oracle.matrix_blocks(rows.places, columns.places, **asking.keywords())
        result = matrices.Matrix(rows.names, columns.names, blocks, origin(lister.info, asking))
        if not output:
            write(sys.stdout.buffer, result)
            return
        with showing_progress() as progress, replacing(output) as partial, partial.open("wb") as file:
            write(file, result.reporting_to(progress))
    shape = {"rows": len(rows.names), "columns": len(columns.names)}
    text = f"Wrote {shape['rows']:,} by {shape['columns']:,} distances to {output}."
    print_result({**result.origin, "output": output, **shape}, text, json)
