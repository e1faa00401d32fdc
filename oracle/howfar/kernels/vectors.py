"""The vector code of the query kernels, in portable LLVM IR: LLVM fits it to the CPU at hand."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from howfar.kernels.memory import F64, I8, I16, I32, I64, emit_call, emit_load

WINDOW = 16
"""Keys compared at once."""
ROW_BYTES = 32
"""Bytes of a row read at once."""
ROUNDING = 1e-9
"""The relative error that a sum of float weights may carry."""

_KEYS = ir.VectorType(I32, WINDOW)


def splat(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, I32(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(I32, lanes)(None))


def _as_bits(builder: Any, lanes: Any) -> Any:
    return builder.zext(builder.bitcast(lanes, ir.IntType(WINDOW)), I64)


def _lanes_at_least(_: Any, window: Any, key: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sought = splat(builder, builder.trunc(arguments[1], I32), WINDOW)
        return _as_bits(builder, builder.icmp_signed(">=", emit_load(builder, arguments[0], _KEYS), sought))

    return types.int64(types.int64, types.int64), emit


def _lanes_shared(_: Any, window: Any, other: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        keys = emit_load(builder, arguments[0], _KEYS)
        others = (emit_load(builder, builder.add(arguments[1], I64(4 * i)), I32) for i in range(WINDOW))
        # A lane is shared when the least of its differences is zero. This keeps the work in vector
        # registers, where one comparison a key would queue up behind the mask unit.
        differences = [builder.xor(keys, splat(builder, key, WINDOW)) for key in others]
        least = reduce(lambda a, b: emit_call(builder, f"llvm.umin.v{WINDOW}i32", _KEYS, a, b), differences)
        return _as_bits(builder, builder.icmp_unsigned("==", least, _KEYS(None)))

    return types.int64(types.int64, types.int64), emit


lanes_at_least: Callable[[int, int], int] = intrinsic(_lanes_at_least)
"""A bit for each key of the window at this address that is no less than the given key."""
lanes_shared: Callable[[int, int], int] = intrinsic(_lanes_shared)
"""A bit for each key of the first window that is in the second too."""


class _Lanes:
    """Arithmetic on a vector of stored distances. All ones, or inf, stands for "no distance"."""

    def __init__(self, builder: Any, cell: Any) -> None:
        self.builder, self.floats = builder, cell == F64
        self.width = 8 if self.floats else cell.width // 8
        self.count = ROW_BYTES // self.width
        self.type = ir.VectorType(cell, self.count)
        self.absent = self.type([float("inf") if self.floats else -1] * self.count)
        self._suffix = f"v{self.count}{cell.intrinsic_name}"

    def _call(self, name: str, *vectors: Any) -> Any:
        return emit_call(self.builder, f"llvm.{name}.{self._suffix}", self.type, *vectors)

    def least(self, a: Any, b: Any) -> Any:
        if self.floats:
            return self.builder.select(self.builder.fcmp_ordered("<", b, a), b, a)
        return self._call("umin", a, b)

    def most(self, a: Any, b: Any) -> Any:
        if self.floats:
            return self.builder.select(self.builder.fcmp_ordered(">", b, a), b, a)
        return self._call("umax", a, b)

    def sum_and_gap(self, a: Any, b: Any) -> tuple[Any, Any]:
        builder = self.builder
        if not self.floats:
            return self._call("uadd.sat", a, b), builder.sub(self.most(a, b), self.least(a, b))
        total = builder.fadd(a, b)
        margin = builder.fmul(total, self.type([ROUNDING] * self.count))
        return total, builder.fsub(self._call("fabs", builder.fsub(a, b)), margin)

    def reduced(self, extreme: str, vector: Any) -> Any:
        builder = self.builder
        name = f"llvm.vector.reduce.{'f' if self.floats else 'u'}{extreme}.{self._suffix}"
        value = emit_call(builder, name, self.type.element, vector)
        if self.floats:
            return value
        is_absent = builder.icmp_unsigned("==", value, self.type.element(-1))
        return builder.select(is_absent, F64(float("inf")), builder.sitofp(builder.zext(value, I64), F64))


def _row_scanner(cell: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first_row, second_row, cells = arguments
        lanes = _Lanes(builder, cell)

        def at(offset: Any) -> tuple[Any, Any]:
            a, b = (
                emit_load(builder, builder.add(row, offset), lanes.type) for row in (first_row, second_row)
            )
            return lanes.sum_and_gap(a, b)

        # The last vector ends where the row does, so that no line past it is touched. It overlaps the one
        # before, which changes no extreme, or starts ahead of a short row, and those lanes are masked.
        last = builder.sub(builder.mul(cells, I64(lanes.width)), I64(ROW_BYTES))
        total, gap = at(last)
        from_end = ir.VectorType(I32, lanes.count)(list(range(lanes.count, 0, -1)))
        inside = builder.icmp_unsigned("<=", from_end, splat(builder, builder.trunc(cells, I32), lanes.count))
        least = cgutils.alloca_once_value(builder, builder.select(inside, total, lanes.absent))
        most = cgutils.alloca_once_value(builder, builder.select(inside, gap, lanes.type(None)))
        with cgutils.for_range_slice(builder, I64(0), last, I64(ROW_BYTES)) as (offset, _):
            total, gap = at(offset)
            builder.store(lanes.least(builder.load(least), total), least)
            builder.store(lanes.most(builder.load(most), gap), most)
        extremes = [lanes.reduced("min", builder.load(least)), lanes.reduced("max", builder.load(most))]
        return context.make_tuple(builder, signature.return_type, extremes)

    def scan(_: Any, first_row: Any, second_row: Any, cells: Any) -> Any:
        return types.UniTuple(types.float64, 2)(types.int64, types.int64, types.int64), emit

    return intrinsic(scan)


RowScanner = Callable[[int, int, int], tuple[float, float]]
"""Of two rows and their length: the least a + b, and the greatest |a - b| less the rounding margin."""
scan_u8: RowScanner = _row_scanner(I8)
scan_u16: RowScanner = _row_scanner(I16)
scan_u32: RowScanner = _row_scanner(I32)
scan_f64: RowScanner = _row_scanner(F64)


def _lanes_among(_: Any, window: Any, bits: Any) -> Any:
    window_type = ir.VectorType(I32, WINDOW)

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def every(value: int) -> Any:
            return window_type([value] * WINDOW)

        keys, bits = emit_load(builder, arguments[0], window_type), arguments[1]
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
