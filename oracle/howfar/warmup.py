"""Compiling kernels ahead of need. `python -m howfar.warmup` fills the cache on disk with all of them."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

import howfar
from howfar.index import METHODS, method_named
from howfar.index.bunches import buckets, tightest, tightest_with_landmarks
from howfar.index.bunches.heads import BY_HEADS
from howfar.index.bunches.thorup_zwick import groups
from howfar.index.compact_labels import one_to_many
from howfar.index.hub_labels.plan import SEARCHED_WHOLE
from howfar.index.labels import inverted, merged, paths, shortlists, tiles
from howfar.kernels import decimals
from howfar.kernels.cache import KernelCache
from howfar.places import lines, snapping, streets, tracing
from howfar.query import streetwise
from howfar.records import ids
from howfar.sharding import cache, gathering


def compile_queries() -> None:
    """Load, or compile, every kernel that a query on any store can need. Their annotations give the types."""
    methods = [method_named(name) for name in METHODS]
    strategies = [each for method in methods for each in method.strategies.values()]
    strategies += [each for method in methods for each in method.compact_strategies.values()]
    strategies += [each.strategy for method in methods for each in method.variants]
    for strategy in (*strategies, tightest.WIDEST_GAP, BY_HEADS):
        index, *_ = _parameter_types(strategy.answer)
        for loop in (strategy.answer_pairs, strategy.answer_ids):
            _compile(loop, [index, *_parameter_types(loop)[1:]])
    further = [sys.modules[each.further.__module__] for each in strategies if each.further]
    _compile_modules(
        buckets,
        cache,
        ids,
        inverted,
        tightest_with_landmarks,
        merged,
        paths,
        gathering,
        shortlists,
        snapping,
        one_to_many,
        streets,
        tiles,
        tracing,
        *further,
    )


def compile_for_http() -> None:
    """What only HTTP needs besides."""
    _compile_modules(decimals, lines, streetwise)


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
    _compile_modules(groups)


def _compile_modules(*modules: ModuleType) -> None:
    for module in modules:
        for function in vars(module).values():
            if isinstance(getattr(function, "_cache", None), KernelCache):
                _compile(function, _parameter_types(function))


def _parameter_types(function: Any) -> list[Any]:
    hints = get_type_hints(function.py_func, include_extras=True)
    return [hint for name, hint in hints.items() if name != "return"]


def _compile(function: Any, hints: list[Any]) -> None:
    function.compile(tuple(numba.typeof(_example(hint)) for hint in hints))


def _example(hint: Any, dimensions: int = 1) -> Any:
    """A value of an annotated type: a number, an array, or a named tuple of those."""
    if get_origin(hint) is Annotated:
        inner, detail = get_args(hint)
        return np.empty(0, detail) if isinstance(detail, np.dtype) else _example(inner, detail)
    if get_origin(hint) is np.ndarray:
        return np.empty((0,) * dimensions, get_args(get_args(hint)[1])[0])
    if get_origin(hint) is NDArray:  # from numpy 2.5, an alias that is no longer expanded
        return np.empty((0,) * dimensions, get_args(hint)[0])
    if issubclass(hint, tuple):
        return hint(*map(_example, get_type_hints(hint, include_extras=True).values()))
    return hint()


if __name__ == "__main__":
    compile_queries()
    compile_for_http()
    compile_builds()
