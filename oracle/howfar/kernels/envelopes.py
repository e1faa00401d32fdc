"""The lower envelope of several rows of stored distances: each cell's least, each row with its own offset.

It is named by the address where it ends, and takes whole vectors from there back. So does the reading of a
row, which thus touches no cache line after its last.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from howfar.kernels.jit import inlined
from howfar.kernels.memory import F64, I8, I16, I32, I64, emit_load
from howfar.kernels.vectors import ROW_BYTES, _Lanes, splat

ENVELOPE_BYTES = 16 * ROW_BYTES


def _new_envelope(_: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(I8, ENVELOPE_BYTES))
            room.align = ROW_BYTES
        return builder.add(builder.ptrtoint(room, I64), I64(ENVELOPE_BYTES))

    return types.int64(), emit


new_envelope: Callable[[], int] = intrinsic(_new_envelope)
"""On the stack, so it lasts only until the function that asks for it returns."""


def _lowerer(cell: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        envelope, row_end, size, offset, is_first = arguments
        lanes = _Lanes(builder, cell)
        shift = splat(builder, offset if lanes.floats else builder.fptoui(offset, cell), lanes.count)
        step = I64(ROW_BYTES)
        with cgutils.for_range_slice(builder, step, builder.add(size, step), step) as (back, _):
            shifted, _ = lanes.sum_and_gap(emit_load(builder, builder.sub(row_end, back), lanes.type), shift)
            place = builder.inttoptr(builder.sub(envelope, back), lanes.type.as_pointer())
            so_far = builder.select(is_first, lanes.absent, builder.load(place, align=1))
            builder.store(lanes.least(so_far, shifted), place, align=1)

    def lower(_: Any, envelope: Any, row_end: Any, size: Any, offset: Any, is_first: Any) -> Any:
        return types.void(types.int64, types.int64, types.int64, types.float64, types.boolean), emit

    return intrinsic(lower)


_lower_u8, _lower_u16, _lower_u32, _lower_f64 = map(_lowerer, (I8, I16, I32, F64))


@inlined
def lower_envelope(envelope: int, row: int, size: int, width: int, offset: float, is_first: bool) -> None:
    """Take in a row of `size` bytes. The offset must fit the width, and a hole stays a hole."""
    if width == 4:
        _lower_u32(envelope, row + size, size, offset, is_first)
    elif width == 2:
        _lower_u16(envelope, row + size, size, offset, is_first)
    elif width == 1:
        _lower_u8(envelope, row + size, size, offset, is_first)
    else:
        _lower_f64(envelope, row + size, size, offset, is_first)
