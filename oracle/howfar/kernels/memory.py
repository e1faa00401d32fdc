"""Loads, stores and prefetches at raw addresses, which is how kernels read a mapped store in place.

Nothing here checks bounds or assumes alignment. Integers come back as int64, so that numba never mixes
signed with unsigned and falls back to floats.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from howfar.kernels.jit import inlined

LINE = 64
I8, I16, I32, I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
F32, F64 = ir.FloatType(), ir.DoubleType()


def address_of(array: NDArray[Any]) -> int:
    """Where an array's data starts. The caller keeps the array alive."""
    return int(array.ctypes.data)


def _emit_pointer(builder: Any, address: Any, stored: Any) -> Any:
    # Code generation may rewrite `base + offset` with the offset as the pointer. If that kernel is then
    # inlined into another, with an offset of 0, LLVM would see a null dereference and delete the branch.
    set.add(builder.function.attributes, "null_pointer_is_valid")  # llvmlite's own `add` lacks this name
    return builder.inttoptr(address, stored.as_pointer())


def emit_load(builder: Any, address: Any, stored: Any) -> Any:
    return builder.load(_emit_pointer(builder, address, stored), align=1)


def emit_call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _loader(stored: Any) -> Any:
    floats = stored in (F32, F64)

    def load(_: Any, address: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            value = emit_load(builder, arguments[0], stored)
            return builder.fpext(value, F64) if floats else builder.zext(value, I64)

        return (types.float64 if floats else types.int64)(types.int64), emit

    return intrinsic(load)


def _storer(stored: Any) -> Any:
    floats = stored in (F32, F64)

    def store(_: Any, address: Any, value: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
            address, value = arguments
            value = (builder.fptrunc if floats else builder.trunc)(value, stored)
            builder.store(value, _emit_pointer(builder, address, stored), align=1)

        return types.void(types.int64, types.float64 if floats else types.int64), emit

    return intrinsic(store)


load_u8: Callable[[int], int] = _loader(I8)
load_u32: Callable[[int], int] = _loader(I32)
load_i64: Callable[[int], int] = _loader(I64)
load_f32: Callable[[int], float] = _loader(F32)
load_f64: Callable[[int], float] = _loader(F64)
store_u8: Callable[[int, int], None] = _storer(I8)
store_u16: Callable[[int, int], None] = _storer(I16)
store_u32: Callable[[int, int], None] = _storer(I32)
store_i64: Callable[[int, int], None] = _storer(I64)
store_f32: Callable[[int, float], None] = _storer(F32)
store_f64: Callable[[int, float], None] = _storer(F64)


def _prefetcher(locality: int) -> Any:
    def start_loading(_: Any, address: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
            pointer = _emit_pointer(builder, arguments[0], I8)
            read, data = I32(0), I32(1)
            emit_call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, I32(locality), data)

        return types.void(types.int64), emit

    return intrinsic(start_loading)


def _trailing_zeros(_: Any, bits: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), emit


def _highest_bit(_: Any, bits: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.sub(I64(63), builder.ctlz(arguments[0], cgutils.false_bit))

    return types.int64(types.int64), emit


def _either(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        # An empty instruction hides the choice from LLVM, which would turn a test of it back into branches.
        return builder.asm(ir.FunctionType(I64, [I64]), "", "=r,0", [chosen], side_effect=False)

    return types.int64(types.boolean, types.int64, types.int64), emit


def _copy(_: Any, target: Any, source: Any, size: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target, source = (_emit_pointer(builder, address, I8) for address in arguments[:2])
        cgutils.raw_memcpy(builder, target, source, arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), emit


prefetch: Callable[[int], None] = _prefetcher(3)
"""Start loading a cache line. Any address will do: a prefetch cannot fault."""
prefetch_to_l2: Callable[[int], None] = _prefetcher(2)
"""For many lines at once: the second-level cache keeps about twice as many misses in flight."""
trailing_zeros: Callable[[int], int] = intrinsic(_trailing_zeros)
highest_bit: Callable[[int], int] = intrinsic(_highest_bit)
either: Callable[[bool, int, int], int] = intrinsic(_either)
"""either(condition, if true, if false), with no branch for the CPU to guess wrong."""
copy_bytes: Callable[[int, int, int], None] = intrinsic(_copy)
"""copy_bytes(target, source, size)"""


@inlined
def prefetch_bytes(address: int, size: int) -> None:
    """Prefetch every line that holds one of these bytes."""
    line = address & -LINE
    while line < address + size:
        prefetch_to_l2(line)
        line += LINE
