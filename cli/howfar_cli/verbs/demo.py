"""howfar demo"""

from typing import Annotated

from typer import Argument

from howfar_cli.options import AsJson, Reading
from howfar_model.machine import require_linux


def demo(
    graph: Annotated[
        str | None, Argument(metavar="[GRAPH]", help="A graph file. The default is an invented road map.")
    ] = None,
    *,
    reading: Reading,
    json: AsJson = False,
) -> None:
    """See howfar work, from a graph to answers over gRPC.

    It starts a server in a temporary folder, builds an oracle on it, prints answers beside the true
    distances, and leaves nothing behind.
    """
    require_linux()
    from howfar_cli.demonstration import demonstrate

    demonstrate(graph, reading.keywords(), json)
