"""Counting a kernel's work, so that one that may run for long passes checkpoints on its way."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from howfar.kernels.jit import inlined
from howfar.kernels.memory import emit_call

Meter = NDArray[np.int64]
"""The arcs that have been scanned, or work that takes as long, and when the next checkpoint is due."""
WORK, _DUE = range(2)
_BEFORE_THE_FIRST = 2**14  # about as long as a server takes to hand a call to a thread
_BETWEEN = 2**20


def new_meter() -> Meter:
    return np.zeros(2, np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def _call_checkpoint(_: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        name = context.insert_const_string(builder.module, "howfar.kernels.checkpoints")
        module = emit_call(builder, "PyImport_ImportModule", python.pyobj, name)
        result = python.call_method(module, "checkpoint")
        python.decref(module)
        python.decref(result)
        python.gil_release(gil)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)

    return types.void(), emit


_checkpoint: Callable[[], None] = _call_checkpoint


@inlined
def start_meter(meter: Meter) -> None:
    meter[WORK], meter[_DUE] = 0, _BEFORE_THE_FIRST


@inlined
def spend(meter: Meter, work: int) -> None:
    """What a checkpoint raises, Ctrl-C included, ends the kernel.

    numba then frees nothing, so the kernel must have borrowed its arrays, and made none.
    """
    meter[WORK] += work
    if meter[WORK] > meter[_DUE]:
        meter[_DUE] = meter[WORK] + _BETWEEN
        _checkpoint()
