"""Picking keys out of a window by their low six bits, with no branch for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from howfar.kernels.memory import I32, I64, emit_load
from howfar.kernels.vectors import WINDOW, splat

_KEYS = ir.VectorType(I32, WINDOW)


def _lanes_among(_: Any, window: Any, bits: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def every(value: int) -> Any:
            return _KEYS([value] * WINDOW)

        keys, bits = emit_load(builder, arguments[0], _KEYS), arguments[1]
        low, high = (
            splat(builder, builder.trunc(builder.lshr(bits, I64(at)), I32), WINDOW) for at in (0, 32)
        )
        half = builder.select(builder.icmp_unsigned("==", builder.and_(keys, every(32)), every(0)), low, high)
        chosen = builder.trunc(
            builder.lshr(half, builder.and_(keys, every(31))), ir.VectorType(ir.IntType(1), WINDOW)
        )
        return builder.zext(builder.bitcast(chosen, ir.IntType(WINDOW)), I64)

    return types.int64(types.int64, types.int64), emit


lanes_among: Callable[[int, int], int] = intrinsic(_lanes_among)
"""A bit for each key of the window at this address whose bit `key % 64` is set in the given word."""
