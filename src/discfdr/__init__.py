"""Exact tests on counts, with false discovery rate control that uses their discreteness.

Importing this package registers the ``df.discfdr`` accessor, for pandas and for dask.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from discfdr import _accessor  # noqa: F401
from discfdr._cond import cond
from discfdr._dask.registration import register as _register_on_dask
from discfdr._settings import settings
from discfdr._warnings import (
    ArgumentWarning,
    DepthWarning,
    DesignWarning,
    DiscfdrWarning,
    FamilyWarning,
    FileWarning,
    Pi0Warning,
    ReplicateWarning,
    SmallDesignWarning,
    StorageWarning,
)

if TYPE_CHECKING:
    from discfdr import datasets, get, io, pl, simulate, tl

__version__ = "0.4.0"
__all__ = [
    "ArgumentWarning",
    "DepthWarning",
    "DesignWarning",
    "DiscfdrWarning",
    "FamilyWarning",
    "FileWarning",
    "Pi0Warning",
    "ReplicateWarning",
    "SmallDesignWarning",
    "StorageWarning",
    "cond",
    "datasets",
    "get",
    "io",
    "pl",
    "settings",
    "simulate",
    "tl",
]

_register_on_dask()


def __getattr__(name: str) -> ModuleType:
    """Load a submodule on first use, since they bring in slow imports."""
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
