"""howfar query, matrix, nearest and path"""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from howfar_cli.files import replacing
from howfar_cli.options import (
    Access,
    AsJson,
    Asking,
    Header,
    OracleArgument,
    SourceColumn,
    TargetColumn,
    option,
)
from howfar_cli.places import locate
from howfar_cli.printing import number, print_result
from howfar_cli.progress import showing_progress
from howfar_model.errors import InvalidInputError, UnknownVertexError
from howfar_model.options import ReadOptions, flag
from howfar_model.results import Info

if TYPE_CHECKING:
    from howfar import Oracle
    from howfar_client import RemoteOracle
    from howfar_model.queries import IdArray

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")

From = Annotated[str, Argument(metavar="U", help="The vertex to measure from.")]
IdColumn = Annotated[str | None, option("COL", "The column of ids: a name, or a position from 1.")]


@contextmanager
def _opened(oracle: str, access: Access, asking: Asking) -> "Iterator[Oracle | RemoteOracle]":
    with locate(oracle, access, threads=asking.threads) as place, place.open() as opened:
        yield opened


@contextmanager
def _naming_unknown(**lists: "IdArray") -> Iterator[None]:
    """Say where an unknown id stands, counting from 1 as people do. The keywords name the lists."""
    try:
        yield
    except UnknownVertexError as error:
        at = error.position
        names = [
            name for name, ids in lists.items() if list(map(str, ids[at : at + 1])) == [str(error.vertex)]
        ]
        if not names:
            raise InvalidInputError(f"vertex {error.vertex!r} is not in the graph.") from None
        raise InvalidInputError(
            f"vertex {error.vertex!r} ({names[0]} number {at + 1:,}) is not in the graph. "
            "To go on without such vertices, give --missing nan."
        ) from None


def _vertex(text: str, info: Info) -> int | str:
    """An argument as the oracle's own type of id."""
    return int(text) if info.id_type == "int" and _INTEGER.fullmatch(text) else text


def _id_list(file: str, column: str | None, header: bool | None, info: Info) -> "IdArray":
    from howfar.reading.idlists import read_ids

    return read_ids(file, ReadOptions(ids=info.id_type, source=column, header=header))


def _refuse_without_file(needed: str, **options: object) -> None:
    """Options that say how to read a file would be ignored without one."""
    for name, value in options.items():
        if value is not None:
            given = "--no-header" if value is False else flag(name)
            raise InvalidInputError(f"{given} says how to read {needed} FILE. Give that, or leave it out.")


def _origin(info: Info, strategy: str | None) -> dict[str, Any]:
    """What answered, and its guarantee."""
    strategy = strategy or info.strategy
    return {"generation": info.generation, "strategy": strategy, "stretch": info.strategies.get(strategy)}


def _print_table(columns: dict[str, Any], fields: dict[str, Any], name: str, json: bool) -> None:
    from howfar_cli import cells

    if json:
        cells.write_json_table(sys.stdout.buffer, fields, name, columns)
    else:
        cells.write_csv_table(sys.stdout.buffer, columns)


def query(
    oracle: OracleArgument,
    u: Annotated[str | None, Argument(metavar="[U]", help="The vertex to measure from.")] = None,
    v: Annotated[str | None, Argument(metavar="[V]", help="The vertex to measure to.")] = None,
    *,
    pairs: Annotated[str | None, option("FILE", "A table of pairs, or - for standard input.")] = None,
    bounds: Annotated[bool, Option("--bounds", help="Put a certain lower bound before each answer.")] = False,
    asking: Asking,
    source: SourceColumn = None,
    target: TargetColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """How far is it from U to V?

    It prints the bare number, or inf if there is no route. With --pairs it prints CSV.
    """
    if v is None if pairs is None else u is not None:
        raise InvalidInputError("give either two vertices, U and V, or --pairs FILE.")
    if pairs is None:
        _refuse_without_file("--pairs", source=source, target=target, header=header)
    with _opened(oracle, access, asking) as opened:
        info = opened.info

        def answers(us: Any, vs: Any) -> dict[str, Any]:
            if bounds:
                return dict(
                    zip(("lower", "distance"), opened.bounds(us, vs, **asking.keywords()), strict=True)
                )
            return {"distance": opened.distances(us, vs, **asking.keywords())}

        if pairs is None:
            ends = {"source": _vertex(str(u), info), "target": _vertex(str(v), info)}
            with _naming_unknown():
                found = {
                    name: each.item() for name, each in answers([ends["source"]], [ends["target"]]).items()
                }
            text = " ".join(map(number, found.values()))
            print_result({**_origin(info, asking.strategy), **ends, **found}, text, json)
            return
        from howfar.reading.idlists import read_pairs

        us, vs = read_pairs(pairs, ReadOptions(ids=info.id_type, source=source, target=target, header=header))
        with _naming_unknown(source=us, target=vs):
            columns = {"source": us, "target": vs, **answers(us, vs)}
    _print_table(columns, _origin(info, asking.strategy), "pairs", json)


def matrix(
    oracle: OracleArgument,
    *,
    sources: Annotated[str, option("FILE", "The rows: a list of ids, or - for standard input.")],
    targets: Annotated[str | None, option("FILE", "The columns. The default is the sources.")] = None,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="FILE", help="Write a .csv, .json, .npy or .parquet file."),
    ] = None,
    asking: Asking,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """The distance from every source to every target.

    It prints CSV with a row for each source, in flat memory whatever the size.
    """
    from howfar_cli import matrices

    output = None if output in ("-", "/dev/stdout") else output
    write = matrices.write_json_matrix if json and not output else matrices.writer_for(output or "")
    with _opened(oracle, access, asking) as opened:
        info = opened.info
        rows = _id_list(sources, column, header, info)
        columns = rows if targets in (None, sources) else _id_list(str(targets), column, header, info)
        with _naming_unknown(source=rows, target=columns):
            blocks = opened.matrix_blocks(rows, columns, **asking.keywords())
        result = matrices.Matrix(rows, columns, blocks, _origin(info, asking.strategy))
        if not output:
            write(sys.stdout.buffer, result)
            return
        with showing_progress() as progress, replacing(output) as partial, partial.open("wb") as file:
            write(file, result.reporting_to(progress))
    text = f"Wrote {len(rows):,} by {len(columns):,} distances to {output}."
    print_result({**result.origin, "output": output, "rows": len(rows), "columns": len(columns)}, text, json)


def nearest(
    oracle: OracleArgument,
    u: From,
    listed: Annotated[
        list[str] | None, Argument(metavar="[CANDIDATE]...", help="The vertices to rank.")
    ] = None,
    *,
    candidates: Annotated[str | None, option("FILE", "A list of them, or - for standard input.")] = None,
    count: Annotated[int | None, option("N", "Keep the closest N.", min=0)] = None,
    within: Annotated[float | None, option("D", "Keep those whose answer is at most D.", min=0)] = None,
    reverse: Annotated[bool, Option("--reverse", help="Measure from the candidates to U.")] = False,
    asking: Asking,
    column: IdColumn = None,
    header: Header = None,
    access: Access,
    json: AsJson = False,
) -> None:
    """Rank candidates by their distance from U.

    It prints CSV, nearest first. Ties go to the lower id, and unreachable candidates are left out.
    """
    from howfar_model.queries import as_ids

    if bool(listed) == (candidates is not None):
        raise InvalidInputError("give the candidates either after U, or with --candidates FILE.")
    if candidates is None:
        _refuse_without_file("--candidates", column=column, header=header)
    with _opened(oracle, access, asking) as opened:
        info = opened.info
        if candidates is None:
            others = as_ids([_vertex(each, info) for each in listed or ()])
        else:
            others = _id_list(candidates, column, header, info)
        with _naming_unknown(candidate=others):
            ids, distances = opened.nearest(
                _vertex(u, info), others, count, within, reverse, **asking.keywords()
            )
    fields = {**_origin(info, asking.strategy), "source": _vertex(u, info)}
    _print_table({"id": ids, "distance": distances}, fields, "nearest", json)


def path(
    oracle: OracleArgument,
    u: From,
    v: Annotated[str, Argument(metavar="V", help="The vertex to go to.")],
    *,
    access: Access,
    json: AsJson = False,
) -> None:
    """Find a route from U to V.

    It prints the length, or inf if there is no route, and then the vertices as one row of CSV.
    """
    with _opened(oracle, access, Asking()) as opened, _naming_unknown():
        info = opened.info
        ends = {"source": _vertex(u, info), "target": _vertex(v, info)}
        route = opened.path(*ends.values())
    length, vertices = (route.length, route.vertices) if route else (math.inf, [])
    text = number(length)
    if vertices and not json:
        from howfar_cli.cells import id_cells
        from howfar_model.queries import as_ids

        text += "\n" + ",".join(id_cells(as_ids(vertices)).to_pylist())
    print_result({"generation": info.generation, **ends, "length": length, "vertices": vertices}, text, json)
