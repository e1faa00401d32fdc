"""howfar update"""

import time
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from howfar_cli.options import Access, AsJson, Header, OracleArgument, SourceColumn, TargetColumn, option
from howfar_cli.places import locate
from howfar_cli.printing import note, print_result, warn
from howfar_cli.progress import showing_progress
from howfar_cli.summary import update_summary
from howfar_cli.verbs.build import Resources


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the changes."""

    format: Annotated[str | None, option("F", "The file's format, where its content does not tell.")] = None
    source: SourceColumn = None
    target: TargetColumn = None
    weight: Annotated[str | None, option("COL", "The column of weights, or on a map of speeds.")] = None
    also: Annotated[str | None, option("COL", "The column of the store's second measure.")] = None
    unweighted: Annotated[bool, Option("--unweighted", help="Ignore any column of weights.")] = False
    header: Header = None
    coordinates: Annotated[str | None, option("FILE", "Where the new vertices lie.")] = None


def update(
    oracle: OracleArgument,
    changes: Annotated[
        str | None, Argument(metavar="[CHANGES]", help="A table of changes, or - for standard input.")
    ] = None,
    *,
    remove: Annotated[str | None, option("EDGES", "A table of edges to remove, or roads to close.")] = None,
    reset: Annotated[bool, Option("--reset", help="Start from the graph as it was built.")] = False,
    to: Annotated[str | None, option("ORACLE", "Make this oracle, and leave the first as it is.")] = None,
    reading: Reading,
    resources: Resources,
    access: Access,
    json: AsJson = False,
) -> None:
    """Change an oracle's weights, edges or speeds.

    A row u,v,weight sets an edge or adds it, and inf removes it. On a map, rows are from_node,to_node,speed
    or way,speed, in km/h, and 0 closes the road. The result is a new generation, which rollback undoes.
    """
    started = time.monotonic()
    given = {name: value for name, value in vars(resources).items() if value is not None}
    with locate(oracle, access, **given) as place, showing_progress() as progress:
        info = place.update(changes, progress, remove=remove, reset=reset, to=to, **vars(reading), **given)
    note(f"Updated {oracle}{f' into {to}' * bool(to)} in {time.monotonic() - started:.1f} s.")
    print_result(info.to_dict(), update_summary(info), json)
    assert info.update is not None
    warn(info.update.warnings)
