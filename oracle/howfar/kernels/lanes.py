"""Many searches as one. A vertex has a *row* with its distance in each, and an arc relaxes the whole row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from howfar.kernels.memory import F64, I64, emit_load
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


def _relax_row(_: Any, tail: Any, head: Any, weight: Any, limit: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        offered = builder.fadd(emit_load(builder, arguments[0], _ROW), splat(builder, arguments[2], LANES))
        before = emit_load(builder, arguments[1], _ROW)
        is_within = builder.fcmp_ordered("<=", offered, splat(builder, arguments[3], LANES))
        is_better = builder.and_(builder.fcmp_ordered("<", offered, before), is_within)
        _store(builder, arguments[1], builder.select(is_better, offered, before))
        return builder.zext(builder.bitcast(is_better, ir.IntType(LANES)), I64)

    return types.int64(types.int64, types.int64, types.float64, types.float64), emit


def _add_row(_: Any, total: Any, row: Any, factor: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        scaled = builder.fmul(emit_load(builder, arguments[1], _ROW), splat(builder, arguments[2], LANES))
        _store(builder, arguments[0], builder.fadd(emit_load(builder, arguments[0], _ROW), scaled))

    return types.void(types.int64, types.int64, types.float64), emit


add_row: Callable[[int, int, float], None] = intrinsic(_add_row)
"""To the row at the first address, add that at the second, times a factor."""
clear_row: Callable[[int], None] = intrinsic(_clear_row)
"""Make every distance of the row at this address infinite."""
relax_row: Callable[[int, int, float, float], int] = intrinsic(_relax_row)
"""Of the addresses of an arc's two rows, its weight and a limit: a bit for each lane that it improved."""
