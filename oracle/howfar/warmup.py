"""Compiling kernels ahead of need. `python -m howfar.warmup` fills the cache on disk with all of them."""

from __future__ import annotations

import tempfile
from importlib import import_module
from pathlib import Path

import howfar
from howfar.index import METHODS, method_named
from howfar.index.bunches.heads import BY_HEADS
from howfar.index.bunches.tightest import WIDEST_GAP
from howfar.index.bunches.tightest_with_landmarks import LANDMARK_TIGHTEST
from howfar.index.compact_labels.tightest import COMPACT_TIGHTEST
from howfar.index.hub_labels.plan import SEARCHED_WHOLE
from howfar.index.separators.full_pairs import FULL_TIGHTEST
from howfar.kernels.cache import KernelCache
from howfar.kernels.signatures import compile_for, parameter_types

_QUERY_MODULES = (
    "index.bunches.buckets",
    "index.bunches.spanner.detour",
    "index.hub_labels.index",
    "index.hub_labels.paths",
    "index.labels.ranking",
    "index.labels.tiles",
    "index.search.dijkstra",
    "index.search.hops",
    "index.search.index",
    "index.search.reach",
    "index.separators.index",
    "places.spatial_index",
    "places.streets",
    "query.nearby",
    "query.nearest",
    "records.ids",
    "sharding.cache",
    "sharding.transfer",
)
"""Every kernel that these define or import is compiled."""


def compile_queries() -> None:
    """Load, or compile, every kernel that a query on any store can need."""
    strategies = [each for name in METHODS for each in method_named(name).strategies.values()]
    for strategy in (*strategies, COMPACT_TIGHTEST, FULL_TIGHTEST, LANDMARK_TIGHTEST, WIDEST_GAP, BY_HEADS):
        records, *_ = parameter_types(strategy.answer)
        for loop in (strategy.answer_pairs, strategy.answer_ids):
            compile_for(loop, [records, *parameter_types(loop)[1:]])
    _compile_modules(*_QUERY_MODULES)


def compile_for_http() -> None:
    """What only HTTP needs besides."""
    _compile_modules("kernels.decimals", "places.itineraries", "places.lines")


def compile_builds() -> None:
    """Load, or compile, the kernels that builds need, by building a tiny oracle with each method."""
    with tempfile.TemporaryDirectory(prefix="howfar-warmup-") as folder:
        graph = Path(folder, "ring.csv")
        graph.write_text("".join(f"{vertex},{(vertex + 1) % 64},{1 + vertex % 3}\n" for vertex in range(64)))
        for name in METHODS:
            k = 8 if "k" in method_named(name).options else None
            howfar.build(graph, Path(folder, name), method=name, k=k, threads=1).close()
        howfar.build(graph, Path(folder, "unweighted"), unweighted=True, threads=1).close()
        # Only a graph of some size is contracted, and a second measure has searches of its own.
        graph.write_text("".join(f"{vertex},{vertex + 1},1,2\n" for vertex in range(SEARCHED_WHOLE)))
        for compact in (False, True):
            howfar.build(graph, Path(folder, "roads"), weight=3, also=4, compact=compact, threads=1).close()
        small_world = [(vertex, vertex // 2) for vertex in range(1024)]
        howfar.build(small_world, Path(folder, "small world"), threads=1).close()
    _compile_modules(
        "index.bunches.thorup_zwick.groups",
        "index.search.rows",
        "index.separators.order",
        "index.separators.shortcuts",
    )


def _compile_modules(*names: str) -> None:
    for name in names:
        for function in vars(import_module(f"howfar.{name}")).values():
            if isinstance(getattr(function, "_cache", None), KernelCache):
                compile_for(function, parameter_types(function))


if __name__ == "__main__":
    compile_queries()
    compile_for_http()
    compile_builds()
