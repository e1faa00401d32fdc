"""Relaxing an arc for 16 searches at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from howfar.kernels.memory import F64, I16, emit_load
from howfar.kernels.vectors import splat

_ROW = ir.VectorType(F64, I16.width)


def _lower_by_sum(_: Any, target: Any, source: Any, addend: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        old, offered = (emit_load(builder, address, _ROW) for address in arguments[:2])
        offered = builder.fadd(offered, splat(builder, arguments[2], _ROW.count))
        is_lower = builder.fcmp_ordered("<", offered, old)
        lowered = builder.select(is_lower, offered, old)
        builder.store(lowered, builder.inttoptr(arguments[0], _ROW.as_pointer()), align=8)
        return builder.icmp_unsigned("!=", builder.bitcast(is_lower, I16), I16(0))

    return types.boolean(types.int64, types.int64, types.float64), emit


lower_by_sum: Callable[[int, int, float], bool] = intrinsic(_lower_by_sum)
"""target = minimum(target, source + addend), for the 16 floats at each address. Returns whether any fell."""
