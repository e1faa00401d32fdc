"""`tightest` from the heads of two records. For most pairs that lie far apart, the tables do not matter."""

from __future__ import annotations

import math

from howfar.index.bunches.layout import ABSENT, bunch_of, bunches_of, radius, regions
from howfar.index.bunches.tightest import Labels, bind_labels, prefetch_labels, tables_matter
from howfar.index.strategy import PROBES, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.records.distances import scan_rows
from howfar.records.view import BUNCHES, View


def head_bytes(view: View) -> int:
    """All that `BY_HEADS` reads of a record."""
    shape = bunches_of(view).shape
    return shape.row + shape.width * shape.cells


def heads_settle_most(view: View) -> bool:
    """The rows prove nothing on a directed graph, and too seldom in a small world. Long heads save little."""
    is_short = 2 * head_bytes(view) * view.vertices < view.sizes[BUNCHES]
    return is_short and not view.directed and bunches_of(view).shape.width > 1


@inlined
def by_heads(labels: Labels, u: int, v: int) -> Answer:
    source, target = bunch_of(labels.sources, u), bunch_of(labels.targets, v)
    if source.component != target.component:
        return Answer(ABSENT, 0, 0)
    distance, gap = scan_rows(source.row, target.row, source.cells, source.shape.width)
    radii = radius(source) + radius(target)
    if regions(source) & regions(target) and tables_matter(radii, distance, gap, labels.directed):
        return Answer(math.nan, 0, 0)
    return Answer(distance, 0, 0)


@inlined
def _prefetch_heads(labels: Labels, u: int, v: int, stage: int) -> None:
    if stage != PROBES:
        prefetch_labels(labels, u, v, stage)


BY_HEADS = Strategy(columns=(BUNCHES,), bind=bind_labels, answer=by_heads, prefetch=_prefetch_heads)
"""The very answer of `tightest`, or NaN for a pair that needs its whole records."""
