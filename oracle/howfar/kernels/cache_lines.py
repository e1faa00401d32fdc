"""A cache line of stored distances as one value, which stays in the vector registers.

The last argument of an operation is the width of a cell: 4 for uint32, whose sums saturate, or 8 for float64.
All ones, or inf, stands for "no distance".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NewType

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from howfar.kernels.memory import F64, I32, I64, LINE, _emit_pointer, emit_load
from howfar.kernels.vectors import _Lanes, splat

Line = NewType("Line", object)
_BITS = ir.VectorType(I32, LINE // 4)


class _LineType(types.Type):  # type: ignore[misc]
    pass


register_model(_LineType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))
_LINE, _INT, _FLOAT = _LineType("Line"), types.int64, types.float64


class _LineLanes(_Lanes):
    def __init__(self, builder: Any, cell: Any) -> None:
        super().__init__(builder, cell)
        self.count = LINE // self.width
        self.type = ir.VectorType(cell, self.count)
        self.absent = self.type([float("inf") if self.floats else -1] * self.count)
        self._suffix = f"v{self.count}{cell.intrinsic_name}"

    def every(self, cell: Any) -> Any:
        return splat(self.builder, cell, self.count)

    def holds(self, comparison: str, a: Any, b: Any) -> Any:
        return (self.builder.fcmp_ordered if self.floats else self.builder.icmp_unsigned)(comparison, a, b)


def _for_both_widths(operate: Callable[..., Any]) -> Any:
    """`operate(lanes, *arguments)` is emitted twice, behind a branch that a constant width removes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *operands, width = arguments
        result = cgutils.alloca_once(builder, kind := context.get_value_type(signature.return_type))
        with builder.if_else(builder.icmp_signed("==", width, I64(4))) as branches:
            for branch, cell in zip(branches, (I32, F64), strict=True):
                with branch:
                    lanes = _LineLanes(builder, cell)
                    typed = (builder.bitcast(x, lanes.type) if x.type == _BITS else x for x in operands)
                    builder.store(builder.bitcast(operate(lanes, *typed), kind), result)
        return builder.load(result)

    return emit


def _load_line(_: Any, address: Any) -> Any:
    return _LINE(_INT), lambda _context, builder, _signature, given: emit_load(builder, given[0], _BITS)


def _store_line(_: Any, address: Any, line: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _emit_pointer(builder, arguments[0], _BITS), align=1)

    return types.void(_INT, _LINE), emit


def _absent_line(_: Any, width: Any) -> Any:
    return _LINE(_INT), _for_both_widths(lambda lanes: lanes.absent)


def _repeated(_: Any, address: Any, width: Any) -> Any:
    def operate(lanes: _LineLanes, address: Any) -> Any:
        return lanes.every(emit_load(lanes.builder, address, lanes.type.element))

    return _LINE(_INT, _INT), _for_both_widths(operate)


def _plus(_: Any, a: Any, b: Any, width: Any) -> Any:
    return _LINE(_LINE, _LINE, _INT), _for_both_widths(lambda lanes, a, b: lanes.sum_and_gap(a, b)[0])


def _lesser(_: Any, a: Any, b: Any, width: Any) -> Any:
    return _LINE(_LINE, _LINE, _INT), _for_both_widths(_LineLanes.least)


def _greater(_: Any, a: Any, b: Any, width: Any) -> Any:
    def operate(lanes: _LineLanes, a: Any, b: Any) -> Any:
        return lanes.builder.select(lanes.holds("==", b, lanes.absent), a, lanes.most(a, b))

    return _LINE(_LINE, _LINE, _INT), _for_both_widths(operate)


def _first_cells(_: Any, line: Any, count: Any, width: Any) -> Any:
    def operate(lanes: _LineLanes, line: Any, count: Any) -> Any:
        builder, lane = lanes.builder, ir.VectorType(I32, lanes.count)(list(range(lanes.count)))
        inside = builder.icmp_signed("<", lane, lanes.every(builder.trunc(count, I32)))
        return builder.select(inside, line, lanes.absent)

    return _LINE(_LINE, _INT, _INT), _for_both_widths(operate)


def _where_tied(_: Any, line: Any, distances: Any, least: Any, tie: Any, width: Any) -> Any:
    def operate(lanes: _LineLanes, line: Any, distances: Any, least: Any, tie: Any) -> Any:
        limit = lanes.builder.fmul(least, lanes.every(tie)) if lanes.floats else least
        return lanes.builder.select(lanes.holds("<=", distances, limit), line, lanes.absent)

    return _LINE(_LINE, _LINE, _LINE, _FLOAT, _INT), _for_both_widths(operate)


def _line_of(_: Any, value: Any, width: Any) -> Any:
    def operate(lanes: _LineLanes, value: Any) -> Any:
        return lanes.every(value if lanes.floats else lanes.builder.fptoui(value, I32))

    return _LINE(_FLOAT, _INT), _for_both_widths(operate)


def _reducer(extreme: str) -> Any:
    def reduced(_: Any, line: Any, width: Any) -> Any:
        return _FLOAT(_LINE, _INT), _for_both_widths(lambda lanes, line: lanes.reduced(extreme, line))

    return intrinsic(reduced)


load_line: Callable[[int], Line] = intrinsic(_load_line)
store_line: Callable[[int, Line], None] = intrinsic(_store_line)
absent_line: Callable[[int], Line] = intrinsic(_absent_line)
repeated: Callable[[int, int], Line] = intrinsic(_repeated)
"""The cell at this address, in every lane."""
line_of: Callable[[float, int], Line] = intrinsic(_line_of)
"""A number that fits a cell, in every lane."""
plus: Callable[[Line, Line, int], Line] = intrinsic(_plus)
lesser: Callable[[Line, Line, int], Line] = intrinsic(_lesser)
greater: Callable[[Line, Line, int], Line] = intrinsic(_greater)
"""The absent cells of the second line do not count."""
first_cells: Callable[[Line, int, int], Line] = intrinsic(_first_cells)
"""So many, and the others absent."""
where_tied: Callable[[Line, Line, Line, float, int], Line] = intrinsic(_where_tied)
"""The first line where the second is within `tie` times the third, and absent elsewhere."""
least_cell: Callable[[Line, int], float] = _reducer("min")
greatest_cell: Callable[[Line, int], float] = _reducer("max")
