"""Spares numba the work that makes no kernel faster.

numba optimises and assembles each function together with all that it calls, so a helper eight calls deep is built nine
times. Here a helper stays intermediate code until a kernel takes it in, and each kernel is optimised once. That needs
private parts of numba, so only a version that was tried imports this module. Others get numba's own way: the same
results after a longer first call.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack

# How the name of the function starts that unpacks a kernel's arguments from Python.
_WRAPPER = "_ZN7cpython"


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Left to the passes over the whole kernel."""
        module.data_layout = self._codegen._data_layout


class _HelperCode(_Unoptimised):
    def finalize(self) -> None:
        """The kernel links it, and all that it calls."""
        self._finalized = True


class _KernelCode(_Unoptimised):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                function.attributes.add("noinline")  # LLVM asks for it with optnone
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _SharingCompiler(Compiler):
    def define_pipelines(self) -> Any:
        """numba compiles a callee anew for each set of its caller's flags, so kernels and helpers show it the same."""
        shown = ConfigStack().top()
        shown.no_cpython_wrapper = shown.no_compile = True
        return super().define_pipelines()


class HelperCompiler(_SharingCompiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _HelperCode(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Never called: numba only looks the helper up by it, and wants a built-in function that is unlike any other.
        entry_point = object().__sizeof__
        called = dict.fromkeys(compiled.library._linking_libraries)
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library, *called])
        return compiled._replace(entry_point=entry_point)


class KernelCompiler(_SharingCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
