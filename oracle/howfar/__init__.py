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
from howfar_model.results import Info, Path, Progress, Reading, UpdateReport

if _typing.TYPE_CHECKING:
    from howfar.oracle import Oracle
    from howfar_model.analysis import Loads
    from howfar_model.options import BuildKeywords, UpdateKeywords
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
    "Loads",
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
    "UpdateReport",
    "build",
    "open",
    "update",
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


def update(
    store: str | _os.PathLike[str],
    changes: object = None,
    *,
    remove: object = None,
    reset: bool = False,
    to: str | _os.PathLike[str] | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    **options: _typing.Unpack[UpdateKeywords],
) -> Oracle:
    """Change a store's graph, publish the result as its current generation, and open it.

    `changes` is any table or list that `build` takes. A row `u, v, weight` gives an edge that weight, adds
    it if it is new, and removes it with `inf`. On a map, rows are `from_node, to_node, speed` or
    `way, speed`, in km/h, and 0 closes the road. `remove` lists edges to remove, or roads to close.
    `reset` starts from the graph as it was built. `to` makes another store, and leaves this one alone.
    `info.update` of the result says what was done. If the update fails, the store stays as it was.
    """
    from howfar.updating import apply_changes, read_changes
    from howfar_model.options import update_options

    read = read_changes(store, changes, remove=remove, reset=reset, options=update_options(options))
    (outcome,) = apply_changes(
        store, [read], to=to, threads=threads, memory=memory, scheduler=scheduler, progress=progress
    )
    if isinstance(outcome, HowfarError):
        raise outcome
    assert outcome.update is not None
    outcome.update.log_warnings()
    return open(store if to is None else to, generation=outcome.generation)


def open(store: str | _os.PathLike[str], *, generation: str | None = None) -> Oracle:
    """Map a store's current generation, or the one named. It stays the same whatever is built later."""
    from howfar.oracle import Oracle
    from howfar.query.engine import Engine

    return Oracle(Engine(store, generation))


def __getattr__(name: str) -> object:
    if name == "Oracle":
        from howfar.oracle import Oracle

        return Oracle
    if name == "Loads":
        from howfar_model.analysis import Loads

        return Loads
    if name in ("Points", "Snapped"):
        from howfar_model import points

        return getattr(points, name)
    raise AttributeError(f"module 'howfar' has no attribute {name!r}")
