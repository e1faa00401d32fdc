"""Plain pairs on full labels, with few branches: one that is mispredicted costs as much as a scan."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from howfar.graph.graph import Vertices
from howfar.graph.searches import as_int
from howfar.index.protocol import Distances
from howfar.index.separators.layout import LABELS
from howfar.index.separators.pairs import both_labels
from howfar.index.separators.tree import Tree, prefetch_place, shared_ancestors
from howfar.index.strategy import OFFSETS, Answer, Strategy
from howfar.kernels.cache_lines import Line, first_cells, least_cell, lesser, load_line, plus
from howfar.kernels.jit import inlined, kernel
from howfar.kernels.memory import LINE, prefetch_to_l2
from howfar.records.column import Column, prefetch_offset, record_at
from howfar.records.view import View

_AHEAD = 16
"""Pairs between two stages. It is a power of two."""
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
def _rows(labels: _Labels, u: int, v: int) -> tuple[int, int, int]:
    """Their addresses, and how many cells they share."""
    source, target = record_at(labels.sources, u).address, record_at(labels.targets, v).address
    return source, target, shared_ancestors(labels.tree, u, v)


@inlined
def _scan(source: int, target: int, cells: int, width: int) -> float:
    if width == 4:  # compiled apart, which takes the width out of the loop
        return _least_sum(source, target, cells, 4)
    return _least_sum(source, target, cells, 8)


@inlined
def _answer(labels: _Labels, u: int, v: int) -> Answer:
    source, target, cells = _rows(labels, u, v)
    return Answer(_scan(source, target, cells, labels.width), 0, 0)


@inlined
def _prefetch(labels: _Labels, u: int, v: int, _stage: int) -> None:
    prefetch_offset(labels.sources, u)
    prefetch_offset(labels.targets, v)
    prefetch_place(labels.tree, u)
    prefetch_place(labels.tree, v)


@kernel
def _answer_pairs(labels: _Labels, _directed: bool, us: Vertices, vs: Vertices, out: Distances) -> None:
    """A pair's rows wait in `found` while they are prefetched. It has -1 cells if an end is unknown."""
    found, width, count = np.empty((_AHEAD, 4), np.int64), labels.width, len(out)
    for i in range(count + _AHEAD):
        slot = np.uint64(i & _AHEAD - 1)
        if i >= _AHEAD:
            source, target, cells = found[slot, 0], found[slot, 1], found[slot, 2]
            out[np.uint64(i - _AHEAD)] = _scan(source, target, cells, width) if cells >= 0 else math.nan
        found[slot, 2] = -1
        if i < count:
            coming = np.uint64(min(i + _AHEAD, count - 1))
            _prefetch(labels, max(as_int(us[coming]), 0), max(as_int(vs[coming]), 0), OFFSETS)
            u, v = as_int(us[np.uint64(i)]), as_int(vs[np.uint64(i)])
            if u | v >= 0:
                found[slot, 0], found[slot, 1], found[slot, 2] = source, target, cells = _rows(labels, u, v)
                last = max(width * cells - 1, 0)
                for start in range(0, last + 1, _AT_ONCE):
                    for step in range(_AT_ONCE // LINE):
                        prefetch_to_l2(source + min(start + step * LINE, last))
                        prefetch_to_l2(target + min(start + step * LINE, last))


class _FullTightest(Strategy):
    @cached_property
    def answer_pairs(self) -> Callable[[Any, bool, Vertices, Vertices, Distances], None]:
        """The common loop would find each pair's rows twice, to prefetch them and to scan them."""
        return _answer_pairs


FULL_TIGHTEST = _FullTightest(columns=(LABELS,), bind=_bind, answer=_answer, prefetch=_prefetch)
