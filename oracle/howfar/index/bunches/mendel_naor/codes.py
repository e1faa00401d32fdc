"""The column "trees": a code for each tree that holds the vertex, up to its home tree.

    code   a label for each bit of a rank, the highest bit first; then the leaf's rank, as uint32

The highest bit in which two ranks differ names a boundary that lies between the two leaves. Under that bit,
each leaf stores the widest gap between itself and the boundary. The wider of the two is the label of their
lowest common ancestor. So a lookup is O(1) and a code has O(log n) bytes, however deep the tree is.

A label is one byte: a position in the common array "estimates", which ascends from 0 to inf.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from howfar.index.bunches.mendel_naor.trees import Tree
from howfar.index.strategy import HEADS, OFFSETS, Answer, Strategy
from howfar.kernels.jit import inlined
from howfar.kernels.memory import address_of, highest_bit, load_f64, load_u8, load_u32, prefetch_bytes
from howfar.records.column import Column, Packed, prefetch_offset, record_at
from howfar.records.view import View
from howfar_model.errors import InvalidInputError

TREES, ESTIMATES = "trees", "estimates"
_RANK = 4
_MOST_LABELS = 256


def code_size(leaves: int) -> int:
    return (leaves - 1).bit_length() + _RANK


def encode(trees: Sequence[Tree]) -> tuple[Packed, NDArray[np.float64]]:
    """The records of all vertices, and the estimates that their labels stand for."""
    estimates = np.unique(np.concatenate([[0, math.inf], *(np.unique(tree.gaps) for tree in trees)]))
    if len(estimates) > _MOST_LABELS:
        raise InvalidInputError(
            f"the distances take {len(estimates) - 2} different powers of 8, and the coarse oracle holds "
            f"{_MOST_LABELS - 2}. Narrow the range of the weights, or use --method thorup-zwick."
        )
    offsets = np.zeros(len(trees[0].leaves) + 1, np.int64)
    for tree in trees:
        offsets[tree.leaves + 1] += code_size(len(tree.leaves))
    np.cumsum(offsets, out=offsets)
    data, ends = np.empty(offsets[-1], np.uint8), offsets[:-1].copy()
    for tree in trees:
        codes = _codes(np.searchsorted(estimates, tree.gaps).astype(np.uint8))
        starts = ends[tree.leaves]
        for place, byte in enumerate(codes):
            data[starts + place] = byte
        ends[tree.leaves] += len(codes)
    return Packed(offsets, data), estimates


def _codes(gaps: NDArray[np.uint8]) -> list[NDArray[np.uint8]]:
    """Each byte of a code, for all leaves."""
    leaves = len(gaps)
    bits = code_size(leaves) - _RANK
    gaps = np.pad(gaps, (0, 2**bits + 1 - leaves))
    codes = []
    for bit in reversed(range(bits)):
        # By [block, half, leaf]. The boundary of a block is the first leaf of its second half.
        before, after = gaps[:-1].reshape(-1, 2, 2**bit), gaps[1:].reshape(-1, 2, 2**bit)
        widest = np.zeros_like(before)
        widest[:, 0, ::-1] = np.maximum.accumulate(after[:, 0, ::-1], axis=1)
        widest[:, 1, 1:] = np.maximum.accumulate(before[:, 1, 1:], axis=1)
        codes.append(widest.ravel()[:leaves])
    return [*codes, *np.arange(leaves, dtype="<u4").view(np.uint8).reshape(-1, _RANK).T]


class Codes(NamedTuple):
    column: Column
    estimates: int


def bind_codes(view: View) -> Codes:
    return Codes(view.column(TREES), address_of(view.common(ESTIMATES)))


@inlined
def ancestor_label(codes: Codes, u: int, v: int) -> int:
    """In the home tree of whichever vertex left first: its code ends the shorter record."""
    first, second = record_at(codes.column, u), record_at(codes.column, v)
    rank = min(first.size, second.size) - _RANK
    bit = highest_bit(load_u32(first.address + rank) ^ load_u32(second.address + rank))
    return max(load_u8(first.address + rank - 1 - bit), load_u8(second.address + rank - 1 - bit))


@inlined
def estimate_of(codes: Codes, label: int) -> float:
    return load_f64(codes.estimates + 8 * label)


@inlined
def coarse(codes: Codes, u: int, v: int) -> Answer:
    return Answer(estimate_of(codes, ancestor_label(codes, u, v)), 0, 0)


@inlined
def prefetch_codes(codes: Codes, u: int, v: int, stage: int) -> None:
    if stage == OFFSETS:
        prefetch_offset(codes.column, u)
        prefetch_offset(codes.column, v)
    elif stage == HEADS:
        first, second = record_at(codes.column, u), record_at(codes.column, v)
        end = min(first.size, second.size)
        start = max(end - _RANK - 31, 0)
        prefetch_bytes(first.address + start, end - start)
        prefetch_bytes(second.address + start, end - start)


COARSE = Strategy(columns=(TREES,), bind=bind_codes, answer=coarse, prefetch=prefetch_codes)
