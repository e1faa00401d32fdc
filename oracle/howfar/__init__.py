"""Shortest-path distances on large graphs, always with a proven bound.

>>> import howfar
>>> oracle = howfar.build([("a", "b", 2), ("b", "c", 3)], "stores/tiny")
>>> oracle.distance("a", "c")
5.0
"""

from __future__ import annotations

import os as _os
import typing as _typing

from howfar import installation as _installation  # noqa: F401
from howfar_model.errors import (
    BuildCancelledError,
    DamagedStoreError,
    GenerationGoneError,
    HowfarError,
    InvalidInputError,
    LimitError,
    StoreBusyError,
    UnavailableError,
    UnknownBuildError,
    UnknownOracleError,
    UnknownVertexError,
    UnplacedPointError,
)
from howfar_model.results import Info, Path, Progress, Reading

if _typing.TYPE_CHECKING:
    from howfar.oracle import Oracle
    from howfar_model.options import BuildKeywords
    from howfar_model.points import Points, Snapped
    from howfar_model.results import OnProgress

__all__ = [
    "BuildCancelledError",
    "DamagedStoreError",
    "GenerationGoneError",
    "HowfarError",
    "Info",
    "InvalidInputError",
    "LimitError",
    "Oracle",
    "Path",
    "Points",
    "Progress",
    "Reading",
    "Snapped",
    "StoreBusyError",
    "UnavailableError",
    "UnknownBuildError",
    "UnknownOracleError",
    "UnknownVertexError",
    "UnplacedPointError",
    "build",
    "open",
]

# numba, scipy and pyarrow take a second to import, so each is imported only by the call that needs it.


def build(
    graph: object,
    store: str | _os.PathLike[str],
    *,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    **options: _typing.Unpack[BuildKeywords],
) -> Oracle:
    """Build an oracle, publish it as the store's current generation, and open it.

    `graph` is a file's path, a networkx graph, a scipy sparse matrix, a pandas or Arrow table, or a list of
    edges. The keywords are the flags of `howfar build`. If the build fails, the store stays as it was.
    """
    from howfar.building.inputs import read_input
    from howfar.building.pipeline import build_generation
    from howfar_model.options import split_options

    info = build_generation(
        lambda reading: read_input(graph, reading),
        store,
        *split_options(options),
        threads=threads,
        memory=memory,
        scheduler=scheduler,
        progress=progress,
    )
    info.reading.log_warnings()
    return open(store, generation=info.generation)


def open(store: str | _os.PathLike[str], *, generation: str | None = None) -> Oracle:
    """Map a store's current generation, or the one named. It stays the same whatever is built later."""
    from howfar.oracle import Oracle
    from howfar.query.engine import Engine

    return Oracle(Engine(store, generation))


def __getattr__(name: str) -> object:
    if name == "Oracle":
        from howfar.oracle import Oracle

        return Oracle
    if name in ("Points", "Snapped"):
        from howfar_model import points

        return getattr(points, name)
    raise AttributeError(f"module 'howfar' has no attribute {name!r}")
