"""The search method: a store of the graph and a few landmarks. It is exact, with no bound on its time."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from howfar.graph.graph import Graph
from howfar.graph.searches import ties_of
from howfar.index.method import Method, Plan
from howfar.index.search.index import PAIR_WORK, SearchIndex, open_index
from howfar.index.search.landmarks import LANDMARKS_FILE, stored_landmarks
from howfar.index.search.repair import repaired_landmarks
from howfar.index.search.rows import landmark_bytes, pack_landmarks
from howfar.records.column import Packed
from howfar.records.graph import graph_in_memory
from howfar.tasks.context import BuildContext
from howfar.tasks.overflow import check_any_sum
from howfar_model.options import BuildOptions
from howfar_storage.arrays import Arrays
from howfar_storage.generation import Generation

_WHAT = "the search method"
_ONE_BLOCK = 31
_SAMPLES, _SAMPLE_WORK = (4, 16, 64, 256, 1024), 2**18
"""Pairs are drawn in these lots, until their searches have scanned so many arcs."""


def make_plan(graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    check_any_sum(graph)
    context.admit(_WHAT, graph, memory=landmark_bytes(graph, context.threads))
    return _plan(pack_landmarks(graph, context), graph, options, context)


def _plan(arrays: Arrays, graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    context.progress("timing some searches")
    index = SearchIndex(graph_in_memory(graph), stored_landmarks(arrays, graph.directed), ties_of(graph))
    pairs, work, seconds = _sample(index, graph.vertices, options.seed)
    secondary = {"second_integral": graph.secondary.integral} if graph.secondary else {}
    return Plan(
        method="search",
        strategies={"tightest": 1},
        entries=arrays["rows"].size,
        pack=_no_columns,
        block_bits=_ONE_BLOCK,
        estimated_bytes=0,
        parameters={PAIR_WORK: work // pairs, **secondary},
        array_files={LANDMARKS_FILE: arrays},
        needs_graph=True,
        notes=(
            "Each answer is a search, so its time has no bound. "
            f"In a sample of {pairs:,} random pairs, one took {_duration(seconds / pairs)} on average.",
        ),
    )


def reweigh(previous: Generation, graph: Graph, options: BuildOptions, context: BuildContext) -> Plan:
    """The landmarks are all that there is to work out, so any change will do."""
    check_any_sum(graph)
    arrays = repaired_landmarks(previous, graph, context)
    plan = _plan(arrays, graph, options, context) if arrays else make_plan(graph, options, context)
    return replace(plan, notes=(*previous.manifest.oracle["notes"][: -len(plan.notes)], *plan.notes))


def _no_columns(_vertices: range) -> Mapping[str, Packed]:
    return {}


def _sample(index: SearchIndex, vertices: int, seed: int) -> tuple[int, int, float]:
    """The number of pairs and their work, which repeat, and the seconds that they took."""
    rng, nobody = np.random.default_rng(seed), np.zeros(1, np.int32)
    index.work_for(nobody, nobody)  # so that the kernel is loaded
    pairs, work, seconds = 0, 0, 0.0
    for count in _SAMPLES:
        us, vs = rng.integers(vertices, size=(2, count), dtype=np.int32)
        began = time.thread_time()
        pairs, work = pairs + count, work + index.work_for(us, vs)
        seconds += time.thread_time() - began
        if work > _SAMPLE_WORK:
            break
    return pairs, work, seconds


def _duration(seconds: float) -> str:
    """Always of one length, so that the store's size does not depend on the clock."""
    figure, unit = (seconds * 1e6, "us") if seconds < 999e-6 else (seconds * 1e3, "ms")
    return f"{figure:#.4f}"[:4].rstrip(".").rjust(4) + f" {unit}"


METHOD = Method(
    name="search",
    options=(),
    make_plan=make_plan,
    stretch=lambda _options: 1,
    strategies={},
    index=open_index,
    directed=True,
    secondary_measure=True,
    reweigh=reweigh,
)
