"""Many searches as one. A vertex has a *row* with its distance in each, and an arc relaxes the whole row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from howfar.kernels.memory import F64, emit_call, emit_load
from howfar.kernels.vectors import splat

LANES = 32
ROW_BYTES = 8 * LANES

_ROW = ir.VectorType(F64, LANES)
_UNREACHED = _ROW([float("inf")] * LANES)


def _store(builder: Any, address: Any, row: Any) -> None:
    builder.store(row, builder.inttoptr(address, _ROW.as_pointer()), align=8)


def _clear_row(_: Any, row: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        _store(builder, arguments[0], _UNREACHED)

    return types.void(types.int64), emit


def _relax_row(_: Any, tail: Any, head: Any, weight: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        offered = builder.fadd(emit_load(builder, arguments[0], _ROW), splat(builder, arguments[2], LANES))
        before = emit_load(builder, arguments[1], _ROW)
        is_better = builder.fcmp_ordered("<", offered, before)
        least = cgutils.alloca_once_value(builder, F64(float("inf")))
        bits = builder.bitcast(is_better, ir.IntType(LANES))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0))):
            _store(builder, arguments[1], builder.select(is_better, offered, before))
            improved = builder.select(is_better, offered, _UNREACHED)
            reduced = emit_call(builder, f"llvm.vector.reduce.fmin.v{LANES}f64", F64, improved)
            reduced.fastmath.add("nnan")
            builder.store(reduced, least)
        return builder.load(least)

    return types.float64(types.int64, types.int64, types.float64), emit


clear_row: Callable[[int], None] = intrinsic(_clear_row)
"""Make every distance of the row at this address infinite."""
relax_row: Callable[[int, int, float], float] = intrinsic(_relax_row)
"""Of the addresses of an arc's two rows, and its weight: the least distance that it improved, or inf."""
