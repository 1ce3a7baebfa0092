"""The decorators for compiled code. They work on numba's public names alone; the modules beside this save time."""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from discfdr._settings import settings

Function = TypeVar("Function", bound=Callable[..., Any])

_NEWEST_TRIED = (0, 68)
_KERNEL_OPTIONS: dict[str, object] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, object] = {**_KERNEL_OPTIONS, "no_cpython_wrapper": True}
if numba.version_info.short <= _NEWEST_TRIED:
    from discfdr._jit import compilers

    _KERNEL_OPTIONS["pipeline_class"] = compilers.KernelCompiler
    _HELPER_OPTIONS["pipeline_class"] = compilers.HelperCompiler


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code for later processes."""
    compiled = numba.njit(**_KERNEL_OPTIONS)(function)
    # Each process compiles anew if no folder is writable, or if a later numba has changed how it caches.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from discfdr._jit.cache import StampedCache

        compiled._cache = StampedCache(function)  # as cache=True does; numba has no public way to pass a cache
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """For a function that only kernels call. It needs no wrapper for Python, and is kept as a part of its callers."""
    return cast(Function, register_jitable(**_HELPER_OPTIONS)(function))


def by_method(function: Function) -> Function:
    """Kernels cannot call methods. In one, this function stands for the method of its name in its first argument."""
    choose = overload(function, jit_options=_HELPER_OPTIONS, strict=False)
    choose(lambda owner, *_: getattr(owner.instance_class, function.__name__))
    return function


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("discfdr.")


class _CompileNotice(event.Listener):
    """Explains the pause of a first call. numba sends no event when it loads from its cache."""

    given = False

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and settings.progress and not self.given:
            self.given = True
            print("discfdr: compiling for this machine; this takes up to a minute, once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """numba requires this method."""


class _CollectorPause(event.Listener):
    """Compiling makes millions of objects, and Python's search for garbage among them takes a tenth of the time."""

    paused_for = None

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and gc.isenabled():
            self.paused_for = started.data
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())
