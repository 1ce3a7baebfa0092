"""The decorator for compiled kernels.

numba's cache notices edits only in a kernel's own file. After changing a kernel that another file's
kernel calls, delete the ``__pycache__`` folders.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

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
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _OptionalCache(function)  # as cache=True does; numba has no public way to pass a cache
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """For a function that only kernels call. It needs no wrapper for Python, and is kept as a part of its callers."""
    return cast(Function, register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first call. numba sends no event when it loads from its cache."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("discfdr.") and settings.progress and not self.given:
            self.given = True
            print("discfdr: compiling for this machine; this takes up to a minute, once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """numba requires this method."""


event.register("numba:compile", _CompileNotice())
