"""Sets of 256 bits, which a kernel holds in one vector register."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, NewType

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from howfar.kernels.memory import I64, LINE

WORDS = 4
BITS = 64 * WORDS

Bitset = NewType("Bitset", object)
Bitsets = Annotated[NDArray[np.int64], 2]
"""A set in each row, of WORDS words."""

_VECTOR = ir.VectorType(I64, WORDS)


class _BitsetType(types.Type):  # type: ignore[misc]
    pass


register_model(_BitsetType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_BITSET = _BitsetType("bitset")


def new_bitsets(count: int) -> Bitsets:
    """Empty ones, none of which straddles two cache lines."""
    words = np.zeros(WORDS * count + LINE // 8, np.int64)
    start = -words.ctypes.data % LINE // 8
    return words[start : start + WORDS * count].reshape(count, WORDS)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _load(_: Any, sets: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _BITSET(sets, types.int64), emit


def _store(_: Any, sets: Any, row: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)

    return types.void(sets, types.int64, _BITSET), emit


def _any(_: Any, bits: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(BITS)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], whole), whole(0))

    return types.boolean(_BITSET), emit


def _count(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _context, builder, _signature, words: builder.ctpop(words[0])


def _operation(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def operate(_: Any, one: Any, other: Any) -> Any:
        return _BITSET(_BITSET, _BITSET), lambda _context, builder, _signature, sets: combine(builder, *sets)

    return intrinsic(operate)


bits_at: Callable[[Bitsets, int], Bitset] = intrinsic(_load)
put_bits: Callable[[Bitsets, int, Bitset], None] = intrinsic(_store)
count_ones: Callable[[int], int] = intrinsic(_count)
"""Of one word."""
any_bit: Callable[[Bitset], bool] = intrinsic(_any)
either: Callable[[Bitset, Bitset], Bitset] = _operation(lambda builder, a, b: builder.or_(a, b))
both: Callable[[Bitset, Bitset], Bitset] = _operation(lambda builder, a, b: builder.and_(a, b))
without: Callable[[Bitset, Bitset], Bitset] = _operation(
    lambda builder, a, b: builder.and_(a, builder.not_(b))
)
