"""The decorator for compiled kernels.

numba's cache notices edits only in a kernel's own file. After changing a kernel that another file's
kernel calls, delete the ``__pycache__`` folders.
"""

import gc
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from discfdr._jit_parts import HELPER_COMPILER, KERNEL_COMPILER
from discfdr._settings import settings

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """A full or vanished folder costs a later process its time, and must not stop this analysis."""

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # saving reads the index too, so it would stay damaged for good
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code for later processes."""
    compiled = numba.njit(pipeline_class=KERNEL_COMPILER, **_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _OptionalCache(function)  # as cache=True does; numba has no public way to pass a cache
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """For a function that only kernels call. It needs no wrapper for Python, and is kept as a part of its callers."""
    return cast(
        Function, register_jitable(no_cpython_wrapper=True, pipeline_class=HELPER_COMPILER, **_OPTIONS)(function)
    )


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
