"""Registers ``ddf.discfdr`` whether dask is imported before discfdr or after it, without importing dask."""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_TARGET = "dask.dataframe"


def _accessor(frame: Any) -> Any:
    from discfdr._dask.accessor import DaskAccessor  # loads numba

    return DaskAccessor(frame)


def _add_accessor() -> None:
    importlib.import_module(f"{_TARGET}.extensions").register_dataframe_accessor("discfdr")(_accessor)


class _AfterImport:
    """An import hook that acts only on `_TARGET`, which the other finders still find and load."""

    searching = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _TARGET or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _add_accessor()


def register() -> None:
    if sys.modules.get(_TARGET) is not None:
        _add_accessor()
    else:
        sys.meta_path.insert(0, _AfterImport())
