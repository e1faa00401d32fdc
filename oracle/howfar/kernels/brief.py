"""Kernels that end in well under a microsecond, where the way in and out costs more than the work."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def keeping_gil(compiled: Function) -> Function:
    """To let go of it would give a busy thread the chance to keep it for milliseconds."""
    compiled.targetoptions["nogil"] = False  # type: ignore[attr-defined]
    return compiled


def entry_point(compiled: Function, *examples: object) -> Function:
    """The kernel for arguments of these types, which it then takes on trust."""
    entry: Function = compiled.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]
    return entry
