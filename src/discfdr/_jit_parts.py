"""Spares numba the machine code of helpers, which only ever run as a part of a kernel.

numba optimises and assembles each function together with all that it calls, so a helper eight calls deep is built nine
times. Here a helper stays intermediate code until a kernel takes it in. That needs private parts of numba, so a version
that was not tried gets numba's own way: the same results after a longer first call.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)


class _IntermediateCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _IntermediateCode(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Never called: numba only looks the helper up by it, and wants a built-in function that is unlike any other.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)


HELPER_COMPILER = _HelperCompiler if numba.version_info.short <= _NEWEST_TRIED else Compiler
