"""The two ways in which howfar compiles a function.

Kernels are serial and release the GIL, so threads come from a pool: numba's `parallel` is unsafe beside
gRPC's threads. `fastmath` is off because it breaks `inf`. numba cannot type `:=` in a condition.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from howfar.kernels.cache import KernelCache
from howfar.kernels.helpers import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, *callees: Any) -> Function:
    """Compile a function that Python calls, and keep it on disk.

    A closure names the compiled functions that it closes over in `callees`.
    """
    origins = [function, *(callee.py_func for callee in callees)]
    name = "+".join(f"{origin.__module__}.{origin.__name__}" for origin in origins[:2])
    if callees:
        # The name becomes a symbol, which two closures of one function must not share.
        function.__qualname__ = name
    compiled = numba.njit(**_SETTINGS)(function)
    compiled._cache = KernelCache(name, origins)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    helper = numba.njit(forceinline=True, no_cpython_wrapper=True, pipeline_class=HelperCompiler, **_SETTINGS)
    return cast(Function, helper(function))


def keeping_gil(compiled: Function) -> Function:
    """For a kernel that ends within a microsecond. A busy thread could keep a freed GIL for milliseconds."""
    compiled.targetoptions["nogil"] = False  # type: ignore[attr-defined]
    return compiled


def entry_point(compiled: Function, *examples: object) -> Function:
    """The kernel for arguments of these types, which it then takes on trust."""
    entry: Function = compiled.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]
    return entry
