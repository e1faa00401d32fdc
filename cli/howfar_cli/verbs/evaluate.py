"""howfar evaluate"""

from typing import Annotated, cast

from howfar_cli.files import replacing
from howfar_cli.options import Access, AsJson, GraphArgument, OracleArgument, Reading, option
from howfar_cli.places import locate
from howfar_cli.printing import print_result, warn
from howfar_cli.progress import showing_progress
from howfar_cli.summary import accuracy_table, rank_table
from howfar_model.errors import HowfarError
from howfar_model.options import BuildKeywords


def evaluate(
    graph: GraphArgument,
    oracle: OracleArgument,
    *,
    plot: Annotated[str | None, option("FILE", "Draw the result: .png, .svg or .pdf.")] = None,
    sources: Annotated[int, option("N", "Dijkstra searches to compare with.", min=1)] = 64,
    seed: Annotated[int, option("S", "The seed that picks the pairs.", min=0)] = 0,
    reading: Reading,
    access: Access,
    json: AsJson = False,
) -> None:
    """Compare each strategy with Dijkstra on your graph.

    The exit status is not 0 if any answer breaks its bound.
    """
    from howfar import evaluation

    if plot is not None:
        evaluation.check_plot(plot)
    with locate(oracle, access) as place, place.open() as opened, showing_progress() as progress:
        if opened.info.update:
            warn(["The oracle has been updated since its build, so GRAPH must have the same changes."])
        keywords = cast(BuildKeywords, reading.keywords())
        result = evaluation.evaluate(
            graph, opened, sources=sources, seed=seed, progress=progress, reading=keywords
        )
    report = [
        f"On random pairs:\n{accuracy_table(result)}",
        f"Mean and worst stretch by Dijkstra rank (rank 1 is the nearest vertex):\n{rank_table(result)}",
        *([result.verdict] if result.ok else []),
    ]
    print_result(result.to_dict(), "\n\n".join(report), json)
    if plot is not None:
        with replacing(plot) as file:
            evaluation.plot(result, file)
    if not result.ok:
        raise HowfarError(result.verdict)
