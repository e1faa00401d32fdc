"""A pair: the least sum of two labels, over the ancestors that both ends share."""

from __future__ import annotations

import math
from typing import NamedTuple

from howfar.graph.graph import UNKNOWN
from howfar.graph.seeds import Seeds
from howfar.graph.ties import Ties, is_better
from howfar.index.protocol import BestSeeds
from howfar.index.separators.hierarchy import TREE, Hierarchy
from howfar.index.separators.layout import (
    LABELS,
    Core,
    Labelling,
    access_vertex,
    core_row,
    label_of,
    lines_through_core,
    own_ancestors,
)
from howfar.index.separators.rows import (
    Cells,
    Sums,
    best_of,
    better,
    joined,
    no_routes,
    only_first,
    through_rows,
)
from howfar.index.separators.tree import prefetch_place, shared_ancestors
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.borrowing import borrowed
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, address_of, prefetch, prefetch_bytes
from howfar.records.column import prefetch_offset
from howfar.records.view import View
from howfar_storage.manifest import array_file

CORE = array_file("core")
_AHEAD = 4


class BothLabels(NamedTuple):
    sources: Labelling
    targets: Labelling


def labelling_of(view: View, arriving: bool, secondary: bool) -> Labelling:
    files, parameters = view.generation.array_files, view.parameters
    hierarchy, name = Hierarchy({TREE: files[TREE]}), view.for_target(LABELS) if arriving else LABELS
    core = Core(hierarchy.access, address_of(files[CORE][name]) if view.compact else 0)
    secondary = secondary and parameters["planes"] > 1
    cells = Cells(
        parameters["width"], parameters["planes"], secondary, view.ties if secondary else Ties(1.0, 1.0)
    )
    return Labelling(hierarchy.tree, view.column(name), view.compact, core, cells, parameters["depths"])


def both_labels(view: View, secondary: bool = False) -> BothLabels:
    return BothLabels(labelling_of(view, False, secondary), labelling_of(view, True, secondary))


@inlined
def between(up: Labelling, down: Labelling, u: int, v: int, cells: Cells) -> Sums:
    source, target, shared = label_of(up, u), label_of(down, v), shared_ancestors(up.tree, u, v)
    best, size = no_routes(cells), cells.width * min(shared, source.in_core)
    for offset in range(0, size, LINE):
        leaving = lines_through_core(up.core, source, offset, cells)
        both = joined(leaving, lines_through_core(down.core, target, offset, cells), cells)
        best = better(best, only_first(both, size - offset, cells), cells)
    size = cells.width * (shared - source.in_core)
    return best_of(
        through_rows(best, own_ancestors(source, cells), own_ancestors(target, cells), size, cells), cells
    )


@inlined
def _answer(labels: BothLabels, u: int, v: int) -> Answer:
    (up, down), (width, planes, _, ties) = labels, labels.sources.cells
    if width == 4:  # compiled apart, which takes the width out of the loops
        return Answer(between(up, down, u, v, Cells(4, planes, False, ties))[0], 0, 0)
    return Answer(between(up, down, u, v, Cells(8, planes, False, ties))[0], 0, 0)


@inlined
def prefetch_label(labels: Labelling, vertex: int, stage: int, size: int) -> None:
    """In the last stage, so many bytes of the full label."""
    if stage == OFFSETS:
        prefetch_offset(labels.column, vertex)
        prefetch_place(labels.tree, vertex)
        if labels.compact:
            prefetch(labels.core.access.start + 4 * vertex)
        return
    label = label_of(labels, vertex)
    if stage == HEADS:
        prefetch(label.own.address)
        if labels.compact:
            prefetch(label.access - 4)
            prefetch(label.access + 28)
            prefetch(label.own.address + 32)
    elif labels.compact:
        for entry in range(label.entries):
            prefetch_bytes(core_row(labels.core, access_vertex(label, entry), labels.cells).address, size)
    else:
        prefetch_bytes(label.own.address + LINE, size - LINE)


@inlined
def _prefetch(labels: BothLabels, u: int, v: int, stage: int) -> None:
    up, down = labels
    size = 0 if stage <= HEADS else up.cells.width * shared_ancestors(up.tree, u, v)
    prefetch_label(up, u, stage, size)
    prefetch_label(down, v, stage, size)


TIGHTEST = Strategy(columns=(LABELS,), bind=both_labels, answer=_answer, prefetch=_prefetch)


@kernel
def meet_seeds(labels: BothLabels, sources: Seeds, targets: Seeds, unit: float, out: BestSeeds) -> None:
    """Every seed of a source against every seed of its target. They are few, and share most of their rows."""
    sources, targets, out = borrowed((sources, targets, out))
    (up, down), cells, pairs = labels, labels.sources.cells, len(sources.first) - 1
    for pair in range(pairs):
        for stage in range(2):
            coming = min(pair + (2 - stage) * _AHEAD, pairs - 1)
            for side, seeds in ((up, sources), (down, targets)):
                for vertex in seeds.vertex[seeds.first[coming] : seeds.first[coming + 1]]:
                    if vertex >= 0:
                        prefetch_label(side, vertex, stage, LINE)
        best, best_secondary, leaving, arriving, is_known = math.inf, math.inf, UNKNOWN, UNKNOWN, True
        for j in range(targets.first[pair], targets.first[pair + 1]):
            is_known &= targets.vertex[j] != UNKNOWN
        for i in range(sources.first[pair], sources.first[pair + 1]):
            is_known &= sources.vertex[i] != UNKNOWN
            for j in range(targets.first[pair], targets.first[pair + 1]):
                u, v = sources.vertex[i], targets.vertex[j]
                distance, secondary = (0.0 if u == v else math.inf), 0.0
                if min(u, v) >= 0 and u != v:
                    distance, secondary = between(up, down, u, v, cells)
                distance += sources.distance[i] + targets.distance[j]
                secondary += sources.secondary[i] + targets.secondary[j]
                if distance < math.inf and is_better(distance, secondary, best, best_secondary, cells.ties):
                    best, best_secondary, leaving, arriving = distance, secondary, i, j
        if not is_known:
            best, best_secondary, leaving, arriving = math.nan, math.nan, UNKNOWN, UNKNOWN
        out.sums[0, pair], out.sums[1, pair] = best / unit, best_secondary / unit
        out.seeds[0, pair], out.seeds[1, pair] = leaving, arriving
