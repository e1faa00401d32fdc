"""howfar build"""

import time
from dataclasses import dataclass
from typing import Annotated

from typer import Option

from howfar_cli.options import Access, AsJson, GraphArgument, OracleArgument, Reading, option
from howfar_cli.places import locate
from howfar_cli.printing import note
from howfar_cli.progress import showing_progress
from howfar_cli.summary import print_info


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Which oracle to build."""

    method: Annotated[
        str | None,
        option(
            "M",
            "auto (the default), exact, separators, search, thorup-zwick, wulff-nilsen, mendel-naor "
            "or spanner.",
        ),
    ] = None
    live: Annotated[bool, Option("--live", help="Choose a method that takes updates quickly.")] = False
    k: Annotated[
        int | None, option("K", "Larger is smaller and less accurate. Alone, it means thorup-zwick.")
    ] = None
    epsilon: Annotated[float | None, option("E", "Build wulff-nilsen, with stretch (2 + E) x K.")] = None
    max_size: Annotated[str | None, option("SIZE", "The most that a generation may take, such as 2GB.")] = (
        None
    )
    max_stretch: Annotated[float | None, option("X", "Stop rather than guarantee less than this.")] = None
    no_paths: Annotated[bool, Option("--no-paths", help="Leave out the graph, and what only paths need.")] = (
        False
    )
    coarse_factor: Annotated[int | None, option("C", "wulff-nilsen: coarse estimates with C x K for K.")] = (
        None
    )
    compact: Annotated[
        bool, Option("--compact", help="exact, separators and wulff-nilsen: the smaller variant.")
    ] = False
    shards: Annotated[int | None, option("N", "Shards to split into. A rebuild keeps the number.")] = None
    seed: Annotated[int, option("S", "The seed of every random choice.")] = 0


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What the build may use. A server has its own."""

    threads: Annotated[int | None, option("N", "Threads to build with. The default is one a core.")] = None
    memory: Annotated[str | None, option("SIZE", "Memory to stay within, such as 4GB.")] = None
    scheduler: Annotated[str | None, option("ADDRESS", "Build on the Dask cluster at this address.")] = None


def build(
    graph: GraphArgument,
    oracle: OracleArgument,
    *,
    choices: Choices,
    reading: Reading,
    resources: Resources,
    access: Access,
    json: AsJson = False,
) -> None:
    """Build an oracle from a graph file.

    With no options, it is exact if that fits the size budget, and else as accurate as fits.
    Queries go on using the old generation until the new one is whole.
    """
    started = time.monotonic()
    given = {name: value for name, value in vars(resources).items() if value is not None}
    with locate(oracle, access, **given) as place, showing_progress() as progress:
        info = place.build(graph, progress, **vars(choices), **reading.keywords(), **given)
    note(f"Built {oracle} in {time.monotonic() - started:.1f} s.")
    print_info(info, json)
