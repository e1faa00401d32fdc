"""The query: the better of the route along light edges, and the detour through the sample.

    bunches          of every vertex, in G_S: the edges lighter than an end's distance to the sample
    anchors          uint32 p(u), the nearest member of the sample; float64 d(u, p(u))
    sample_bunches   of the members alone, in the spanner H

Neither set of bunches holds distances in the whole graph, so they give no lower bounds and no paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from howfar.graph.graph import Vertices
from howfar.index.bunches.thorup_zwick.search import binary, linear, prefetch_climb
from howfar.index.bunches.tightest import Labels, bind_labels, prefetch_labels, tightest
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import load_f64, load_u32, prefetch
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.view import BUNCHES, Need, View

ANCHORS, SAMPLE_BUNCHES = "anchors", "sample_bunches"
ANCHOR = np.dtype([("vertex", "<u4"), ("distance", "<f8")])


class Detours(NamedTuple):
    near: Labels
    anchors: Column
    sample: Labels


def bind_detours(view: View) -> Detours:
    return Detours(bind_labels(view), view.column(ANCHORS), bind_labels(view, SAMPLE_BUNCHES))


@inlined
def _anchor(anchors: Column, vertex: int) -> tuple[int, float]:
    address = record_at(anchors, vertex).address
    return load_u32(address), load_f64(address + 4)


@inlined
def _legs(index: Detours, u: int, v: int) -> tuple[int, int, float]:
    """p(u), p(v), and d(u, p(u)) + d(p(v), v)."""
    (first, to_first), (second, to_second) = _anchor(index.anchors, u), _anchor(index.anchors, v)
    return first, second, to_first + to_second


@inlined
def _better(near: Answer, legs: float, between: Answer) -> Answer:
    distance = min(near.distance, legs + between.distance)
    return Answer(distance, near.probes + between.probes, near.steps + between.steps)


@inlined
def tightest_detour(index: Detours, u: int, v: int) -> Answer:
    first, second, legs = _legs(index, u, v)
    return _better(tightest(index.near, u, v), legs, tightest(index.sample, first, second))


@inlined
def linear_detour(index: Detours, u: int, v: int) -> Answer:
    first, second, legs = _legs(index, u, v)
    return _better(linear(index.near.sources, u, v), legs, linear(index.sample.sources, first, second))


@inlined
def binary_detour(index: Detours, u: int, v: int) -> Answer:
    first, second, legs = _legs(index, u, v)
    return _better(binary(index.near.sources, u, v), legs, binary(index.sample.sources, first, second))


@inlined
def _prefetch_anchors(index: Detours, u: int, v: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(index.anchors, u)
        prefetch_offset(index.anchors, v)
    elif stage == HEADS:
        prefetch(record_at(index.anchors, u).address)
        prefetch(record_at(index.anchors, v).address)
    else:
        first, second, _ = _legs(index, u, v)
        prefetch_labels(index.sample, first, second, HEADS)


@inlined
def _prefetch_tightest(index: Detours, u: int, v: int, stage: int) -> None:
    prefetch_labels(index.near, u, v, stage)
    _prefetch_anchors(index, u, v, stage)


@inlined
def _prefetch_search(index: Detours, u: int, v: int, stage: int) -> None:
    prefetch_climb(index.near.sources, u, v, stage)
    _prefetch_anchors(index, u, v, stage)


def _anchors_needed(view: View, vertices: Vertices) -> Need:
    return Need((SAMPLE_BUNCHES,), _anchors_of(view.column(ANCHORS), vertices))


@kernel
def _anchors_of(anchors: Column, vertices: Vertices) -> Vertices:
    found = np.empty(len(vertices), np.int32)
    for i in range(len(vertices)):
        found[i] = _anchor(anchors, vertices[i])[0]
    return found


STRATEGIES = {
    name: Strategy(
        columns=(BUNCHES, ANCHORS),
        bind=bind_detours,
        answer=answer,
        prefetch=prefetcher,
        further=_anchors_needed,
    )
    for name, answer, prefetcher in (
        ("tightest", tightest_detour, _prefetch_tightest),
        ("linear", linear_detour, _prefetch_search),
        ("binary", binary_detour, _prefetch_search),
    )
}
