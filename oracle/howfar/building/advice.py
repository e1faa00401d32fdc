"""What else to try when a build runs out of memory or disk. Only options that would be accepted are named."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from howfar.building.choice import LABELS, accepts, flags_for
from howfar.graph.graph import Graph
from howfar.index.method import DEFAULT_K
from howfar.tasks.context import BuildContext, NoRoom
from howfar_model.errors import LimitError
from howfar_model.machine import memory_in_words
from howfar_model.options import MAX_K, BuildOptions


@contextmanager
def advising(graph: Graph, given: BuildOptions, tried: BuildOptions, context: BuildContext) -> Iterator[None]:
    """Goes around an attempt at `tried`, which is what the user has `given` or a choice of `auto`'s."""
    try:
        yield
    except NoRoom as error:
        raise LimitError(f"{error}, or {_leaner(graph, given, tried)}.") from None
    except MemoryError:
        fewer = "Give --threads 1, or " if context.threads > 1 else "Allow it more, or "
        raise LimitError(
            f"the build ran out of memory: {memory_in_words()}. {fewer}{_leaner(graph, given, tried)}."
        ) from None


def _leaner(graph: Graph, given: BuildOptions, tried: BuildOptions) -> str:
    ways = [
        flags_for(other, given) + " for approximate answers" * (bool(other.k) and tried.method in LABELS)
        for other in _leaner_than(tried)
        if accepts(other, graph)
    ]
    return f"try {', or '.join(ways)}" if ways else "build on a part of the graph"


def _leaner_than(tried: BuildOptions) -> Iterator[BuildOptions]:
    if tried.method in LABELS and not tried.compact:
        yield replace(tried, compact=True)
    if tried.method in LABELS:
        yield replace(tried, method="search", compact=False)
    k = (tried.k or DEFAULT_K) + (tried.method == "thorup-zwick")
    if k <= MAX_K:
        yield replace(tried, method="thorup-zwick", k=k, compact=False, epsilon=None, coarse_factor=None)
