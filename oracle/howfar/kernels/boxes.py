"""The distances from a point in space to a group of boxes, all at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from howfar.kernels.memory import F32, F64, I64, emit_load
from howfar.kernels.vectors import splat

GROUP = 8
_BOUNDS, _REALS = ir.VectorType(F32, GROUP), ir.VectorType(F64, GROUP)


def _boxes_within(_: Any, group: Any, x: Any, y: Any, z: Any, limit: Any, out: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def bounds(row: int) -> Any:
            return builder.fpext(
                emit_load(builder, builder.add(arguments[0], I64(4 * GROUP * row)), _BOUNDS), _REALS
            )

        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        squares = _REALS(None)
        for axis in range(3):
            value = splat(builder, arguments[1 + axis], GROUP)
            gap = larger(
                larger(builder.fsub(bounds(axis), value), builder.fsub(value, bounds(3 + axis))), _REALS(None)
            )
            squares = builder.fadd(squares, builder.fmul(gap, gap))
        builder.store(squares, builder.inttoptr(arguments[5], _REALS.as_pointer()), align=8)
        within = builder.fcmp_ordered("<=", squares, splat(builder, arguments[4], GROUP))
        return builder.zext(builder.bitcast(within, ir.IntType(GROUP)), I64)

    return types.int64(types.int64, *[types.float64] * 4, types.int64), emit


boxes_within: Callable[[int, float, float, float, float, int], int] = intrinsic(_boxes_within)
"""boxes_within(group, x, y, z, limit, out) writes the squares of the distances, and gives a bit for each that
is within the limit. A group is six rows of float32: the three lows, and then the three highs."""
