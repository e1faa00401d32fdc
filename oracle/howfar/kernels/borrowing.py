"""Arrays whose references are not counted.

Each time that a tuple of arrays is passed on, numba counts every array in it up and down, atomically. Where a
loop lies between, it fails to cancel the two, and they can cost more than the work.
"""

from __future__ import annotations

from typing import Any, Protocol, TypeVar

from numba import types
from numba.extending import intrinsic

Value = TypeVar("Value")


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for place, member in enumerate(kind):
            bare = _without_owner(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, bare, place)
    return value


def _borrowed(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _without_owner(context, builder, value, arguments[0])

    return value(value), emit


class _Borrow(Protocol):
    def __call__(self, value: Value) -> Value: ...


borrowed: _Borrow = intrinsic(_borrowed)
"""An array, or a tuple of them. Only for what outlives the result: a kernel's argument, or inside a loop what
was made before it. Never return one."""
