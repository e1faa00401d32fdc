"""Compiling a helper to LLVM IR and no further.

numba turns every function into machine code, and only afterwards inlines its IR into the callers. For a
helper that nobody calls directly, that is time lost, and it leaves IR that is no longer fit to optimise.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """The kernel that it is inlined into is optimised as a whole."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        shared = self._get_module_for_linking()
        # All that numba still looks up in the machine code is a variable for the function's environment.
        names = (variable.name for variable in shared.global_variables if "NumbaEnv" in variable.name)
        self._final_module = llvm.parse_assembly(
            "\n".join(f'@"{name}" = common global ptr null' for name in names)
        )
        super()._finalize_final_module()


class HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
