"""Min-plus products over a strip of columns that is narrow enough to stay in the vector registers.

A *term* is an int64 offset in bytes from the start of the strip, and then what to add to the row there: a
float64 for each measure. The row of the secondary measure follows that of the first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from howfar.kernels.memory import F64, I64, emit_load
from howfar.kernels.vectors import splat

STRIP = 32
"""Columns."""
TERM = np.dtype([("offset", np.int64), ("distance", np.float64), ("secondary", np.float64)])

_ROW = ir.VectorType(F64, STRIP)
_NOTHING = _ROW([float("inf")] * STRIP)


def _emit_least(builder: Any, arguments: Any, value_of: Callable[[Callable[[int], Any]], Any]) -> None:
    """`value_of` gets a function that gives one term's sums, by measure."""
    strip, terms, count, out = arguments[:4]
    least = cgutils.alloca_once_value(builder, _NOTHING)
    with cgutils.for_range(builder, count) as loop:
        term = builder.add(terms, builder.mul(loop.index, I64(TERM.itemsize)))
        rows = builder.add(strip, emit_load(builder, term, I64))

        def sums(measure: int) -> Any:
            shift = splat(builder, emit_load(builder, builder.add(term, I64(8 + 8 * measure)), F64), STRIP)
            return builder.fadd(shift, emit_load(builder, builder.add(rows, I64(8 * STRIP * measure)), _ROW))

        value, before = value_of(sums), builder.load(least)
        builder.store(builder.select(builder.fcmp_ordered("<", before, value), before, value), least)
    builder.store(builder.load(least), builder.inttoptr(out, _ROW.as_pointer()), align=8)


def _least_distances(_: Any, strip: Any, terms: Any, count: Any, out: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        _emit_least(builder, arguments, lambda sums: sums(0))

    return types.void(*[types.int64] * 4), emit


def _least_secondaries(_: Any, strip: Any, terms: Any, count: Any, out: Any, distances: Any, tie: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        limit = builder.fmul(emit_load(builder, arguments[4], _ROW), splat(builder, arguments[5], STRIP))

        def secondary_if_tied(sums: Callable[[int], Any]) -> Any:
            return builder.select(builder.fcmp_ordered("<=", sums(0), limit), sums(1), _NOTHING)

        _emit_least(builder, arguments, secondary_if_tied)

    return types.void(*[types.int64] * 5, types.float64), emit


least_distances: Callable[[int, int, int, int], None] = intrinsic(_least_distances)
"""Of a strip, some terms and their count: write each column's least sum to the last address."""
least_secondaries: Callable[[int, int, int, int, int, float], None] = intrinsic(_least_secondaries)
"""The same for secondary sums, among the terms within `tie` times the distances at the fifth address."""
