"""What one more origin or target costs, wherever the planner changes its mind."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterator
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import howfar
from bench.harness import EPINIONS, MILAN, NY_TIME, Section, Setting, Target
from bench.isolated import isolated, peak_bytes
from bench.timing import in_turns, timed
from howfar.index.protocol import Wanted
from howfar.query.context import QueryContext
from howfar.query.endpoints import endpoints_at, locate

STORES = {
    "NY, full labels": (NY_TIME, {"method": "exact"}),
    "NY, compact labels": (NY_TIME, {"compact": True}),
    "NY, k = 4": (NY_TIME, {"k": 4}),
    "Epinions, full labels": (EPINIONS, {"method": "exact", "directed": False}),
    "NY, separator labels": (NY_TIME, {"live": True, "compact": True}),
    "Epinions, search": (EPINIONS, {"method": "search", "directed": False}),
    "Milan, both measures": (MILAN, {}),
}
LARGEST, OTHER_SIDES, NEAREST, BLOCK = 100_000, (1, 30, 1000, 100_000), 5, 2**18
MOST_CELLS = 2**22
_THRESHOLDS = {7, 15, 31, 2048, 32_768}
"""Powers of two, where a fixed rule would change kernels."""
Shape = tuple[int, int]


def _sides(oracle: howfar.Oracle, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    ids = np.random.default_rng(0).permutation(oracle.ids())
    return np.resize(ids, shape[0]), np.resize(ids[::-1], shape[1])


def _choice(oracle: howfar.Oracle, question: str, shape: Shape) -> tuple[object, ...]:
    engine, (rows, columns) = oracle._open_engine(), shape
    context = QueryContext(engine, measures=oracle.info.measures * (question == "matrix"))
    query, at_once = context.query, max(BLOCK // columns, 1)
    if question == "nearest_each":
        candidates = endpoints_at(context, locate(context, _sides(oracle, shape)[1]), arriving=True)
        wanted = Wanted(min(NEAREST, columns), math.inf, 1)
        if kernel := engine.planner.nearest(query, rows, candidates, at_once, wanted, may_search=True):
            return (kernel.name,)
    plan = engine.planner.matrix(query, *shape, at_once)
    return plan.kernel.name, plan.transposed, plan.transposed or plan.kept == columns


def _changes(choice: Callable[[int], object], largest: int) -> Iterator[int]:
    """Each size whose choice is not that of the next."""
    for low, high in pairwise(np.unique(np.geomspace(1, largest, 60).astype(int)).tolist()):
        if choice(low) != choice(high):
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if choice(middle) == choice(low) else (low, middle)
            yield low


def _asking(oracle: howfar.Oracle, question: str, shape: Shape) -> Callable[[], object]:
    us, vs = _sides(oracle, shape)
    if question == "nearest_each":
        return lambda: oracle.nearest_each(us, vs, NEAREST, threads=1)
    measure = list(oracle.info.measures) or None
    return lambda: [None for _ in oracle.matrix_blocks(us, vs, cells=BLOCK, measure=measure, threads=1)]


def _peak(ask: Callable[[], object]) -> int:
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the present size
    ask()
    return peak_bytes()


def steps(store: Path, question: str) -> list[tuple[Shape, Shape, float, float]]:
    """Two shapes, and the larger's time for each of its endpoints and its peak memory over the smaller's."""
    oracle, found = howfar.open(store), []
    oracle.distances(oracle.ids(), oracle.ids()[::-1])  # so that the store is in memory from the start
    for other, flip in product(OTHER_SIDES, (1, -1)):
        largest = min(LARGEST, MOST_CELLS // other, oracle.info.vertices - 1)
        changes = _changes(lambda size: _choice(oracle, question, (size, other)[::flip]), largest)  # noqa: B023
        for size in sorted({*changes, *(each for each in _THRESHOLDS if each < largest)}):
            shapes = [(each, other)[::flip] for each in (size, size + 1)]
            asks = [_asking(oracle, question, shape) for shape in shapes]
            fewer, more = map(_peak, asks)
            before, after = in_turns(
                dict(enumerate(map(timed, asks))), 2 if size * other > 10**5 else 8, 1
            ).values()
            found.append((*shapes, after / before * size / (size + 1), more / fewer))
    return found


def run(setting: Setting) -> list[Section]:
    rows, targets = [], []
    for number, (name, (graph, options)) in enumerate(STORES.items()):
        howfar.build(
            setting.graph(graph), store := setting.work / str(number), paths=False, **options
        ).close()
        for question in ("matrix", "nearest_each"):
            found = isolated(steps, store, question).result
            (smaller, larger, slower, _), memory = (
                max(found, key=lambda each: each[2]),
                max(m for *_, m in found),
            )
            rows.append([name, f"`{question}`", len(found), slower, f"{smaller} to {larger}", memory])
            targets += [
                Target(f"{name}, {question}: {what}", ratio, at_most=1.5, unit="×")
                for what, ratio in (("time", slower), ("peak memory", memory))
            ]
    method = (
        f"One side has 1, 30, 1,000 or 100,000 ids, and the other up to {LARGEST:,}, within {MOST_CELLS:,} "
        "cells. Every size at which the planner changes kernels is timed against the next, and so are some "
        "powers of two. The time is for each id of the side that grows, on one thread, and the memory is the "
        "peak of the process. The table has the worst step of each."
    )
    header = ["store", "question", "steps", "time", "at", "peak memory"]
    return [Section("One more origin or target", method, header, rows, targets)]
