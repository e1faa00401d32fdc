"""A plain pair on full labels, with as few branches as can be: a miss costs as much as the scan."""

from __future__ import annotations

from typing import NamedTuple

from howfar.index.separators.layout import LABELS
from howfar.index.separators.pairs import both_labels
from howfar.index.separators.tree import Tree, prefetch_place, shared_ancestors
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.cache_lines import Line, first_cells, least_cell, lesser, load_line, plus
from howfar.kernels.jit import inlined
from howfar.kernels.memory import LINE, prefetch_to_l2
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.view import View

_AT_ONCE = 4 * LINE
"""Bytes. Most pairs need fewer, and take their last line again."""


class _Labels(NamedTuple):
    tree: Tree
    sources: Column
    targets: Column
    width: int


def _bind(view: View) -> _Labels:
    up, down = both_labels(view)
    return _Labels(up.tree, up.column, down.column, up.cells.width)


@inlined
def _sums(source: int, target: int, offset: int, width: int) -> Line:
    return plus(load_line(source + offset), load_line(target + offset), width)


@inlined
def _least_sum(source: int, target: int, cells: int, width: int) -> float:
    last = max(width * cells - 1, 0) & -LINE
    least = first_cells(_sums(source, target, last, width), cells - last // width, width)
    for start in range(0, max(last, 1), _AT_ONCE):
        for step in range(_AT_ONCE // LINE):
            offset = start + step * LINE
            line = _sums(source, target, min(offset, last), width)
            least = lesser(least, first_cells(line, last - offset, width), width)
    return least_cell(least, width)


@inlined
def _answer(labels: _Labels, u: int, v: int) -> Answer:
    source, target = record_at(labels.sources, u).address, record_at(labels.targets, v).address
    shared = shared_ancestors(labels.tree, u, v)
    if labels.width == 4:  # compiled apart, which takes the width out of the loop
        return Answer(_least_sum(source, target, shared, 4), 0, 0)
    return Answer(_least_sum(source, target, shared, 8), 0, 0)


@inlined
def _prefetch(labels: _Labels, u: int, v: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(labels.sources, u)
        prefetch_offset(labels.targets, v)
        prefetch_place(labels.tree, u)
        prefetch_place(labels.tree, v)
    elif stage == HEADS:
        source, target = record_at(labels.sources, u).address, record_at(labels.targets, v).address
        last = max(labels.width * shared_ancestors(labels.tree, u, v) - 1, 0)
        for start in range(0, last + 1, _AT_ONCE):
            for step in range(_AT_ONCE // LINE):
                offset = start + step * LINE
                prefetch_to_l2(source + min(offset, last))
                prefetch_to_l2(target + min(offset, last))


FULL_TIGHTEST = Strategy(columns=(LABELS,), bind=_bind, answer=_answer, prefetch=_prefetch)
