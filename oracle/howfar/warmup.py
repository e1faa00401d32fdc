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
    "index.search.chains",
    "index.search.dijkstra",
    "index.search.hops",
    "index.search.index",
    "index.search.matrices",
    "index.search.reach",
    "index.separators.index",
    "places.contours",
    "places.spatial_index",
    "places.streets",
    "query.aggregate",
    "query.isochrones",
    "query.nearby",
    "query.nearest",
    "query.tally",
    "query.together",
    "query.trees",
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


def compile_updates(threads: int | None = 1) -> None:
    """Load, or compile, what updates need, by updating a tiny live store of each kind from a file."""
    side, ring = range(12), range(64)
    grid = [(12 * x + y, 12 * x + y + step) for x in side[:-1] for y in side[:-1] for step in (1, 12)]
    nodes = "".join(f'<node id="{n + 1}" lon="{n // 12 / 1e3}" lat="{n % 12 / 1e3}"/>' for n in range(144))
    ways = "".join(
        f'<way id="{way}"><nd ref="{u + 1}"/><nd ref="{v + 1}"/><tag k="highway" v="residential"/></way>'
        for way, (u, v) in enumerate(grid, 1)
    )
    with tempfile.TemporaryDirectory(prefix="howfar-warmup-") as folder:
        town, changes, store = Path(folder, "town.osm"), Path(folder, "changes.csv"), Path(folder, "store")
        town.write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
        for graph, method, compact, rows in (
            (town, "separators", False, "1,2,10\n2,3,0\n"),
            (town, "separators", True, "1,2,10\n2,3,0\n"),
            ([(u, v, 2) for u, v in grid], "separators", False, "0,1,10\n1,2,inf\n"),
            ([(u, v, 2) for u, v in grid], "separators", True, "0,1,10\n1,2,inf\n"),
            ([(u, u // 2) for u in ring], "search", False, "3,60\n5,64\n"),
        ):
            howfar.build(graph, store, method=method, compact=compact, threads=threads).close()
            changes.write_text(rows)
            howfar.update(store, changes, threads=threads).close()


def _compile_modules(*names: str) -> None:
    for name in names:
        for function in vars(import_module(f"howfar.{name}")).values():
            if isinstance(getattr(function, "_cache", None), KernelCache):
                compile_for(function, parameter_types(function))


if __name__ == "__main__":
    compile_queries()
    compile_for_http()
    compile_builds()
    compile_updates()
