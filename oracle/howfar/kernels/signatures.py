"""Each kernel has one signature, which its annotations give."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def parameter_types(kernel: Any) -> list[Any]:
    hints = get_type_hints(kernel.py_func, include_extras=True)
    return [hint for name, hint in hints.items() if name != "return"]


def compile_for(kernel: Any, hints: list[Any]) -> Any:
    """Load or compile it, and return its entry point, which takes the types of its arguments on trust."""
    return kernel.compile(tuple(numba.typeof(_example(hint)) for hint in hints))


def unchecked(kernel: Function) -> Function:
    """For small calls: numba takes longer to work out the types of named tuples than the kernel takes to run.

    Every array that it is given must be contiguous.
    """
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compile_for(kernel, parameter_types(kernel))
        return entry(*arguments)

    return cast(Function, call)


def _example(hint: Any, dimensions: int = 1) -> Any:
    """A value of an annotated type: a number, an array, or a named tuple of those."""
    if get_origin(hint) is Annotated:
        inner, detail = get_args(hint)
        return np.empty(0, detail) if isinstance(detail, np.dtype) else _example(inner, detail)
    if get_origin(hint) is np.ndarray:
        return np.empty((0,) * dimensions, get_args(get_args(hint)[1])[0])
    if get_origin(hint) is NDArray:  # from numpy 2.5, an alias that is no longer expanded
        return np.empty((0,) * dimensions, get_args(hint)[0])
    if issubclass(hint, tuple):
        return hint(*map(_example, get_type_hints(hint, include_extras=True).values()))
    return hint()
